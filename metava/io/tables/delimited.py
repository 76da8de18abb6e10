"""CSV and its relatives, a few megabytes at a time."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.csv

from metava._types import FilePath
from metava.errors import InputError
from metava.io.tables.grid import HEAD_ROWS, Block
from metava.io.tables.header import Known, score
from metava.io.tables.text import WINDOWS, encoding_of, open_text

BLOCK_CHARACTERS = 8_000_000
_LONGEST_CELL_LINES = 100


class DelimitedGrid:
    """A text file whose cells are separated by commas, semicolons, tabs, bars or spaces."""

    def __init__(self, path: FilePath, known: Known) -> None:
        self.path, self.encoding = path, encoding_of(path)
        self.code_page_in_doubt = self.encoding == WINDOWS
        with open_text(path, self.encoding) as file:
            lines = list(islice(iter(lambda: file.readline(1_000_000), ""), HEAD_ROWS))
        if sum(len(re.findall(r"[\x01-\x08\x0e-\x19]", line)) for line in lines[:20]) > 2:
            raise InputError(f"{path}: this is not a table. Save it as CSV, xlsx or Parquet.")
        # A separator that brings out more known headings wins over the look of the rows.
        self.delimiter = max(
            dict.fromkeys([_delimiter(lines), *"\t;|,"]),
            key=lambda mark: max(score([line.split(mark) for line in lines[:30]], known), 1),
        )
        self.head = list(self._records(iter(lines), 0))

    def blocks(self, start: int, width: int, places: Sequence[int]) -> Iterator[Block]:
        """The columns at `places` as text, after the first `start` rows."""
        with open_text(self.path, self.encoding) as file:
            done = len(list(islice(self._records(file, 0), start)))
            while text := _whole_rows(file):
                block = self._parse_tidy(text, done, width, places)
                block = block or self._parse_untidy(text, done, width, places)
                done += len(block.rows)
                yield block

    def _parse_tidy(self, text: str, done: int, width: int, places: Sequence[int]) -> Block | None:
        """Arrow's parser, if every line is one row of the right width."""
        if self.delimiter == " " or ('"' in text and f'{self.delimiter} "' in text):
            return None
        data, names = text.encode(), [str(place) for place in range(width)]
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(data),
                pyarrow.csv.ReadOptions(
                    column_names=names, use_threads=False, block_size=len(data) + 1
                ),
                pyarrow.csv.ParseOptions(delimiter=self.delimiter, ignore_empty_lines=False),
                pyarrow.csv.ConvertOptions(
                    column_types=dict.fromkeys(names, pa.string()),
                    include_columns=[names[place] for place in places],
                    null_values=[""],
                    strings_can_be_null=True,
                    check_utf8=False,
                ),
            )
        except pa.ArrowInvalid:
            return None
        if len(table) != data.count(b"\n"):
            return None
        columns = {place: table[names[place]].combine_chunks() for place in places}
        return Block(columns, done + 1 + np.arange(len(table)))

    def _parse_untidy(self, text: str, done: int, width: int, places: Sequence[int]) -> Block:
        records = list(self._records(io.StringIO(text), done))
        for number, record in enumerate(records, done + 1):
            while len(record) > width and not record[-1].strip():
                record.pop()
            if any("\n" in cell and cell.count(self.delimiter) >= width - 1 for cell in record):
                raise self._open_quote(number)
        widths = np.array([len(record) for record in records])
        padded = [record + [""] * (width - len(record)) for record in records]
        columns = {place: pa.array([row[place] for row in padded], pa.string()) for place in places}
        return Block(columns, done + 1 + np.arange(len(records)), widths)

    def _records(self, lines: Iterator[str], done: int) -> Iterator[list[str]]:
        if self.delimiter == " ":
            lines = (line.strip() + "\n" for line in lines)
        try:
            for record in csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True):
                done += 1
                yield record
        except csv.Error:
            raise self._open_quote(done + 1) from None

    def _open_quote(self, row: int) -> InputError:
        return InputError(
            f'{self.path}, row {row}: a quotation mark (") opens a cell and nothing closes it. '
            "Close it or remove it."
        )


def _whole_rows(file: IO[str]) -> str:
    """The next stretch of text, ending at a line end that is not inside quotes."""
    text = file.read(BLOCK_CHARACTERS) + file.readline()
    if '"' in text and text.count('"') % 2:
        for line in islice(file, _LONGEST_CELL_LINES):
            text += line
            if line.count('"') % 2:
                break
    return text + "\n" if text and not text.endswith("\n") else text


def _in_notes(mark: str, lines: list[str]) -> bool:
    """Whether commas separate the cells, and the mark is only part of some text."""

    def numbers(separator: str) -> int:
        cells = (cell for line in lines[-20:] for cell in line.split(separator))
        return sum(bool(re.fullmatch(r"\s*-?\d[\d.,/-]*%?\s*", cell)) for cell in cells)

    commas = lines[-1].count(",")
    headed = any(line.count(",") == commas > 0 and mark not in line for line in lines)
    return headed and numbers(",") > numbers(mark)


def _delimiter(lines: list[str]) -> str:
    """The separator that most lines have. A comma comes late, since it also occurs in numbers."""
    bare = [re.sub(r'"[^"]*"', "x", line) for line in lines if line.strip()]
    bare = [line for line in bare if re.search(r"\d", line)] or bare
    for delimiter in "\t;|":
        common = 2 * sum(delimiter in line for line in bare) > len(bare)
        if common and not _in_notes(delimiter, lines):
            return delimiter
    commas = [line.strip() for line in lines if "," in line]
    if commas and all(re.fullmatch(r"-?\d+,\d+ ?%?", line) for line in commas):
        return ";"  # One column, with decimal commas.
    spaced = sum(bool(re.search(r"[\dx] +[-.]?\d", line)) for line in bare)
    return " " if 2 * len(commas) < len(bare) < 2 * spaced else ","
