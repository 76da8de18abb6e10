"""A file of implied volatilities by term and strike, and the skew that it stands for."""

import numpy as np

from metava._types import FilePath
from metava.errors import InputError, located, warn
from metava.io.market.quotes import read_tenors
from metava.io.notes import note
from metava.io.tables.cells import Reader
from metava.io.tables.header import key
from metava.io.tables.sheet import Sheet
from metava.market import Heston, Market
from metava.market.curves.curve import Curve
from metava.market.paths.heston import strongest_correlation
from metava.market.surface import FURTHEST, WORST_FIT, Calibration, Surface

MAX_QUOTES = 2000
_COLUMNS = (
    ("term", "tenor", "maturity", "expiry", "years"),
    ("strike", "moneyness"),
    ("volatility", "implied volatility", "implied vol", "vol", "iv"),
)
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
    term, strike, volatility = places = [sheet.require(*names) for names in _COLUMNS]
    cells = Reader(sheet, numbers=places).whole()
    if len(cells.bad) > MAX_QUOTES:
        raise InputError(
            f"{sheet.name}: there are {len(cells.bad):,} quotes, over the limit of {MAX_QUOTES:,}. "
            "Keep a few strikes at each term."
        )
    terms = read_tenors(cells, term)
    strikes, volatilities = (cells.numbers(place, rate=True) for place in (strike, volatility))
    for place, values, low, high, reason in [
        (term, terms, 0.01, 50, "is not a term of 0.01 to 50 years; write it like 0.5, 6m or 10y"),
        (strike, strikes, 0.1, 5, "is not 0.1 to 5 times the spot; write 80% as 0.8 or as 80%"),
        (volatility, volatilities, 0.01, 2, "is not from 0.01 to 2; write 15% as 0.15 or as 15%"),
    ]:
        cells.reject((values < low) | (values > high), place, reason)
    cells.reject_repeats(terms + 1j * strikes, strike)
    cells.check()
    with located(sheet.name):
        return Surface(terms, strikes, volatilities, curve)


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
