"""The `recordID` column: unchanged, unique, and of one type for the whole file."""

from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from metava._types import Ints
from metava.io.tables.cells import Cells
from metava.io.tables.delimited import DelimitedGrid
from metava.io.tables.grid import ERROR, mask
from metava.io.tables.sheet import Sheet
from metava.io.tables.text import warn_of_code_page
from metava.io.tables.workbook import WorkbookGrid
from metava.io.tables.writers import FORMULA_START


def read_identifiers(cells: Cells, place: int) -> pa.Array:
    """A block's identifiers, as integers where the source holds those and otherwise as text."""
    column = cells.block.columns[place]
    if pa.types.is_integer(column.type):
        cells.reject(cells.empty(place), place, "is missing; fill it in")
        return column
    text = cells.text(place)
    if pa.types.is_floating(column.type):
        exact = 2.0**24 if column.type == pa.float32() else 2.0**53
        numbers = column.to_numpy(zero_copy_only=False)
        reason = "has more digits than a floating-point number keeps; store identifiers as text"
        cells.reject(np.abs(numbers) >= exact, place, reason)
        whole = (np.abs(numbers) < exact) & (numbers == np.floor(numbers))
        digits = pa.array(np.where(whole, numbers, 0).astype(np.int64)).cast(pa.string())
        text = pc.if_else(whole, digits, text)
    elif isinstance(cells.sheet.grid, DelimitedGrid) and _any_guarded(text):
        # Undo the two ways of keeping a spreadsheet off a cell: ="007", and our own apostrophe.
        text = pc.replace_substring_regex(text, rf"""^="(\w*)"$|^'({FORMULA_START})""", r"\1\2")
    elif isinstance(cells.sheet.grid, WorkbookGrid):
        cells.reject_uncalculated(place)
        cells.reject(mask(pc.equal(text, ERROR)), place, "is a spreadsheet error; mend the formula")
    missing = mask(pc.equal(text, "")) | mask(column.is_null(nan_is_null=True))
    cells.reject(missing, place, "is missing; fill it in")
    return pc.if_else(missing, None, text)


def _any_guarded(text: pa.Array) -> bool:
    return any(pc.starts_with(text, sign).true_count for sign in "='")


def note_code_page(sheet: Sheet, text: pa.Array) -> None:
    """Warn, once, if text depends on the guess that a file which is not Unicode is Windows-1252."""
    if isinstance(sheet.grid, DelimitedGrid) and sheet.grid.code_page_in_doubt:
        for accented in text.filter(pc.invert(pc.string_is_ascii(text)))[:1]:
            sheet.grid.code_page_in_doubt = False
            warn_of_code_page(sheet.grid.path, accented.as_py())


def find_repeats(identifiers: pa.Array) -> tuple[Ints, Ints]:
    """The positions of identifiers that occur earlier too, and where each first occurs."""
    if pa.types.is_integer(identifiers.type) and not identifiers.null_count:
        numbers = identifiers.to_numpy()
        if (numbers[1:] > numbers[:-1]).all():
            return np.arange(0), np.arange(0)
    coded = identifiers.dictionary_encode()
    if len(coded.dictionary) == len(identifiers):
        return np.arange(0), np.arange(0)
    codes = coded.indices.fill_null(-1).to_numpy()
    _, first, group = np.unique(codes, return_index=True, return_inverse=True)
    repeats = np.flatnonzero((first[group] != np.arange(len(codes))) & (codes >= 0))
    return repeats, first[group[repeats]]


def settle_type(identifiers: pa.Array) -> pa.Array:
    """Integers if every one is plainly written, or every one is like `12.0`; otherwise text."""
    text = identifiers
    if pa.types.is_string(text.type):
        if not pc.ends_with(text, ".0").false_count:
            text = pc.utf8_slice_codeunits(text, 0, -2)
        if pc.match_substring_regex(text, r"^(?:0|-?[1-9]\d*)$").false_count:
            return identifiers
    with suppress(pa.ArrowInvalid):  # Too long for 64 bits.
        return text.cast(pa.int64())
    return identifiers.cast(pa.string())
