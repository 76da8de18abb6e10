"""Dates as people write them, and the order of day and month in a file."""

import datetime
import re
import unicodedata
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from metava._types import Bools, Floats
from metava.errors import InputError, warn

DAY_FIRST, MONTH_FIRST = ORDERS = ("day-first", "month-first")
EARLIEST, LATEST = np.datetime64("1850-01-01"), np.datetime64("2250-01-01")

_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTHS = {
    name[:letters]: number
    for number, name in enumerate(_MONTH_NAMES.split(), 1)
    for letters in (3, 4, 9)
}
_TIME = re.compile(
    r"(?:,?\s+|(?<=\d)t|(?<=\d{4}):)(?P<clock>\d\d?:\d\d[\d:.]*)\s*(?P<half>[ap]m)?"
    r"\s*(?P<zone>z|utc|[+-][\d:]+)?$"
)
_INDIA, _ODD_ZONES = 18.5, [13.5, 14.5, 17.5, 18.25, 19.5, 20.5]
"""The midnights, in UTC, of zones that are not a whole number of hours from it."""
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[., ]+")
_SERIAL = re.compile(r"\d+(?:[.,]\d+)?")
_EITHER_ORDER = re.compile(r"(\d\d?)[-/. ]+(\d\d?)[-/. ]+(\d{4})")
_FORMS = [
    r"(?P<y>\d{4})[-/. 年]+(?P<m>\d\d?|[a-z]+)[-/. 月]+(?P<d>\d\d?)日?",
    r"(?P<d>\d\d?)(?:st|nd|rd|th)?[-/. ]*(?P<m>[a-z]+)[-/., ]*(?P<y>\d{4})",
    r"(?P<m>[a-z]+)[-/. ]*(?P<d>\d\d?)(?:st|nd|rd|th)?[-/., ]+(?P<y>\d{4})",
]
_PERIOD_FORMS = [
    r"(?P<y>\d{4})(?:[-/.m ]?(?P<m>\d\d|[a-z]{3,}))?",
    r"(?P<y>\d{4})[-/.m](?P<m>\d)",
    r"(?P<m>\d\d|\d(?=\D)|[a-z]+)[-/. ]*(?P<y>\d{4})",
]


def parse_dates(
    column: pa.Array, order: Callable[[], str], *, periods: bool = False, serial_offset: int = 0
) -> np.ndarray:
    """Each cell's day as datetime64[s], or NaT. `order` gives the file's date order, if needed.

    With `periods`, a year or a month such as `2014-06` stands for its first day. `serial_offset` is
    added to spreadsheet serials, for a workbook that counts from 1904.
    """
    if pa.types.is_timestamp(column.type) and column.type.tz:
        column = pc.local_timestamp(column)
    if pa.types.is_timestamp(column.type) or pa.types.is_date(column.type):
        days = column.to_numpy(zero_copy_only=False).astype("datetime64[D]")
    else:
        coded = column.dictionary_encode(null_encoding="encode")
        cells = coded.dictionary.cast(pa.string()).fill_null("")
        days = _from_text(cells, order, periods, serial_offset)[coded.indices.to_numpy()]
    days[(days < EARLIEST) | (days > LATEST)] = np.datetime64("NaT")
    return days.astype("datetime64[s]")


def shifted_midnights(column: pa.Array) -> Bools:
    """Which cells may be another time zone's midnight, and so stand for the next day.

    Noon with no zone, and times that are mostly not round, are times of day.
    """
    if pa.types.is_timestamp(column.type):
        zoned = np.full(len(column), column.type.tz is not None)
        times = pc.local_timestamp(column).to_numpy(zero_copy_only=False)
        hours = (times - times.astype("datetime64[D]")) / np.timedelta64(1, "h")
    elif pa.types.is_string(column.type) and pc.match_substring(column, ":").true_count:
        coded = column.fill_null("").dictionary_encode()
        clocks = np.array([_clock(cell) for cell in coded.dictionary.to_pylist()])
        hours, zoned = clocks[coded.indices.to_numpy()].T
    elif pa.types.is_floating(column.type):  # A spreadsheet's serials.
        zoned = np.zeros(len(column))
        hours = np.round(24 * (column.to_numpy(zero_copy_only=False) % 1), 3)
    else:
        return np.zeros(len(column), bool)
    is_round = (hours % 1 == 0) | (hours == _INDIA) | ((zoned > 0) & np.isin(hours, _ODD_ZONES))
    mostly = 2 * (is_round & (hours > 0)).sum() >= (hours > 0).sum()
    shifted: Bools = mostly & is_round & (hours > 10) & ((hours != 12) | (zoned > 0))
    return shifted


def _clock(cell: str) -> tuple[float, bool]:
    """The hours since midnight, and whether a zone is named."""
    if not (time := _TIME.search(cell.strip().lower())):
        return 0, False
    hour, minute, second, *_ = *map(float, re.findall(r"\d+(?:\.\d+)?", time["clock"])), 0
    hour = hour % 12 + 12 * (time["half"] == "pm") if time["half"] else hour
    return hour + minute / 60 + second / 3600, bool(time["zone"])


