"""Tables whose cells already have types: Parquet files, and pandas and Polars frames."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from metava._types import FilePath
from metava.errors import InputError
from metava.io.tables.grid import Block
from metava.io.tables.text import open_bytes
from metava.io.tables.writers import to_arrow

BLOCK_ROWS = 65_536


class FrameGrid:
    """A pandas or Polars frame. Rows count from 1, whatever the index."""

    def __init__(self, frame: Any) -> None:
        self.columns: list[Any]
        if isinstance(frame, pd.DataFrame):
            levels = [name for name in frame.index.names if name is not None and name not in frame]
            names = [*levels, *frame.columns]
            self.columns = [frame.index.get_level_values(name).to_series() for name in levels]
            self.columns += [column for _, column in frame.items()]
        elif type(frame).__module__.startswith("polars") and hasattr(frame, "lazy"):
            table = frame.lazy().collect().to_arrow()
            names, self.columns = table.column_names, table.columns
        else:
            raise InputError(
                f"Give a file's path, or a pandas or Polars frame, not {type(frame).__name__}."
            )
        self.head = [[str(name) for name in names]]

    def blocks(self, start: int, width: int, places: Sequence[int]) -> Iterator[Block]:
        """One block: the frame is in memory already."""
        columns = {place: _simplify(self.columns[place]) for place in places}
        yield Block(columns, 1 + np.arange(len(self.columns[0])))


class ParquetGrid:
    """A Parquet file. Rows count from 1."""

    def __init__(self, path: FilePath) -> None:
        self.path = path
        with self._open() as file:
            self.head = [file.schema_arrow.names]
            self.row_count = file.metadata.num_rows

    def blocks(self, start: int, width: int, places: Sequence[int]) -> Iterator[Block]:
        """The columns at `places`; the others are not read."""
        names, done = self.head[0], 0
        wanted = [names[place] for place in places]
        with self._open() as file:
            for batch in file.iter_batches(BLOCK_ROWS, columns=wanted, use_threads=False):
                columns = {place: _simplify(batch[names[place]]) for place in places}
                yield Block(columns, done + 1 + np.arange(len(batch)))
                done += len(batch)

    @contextmanager
    def _open(self) -> Iterator[Any]:
        import pyarrow.parquet as pq

        with open_bytes(self.path) as raw:
            try:
                yield pq.ParquetFile(raw, buffer_size=1 << 20, pre_buffer=False)
            except (pa.ArrowException, OSError) as error:
                raise InputError(
                    f"{self.path}: this Parquet file is damaged or cut short. Save or copy it "
                    f"again. ({error})"
                ) from None


def _simplify(column: Any) -> pa.Array:
    """One array of numbers, dates, truths, text or coded text."""
    if isinstance(column, pd.Series):
        column = to_arrow(column)
    if isinstance(column, pa.ChunkedArray):
        column = column.combine_chunks()
    kind = column.type
    if pa.types.is_dictionary(kind):
        values = _simplify(column.dictionary)
        if pa.types.is_string(values.type) and len(values) < 100:
            return pa.DictionaryArray.from_arrays(column.indices, values)
        return values.take(column.indices)
    tests = ("integer", "floating", "decimal", "timestamp", "date", "boolean")
    if any(getattr(pa.types, f"is_{test}")(kind) for test in tests):
        return column
    try:
        return column.cast(pa.string())
    except pa.ArrowException:
        cells = [None if cell is None else str(cell) for cell in column.to_pylist()]
        return pa.array(cells, pa.string())
