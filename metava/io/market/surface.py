"""A file of implied volatilities by term and strike, and the skew that it stands for."""

import numpy as np
import pyarrow as pa

from metava._types import FilePath, Floats
from metava.errors import InputError, located, warn
from metava.io.market.pairing import first_row, take_first_row_as_header
from metava.io.market.quotes import read_tenors
from metava.io.notes import note
from metava.io.tables.cells import Cells, Reader
from metava.io.tables.header import key
from metava.io.tables.numbers import parse_numbers
from metava.io.tables.sheet import Sheet
from metava.market import Heston, Market
from metava.market.curves.curve import Curve
from metava.market.paths.heston import strongest_correlation
from metava.market.surface import FURTHEST, WORST_FIT, Calibration, Surface

MAX_QUOTES = 2000
_COLUMNS = (
    ("term", "tenor", "maturity", "expiry", "years", "term (years)", "tenor (years)"),
    ("strike", "moneyness"),
    ("volatility", "implied volatility", "implied vol", "vol", "iv"),
)
_NO_STRIKE = "is not 0.1 to 5 times the spot; write 80% as 0.8 or as 80%"
_APART = 0.01  # Between the market's volatility and the surface's.


def read_skew(path: FilePath, market: Market) -> Heston:
    """Calibrated to the surface of the market's first equity index."""
    if not market.is_equity.any():
        raise InputError("skew.surface is an equity index's. Mark one in indices.equity.")
    surface = _read_surface(path, market.curve)
    strongest = strongest_correlation(market.correlations, market.is_equity)
    with located(path):
        by_term = bool(market.volatility_tenors)
        fit = surface.calibrate(strongest if market.has_correlations else 1, by_term)
    if surface.left_out:
        far = f"over {FURTHEST} standard deviations from the forward"
        note(path, f"Quotes left out, as they are {far}: {surface.left_out}.")
    levels = ", ".join(f"{level:.4g}" for level in fit.levels) + " by term" * by_term
    skew, worst = fit.skew, int(np.abs(fit.errors).argmax())
    note(
        path,
        f"Heston's model fits these {len(fit.errors)} quotes best with mean_reversion "
        f"{skew.mean_reversion:.4g}, volatility {skew.volatility:.4g} and correlation "
        f"{skew.correlation:.4g}, at an index volatility of {levels}.",
    )
    miss = f"{100 * fit.errors[worst]:+.2f} points on the quote of {surface.describe(worst)}"
    note(path, f"Its errors' root mean square is {100 * fit.error:.2f}, and the largest is {miss}.")
    for term, rows in surface.smiles.items():
        errors = (f"{100 * fit.errors[row]:+.2f} at {surface.strikes[row]:g}" for row in rows)
        note(path, f"The errors at term {term:g}, by strike: {', '.join(errors)}.")
    if abs(fit.errors[worst]) > WORST_FIT:
        warn(f"{path}: Heston's model is off by {miss}. `metava check` lists all its errors.")
    if market.has_volatilities:
        _compare_levels(path, surface, fit, market)
    return skew


def _read_surface(path: FilePath, curve: Curve) -> Surface:
    sheet = Sheet(path, {key(name) for names in _COLUMNS for name in names}.__contains__)
    if {*map(key, first_row(sheet)[:1])} & {*map(key, _COLUMNS[0] + _COLUMNS[1])}:
        take_first_row_as_header(sheet)
    across = sheet.find(*_COLUMNS[1], *_COLUMNS[2]) is None
    terms, strikes, volatilities = (_read_across if across else _read_down)(sheet)
    if len(terms) > MAX_QUOTES:
        raise InputError(
            f"{sheet.name}: there are {len(terms):,} quotes, over the limit of {MAX_QUOTES:,}. "
            "Keep a few strikes at each term."
        )
    with located(sheet.name):
        return Surface(terms, strikes, volatilities, curve)


def _read_down(sheet: Sheet) -> tuple[Floats, Floats, Floats]:
    """A quote in each row."""
    term, strike, volatility = places = [sheet.require(*names) for names in _COLUMNS]
    cells = Reader(sheet, numbers=places).whole()
    terms, strikes = _terms(cells, term), cells.numbers(strike, rate=True)
    cells.reject((strikes < 0.1) | (strikes > 5), strike, _NO_STRIKE)
    volatilities = _volatilities(cells, volatility)
    cells.reject_repeats(terms + 1j * strikes, strike)
    cells.check()
    return terms, strikes, volatilities


def _read_across(sheet: Sheet) -> tuple[Floats, Floats, Floats]:
    """A term in each row, and a strike at the head of each column. Cells may be empty."""
    term = sheet.require(*_COLUMNS[0])
    places = [place for place, name in enumerate(sheet.header) if name and place != term]
    for place in places:
        sheet.stated.pop(place, None)  # The % of a heading is its strike's.
    sheet.adopt_title_unit(places, of_rates=True)
    cells = Reader(sheet, numbers=[term, *places]).whole()
    headings = pa.array(map(sheet.label, places), pa.string())
    strikes = parse_numbers(headings, lambda: cells.reader.decimal_mark, percent=True)
    if not np.isfinite(strikes).any():
        sheet.require(*_COLUMNS[1])
    for count, (place, strike) in enumerate(zip(places, strikes, strict=True)):
        if not 0.1 <= strike <= 5 or strike in strikes[:count]:
            why = "repeats a strike" if strike in strikes[:count] else _NO_STRIKE
            raise InputError(f"{sheet.name}: the heading {sheet.label(place)!r} {why}.")
    terms = _terms(cells, term)
    grid = np.column_stack([_volatilities(cells, place, optional=True) for place in places])
    cells.reject_repeats(terms, term)
    cells.check()
    rows, columns = grid.nonzero()
    return terms[rows], strikes[columns], grid[rows, columns]


def _terms(cells: Cells, place: int) -> Floats:
    terms = read_tenors(cells, place)
    reason = "is not a term of 0.01 to 50 years; write it like 0.5, 6m or 10y"
    cells.reject((terms < 0.01) | (terms > 50), place, reason)
    return terms


def _volatilities(cells: Cells, place: int, optional: bool = False) -> Floats:
    values = cells.numbers(place, rate=True, optional=optional)
    outside = ((values < 0.01) | (values > 2)) & ~cells.empty(place)
    cells.reject(outside, place, "is not from 0.01 to 2; write 15% as 0.15 or as 15%")
    return values


def _compare_levels(path: FilePath, surface: Surface, fit: Calibration, market: Market) -> None:
    """The surface gives only the skew's shape, so the market may price it at another level."""
    first, tenors = market.is_equity.argmax(), market.volatility_tenors
    own = market.implied_volatilities[first]
    pairs = [("with no terms", own[0], fit.levels[0])] * (not tenors) + [
        (f"at tenor {tenor:g}", quote, surface.at_the_forward(tenor))
        for tenor, quote in zip(tenors, own, strict=False)
        if tenor in surface.smiles
    ]
    for where, given, wanted in [pair for pair in pairs if abs(pair[1] - pair[2]) > _APART][:1]:
        warn(
            f"{path}: the surface gives only the skew, and the level is that of "
            f"indices.volatilities. There {market.indices[first]!r} has {given:g} {where}, but "
            f"these quotes need {wanted:.3f}."
        )