def _from_text(cells: pa.Array, order: Callable[[], str], periods: bool, offset: int) -> np.ndarray:
    with suppress(pa.ArrowInvalid):
        return cells.cast(pa.date32()).to_numpy(zero_copy_only=False)
    if not periods:
        with suppress(pa.ArrowInvalid):
            if not pc.match_substring(cells, ".").true_count:  # 41.791 may be thousands.
                return _from_numbers(cells.cast(pa.float64()).to_numpy(), offset)
    return np.array([parse_date(c, order, periods, offset) for c in cells.to_pylist()], "M8[D]")


def _from_numbers(numbers: Floats, offset: int) -> np.ndarray:
    """Spreadsheet serials and yyyymmdd. A number that could be a year is neither."""
    whole = np.where(np.abs(numbers) < 1e8, numbers, 0).astype(np.int64)
    year, month, day = whole // 10_000, whole // 100 % 100, whole % 100
    first = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
    spelt = first.astype("datetime64[D]") + (day - 1)
    exists = (year > 999) & (month >= 1) & (month <= 12) & (spelt.astype(first.dtype) == first)
    serial = (whole > 2250) & (whole < 128_000)
    counted = np.datetime64("1899-12-30") + offset + whole
    return np.select([exists, serial], [spelt, counted], np.datetime64("NaT"))


def parse_date(
    cell: str, order: Callable[[], str], periods: bool = False, offset: int = 0
) -> datetime.date | None:
    """One cell's day. Two-digit years are not read: a file of contracts spans over a century."""
    text = _bare(cell)
    if parts := _EITHER_ORDER.fullmatch(text):
        first, second, year = map(int, parts.groups())
        return _date(year, second, first) if order() == DAY_FIRST else _date(year, first, second)
    for form in _FORMS + _PERIOD_FORMS * periods:
        if parts := re.fullmatch(form, text):
            found = {"d": "1", "m": "1"} | {k: v for k, v in parts.groupdict().items() if v}
            month = int(found["m"]) if found["m"].isdecimal() else _MONTHS.get(found["m"], 0)
            if 1850 <= int(found["y"]) <= 2250:
                return _date(int(found["y"]), month, int(found["d"]))
    if _SERIAL.fullmatch(text):
        return _from_numbers(np.array([float(text.replace(",", "."))]), offset)[0].item()
    return None


def with_century(cell: str) -> str:
    """A past date such as `Jun-10` or `6/1/10` with its year in full. Others stay as they are."""
    parts = re.fullmatch(r"((?:\d\d?[-/. ])?[A-Za-z]{3,9}[-/. ]*|\d\d?[/.]\d\d?[/.])(\d\d)", cell)
    if not parts:
        return cell
    century = 19 if int(parts[2]) > datetime.date.today().year % 100 + 1 else 20
    return f"{parts[1]}{century}{parts[2]}"


def is_date(cell: str, *, periods: bool = False) -> bool:
    """Whether the cell is a date in either order."""
    return any(parse_date(cell, partial(str, order), periods) for order in ORDERS)


def _bare(cell: str) -> str:
    text = unicodedata.normalize("NFKC", cell).strip(" \t\n\0'").lower()
    return _WEEKDAY.sub("", _TIME.sub("", text))


def _date(year: int, month: int, day: int) -> datetime.date | None:
    try:
        return datetime.date(year, month, day)
    except ValueError:
        return None


def decide_order(cells: Iterable[str], source: str) -> str:
    """The order of dates like 03/04/2014, from all the distinct date cells of a file."""
    only: dict[str, list[str]] = {DAY_FIRST: [], MONTH_FIRST: []}
    either: dict[str, tuple[int, int]] = {}
    for cell in cells:
        if parts := _EITHER_ORDER.fullmatch(_bare(cell)):
            first, second, year = map(int, parts.groups())
            day_first, month_first = _date(year, second, first), _date(year, first, second)
            if day_first and month_first and first != second:
                either[cell] = first, second
            elif bool(day_first) != bool(month_first):
                only[DAY_FIRST if day_first else MONTH_FIRST].append(cell)
            elif day_first and first != 1:  # The same either way, but not a first of the month.
                either.setdefault("", (first, second))
    proven = [order for order in ORDERS if only[order]]
    examples = [cell for cell in either if cell]
    on_firsts = [o for i, o in enumerate(ORDERS) if {pair[i] for pair in either.values()} == {1}]
    if len(proven) == 2:
        raise _ask(source, f"{only[DAY_FIRST][0]!r} is day-first, {only[MONTH_FIRST][0]!r} is not")
    if proven:
        # One slip, such as 1/13/2014, must not turn a file of firsts into a file of Januaries.
        if on_firsts not in ([], proven) and len(examples) > len(only[proven[0]]):
            raise _ask(source, f"the dates look {on_firsts[0]}, but {only[proven[0]][0]!r} is not")
        return proven[0]
    if not examples:
        return DAY_FIRST
    if not on_firsts:
        raise _ask(source, f"dates like {examples[0]!r} can be read day-first or month-first")
    warn(
        f"{source}: dates like {examples[0]!r} were read {on_firsts[0]}, which puts every one on "
        "the first of a month."
    )
    return on_firsts[0]


def _ask(source: str, doubt: str) -> InputError:
    return InputError(
        f"{source}: {doubt}. Write dates like 2014-06-01 or, for an in-force file, give "
        "--date-order day-first or --date-order month-first."
    )
