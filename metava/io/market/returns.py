"""Histories of returns: a row for each period and a column for each series."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from metava._types import FilePath, Floats
from metava.errors import InputError, warn
from metava.io.notes import note
from metava.io.tables.cells import Cells, Reader
from metava.io.tables.dates import is_date, with_century
from metava.io.tables.header import key
from metava.io.tables.numbers import parse_numbers
from metava.io.tables.sheet import Sheet

_DATE_NAMES = ("date", "month", "monthend", "period", "time", "year", "step", "__index_level_0__")
_NO_RETURN = ("", "NA", "NAN", "N/A", "#N/A", "#ERROR", "NULL", "-")
_DATE_LIKE = re.compile(r"\d[-/QM]\w|[A-Za-z]\W*\d\d")
_LOGARITHMIC = re.compile(r"(?i)(?<![a-z])(log|ln)[ _-]?(ret|\(|\)|$)|^(log|ln)[ _]|logarithmic")


def read_returns(path: FilePath, *, names: Sequence[str] = ()) -> pd.DataFrame:
    """Read a history of returns, as fractions (0.02 is 2%): a DataFrame, oldest row first.

    A column of dates, months or years becomes the index. Without one, the first row is the oldest.
    `attrs["in_order"]` says that the `names` were not found, and `attrs["logarithmic"]` lists the
    columns that the file calls log returns, which are left as they are.

    Args:
        names: The series that are wanted. If the file has them all, only they are read, and in
            this order. Otherwise every series is, in the file's order.

    Examples:
        Yearly volatilities from monthly returns:

        >>> from metava.io import read_returns
        >>> returns = read_returns("data/history.csv", names=["US large", "Fixed income"])
        >>> (returns.std() * 12**0.5).round(3).to_dict()
        {'US large': 0.147, 'Fixed income': 0.044}
    """
    sheet = Sheet(path, set(map(key, names)).__contains__)
    survey = Reader(sheet, words=range(len(sheet.header))).whole()
    counters = [place for place in survey.reader.places if _counts_rows(survey, place)]
    when = _date_column(survey, counters)
    named = sheet.by_name(names)
    places = named or [
        place
        for place in survey.reader.places
        if place not in (when, *counters) and _is_series(survey, place)
    ]
    if not places:
        raise InputError(f"{sheet.name}: there is no column of returns. {sheet.describe_header()}")
    cells = Reader(sheet, numbers=places, dates=[] if when is None else [when]).whole()
    sheet.check_order(places, names)
    cells = _without_opening_row(cells, places, when)
    _doubt_percent_headings(cells, places)
    series = {_name(sheet, place): _returns(cells, place) for place in places}
    index = None
    if when is not None:
        dates = cells.dates(when, periods=True)
        cells.reject_repeats(dates, when)
        index = pd.DatetimeIndex(dates, name="date")
    cells.check()
    if when is None and (gaps := cells.block.rows[:-1][np.diff(cells.block.rows) > 1]).size:
        warn(f"{sheet.name}: row {gaps[0] + 1} is blank, and was not counted as a period.")
    for place in sorted({*survey.reader.places} - {*places, *counters}) if when is None else ():
        if all(map(_DATE_LIKE.search, survey.text(place).to_pylist())):
            warn(
                f"{sheet.name}: column {sheet.label(place)} was not understood as dates, so the "
                "rows were taken as they come, oldest first. Write months like 2014-05."
            )
    returns = pd.DataFrame(series, index).sort_index()
    for label, values in returns.items():
        _check_course(values.to_numpy(), f"{sheet.name}: column {label}")
    titled = _LOGARITHMIC.search(" ".join(map(" ".join, sheet.preamble)))
    logarithmic = [label for label in series if titled or _LOGARITHMIC.search(label)]
    returns.attrs |= {"source": sheet.name, "in_order": not named, "logarithmic": logarithmic}
    span = "the first being the oldest"
    if index is not None:
        span = f"from {index.min():%Y-%m-%d} to {index.max():%Y-%m-%d}"
    note(sheet.name, f"{len(returns):,} periods, {span}.")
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
        if 2 * sum(is_date(with_century(cell), periods=True) for cell in first) > len(first):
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


def _without_opening_row(cells: Cells, places: list[int], when: int | None) -> Cells:
    """Returns worked out from prices have nothing in their oldest row."""
    first = 0 if when is None else int(cells.dates(when, periods=True).argmin())
    texts = [cells.block.cell(first, place).upper() for place in places]
    if len(cells.bad) == 1 or cells.bad[first] > cells.ragged[first] or set(texts) - {*_NO_RETURN}:
        return cells
    note(cells.sheet.name, f"Row {cells.block.rows[first]}, the oldest, has no returns.")
    return Cells(cells.reader, cells.block.take(np.arange(len(cells.bad)) != first))


def _doubt_percent_headings(cells: Cells, places: list[int]) -> None:
    """Cells that a spreadsheet showed as percentages are often saved as fractions."""
    sheet = cells.sheet
    headed = {place: sheet.stated.pop(place) for place in places if sheet.units[place] == -2}
    bare = [place for place in headed if not cells.has_unit(place).any()]
    sizes = [np.median(np.nan_to_num(np.abs(cells.numbers(place, rate=True)))) for place in bare]
    if not 0 < max(sizes, default=0) <= 0.05:
        sheet.stated |= headed
    else:
        warn(
            f"{sheet.name}: the headings say per cent, but most returns would then be under "
            "0.05%, so they were taken for fractions. If they are percentages, write each with %."
        )


def _returns(cells: Cells, place: int) -> Floats:
    values = cells.numbers(place, rate=True)
    sizes = np.abs(values[np.isfinite(values)])
    where = f"{cells.sheet.name}: column {cells.sheet.label(place)}"
    if len(sizes) and np.median(sizes) > 0.3:
        raise InputError(
            f"{where} looks like prices, factors or percentages (it starts at "
            f"{values[np.isfinite(values)][0]:g}). Give returns: a rise of 2% is 0.02 or 2%, or 2 "
            "under a heading that ends in (%)."
        )
    cells.reject((values <= -1) | (values > 5), place, "is out of range; write 2% as 0.02 or as 2%")
    if len(sizes) >= 12 and not cells.bad.any():
        usual = np.quantile(sizes, 0.9)
        if usual and sizes.max() > max(0.1, 10 * usual):
            row = sizes.argmax()
            warn(
                f"{where}, row {cells.block.rows[row]}: a return of {values[row]:.0%} is far "
                "beyond the others. Check it for a slip."
            )
    return values


def _check_course(values: Floats, where: str) -> None:
    """A return says little about the next, unless it is interest, which hardly moves."""
    moves = values - values.mean()
    if len(values) >= 24 and moves.std() > 0.01 and moves[1:] @ moves[:-1] > 0.8 * moves @ moves:
        warn(
            f"{where} changes little from row to row, as cumulative returns, returns over the last "
            "year or yearly yields do. Give the return of each period alone."
        )
