"""A curve's quotes: a tenor and a rate in each row, or a day in each row with the tenors across."""

import datetime
import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from metava._types import Bools, FilePath, Floats
from metava.errors import InputError, located, warn
from metava.io.market.pairing import first_row, holds_numbers, take_first_row_as_header
from metava.io.market.quote_units import Quotes, as_fractions
from metava.io.notes import note
from metava.io.tables.cells import Cells, Reader
from metava.io.tables.dates import MONTH_FIRST, ORDERS, is_date, parse_date, with_century
from metava.io.tables.header import key
from metava.io.tables.numbers import parse_numbers
from metava.io.tables.sheet import Sheet
from metava.io.tables.units import split_unit
from metava.market.curves.curve import CURVES, Curve, SwapCurve

_TENOR_NAMES = ("tenor", "term", "maturity", "years", "tenor(years)")
_RATE_NAMES = {
    "swap": ("rate", "swaprate", "quote", "mid", "midrate", "parrate"),
    "zero": ("zero rate", "zero", "spotrate", "spot", "rate", "quote", "mid", "midrate"),
    "par": ("par yield", "parrate", "yield", "par", "rate", "quote", "mid", "midrate"),
}
_DATE_NAMES = ["date", "startdate", "curvedate", "asof", "asofdate", "valuationdate", "quotedate"]
_DATE_NAMES += ["observationdate"]
_LIKE_A_RATE = re.compile(r"rate|quote|mid|yield|swap|spread|zero")
_MONTHS_IN = dict.fromkeys(["", "y", "yr", "yrs", "year", "years"], 12)
_MONTHS_IN |= dict.fromkeys(["m", "mo", "mos", "mth", "mths", "month", "months"], 1)
_TENOR_HEADING = re.compile(r"(?i)(\d+(?:[.,]\d+)?)[ _-]*([a-z]*)")
_FRED_PREFIX = re.compile(r"(?i)^(?:D?GS|DSWP)(?=\d+(?:MO?)?$)")
_TREASURY_HEADING = re.compile(r"\d+ (Mo|Yr)|(?i:D?GS\d+(MO?)?)")
_SIX_WEEKS = re.compile(r"(?i)1[.,]5[ _]*mo(nths?)?")


def read_quotes(
    path: FilePath, date: datetime.date | None = None, kind: str | None = None
) -> Curve:
    """The curve on `date`, else on the file's own date, else on the default curve's.

    With no `kind`, the US Treasury's yields make a par curve, and any other rates a swap curve.
    """
    stated, kind = kind, kind or "swap"
    sheet = Sheet(path, {*_TENOR_NAMES, *map(key, _RATE_NAMES[kind]), "bid", "ask"}.__contains__)
    if {*map(key, first_row(sheet)[:1])} & {*_DATE_NAMES, *_TENOR_NAMES}:
        take_first_row_as_header(sheet)
    down = sheet.find(*_TENOR_NAMES, *_RATE_NAMES[kind]) is not None
    across = {} if down else _tenor_headings(sheet)
    if not across and sheet.find(*_TENOR_NAMES) is None:
        raise InputError(
            f"{sheet.name}: the column tenor is missing. Add it or, if each column holds one "
            f"tenor's rates, head them like 6m, 1y and 10y. {sheet.describe_header()}"
        )
    quotes, date = _read_across(sheet, across, date) if across else _read_down(sheet, date, kind)
    if across and _is_treasury(sheet) and not stated:
        kind = "par"
    elif across and _is_treasury(sheet) and kind != "par":
        taken = "par swap rates, with no spread added" if kind == "swap" else f"{kind} rates"
        warn(
            f"{sheet.name}: these look like the US Treasury's par yields. They were taken for "
            f'{taken}. To read them as bond yields, put kind = "par" under [curve].'
        )
    tenors, rates = as_fractions(quotes, sheet)
    with located(sheet.name):
        curve = CURVES[kind](date or SwapCurve.date, tuple(tenors), tuple(rates))
    listed = ", ".join(f"{t} {100 * r:g}%" for t, r in zip(curve.labels, rates, strict=True))
    note(sheet.name, f"The {kind} rates on {curve.date} are {listed}.")
    return curve


