"""The table formats that metava writes, each a few rows at a time."""

import datetime
import gzip
import math
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from metava._types import FilePath
from metava.compute.threads import in_threads
from metava.errors import InputError

SHEET_ROWS = 1_048_575
"""The rows that an xlsx sheet holds below its header."""

FORMULA_START = r"'*(?:[\t\r\n]|\s*[=+\-@])"
"""Text that a spreadsheet would run. Apostrophes count, so that the guard can be undone exactly."""

_SIGNED_NUMBER = r"^[+-](?:\d[\d,]*\.?\d*(?:[eE][+-]?\d+)?%?)?$"
_BATCH = 16_384


def check_sheet_size(rows: int, name: FilePath) -> None:
    """Refuse more rows than a sheet holds."""
    if rows > SHEET_ROWS:
        raise InputError(
            f"{name}: an xlsx sheet holds at most {SHEET_ROWS:,} rows, and this table has more. "
            "Write .parquet or .csv."
        )


class Writer:
    """Writes to `draft` the table that the user knows as `name`."""

    def __init__(self, draft: Path, name: FilePath) -> None:
        self.draft, self.name = draft, name

    def write(self, frame: pd.DataFrame) -> None:
        """Append rows."""
        raise NotImplementedError

    def close(self) -> None:
        """Complete the file."""
        raise NotImplementedError

    def abandon(self) -> None:
        """Let go of a file that will be deleted."""
        self.close()


class CsvWriter(Writer):
    """UTF-8, ISO dates, and the fewest digits that give each float back exactly."""

    def __init__(self, draft: Path, name: FilePath) -> None:
        super().__init__(draft, name)
        self.raw = draft.open("wb")
        self.file: Any = self.raw
        if str(name).lower().endswith(".gz"):  # No name or time inside, so that reruns are equal.
            self.file = gzip.GzipFile("", "wb", 3, self.raw, mtime=0)
        self.started = False

    def write(self, frame: pd.DataFrame) -> None:
        if not self.started:
            names = _csv_cells(pa.array(map(str, frame.columns), pa.string()))
            self.file.write(f"{','.join(names.to_pylist())}\n".encode())
            self.started = True
        columns = [to_arrow(column) for _, column in frame.items()]
        for start in range(0, len(frame) if columns else 0, _BATCH):
            batch = [column.slice(start, _BATCH) for column in columns]
            cells = in_threads(_csv_cells, batch, 2)  # Finding the digits is most of the cost.
            lines = pc.binary_join_element_wise(*cells, ",", null_handling="replace")
            text = pc.binary_join(pa.ListArray.from_arrays([0, len(lines)], lines), "\n")
            self.file.write(text[0].as_buffer())
            self.file.write(b"\n")

    def close(self) -> None:
        with self.raw:
            self.file.close()


def _csv_cells(column: pa.Array) -> pa.Array:
    if pa.types.is_timestamp(column.type):
        days = column.cast(pa.date32(), safe=False)
        at_midnight = pc.equal(pc.floor_temporal(column, unit="day"), column)
        if at_midnight.false_count == 0:
            return days.cast(pa.string())
        return pc.if_else(at_midnight, days.cast(pa.string()), column.cast(pa.string()))
    if pa.types.is_boolean(column.type):
        return pc.if_else(column, "True", "False")
    text = column.cast(pa.string())
    if pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
        return text
    risky = pc.and_not(
        pc.match_substring_regex(text, f"^{FORMULA_START}"),
        pc.match_substring_regex(text, _SIGNED_NUMBER),
    )
    text = pc.if_else(risky, pc.binary_join_element_wise("'", text, ""), text)
    quoted = pc.binary_join_element_wise('"', pc.replace_substring(text, '"', '""'), '"', "")
    return pc.if_else(pc.match_substring_regex(text, r'[",;|\t\r\n]'), quoted, text)


