"""The one way in for every table: any format, with its header found and its clutter left out."""

import os
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from metava._types import Bools
from metava.errors import InputError, warn
from metava.io import header
from metava.io.delimited import DelimitedGrid
from metava.io.grid import Block, Grid, is_empty
from metava.io.header import Known, filled, key
from metava.io.text import open_bytes
from metava.io.typed import FrameGrid, ParquetGrid
from metava.io.workbook import WorkbookGrid

Source: TypeAlias = Any
"""A path, or a pandas or Polars frame."""


class Sheet:
    """A table in a file or a frame.

    Attributes:
        source: The file's name. A frame has that of the file that it was read from, if any.
        name: What to call the table in messages.
        typed: Whether the format has column names of its own, and nothing above or below the rows.
        header: The column names as written, and empty where there are none.
        preamble: The rows above the header.
        start: The number of rows above the data.
    """

    def __init__(self, source: Source, known: Known = lambda key: False) -> None:
        self.name, self.grid = _open(source, known)
        self.source = self.name
        if isinstance(source, pd.DataFrame) and source.attrs.get("source", self.name) != self.name:
            self.source = str(source.attrs["source"])
            self.name = f"the table from {self.source}"  # Its rows may no longer be the file's.
        self.typed = isinstance(self.grid, FrameGrid | ParquetGrid)
        self._passed_over: set[int] = set()
        self._read_header(self.grid.head, known)
        self.keys = [key(name) for name in self.header]

    def _read_header(self, head: list[list[str]], known: Known) -> None:
        if not any(map(filled, head)):
            raise InputError(f"{self.name}: this is empty. Check that it was saved in full.")
        row, self.start = (0, 1) if self.typed else header.find_header(head, known)
        self.preamble = head[: self.start if row is None else row]
        below = [cells for cells in head[self.start :] if filled(cells)]
        self.header = [""] * len(below[0]) if row is None else [name.strip() for name in head[row]]
        if row is not None and header.lacks_row_name(self.header, below):
            self.header.insert(0, "")
        if header.starts_with_units(below):
            self.start = head.index(below[0], self.start) + 1
            self._pass_over(self.start, "has no numbers, so it was taken for a row of units")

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

    def by_name(self, names: Sequence[str]) -> list[int]:
        """The positions of these columns if the table has them all, and otherwise none."""
        places = [place for name in names if (place := self.find(name)) is not None]
        return places if len(places) == len(names) else []

    def check_order(self, places: Sequence[int], names: Sequence[str]) -> None:
        """Where `by_name` fails, refuse to go by order if a heading says that it is another."""
        for place, name in zip(places, names, strict=False):
            if self.find(name) not in (None, place):
                missing = next(wanted for wanted in names if self.find(wanted) is None)
                raise InputError(
                    f"{self.name}: the column {missing} is missing. Name the columns "
                    f"{', '.join(names)}. {self.describe_header()}"
                )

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
        while end and not self.typed:
            row = [block.cell(end - 1, place) for place in block.columns]
            if not header.is_footer(row):
                break
            end -= 1
            why = f"starts with {filled(row)[0][:30]!r}, so it was taken for a total or a note"
            self._pass_over(int(block.rows[end]), why)
        return block.take(np.arange(len(block.rows)) < end)

    def _pass_over(self, row: int, why: str) -> None:
        if row not in self._passed_over:
            self._passed_over.add(row)
            warn(f"{self.name}: row {row} {why} and left out.")


def _open(source: Source, known: Known) -> tuple[str, Grid]:
    if not isinstance(source, str | os.PathLike):
        return "the table", FrameGrid(source)
    name = os.fspath(source)
    with open_bytes(name) as raw:
        start = raw.read(4)
    if start == b"PAR1":
        return name, ParquetGrid(name)
    if start == b"PK\x03\x04":
        return name, WorkbookGrid(name, partial(header.score, known=known))
    if start == b"\xd0\xcf\x11\xe0":
        raise InputError(f"{name}: this workbook is old or has a password. Save it as xlsx or CSV.")
    return name, DelimitedGrid(name)


def _blank(block: Block) -> Bools:
    blank = np.ones(len(block.rows), bool)
    for column in block.columns.values():
        blank &= is_empty(column)
        if not blank.any():
            break
    return blank