def _read_down(
    sheet: Sheet, date: datetime.date | None, kind: str
) -> tuple[Quotes, datetime.date | None]:
    tenor, places = sheet.require(*_TENOR_NAMES), _rate_columns(sheet, kind)
    unit, basis = _unit_column(sheet), sheet.find("daycountbasis", "daycount")
    if any(said.power != -2 for _, said in sheet.title_units(of_rates=True)):
        sheet.adopt_title_unit(places, of_rates=True)  # `as_fractions` weighs a title's per cent.
    when = sheet.find(*_DATE_NAMES)
    words = [place for place in (unit, basis) if place is not None]
    dated = [] if when is None else [when]
    cells = Reader(sheet, numbers=[tenor, *places], words=words, dates=dated).whole()
    if when is not None and date is None:
        dates = cells.dates(when)
        reason = "is not the first row's date; give one day's quotes, or pick one with curve.date"
        cells.reject(abs(dates - dates[0]) > np.timedelta64(0), when, reason)
        cells.check()
        date = dates[0].item().date()
    elif when is not None and date is not None:
        days = set(cells.text(when).to_pylist())
        if len(days) == 1:
            _check_only_day(sheet, days.pop(), date)
        elif len(np.unique(read_tenors(cells, tenor, unit))) < len(cells.bad):
            cells = _rows_on(cells, when, date)
    tenors = read_tenors(cells, tenor, unit)
    sides = [cells.numbers(place, rate=True) for place in places]
    cells.reject_repeats(tenors, tenor)
    stated = [cells.has_unit(place) for place in places]
    cells.reject(stated[0] != stated[-1], places[-1], "is not in the unit of the bid")
    cells.check()
    if basis is not None and not all("365" in cell for cell in cells.text(basis).to_pylist()):
        why = "swaps are Actual/365 Fixed" if kind == "swap" else "a year is 12 equal steps"
        warn(f"{sheet.name}: column {sheet.label(basis)} is not used: {why}.")
    label = " and ".join(map(sheet.label, places))
    where = [f"row {row}, column {label}" for row in cells.block.rows]
    return Quotes(tenors, np.mean(sides, axis=0), stated[0], where), date


def _unit_column(sheet: Sheet) -> int | None:
    """The column that says whether each tenor is in months or years, under any heading."""
    for place in range(len(sheet.header)):
        cells = {key(row[place]) for row in sheet.grid.head[sheet.start :] if len(row) > place}
        if cells - {""} and cells <= _MONTHS_IN.keys():
            return place
    return sheet.find("period", "unit", "termunit", "tenorunit")


def _rate_columns(sheet: Sheet, kind: str) -> list[int]:
    """The column of rates, or else those of the bid and the ask."""
    bid, ask = sheet.find("bid", "bidrate"), sheet.find("ask", "offer", "askrate", "offerrate")
    if sheet.find(*_RATE_NAMES[kind]) is None and bid is not None and ask is not None:
        places = [bid, ask]
        warn(f"{sheet.name}: there is no column rate or mid, so bid and ask were averaged.")
    else:
        for other in CURVES if sheet.find(*_RATE_NAMES[kind]) is None else ():
            if (place := sheet.find(*_RATE_NAMES[other])) is not None:
                raise InputError(
                    f"{sheet.name}: column {sheet.label(place)} has {other} rates, and the curve "
                    f'is of {kind} rates. Put kind = "{other}" under [curve].'
                )
        places = [sheet.require(*_RATE_NAMES[kind])]
    rivals = [
        place
        for place, name in enumerate(sheet.keys)
        if place not in (*places, bid, ask) and _LIKE_A_RATE.search(name)
    ]
    _announce_unread(sheet, rivals, f"the {kind} rates are those of {sheet.label(places[0])}")
    return places


