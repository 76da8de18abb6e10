"""The sheets of an xlsx workbook, with what their formats and formulas say about the cells."""

import datetime
import re
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import IO, Any
from xml.etree import ElementTree

import numpy as np
import pyarrow as pa

from metava._types import Bools, FilePath, Ints
from metava.errors import InputError, warn
from metava.io.tables.grid import ERROR, HEAD_ROWS, UNCALCULATED, Block
from metava.io.tables.text import open_bytes

_CELL = rb"<(?:\w+:)?c (?=[^>]*%b)(?=[^>]*\br=\"([A-Z]+)(\d+)\")"
"""The start of a cell that has some attribute, up to its column and row."""
_FORMULA = re.compile(
    _CELL % b""
    + rb"([^>/]*)>\s*<(?:\w+:)?f\b[^<]*(?:</(?:\w+:)?f>)?\s*(?:<(?:\w+:)?v\b[^>]*>([^<]*))?"
)
_NEEDS_CALCULATING = rb'fullCalcOnLoad="(?:1|true)"|calcOnSave="(?:0|false)"'
_DAYS_TO_1904 = 1462


class Workbook:
    """Every sheet that has cells.

    Attributes:
        rows, heads: The cells of each, and its first rows as text.
        hidden: The names of those that a spreadsheet does not show.
    """

    def __init__(self, path: FilePath) -> None:
        from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

        self.path = path
        with self._open() as raw:
            book = CalamineWorkbook.from_filelike(raw)
            sheets = [item for item in book.sheets_metadata if item.typ == SheetTypeEnum.WorkSheet]
            self.rows = {
                sheet.name: book.get_sheet_by_name(sheet.name).to_python(skip_empty_area=False)
                for sheet in sheets
            }
        self.hidden = [sheet.name for sheet in sheets if sheet.visible != SheetVisibleEnum.Visible]
        self.heads = {
            name: [[_text(cell) for cell in row] for row in rows[:HEAD_ROWS]]
            for name, rows in self.rows.items()
            if rows
        }

    def grid(self, sheet: str) -> "WorkbookGrid":
        """One of `heads`."""
        with self._open() as raw, zipfile.ZipFile(raw) as archive:
            return WorkbookGrid(self, sheet, archive)

    @contextmanager
    def _open(self) -> Iterator[IO[bytes]]:
        from python_calamine import CalamineError

        with open_bytes(self.path) as raw:
            try:
                yield raw
            except (CalamineError, zipfile.BadZipFile, KeyError, ElementTree.ParseError):
                raise InputError(
                    f"{self.path}: this is not an xlsx workbook, or it is damaged or has a "
                    "password. Unpack it if it is an archive, or save it again as xlsx or CSV."
                ) from None


