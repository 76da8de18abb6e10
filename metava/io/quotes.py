"""Swap quotes: a tenor and a par rate in each row."""

import datetime
import re
from decimal import Decimal

import numpy as np
import pyarrow as pa

from metava._types import FilePath, Floats
from metava.errors import InputError, located, warn
from metava.io.cells import Cells, Reader
from metava.io.header import key
from metava.io.numbers import parse_numbers
from metava.io.sheet import Sheet
from metava.market import SwapCurve

_TENOR_NAMES = ("tenor", "term", "maturity", "years", "tenor(years)")
_RATE_NAMES = ("rate", "swaprate", "quote", "rate(%)", "rate%", "swaprate(%)")
_MONTHS_IN = dict.fromkeys(["", "y", "yr", "yrs", "year", "years"], 12)
_MONTHS_IN |= dict.fromkeys(["m", "mo", "month", "months"], 1)


def read_quotes(path: FilePath, date: datetime.date | None = None) -> SwapCurve:
    """The curve on `date`, else on the file's own date, else on the default curve's."""
    sheet = Sheet(path, {*_TENOR_NAMES, *_RATE_NAMES}.__contains__)
    tenor, rate = sheet.require(*_TENOR_NAMES), sheet.require(*_RATE_NAMES)
    unit, basis = sheet.find("period", "unit"), sheet.find("daycountbasis", "daycount")
    when = None if date else sheet.find("date", "startdate", "curvedate")
    words = [place for place in (unit, basis) if place is not None]
    reader = Reader(sheet, numbers=[tenor, rate], words=words, dates=[] if when is None else [when])
    cells = reader.whole()
    tenors, rates = _tenors(cells, tenor, unit), cells.numbers(rate, rate=True)
    cells.reject_repeats(tenors, tenor)
    if when is not None:
        dates = cells.dates(when)
        cells.reject(
            abs(dates - dates[0]) > np.timedelta64(0),
            when,
            "is not the first row's date; give one day's quotes",
        )
    cells.check()
    if basis is not None and not all("365" in cell for cell in cells.text(basis).to_pylist()):
        warn(f"{sheet.name}: column {sheet.label(basis)} is not used: swaps are Actual/365 Fixed.")
    date = date or (SwapCurve.date if when is None else dates[0].item().date())
    rates, order = _as_fractions(cells, rate, rates), np.argsort(tenors)
    with located(sheet.name):
        return SwapCurve(date, tuple(tenors[order]), tuple(rates[order]))


def _tenors(cells: Cells, place: int, unit_place: int | None) -> Floats:
    """In years, from `0.5`, `6m` or `10 years`, or from a number and a column of units."""
    text = cells.text(place).to_pylist()
    counts = [re.sub(r"\s*[A-Za-z]+$", "", cell) for cell in text]
    units = [key(cell[len(count) :]) for cell, count in zip(text, counts, strict=True)]
    if unit_place is not None:
        given = cells.text(unit_place).to_pylist()
        units = [own or key(cell) or "?" for own, cell in zip(units, given, strict=True)]
    months = np.array([_MONTHS_IN.get(unit, np.nan) for unit in units])
    cells.reject(
        np.isnan(months),
        place if unit_place is None else unit_place,
        "is not in years (y) or months (m)",
    )
    numbers = parse_numbers(pa.array(counts), lambda: cells.reader.decimal_mark, percent=False)
    cells.reject(~np.isfinite(numbers), place, "is not a tenor; write it like 10, 10y or 6m")
    return numbers * months / 12


def _as_fractions(cells: Cells, place: int, rates: Floats) -> Floats:
    """Bare numbers are all fractions or all percentages, and their size tells which."""
    text = cells.text(place).to_pylist()
    bare = np.array([not cell.lower().endswith(("%", "bp", "bps")) for cell in text])
    largest = np.abs(rates[bare]).max(initial=0)
    if largest > 0.25 or "%" in cells.sheet.keys[place]:
        return np.where(bare, [float(Decimal(str(rate)) / 100) for rate in rates], rates)
    if largest > 0.15:
        raise InputError(
            f"{cells.sheet.name}: in column {cells.sheet.label(place)}, {largest:g} could be "
            f"{largest:g}% or {100 * largest:g}%. Write the rates with a % sign."
        )
    return rates