def _announce_unread(sheet: Sheet, places: Sequence[int], why: str) -> None:
    if unread := [sheet.label(place) for place in places if holds_numbers(sheet, place)]:
        warn(f"{sheet.name}: {why}, so these columns were not read: {', '.join(unread)}.")


def read_tenors(cells: Cells, place: int, unit_place: int | None = None) -> Floats:
    """In years, from `0.5`, `6m` or `10 years`, or from a number and a column of units."""
    text = cells.text(place).to_pylist()
    counts = [re.sub(r"\s*[A-Za-z]+$", "", cell) for cell in text]
    units = [key(cell[len(count) :]) for cell, count in zip(text, counts, strict=True)]
    if unit_place is not None:
        given = cells.text(unit_place).to_pylist()
        units = [own or key(cell) or "?" for own, cell in zip(units, given, strict=True)]
    caption = re.sub(r"\W|^in", "", key(cells.sheet.captions.get(place, "")))
    units = [own or (caption if caption in _MONTHS_IN else "") for own in units]
    months = np.array([_MONTHS_IN.get(unit, np.nan) for unit in units])
    cells.reject(
        np.isnan(months),
        place if unit_place is None else unit_place,
        "is not in years (y) or months (m)",
    )
    numbers = parse_numbers(pa.array(counts), lambda: cells.reader.decimal_mark, percent=False)
    cells.reject(~np.isfinite(numbers), place, "is not a tenor; write it like 10, 10y or 6m")
    return numbers * months / 12


def _tenor_headings(sheet: Sheet) -> dict[int, float]:
    """The tenor in years of each column that is headed by a whole number of months."""
    tenors = {}
    for place, heading in enumerate(sheet.header):
        if parts := _TENOR_HEADING.fullmatch(_FRED_PREFIX.sub("", split_unit(heading)[0].strip())):
            months = float(parts[1].replace(",", ".")) * _MONTHS_IN.get(parts[2].lower(), 0)
            # A bare number is a tenor only beside dates: pandas heads any columns 0, 1, 2.
            bare = not parts[2] and sheet.find(*_DATE_NAMES) is None
            if months and months.is_integer() and not bare:
                tenors[place] = months / 12
    return tenors


def _read_across(
    sheet: Sheet, tenors: dict[int, float], date: datetime.date | None
) -> tuple[Quotes, datetime.date | None]:
    when = sheet.find(*_DATE_NAMES)
    if when is None and 0 not in tenors:
        when = 0
    cells = Reader(sheet, numbers=list(tenors), dates=[] if when is None else [when]).whole()
    if when is not None and not any(is_date(with_century(c)) for c in _texts(cells, when)):
        when = None
    if when is not None and len(cells.bad) == 1:
        date = date or _only_day(cells, when)
        _check_only_day(sheet, _texts(cells, when)[0], date)
    elif when is not None and date:
        cells = _rows_on(cells, when, date)
    if len(cells.bad) > 1:
        raise InputError(
            f"{sheet.name}: rows {cells.block.rows[0]} and {cells.block.rows[1]} both hold a "
            "curve. Give each row its own date, and pick one with curve.date in the market file."
        )
    row = cells.block.rows[0]
    places = [p for p in tenors if _texts(cells, p)[0].upper() not in ("N/A", "ND", "NAN")]
    places = [place for place in places if not cells.empty(place)[0]]
    rates = np.array([cells.numbers(place, rate=True)[0] for place in places])
    cells.check()
    if not places:
        raise InputError(f"{sheet.name}: row {row} has no rates. Pick another with curve.date.")
    if gaps := [sheet.label(place) for place in tenors if place not in places]:
        note(sheet.name, f"Row {row} has no rate for {', '.join(gaps)}.")
    others = [p for p, name in enumerate(sheet.keys) if name and p not in (when, *tenors)]
    # The Treasury's six-week bill could move no month's discount factor.
    if {1 / 12, 2 / 12} <= {tenors[place] for place in places}:
        for place in [p for p in others if _SIX_WEEKS.fullmatch(sheet.header[p].strip())]:
            others.remove(place)
            note(sheet.name, f"{sheet.label(place)} is not needed, as it falls between two steps.")
    _announce_unread(sheet, others, "a tenor is a whole number of months, like 6 Mo or 10 Yr")
    stated = np.array([cells.has_unit(place)[0] for place in places])
    where = [f"row {row}, column {sheet.label(place)}" for place in places]
    years = np.array([tenors[place] for place in places])
    return Quotes(years, rates, stated, where, usually_percent=_is_treasury(sheet)), date


