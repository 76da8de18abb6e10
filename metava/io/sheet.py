"""The one way in for every table: any format, with its header found and its clutter left out."""

import os
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from metava.errors import InputError, warn
from metava.io.dates import DAY_FIRST, parse_date
from metava.io.delimited import DelimitedGrid
from metava.io.grid import Block, Grid, is_empty
from metava.io.text import open_bytes
from metava.io.typed import FrameGrid, ParquetGrid
from metava.io.workbook import WorkbookGrid

Source: TypeAlias = Any
"""A path, or a pandas or Polars frame."""

Known: TypeAlias = Callable[[str], object]
_TOTAL = re.compile(r"(?i)(grand |sub)?(totals?|sum|average|mean)\b[ :a-z]*")


def key(name: str) -> str:
    """A column's name without letter case, spacing and punctuation."""
    return re.sub(
        r"""[\s\0\ufeff\u200b_.:"'*-]""", "", unicodedata.normalize("NFKC", name)
    ).casefold()


class Sheet:
    """A table in a file or a frame.

    Args:
        known: Says whether a `key` is one of the reader's columns. The header is the row that has
            most of those; failing that, the row above the first numbers, if there is one.

    Attributes:
        name: What to call the table in messages.
        header: The column names as written, and empty where there are none.
        preamble: The rows above the header.
    """

    def __init__(self, source: Source, known: Known = lambda key: False) -> None:
        self.name, self.grid = _open(source, known)
        head = self.grid.head
        if not any(map(_filled, head)):
            raise InputError(f"{self.name}: this is empty. Check that it was saved in full.")
        typed = isinstance(self.grid, FrameGrid | ParquetGrid)
        row, self.start = (0, 1) if typed else _find_header(head, known)
        self.preamble = head[: self.start if row is None else row]
        below = [cells for cells in head[self.start :] if _filled(cells)]
        self.header = [""] * len(below[0]) if row is None else [name.strip() for name in head[row]]
        if row is not None and _lacks_row_name(self.header, below):
            self.header.insert(0, "")
        self.keys = [key(name) for name in self.header]
        self._passed_over: set[int] = set()
        if len(below) > 1 and _is_units(below[0]) and any(map(_is_data, below[1])):
            self.start = head.index(below[0], self.start) + 1
            self._pass_over(self.start, "has no numbers and was taken for a row of units")

    def find(self, *names: str) -> int | None:
        """The position of the column that has one of these names, the earlier names first."""
        for name in names:
            places = [place for place, found in enumerate(self.keys) if found == key(name)]
            if len(places) > 1:
                raise InputError(
                    f"{self.name}: columns {places[0] + 1} and {places[1] + 1} are both called "
                    f"{name}. Remove or rename one."
                )
            if places:
                return places[0]
        return None

    def require(self, *names: str) -> int:
        """As `find`, for a column that must be there."""
        place = self.find(*names)
        if place is None:
            raise InputError(
                f"{self.name}: the column {names[0]} is missing. Add it, or name it so. "
                f"{self.describe_header()}"
            )
        return place

    def describe_header(self) -> str:
        """What was taken for the header, for a message."""
        names = [repr(name[:30]) for name in self.header if name]
        shown = ", ".join(names[:8]) + ", ..." * (len(names) > 8)
        return f"The header has {shown}." if names else "No row of column names was found."

    def label(self, place: int) -> str:
        """A column as the user knows it: by name, or else by number."""
        return " ".join(self.header[place].split()) or str(place + 1)

    def blocks(self, places: Sequence[int]) -> Iterator[Block]:
        """These columns, without blank rows, and without totals and notes below the table."""
        last = None
        for block in self.grid.blocks(self.start, len(self.header), sorted(places)):
            block = block.take(~_blank(block))
            if len(block.rows):
                if last is not None:
                    yield last
                last = block
        if last is not None and len((last := self._without_footer(last)).rows):
            yield last

    def _without_footer(self, block: Block) -> Block:
        end = len(block.rows)
        while end and not isinstance(self.grid, FrameGrid | ParquetGrid):
            cells = [block.cell(end - 1, place) for place in block.columns]
            if not _is_footer(_filled(cells), len(cells)):
                break
            end -= 1
            self._pass_over(
                block.rows[end], f"({_filled(cells)[0][:30]!r}) was taken for a total or a note"
            )
        return block.take(np.arange(len(block.rows)) < end)

    def _pass_over(self, row: int, why: str) -> None:
        if row not in self._passed_over:
            self._passed_over.add(row)
            warn(f"{self.name}: row {row} {why}, and left out.")


