"""From what the user names to grids: by the file's format, and for a workbook by its sheets."""

import os
from collections.abc import Sequence
from typing import Any, TypeAlias

import pandas as pd

from metava.errors import InputError, suggest, warn
from metava.io.notes import note
from metava.io.tables import header
from metava.io.tables.delimited import DelimitedGrid
from metava.io.tables.grid import Grid
from metava.io.tables.header import Known
from metava.io.tables.text import open_bytes
from metava.io.tables.typed import FrameGrid, ParquetGrid
from metava.io.tables.workbook import Workbook

Source: TypeAlias = Any
"""A path, or a pandas or Polars frame."""

ALL_SHEETS = "all"
_SURELY_THE_TABLE = 11
"""A sheet with so many known headings is a rival to one that has more."""


class Opened:
    """A grid, with what to call it in messages and the name of the file that it came from."""

    def __init__(self, grid: Grid, name: str, source: str | None = None) -> None:
        self.grid, self.name, self.source = grid, name, source or name


def open_tables(source: Source, known: Known, sheets: Sequence[str] | None = None) -> list[Opened]:
    """The one table of a source, or else the `sheets` chosen: None if the user has no choice."""
    if not isinstance(source, str | os.PathLike):
        file = source.attrs.get("source") if isinstance(source, pd.DataFrame) else None
        # Its rows may no longer be the file's.
        name = "the table" if file in (None, "the table") else f"the table from {file}"
        return [Opened(FrameGrid(source), name, file and str(file))]
    name = os.fspath(source)
    with open_bytes(name) as raw:
        start = raw.read(4)
    if start == b"PAR1":
        return [Opened(ParquetGrid(name), name)]
    if start == b"\xd0\xcf\x11\xe0":
        raise InputError(f"{name}: this workbook is old or has a password. Save it as xlsx or CSV.")
    if start != b"PK\x03\x04":
        return [Opened(DelimitedGrid(name, known), name)]
    book = Workbook(name)
    chosen = _choose(book, known, sheets)
    if len(chosen) == 1:
        note(name, f"The sheet {chosen[0]!r} was read.")
        return [Opened(book.grid(chosen[0]), name)]
    return [Opened(book.grid(sheet), f"{name}, sheet {sheet!r}", name) for sheet in chosen]


def _choose(book: Workbook, known: Known, asked: Sequence[str] | None) -> list[str]:
    if not book.heads:
        raise InputError(f"{book.path}: this is empty. Check that it was saved in full.")
    scores = {name: header.score(head, known) for name, head in book.heads.items()}
    widths = {name: header.data_width(head) for name, head in book.heads.items()}
    by_case = {name.casefold(): name for name in book.heads}
    if asked and (len(asked) > 1 or asked[0].casefold() != ALL_SHEETS or ALL_SHEETS in by_case):
        for name in asked:
            if name.casefold() not in by_case:
                cure = suggest(name, book.heads)
                raise InputError(f"{book.path}: no sheet with cells is called {name!r}. {cure}")
        chosen = list(dict.fromkeys(by_case[name.casefold()] for name in asked))
        suspects = []
    else:
        shown = [name for name in book.heads if name not in book.hidden] or list(book.heads)
        best = max(shown, key=lambda name: (scores[name] * bool(widths[name]), widths[name]))
        enough = min(scores[best], _SURELY_THE_TABLE)
        chosen = [name for name in shown if widths[name] and scores[name] >= enough] or [best]
        if len(chosen) > 1 and not asked:
            cure = (
                "Keep one of them in a workbook of its own."
                if asked is None
                else f"Choose with --sheet NAME, or take them together with --sheet {ALL_SHEETS}."
            )
            raise InputError(
                f"{book.path}: the sheets {', '.join(map(repr, chosen))} each look like the "
                f"table. {cure}"
            )
        suspects = [name for name in widths if 2 * widths[name] > widths[best] or scores[name] > 2]
    for name in (name for name in book.heads if name not in chosen):
        fact = f"{'hidden ' * (name in book.hidden)}sheet {name!r} was not read"
        note(book.path, f"The {fact}.")
        if name in suspects and widths[name]:
            continues = scores[name] <= 2 and widths[name] == widths[chosen[0]]
            if continues and asked is not None and name not in book.hidden:
                raise InputError(
                    f"{book.path}: the sheet {name!r} looks like more of {chosen[0]!r}, without "
                    "its headings. Copy them there, or name the sheets to read with --sheet."
                )
            cure = "" if asked is None else " To settle it, name the sheets with --sheet."
            warn(f"{book.path}: the {fact}, though it looks like more of the table.{cure}")
    return chosen
