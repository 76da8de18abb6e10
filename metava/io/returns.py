"""Histories of returns: a row for each period and a column for each series."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from metava._types import FilePath, Floats
from metava.errors import InputError, warn
from metava.io.cells import Cells, Reader
from metava.io.dates import is_date
from metava.io.header import key
from metava.io.numbers import parse_numbers
from metava.io.sheet import Sheet

_DATE_NAMES = ("date", "month", "monthend", "period", "time", "year", "step", "__index_level_0__")


def read_returns(path: FilePath, *, names: Sequence[str] = ()) -> pd.DataFrame:
    """Returns as fractions (0.02 is 2%), oldest first, with the series in the file's order.

    A column of dates, months or years becomes the index. Without one, the first row is the oldest.

    Args:
        names: The series that are wanted. If the file has them all, only they are read, and in
            this order.
    """
    sheet = Sheet(path, set(map(key, names)).__contains__)
    survey = Reader(sheet, words=range(len(sheet.header))).whole()
    counters = [place for place in survey.reader.places if _counts_rows(survey, place)]
    when = _date_column(survey, counters)
    places = sheet.by_name(names) or [
        place
        for place in survey.reader.places
        if place not in (when, *counters) and _is_series(survey, place)
    ]
    if not places:
        raise InputError(f"{sheet.name}: there is no column of returns. {sheet.describe_header()}")
    cells = Reader(sheet, numbers=places, dates=[] if when is None else [when]).whole()
    sheet.check_order(places, names)
    series = {_name(sheet, place): _returns(cells, place) for place in places}
    index = None
    if when is not None:
        dates = cells.dates(when, periods=True)
        cells.reject_repeats(dates, when)
        index = pd.DatetimeIndex(dates, name="date")
    cells.check()
    if when is None and (gaps := cells.block.rows[:-1][np.diff(cells.block.rows) > 1]).size:
        warn(f"{sheet.name}: row {gaps[0] + 1} is blank, and was not counted as a period.")
    returns = pd.DataFrame(series, index).sort_index()
    returns.attrs["source"] = sheet.name
    return returns


def _counts_rows(cells: Cells, place: int) -> bool:
    """A column of row numbers, such as R and pandas add."""
    values = parse_numbers(cells.block.columns[place], lambda: ".", percent=False)
    return len(values) > 1 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def _date_column(cells: Cells, counters: list[int]) -> int | None:
    for name in _DATE_NAMES:
        if (place := cells.sheet.find(name)) is not None and place not in counters:
            return place
    for place in cells.reader.places:
        first = cells.text(place)[:5].to_pylist()
        if 2 * sum(is_date(cell, periods=True) for cell in first) > len(first):
            return place
    return None


def _is_series(cells: Cells, place: int) -> bool:
    sheet = cells.sheet
    if cells.empty(place).all():
        return bool(sheet.header[place])
    if any(cell and not cell[0].isalpha() for cell in cells.text(place).to_pylist()):
        return True
    warn(f"{sheet.name}: column {sheet.label(place)} has no numbers, and was left out.")
    return False


def _name(sheet: Sheet, place: int) -> str:
    if sheet.keys[place]:
        sheet.find(sheet.header[place])  # Refuses a name that occurs twice.
    return sheet.label(place)


def _returns(cells: Cells, place: int) -> Floats:
    values = cells.numbers(place, rate=True)
    known = values[np.isfinite(values)]
    headed_percent = "%" in cells.sheet.header[place] and "%" not in cells.block.cell(0, place)
    if len(known) and np.median(np.abs(known)) > (0.05 if headed_percent else 0.3):
        raise InputError(
            f"{cells.sheet.name}: column {cells.sheet.label(place)} looks like prices, factors or "
            f"percentages (it starts at {known[0]:g}). Give returns: a rise of 2% is 0.02 or 2%."
        )
    cells.reject((values <= -1) | (values > 5), place, "is out of range; write 2% as 0.02 or as 2%")
    return values