class WorkbookGrid:
    """One sheet. Calamine gives the cells' values; the rest is read from the XML.

    Attributes:
        serial_offset: The days by which the workbook's date serials start later than usual.
    """

    def __init__(self, workbook: Workbook, sheet: str, archive: zipfile.ZipFile) -> None:
        self.path, self.rows, self.head = workbook.path, workbook.rows[sheet], workbook.heads[sheet]
        book = archive.read("xl/workbook.xml")
        xml = archive.read(_member(archive, book, sheet))
        self.serial_offset = _DAYS_TO_1904 if re.search(rb'date1904="(?:1|true)"', book) else 0
        # Calamine gives `#N/A` and its like as empty cells, and an empty fund value would mean 0.
        for row, place in self._cells(xml, rb'\bt="e"') if b't="e"' in xml else ():
            self.rows[row][place] = ERROR
        self._doubtful_zeros: dict[int, int] = {}
        if re.search(rb"<(?:\w+:)?f[ >/]", xml):
            self._mark_uncalculated(xml, bool(re.search(_NEEDS_CALCULATING, book)))
        scaled, signed = _scaling_styles(archive)
        self._scaled: dict[int, list[int]] = {}
        for row, place in self._numbers_in(xml, scaled):
            self._scaled.setdefault(place, []).append(row + 1)
        for row, place in self._numbers_in(xml, signed):
            self.rows[row][place] = f"{_text(self.rows[row][place])}%"

    def blocks(self, start: int, width: int, places: Sequence[int]) -> Iterator[Block]:
        """One block: a sheet is read whole."""
        for place in places:
            if (row := self._doubtful_zeros.pop(place, -1)) >= start:
                warn(
                    f"{self.path}: row {row + 1}, column {place + 1} is a formula stored as 0, and "
                    "may never have been calculated. If so, open the workbook, recalculate it and "
                    "save it."
                )
        rows = self.rows[start:]
        columns = {place: _column([row[place] for row in rows]) for place in places}
        yield Block(columns, start + 1 + np.arange(len(rows)))

    def shown_scaled(self, place: int, rows: Ints) -> Bools:
        """Which of these rows' cells have a format that shows them in per cent or thousands."""
        return np.isin(rows, self._scaled.get(place, []))

    def _mark_uncalculated(self, xml: bytes, flagged: bool) -> None:
        """Programs that write formulas store nothing, or 0 and a flag to calculate on opening."""
        formulas = _FORMULA.findall(xml)
        all_zero = all(value in (b"", b"0") for *_, value in formulas)
        for letters, number, attributes, value in formulas:
            for row, place in self._inside(letters, number):
                if (flagged and all_zero) or (not value and b't="str"' not in attributes):
                    self.rows[row][place] = UNCALCULATED
                elif value == b"0" and (flagged or all_zero):
                    self._doubtful_zeros.setdefault(place, row)

    def _numbers_in(self, xml: bytes, styles: list[int]) -> Iterator[tuple[int, int]]:
        attribute = rb'\bs="(?:%b)"' % b"|".join(b"%d" % style for style in styles)
        for row, place in self._cells(xml, attribute) if styles else ():
            if type(self.rows[row][place]) in (float, int):
                yield row, place

    def _cells(self, xml: bytes, attribute: bytes) -> Iterator[tuple[int, int]]:
        for letters, number in re.findall(_CELL % attribute, xml):
            yield from self._inside(letters, number)

    def _inside(self, letters: bytes, number: bytes) -> Iterator[tuple[int, int]]:
        """A cell's row and place from 0, unless it lies beyond all that have values."""
        row = int(number) - 1
        place = sum(26**power * (letter - 64) for power, letter in enumerate(letters[::-1])) - 1
        if row < len(self.rows) and place < len(self.rows[row]):
            yield row, place


def _member(archive: zipfile.ZipFile, book: bytes, sheet: str) -> str:
    sheets = ElementTree.fromstring(book).iterfind(".//{*}sheet")
    keys = next(item.attrib for item in sheets if item.get("name") == sheet)
    link = next(value for key, value in keys.items() if key.endswith("}id"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = {item.get("Id"): item.attrib["Target"] for item in links}[link]
    return target[1:] if target.startswith("/") else f"xl/{target}"


def _scaling_styles(archive: zipfile.ZipFile) -> tuple[list[int], list[int]]:
    """The styles that show 0.02 as 2% or 2000 as 2, and those that only put % after a 2."""
    if "xl/styles.xml" not in archive.namelist():
        return [], []
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    codes: dict[str | None, str] = {"9": "0%", "10": "0.00%"}
    for item in styles.iterfind("{*}numFmts/{*}numFmt"):
        codes[item.get("numFmtId")] = re.sub(r"[_*].", "", item.get("formatCode", ""))
    used = [codes.get(item.get("numFmtId"), "") for item in styles.iterfind("{*}cellXfs/{*}xf")]
    bare = (re.sub(r'"[^"]*"|\\.', "", code) for code in used)
    scaled = [n for n, code in enumerate(bare) if re.search(r"%|[0#],+(?![0#?,])", code)]
    return scaled, [n for n, code in enumerate(used) if "%" in code and n not in scaled]


def _column(cells: list[Any]) -> pa.Array:
    if all(type(cell) in (float, int) or cell == "" for cell in cells):
        return pa.array([None if cell == "" else float(cell) for cell in cells], pa.float64())
    return pa.array([_text(cell) for cell in cells], pa.string())


def _text(cell: Any) -> str:
    if isinstance(cell, datetime.date):
        return str(cell)[:19].removesuffix(" 00:00:00")
    if isinstance(cell, float):
        # A fourth decimal keeps the number 1.234 from being taken for thousands.
        return re.sub(r"(\.\d{3})$", r"\g<1>0", repr(cell).removesuffix(".0"))
    return str(cell)