def _open(source: Source, known: Known) -> tuple[str, Grid]:
    if isinstance(source, pd.DataFrame):
        return str(source.attrs.get("source", "the table")), FrameGrid(source)
    if not isinstance(source, str | os.PathLike):
        frame = (
            source.collect()
            if hasattr(source, "collect_schema") and hasattr(source, "collect")
            else source
        )
        if not (hasattr(frame, "to_arrow") and hasattr(frame, "columns")):
            raise InputError(
                f"Give a file's path, or a pandas or Polars frame, not {type(source).__name__}."
            )
        return "the table", FrameGrid(frame)
    name = os.fspath(source)
    with open_bytes(name) as raw:
        start = raw.read(4)
    if start == b"PAR1":
        return name, ParquetGrid(name)
    if start == b"PK\x03\x04":
        return name, WorkbookGrid(name, partial(_score, known=known))
    if start == b"\xd0\xcf\x11\xe0":
        raise InputError(f"{name}: this workbook is old or has a password. Save it as xlsx or CSV.")
    return name, DelimitedGrid(name)


def _score(rows: list[list[str]], known: Known) -> int:
    """The most known column names in any one row."""
    words = ([cell for cell in row if cell and not cell[0].isdigit()] for row in rows)
    return max((sum(bool(known(key(cell))) for cell in row) for row in words), default=0)


def _find_header(head: list[list[str]], known: Known) -> tuple[int | None, int]:
    """The header's row, if any, and the number of rows above the data."""
    scores = []
    for row in head:
        scores.append(_score([row], known))
        if max(scores) >= 2 and _mostly_data(row):
            break
    if max(scores) >= 2:
        return scores.index(max(scores)), scores.index(max(scores)) + 1
    used = [number for number, row in enumerate(head) if _filled(row)]
    start = next((number for number in used if _mostly_data(head[number])), None)
    if start is None:
        return used[0], used[0] + 1
    width = len(_filled(head[start]))
    for number in reversed(used[: used.index(start)]):
        row = head[number]
        if scores[number] or not any(map(_is_data, row)):
            is_title = not scores[number] and 2 * len(_filled(row)) <= width and width > 2
            return (None if is_title else number), start
        if len(row) != len(head[start]):
            break
        start = number  # A first row with a slip in it is still data, to be reported and not lost.
    return None, start


def _mostly_data(cells: list[str]) -> bool:
    return 2 * sum(map(_is_data, cells[:50])) > len(_filled(cells[:50]))


def _filled(cells: list[str]) -> list[str]:
    return [cell for cell in cells if cell.strip(" \t\0")]


def _is_data(cell: str) -> bool:
    """A number, a date or a stand-in for one, as against a name."""
    number = r"(?i)\W*\d[\d\W]*(e[+-]?\d+)?|n/?a|nan|-?inf(inity)?|#.*[!?A]"
    return bool(re.fullmatch(number, cell.strip()) or parse_date(cell, lambda: DAY_FIRST, True))


def _is_units(cells: list[str]) -> bool:
    return not any(_is_data(cell) or re.search(r"\d", cell) for cell in cells)


def _lacks_row_name(header: list[str], below: list[list[str]]) -> bool:
    """R's `write.table` starts each row with its name, and gives that column no heading."""
    longer = all(len(row) == len(header) + 1 and row[-1].strip() for row in below)
    return longer and len({row[0] for row in below}) == len(below) > 1


def _blank(block: Block) -> np.ndarray:
    blank = np.ones(len(block.rows), bool)
    for column in block.columns.values():
        blank &= is_empty(column)
        if not blank.any():
            break
    return blank


def _is_footer(filled: list[str], width: int) -> bool:
    words = [cell for cell in filled if not _is_data(cell)]
    if len(words) != 1:
        return False
    note = len(filled) == 1 and width > 1 and (" " in words[0] or words[0] == "```")
    return note or bool(_TOTAL.fullmatch(words[0]))