class ParquetWriter(Writer):
    """A row group for each call."""

    file: Any = None

    def write(self, frame: pd.DataFrame) -> None:
        import pyarrow.parquet as pq

        names = [str(name) for name in frame.columns]
        table = pa.table([to_arrow(column) for _, column in frame.items()], names=names)
        if self.file is None:
            # Amounts seldom repeat, and looking for repeats is most of the cost of writing.
            repeating = [field.name for field in table.schema if _repeats(table[field.name])]
            self.file = pq.ParquetWriter(self.draft, table.schema, use_dictionary=repeating)
        self.file.write_table(table.cast(self.file.schema), row_group_size=4 * _BATCH)

    def close(self) -> None:
        if self.file is None:
            self.write(pd.DataFrame())
        self.file.close()


def _repeats(column: pa.ChunkedArray) -> bool:
    return not pa.types.is_floating(column.type) or len(column[:1000].unique()) < 100


class XlsxWriter(Writer):
    """One sheet, in which text is always stored as text."""

    def __init__(self, draft: Path, name: FilePath) -> None:
        import xlsxwriter

        super().__init__(draft, name)
        self.scratch = tempfile.TemporaryDirectory(prefix="metava-", ignore_cleanup_errors=True)
        options = {"constant_memory": True, "tmpdir": self.scratch.name, "remove_timezone": True}
        self.book = xlsxwriter.Workbook(draft, {**options, "default_date_format": "yyyy-mm-dd"})
        self.book.use_zip64()
        self.book.set_properties({"created": datetime.datetime(2000, 1, 1)})  # Reruns are equal.
        self.sheet = self.book.add_worksheet()
        self.sheet.freeze_panes(1, 0)
        self.row = 0

    def write(self, frame: pd.DataFrame) -> None:
        check_sheet_size(max(self.row - 1, 0) + len(frame), self.name)
        if self.row == 0:
            self.sheet.set_column(0, frame.shape[1], 14)
            self._write_row([str(name) for name in frame.columns])
        for cells in frame.itertuples(index=False, name=None):
            self._write_row(cells)

    def _write_row(self, cells: Any) -> None:
        for column, cell in enumerate(cells):
            if isinstance(cell, float) and math.isfinite(cell):
                self.sheet.write_number(self.row, column, cell)
            elif pd.isna(cell) is not True:
                self._write_other(column, cell.item() if isinstance(cell, np.generic) else cell)
        self.row += 1

    def _write_other(self, column: int, cell: Any) -> None:
        # A spreadsheet keeps 15 digits, so a longer identifier has to be text.
        if isinstance(cell, datetime.date) or (isinstance(cell, int | float) and abs(cell) < 1e15):
            self.sheet.write(self.row, column, cell)
        elif (text := str(cell)).startswith("<r>"):  # XlsxWriter would copy this in as raw XML.
            self.sheet.write_rich_string(self.row, column, text[:1], text[1:2], text[2:])
        else:
            self.sheet.write_string(self.row, column, text)

    def close(self) -> None:
        from xlsxwriter.exceptions import FileCreateError

        with self.scratch:
            try:
                self.book.close()
            except FileCreateError as error:
                raise error.args[0] from None

    def abandon(self) -> None:
        with self.scratch:
            self.sheet.row_data_fh.close()


def to_arrow(column: pd.Series) -> pa.Array:
    """The column, with NaN as null. One that mixes kinds of values becomes text."""
    try:
        array = pa.array(column, from_pandas=True)
        if not (pa.types.is_nested(array.type) or isinstance(array.type, pa.BaseExtensionType)):
            return array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array
    except (pa.ArrowException, OverflowError, TypeError):
        pass
    return pa.array([str(cell) for cell in column], pa.string(), mask=column.isna().to_numpy())


WRITERS: dict[str, type[Writer]] = {
    ".csv": CsvWriter,
    ".parquet": ParquetWriter,
    ".xlsx": XlsxWriter,
    ".csv.gz": CsvWriter,
}