def _is_treasury(sheet: Sheet) -> bool:
    return any(map(_TREASURY_HEADING.fullmatch, sheet.header))


def _texts(cells: Cells, place: int) -> list[str]:
    return list(cells.text(place).to_pylist())


def _readings(cells: Cells, place: int) -> dict[str, np.ndarray]:
    """The column's days, in each order of day and month that it may have."""
    texts = [with_century(cell) for cell in _texts(cells, place)]
    if not any(re.match(r"\d\d?[-/. ]+\d\d?[-/. ]+\d{4}", text) for text in texts):
        days = cells.dates(place)
        cells.check()
        return {"": days.astype("datetime64[D]")}
    readings = {
        order: np.array([parse_date(text, order.__str__) for text in texts], "datetime64[D]")
        for order in ORDERS
    }
    fewest = min(readings.values(), key=lambda days: np.isnat(days).sum())
    cells.reject(np.isnat(fewest), place, "is not a date; write it like 2014-06-01")
    cells.check()
    readings = {order: days for order, days in readings.items() if not np.isnat(days).any()}
    if MONTH_FIRST in readings and _is_treasury(cells.sheet) and "/" in texts[0]:
        return {MONTH_FIRST: readings[MONTH_FIRST]}
    return readings


def _only_day(cells: Cells, place: int) -> datetime.date:
    days = {days[0].item() for days in _readings(cells, place).values()}
    cells.reject(np.array([len(days) > 1]), place, "could be day-first or not; give curve.date")
    cells.check()
    day: datetime.date = days.pop()
    return day


def _rows_on(cells: Cells, place: int, date: datetime.date) -> Cells:
    name, readings, day = cells.sheet.name, _readings(cells, place), np.datetime64(date)
    found: dict[str, Bools] = {o: days == day for o, days in readings.items() if day in days}
    if not found:
        days = min(readings.values(), key=np.ptp)
        near = [*np.sort(days[days < day])[-1:], *np.sort(days[days > day])[:1]]
        raise InputError(
            f"{name}: there are no quotes for curve.date, {date}. The file runs from {days.min()} "
            f"to {days.max()}. Pick a day that it has, such as {' or '.join(map(str, near))}. "
            "To use another day's quotes on purpose, keep only those in the file."
        )
    order, rows = next(iter(found.items()))
    if any((rows != other).any() for other in found.values()):
        raise InputError(
            f"{name}: the dates can be read day-first or month-first, and {date} is there either "
            "way. Write them like 2014-06-01."
        )
    if len(found) < len(readings):
        warn(f"{name}: the dates were read {order}, since only so is {date} among them.")
    note(name, f"The quotes of {date} start in row {cells.block.rows[rows][0]}.")
    return Cells(cells.reader, cells.block.take(rows))


def _check_only_day(sheet: Sheet, cell: str, date: datetime.date) -> None:
    """`curve.date` overrides the file's date, which may be that of settlement."""
    days = [day for order in ORDERS if (day := parse_date(with_century(cell), order.__str__))]
    if days and min(abs((day - date).days) for day in days) > 5:
        warn(f"{sheet.name}: the quotes are dated {cell}, but were used for curve.date, {date}.")
