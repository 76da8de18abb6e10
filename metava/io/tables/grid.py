"""What every kind of table comes down to: blocks of raw cells, with the user's row numbers."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from metava._types import Bools, Ints

HEAD_ROWS = 200
"""How far down a header is looked for."""

ERROR, UNCALCULATED = "#ERROR", "#UNCALCULATED"
"""What stands in a workbook's cell for a spreadsheet error, and for a formula with no result."""

_PADDING = " \t\r\n\0\x1a\xa0\u200b\u202f\u3000\ufeff"
_EMPTY = pa.array(["", "NA", "NULL", "-", "."])
"""Nothing, and how R, databases, people and SAS write it."""


class Block(NamedTuple):
    """Some rows of a table.

    Attributes:
        columns: The cells, by the position of their column.
        rows: Each row's number, as the user sees it.
        widths: The number of cells in each row, if some row of a text file has too few or many.
    """

    columns: dict[int, pa.Array]
    rows: Ints
    widths: Ints | None = None

    def take(self, keep: Bools) -> "Block":
        """The rows where `keep` is true."""
        if keep.all():
            return self
        columns = {place: column.filter(keep) for place, column in self.columns.items()}
        return Block(columns, self.rows[keep], None if self.widths is None else self.widths[keep])

    def cell(self, row: int, place: int) -> str:
        """One cell as text, by its position in the block."""
        column = self.columns[place]
        if pa.types.is_string(column.type):
            return (column[row].as_py() or "").strip(_PADDING)
        return as_text(column[row : row + 1])[0].as_py()


class Grid(Protocol):
    """A source of blocks, which can be read any number of times.

    Attributes:
        head: The first rows as text. Where the format has column names, they are the only row.
    """

    head: list[list[str]]

    def blocks(self, start: int, width: int, places: Sequence[int]) -> Iterator[Block]:
        """The columns at `places` of a table `width` wide, after its first `start` rows."""
        ...


def as_text(column: pa.Array) -> pa.Array:
    """The cells as text without padding, and nulls as empty text."""
    if pa.types.is_timestamp(column.type):
        return pc.utf8_slice_codeunits(column.cast(pa.string()), 0, 10).fill_null("")
    return pc.utf8_trim(column.cast(pa.string()), _PADDING).fill_null("")


def is_empty(column: pa.Array) -> Bools:
    """Which cells hold nothing."""
    if pa.types.is_string(column.type) or pa.types.is_dictionary(column.type):
        return mask(pc.is_in(as_text(column), _EMPTY))
    return mask(column.is_null(nan_is_null=True))


def mask(truths: pa.Array) -> Bools:
    """An Arrow array of booleans for NumPy."""
    return np.asarray(truths.to_numpy(zero_copy_only=False), bool)
