"""The sheets of an xlsx workbook."""

import datetime
import re
import zipfile
from collections.abc import Callable, Iterator, Sequence
from typing import IO, Any
from xml.etree import ElementTree

import numpy as np
import pyarrow as pa

from metava._types import FilePath
from metava.errors import InputError, warn
from metava.io.grid import HEAD_ROWS, Block
from metava.io.text import open_bytes

# The cell's attributes, then an error's type or a formula that was never calculated.
_UNREADABLE = re.compile(
    rb'<(?:\w+:)?c ([^>]*\bt="e"[^>]*)>|<c ([^>/]*)><f\b[^<]*(?:</f>)?(?:<v ?/>|<v></v>)?</c>'
)


class WorkbookGrid:
    """The visible sheet whose first rows get the best `score`."""

    def __init__(self, path: FilePath, score: Callable[[list[list[str]]], int]) -> None:
        from python_calamine import CalamineError

        with open_bytes(path) as raw:
            try:
                sheets = _read_sheets(raw)
                heads = {name: _head(rows) for name, rows in sheets.items()}
                best = max(map(score, heads.values()), default=0)
                names = [name for name, head in heads.items() if score(head) == best]
                self.rows, self.head = (sheets[names[0]], heads[names[0]]) if names else ([], [])
                if names:
                    _mark_unreadable(self.rows, raw, names[0])
            except (CalamineError, zipfile.BadZipFile, KeyError, ElementTree.ParseError):
                raise InputError(
                    f"{path}: this is not an xlsx workbook, or it is damaged or has a password. "
                    "Unpack it if it is an archive, or save it again as xlsx or CSV."
                ) from None
        if len(names) > 1:
            others = ", ".join(map(repr, names[1:]))
            warn(f"{path}: the sheet {names[0]!r} was read, and not {others}.")

    def blocks(self, start: int, width: int, places: Sequence[int]) -> Iterator[Block]:
        """One block: a sheet is read whole."""
        rows = self.rows[start:]
        columns = {place: _column([row[place] for row in rows]) for place in places}
        yield Block(columns, start + 1 + np.arange(len(rows)))


def _read_sheets(raw: IO[bytes]) -> dict[str, list[list[Any]]]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(raw)
    sheets = {
        sheet.name: book.get_sheet_by_name(sheet.name).to_python(skip_empty_area=False)
        for sheet in book.sheets_metadata
        if sheet.visible == SheetVisibleEnum.Visible and sheet.typ == SheetTypeEnum.WorkSheet
    }
    return {name: rows for name, rows in sheets.items() if rows}


def _mark_unreadable(rows: list[list[Any]], raw: IO[bytes], sheet: str) -> None:
    """Calamine gives `#N/A` and its like as empty cells, and an empty fund value would mean 0."""
    with zipfile.ZipFile(raw) as archive:
        sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
        keys = next(item.attrib for item in sheets if item.get("name") == sheet)
        link = next(value for key, value in keys.items() if key.endswith("}id"))
        links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        target = {item.get("Id"): item.attrib["Target"] for item in links}[link]
        xml = archive.read(target[1:] if target.startswith("/") else f"xl/{target}")
    if b't="e"' not in xml and b"<f" not in xml:
        return
    for error, formula in _UNREADABLE.findall(xml):
        address = re.search(rb'\br="([A-Z]+)(\d+)"', error or formula)
        if address and b't="str"' not in formula:
            row = int(address[2]) - 1
            column = sum(26**power * (letter - 64) for power, letter in enumerate(address[1][::-1]))
            if row < len(rows) and column <= len(rows[row]):
                rows[row][column - 1] = "#ERROR" if error else "#UNCALCULATED"


def _head(rows: list[list[Any]]) -> list[list[str]]:
    return [[_text(cell) for cell in row] for row in rows[:HEAD_ROWS]]


def _column(cells: list[Any]) -> pa.Array:
    if all(type(cell) in (float, int) or cell == "" for cell in cells):
        return pa.array([None if cell == "" else float(cell) for cell in cells], pa.float64())
    return pa.array([_text(cell) for cell in cells], pa.string())


def _text(cell: Any) -> str:
    if isinstance(cell, datetime.date):
        return cell.isoformat()[:10]
    if isinstance(cell, float):
        # A fourth decimal keeps the number 1.234 from being taken for thousands.
        return re.sub(r"(\.\d{3})$", r"\g<1>0", repr(cell).removesuffix(".0"))
    return str(cell)
