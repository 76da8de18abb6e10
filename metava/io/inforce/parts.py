"""The tables that make one portfolio: several files, a workbook's sheets, or Parquet parts."""

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

from metava.errors import InputError, warn
from metava.io.tables.header import Known
from metava.io.tables.opening import Opened, Source, open_tables
from metava.io.tables.sheet import Sheet
from metava.io.tables.text import open_bytes
from metava.io.tables.typed import ParquetGrid
from metava.io.tables.workbook import WorkbookGrid

_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"


class Part(NamedTuple):
    """One table, and the columns that folders named like `region=East` add to it."""

    sheet: Sheet
    implied: dict[str, str]


def open_parts(
    source: Source | Sequence[Source], known: Known, sheets: Sequence[str]
) -> list[Part]:
    """Every table of a source, or of a list of them, in order."""
    several = isinstance(source, list | tuple) and all(
        isinstance(item, str | os.PathLike) or hasattr(item, "columns") for item in source
    )
    parts: list[Part] = []
    for number, item in enumerate(source if several and source else [source], 1):
        if isinstance(item, str | os.PathLike) and Path(item).is_dir():
            parts += _parquet_parts(Path(item), known)
            continue
        for opened in open_tables(item, known, sheets):
            if several and opened.name == "the table":
                opened = Opened(opened.grid, f"table {number}")
            parts.append(Part(Sheet(opened, known), {}))
    if sheets and not any(isinstance(part.sheet.grid, WorkbookGrid) for part in parts):
        warn(f"{parts[0].sheet.source}: this is not a workbook, so --sheet has no effect.")
    return parts


def _parquet_parts(folder: Path, known: Known) -> list[Part]:
    if (folder / "_delta_log").exists():
        raise InputError(
            f"{folder}: this is a Delta table, whose folder also keeps deleted rows. Export it as "
            "plain Parquet."
        )
    parts, others = [], []
    for file in _files(folder):
        with open_bytes(file) as raw:
            is_parquet = raw.read(4) == b"PAR1" or file.suffix.lower() == ".parquet"
        if not is_parquet:
            others.append(str(file.relative_to(folder)))
        elif (grid := ParquetGrid(file)).row_count:
            pairs = (name.split("=", 1) for name in file.relative_to(folder).parent.parts)
            implied = {unquote(pair[0]): unquote(pair[1]) for pair in pairs if len(pair) == 2}
            implied = {name: text * (text != _HIVE_NULL) for name, text in implied.items()}
            parts.append(Part(Sheet(Opened(grid, str(file), str(folder)), known), implied))
    if not parts:
        raise InputError(
            f"{folder}: this is a folder with no rows in Parquet files. Name the in-force files "
            "themselves."
        )
    for part in parts:
        if odd := sorted({*part.sheet.header} ^ {*parts[0].sheet.header}):
            warn(
                f"{folder}: the parts differ in their columns. Only one of {parts[0].sheet.name} "
                f"and {part.sheet.name} has {', '.join(odd[:5])}."
            )
            break
    if others:
        listed = ", ".join(others[:5]) + ", ..." * (len(others) > 5)
        warn(f"{folder}: only Parquet files are read from a folder, and not {listed}.")
    return parts


def _files(folder: Path) -> Iterator[Path]:
    """With `part-2` before `part-10`, and without the markers that Spark and its like leave."""
    for path in sorted(folder.iterdir(), key=lambda p: re.sub(r"\d+", _padded, p.name)):
        if "=" in path.name or not path.name.startswith(("_", ".")):
            yield from _files(path) if path.is_dir() else [path]


def _padded(digits: re.Match[str]) -> str:
    return digits[0].zfill(20)
