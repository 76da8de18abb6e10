"""Telling a table's header and data from the titles, units, totals and notes around them."""

import re
import unicodedata
from collections.abc import Callable
from functools import lru_cache
from typing import TypeAlias

from metava.io.tables.dates import is_date
from metava.io.tables.units import split_unit, unit_alone

Row: TypeAlias = list[str]
Known: TypeAlias = Callable[[str], object]
"""Says whether a `key` is the name of a column that the reader wants."""

_NOT_IN_KEY = re.compile(r"""[\s\0\ufeff\u200b_.:"'*-]""")
_NUMBER = re.compile(r"\W*\d[\d\W]*(?i:e[+-]?\d+)?|(?i:n/?a|nan|-?inf(inity)?)|#[A-Z/0]+[!?]?")
_UNIT = re.compile(r"(?i)\W*|[(\[].*[)\]]|usd|eur|gbp|bps?|pct|percent|fraction|date|years?")
_TOTAL = re.compile(r"(?i)(grand |sub)?(totals?|sum|average|mean):?")


def key(name: str) -> str:
    """A column's name without letter case, spacing and punctuation."""
    return _NOT_IN_KEY.sub("", unicodedata.normalize("NFKC", name)).casefold()


@lru_cache(maxsize=4096)
def bare_key(name: str) -> str:
    """The `key` of a heading without its unit."""
    return key(split_unit(name)[0]) or key(name)


def filled(row: Row) -> Row:
    """The cells that are not blank."""
    return [cell for cell in row if cell.strip(" \t\0")]


def score(rows: list[Row], known: Known) -> int:
    """The most known column names in any one row."""
    names = ([cell for cell in row if cell and not cell[0].isdigit()] for row in rows)
    counts = (sum(bool(known(key(c)) or known(bare_key(c))) for c in row) for row in names)
    return max(counts, default=0)


def data_width(rows: list[Row]) -> int:
    """The most numbers and dates in any of the last rows: 0 for a sheet of prose."""
    return max((sum(map(_is_data, row)) for row in [*filter(filled, rows)][-20:]), default=0)


def looks_like_data(row: Row, width: int) -> bool:
    """Whether a row above the header would pass for one of a table `width` wide."""
    return width > 2 and 2 * len(filled(row)) > width and _mostly_data(row)


def find_header(head: list[Row], known: Known) -> tuple[int | None, int]:
    """The header's place in `head`, if there is a header, and the number of rows above the data.

    It is the row with the most known names or, failing that, the row above the first numbers.
    """
    scores = []
    for row in head:
        scores.append(score([row], known))
        if max(scores) >= 2 and _mostly_data(row):
            break
    if max(scores) >= 2:
        return scores.index(max(scores)), scores.index(max(scores)) + 1
    used = [number for number, row in enumerate(head) if filled(row)]
    start = next((number for number in used if _mostly_data(head[number])), None)
    if start is None:
        return used[0], used[0] + 1
    width = len(filled(head[start]))
    for number in reversed(used[: used.index(start)]):
        row = head[number]
        if scores[number]:
            return number, number + 1
        if any(_is_data(cell) and not _is_unit(cell) for cell in row):
            if len(row) != len(head[start]):
                break
            start = number  # A first row with a slip in it is data: to be reported, and not lost.
        elif not all(map(_is_unit, row)):
            is_title = width > 2 and 2 * len(filled(row)) <= width
            return (None, start) if is_title else (number, number + 1)
    return None, start


def starts_with_units(rows: list[Row]) -> bool:
    """Whether the first of the rows below a header only describes the columns."""
    if len(rows) < 2 or not any(map(_is_data, rows[1])):
        return False
    worded = all(_is_unit(c) or not (_is_data(c) or re.search(r"\d", c)) for c in rows[0])
    return worded and (len(filled(rows[0])) > 1 or all(map(_is_unit, rows[0])))


def is_units_above(row: Row) -> bool:
    """Whether the row above a header has units over its columns, and is not a title."""
    return any(map(unit_alone, row[1:])) and all(map(_is_unit, row))


def lacks_row_name(header: Row, rows: list[Row]) -> bool:
    """R's `write.table` starts each row with its name, and gives that column no heading."""
    longer = all(len(row) == len(header) + 1 and row[-1].strip() for row in rows)
    return longer and len({row[0] for row in rows}) == len(rows) > 1


def is_footer(row: Row) -> bool:
    """Whether a last row is a row of totals, or a note with nothing beside it."""
    words = [cell for cell in filled(row) if not _is_data(cell)]
    if len(words) != 1:
        return False
    note = len(filled(row)) == 1 < len(row) and " " in words[0]
    return note or words[0] == "```" or bool(_TOTAL.fullmatch(words[0]))


def _is_unit(cell: str) -> bool:
    return bool(unit_alone(cell) or (_UNIT.fullmatch(cell) and not _is_data(cell)))


def _mostly_data(row: Row) -> bool:
    return 2 * sum(map(_is_data, row[:50])) > len(filled(row[:50]))


def _is_data(cell: str) -> bool:
    """A number, a date or a stand-in for one, as against a name."""
    return len(cell) < 50 and bool(_NUMBER.fullmatch(cell.strip()) or is_date(cell, periods=True))
