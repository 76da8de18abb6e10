"""A sheet's cells as text, numbers, dates and choices, with every fault noted by row."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import chain, islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from metava._types import Bools, Floats, Ints
from metava.errors import InputError, look_up
from metava.io.notes import note
from metava.io.tables.dates import (
    ORDERS,
    decide_order,
    is_date,
    parse_dates,
    shifted_midnights,
    with_century,
)
from metava.io.tables.grid import UNCALCULATED, Block, as_text, is_empty, mask
from metava.io.tables.header import key
from metava.io.tables.numbers import (
    EITHER_MARK,
    EITHER_POINT,
    OWN_UNIT,
    decimal_mark,
    parse_numbers,
)
from metava.io.tables.sheet import Sheet
from metava.io.tables.units import rescale
from metava.io.tables.workbook import WorkbookGrid

SHOWN_ROWS = 20
_SHOWN_FAULTS = 4
_MISSING = "is missing; fill it in"
_FAR_YEAR = r"\b[2-9]999(\b|1231)"


class Reader:
    """Some columns of a sheet, by position, and what is decided once for all of their cells."""

    def __init__(
        self,
        sheet: Sheet,
        *,
        numbers: Sequence[int] = (),
        dates: Sequence[int] = (),
        words: Sequence[int] = (),
        date_order: str | None = None,
    ) -> None:
        self.sheet, self.numbers, self.dates = sheet, numbers, dates
        self.places = sorted({*numbers, *dates, *words})
        self._first: list[Block] = []  # It nearly always shows the decimal mark.
        if date_order is not None:
            self.date_order = look_up("date order", date_order, {name: name for name in ORDERS})
        unread = [p for p, name in enumerate(sheet.header) if name and p not in self.places]
        if unread:
            note(sheet.name, f"Columns not read: {', '.join(map(sheet.label, unread))}.")

    def __iter__(self) -> Iterator["Cells"]:
        for block in self.sheet.blocks(self.places):
            self._first = self._first or [block]
            yield Cells(self, block)
        if not self._first:
            raise InputError(
                f"{self.sheet.name}: there are no rows below the header. Check that it was saved "
                "in full."
            )

    def whole(self) -> "Cells":
        """All the rows at once, for a small table."""
        blocks = [cells.block for cells in self]
        columns = {p: pa.concat_arrays([block.columns[p] for block in blocks]) for p in self.places}
        full = len(self.sheet.header)
        widths = [np.full(len(b.rows), full) if b.widths is None else b.widths for b in blocks]
        rows = np.concatenate([block.rows for block in blocks])
        return Cells(self, Block(columns, rows, np.concatenate(widths)))

    @cached_property
    def decimal_mark(self) -> str | None:
        """The mark of the first numbers that show one. Later cells must agree."""
        others = islice(self.sheet.blocks(self.places), len(self._first), None)
        for block in chain(self._first, others):
            for size in (200, None):
                if mark := decimal_mark(block.columns[place][:size] for place in self.numbers):
                    if mark == ",":
                        note(self.sheet.name, "Numbers have a decimal comma.")
                    return mark
        return "." if getattr(self.sheet.grid, "delimiter", "") == "," else None

    @cached_property
    def date_order(self) -> str:
        """Day-first or month-first, from all the dates. Only a file that needs it pays for it."""
        cells: dict[str, None] = {}
        for block in self.sheet.blocks(self.places):
            for place in self.dates:
                cells |= dict.fromkeys(as_text(block.columns[place].unique()).to_pylist())
        order = decide_order(map(with_century, cells), self.sheet.name)
        note(self.sheet.name, f"Dates are {order}.")
        return order


class Cells:
    """A block of rows. A cell that cannot be read is noted as a fault, and comes back missing.

    Attributes:
        bad: Which rows have a fault so far.
    """

    def __init__(self, reader: Reader, block: Block) -> None:
        self.reader, self.sheet, self.block = reader, reader.sheet, block
        self.faults: list[tuple[Bools, int, str]] = []
        self.ragged = np.zeros(len(block.rows), bool)
        if block.widths is not None:
            too_few = block.widths <= reader.places[-1]
            self.ragged = too_few | (block.widths > len(self.sheet.header))
        self.bad = self.ragged.copy()

    def reject(self, rows: Bools, place: int, reason: str) -> None:
        """Note a fault. The reason follows the cell's text, as in `'-3' is negative`."""
        if rows.any():
            self.faults.append((rows, place, reason))
            self.bad |= rows

    def text(self, place: int) -> pa.Array:
        """The cells without their padding."""
        return as_text(self.block.columns[place])

    def empty(self, place: int) -> Bools:
        """Which cells hold nothing."""
        return is_empty(self.block.columns[place])

    def numbers(
        self,
        place: int,
        *,
        rate: bool = False,
        optional: bool = False,
        unused: Bools | bool = False,
    ) -> Floats:
        """Finite floats. A `rate` may be written with % or bp. An `optional` empty cell is 0.

        A cell with no unit of its own is in the one that its column states. In `unused` rows,
        anything but a number is 0.
        """
        column = self.block.columns[place]
        values = parse_numbers(column, lambda: self.reader.decimal_mark, percent=rate)
        values = self._in_stated_unit(values, place, rate)
        if not rate and pa.types.is_string(column.type) and not self.reader.decimal_mark:
            doubtful = mask(pc.match_substring_regex(self.text(place), EITHER_POINT))
            reason = "could have a decimal or a thousands point; add a decimal, or drop the point"
            self.reject(doubtful, place, reason)
        unread = ~np.isfinite(values)
        if not unread.any():
            return values
        zero = (self.empty(place) & optional) | (unread & unused)
        unread &= ~zero
        if unread.any() and pa.types.is_string(column.type) and not self.reader.decimal_mark:
            doubtful = unread & mask(pc.match_substring_regex(self.text(place), EITHER_MARK))
            self.reject(doubtful, place, "could have a decimal or a thousands comma; use neither")
        self._reject_unread(unread, place, "is not a number; write it like 1234.5")
        return np.where(zero, 0.0, np.where(unread, np.nan, values))

    def has_unit(self, place: int) -> Bools:
        """Which cells have a unit from the file: their own, their format's or their column's."""
        return self._own_unit(place) | (place in self.sheet.stated)

    def _own_unit(self, place: int) -> Bools:
        own = mask(pc.match_substring_regex(self.text(place), OWN_UNIT))
        if isinstance(self.sheet.grid, WorkbookGrid):
            own = own | self.sheet.grid.shown_scaled(place, self.block.rows)
        return own

    def _in_stated_unit(self, values: Floats, place: int, rate: bool) -> Floats:
        unit, label = self.sheet.stated.get(place), self.sheet.label(place)
        if unit is None or not unit.power:
            return values
        if unit.of_rates != rate:
            wanted = "a rate, which can be in %, bp or per 1000" if rate else "an amount"
            raise InputError(
                f"{self.sheet.name}: column {label} is said to be in {unit.name}, but it must be "
                f"{wanted}. Correct its unit, or give another column."
            )
        note(self.sheet.name, f"Column {label} is in {unit.name}.")
        return np.where(self._own_unit(place), values, rescale(values, unit.power))

    def dates(
        self, place: int, *, periods: bool = False, optional: Bools | bool = False
    ) -> np.ndarray:
        """Days, as datetime64[s]. In `optional` rows an empty cell is NaT.

        With `periods`, as in a history, a month or a year stands for its first day, and a
        two-digit year is read by `with_century`.
        """
        column = self.block.columns[place]
        if pa.types.is_dictionary(column.type):
            column = as_text(column)
        if periods and pa.types.is_string(column.type):
            column = pa.array(map(with_century, as_text(column).to_pylist()), pa.string())
        offset = getattr(self.sheet.grid, "serial_offset", 0)
        if offset:
            note(self.sheet.name, "Date serials count from 1904.")
        days = parse_dates(
            column, lambda: self.reader.date_order, periods=periods, serial_offset=offset
        )
        self.reject(
            shifted_midnights(column),
            place,
            "may be the next day's midnight in another time zone; save plain dates, or timestamps "
            "in the zone in which they are midnight",
        )
        faulty = np.isnat(days)
        if (faulty & optional).any():
            faulty &= ~(self.empty(place) & optional)
        if faulty.any() and not periods:
            text = self.text(place)
            unread = text.filter(faulty).unique()[:2000].to_pylist()
            months = [c for c in unread if len(c) > 4 and is_date(c, periods=True) > is_date(c)]
            reason = "is a month without its day; give the day too, as in 2014-06-01"
            self.reject(mask(pc.is_in(text, pa.array(months, pa.string()))), place, reason)
            # Extracts write 9999-12-31 for no end.
            far = faulty & optional & mask(pc.match_substring_regex(text, _FAR_YEAR))
            self.reject(far, place, "is too far off; if it stands for no date, leave it empty")
        order = vars(self.reader).get("date_order", "valid")
        reason = f"is not a {order} date with a four-digit year; write it like 2014-06-01"
        self._reject_unread(faulty & optional, place, f"{reason}, or leave it empty for none")
        self._reject_unread(faulty, place, reason)
        return days

    def choices(
        self,
        place: int,
        codes: Mapping[str, int],
        theirs: Mapping[str, str],
        reason: str,
        *,
        optional: bool = False,
    ) -> Ints:
        """The code of each cell, or -1. `theirs` translates a user's words into keys of `codes`.

        The keys of both are in capitals. A cell that matches none is tried without punctuation.
        """
        column = self.block.columns[place]
        coded = column if pa.types.is_dictionary(column.type) else column.dictionary_encode()
        words = as_text(coded.dictionary).to_pylist()
        theirs = {f"{word}.0": name for word, name in theirs.items()} | dict(theirs)
        names = (theirs.get(word.upper()) or word.upper() for word in words)
        table = np.array([*(codes.get(n, codes.get(key(n).upper(), -1)) for n in names), -1])
        found = table[coded.indices.fill_null(len(words)).to_numpy()]
        self._reject_unread(
            (found < 0) & ~(self.empty(place) if optional else np.False_), place, reason
        )
        return found

    def _reject_unread(self, unread: Bools, place: int, reason: str) -> None:
        if unread.any():
            absent = "is missing, as is the whole column; this contract needs it"
            self.reject(unread & self.empty(place), place, absent if place < 0 else _MISSING)
            self.reject_uncalculated(place)
            self.reject(unread, place, reason)

    def reject_uncalculated(self, place: int) -> None:
        """Note each formula that has no result."""
        reason = "is a formula that was never calculated; open the workbook and save it"
        self.reject(mask(pc.equal(self.text(place), UNCALCULATED)), place, reason)

    def reject_repeats(self, values: np.ndarray, place: int) -> None:
        """Note each value that an earlier row has too."""
        repeated = ~self.bad
        repeated[np.unique(values, return_index=True)[1]] = False
        self.reject(repeated, place, "occurs in an earlier row too; keep one")

    def reasons(self, limit: int | None = None) -> dict[int, str]:
        """What is wrong with the first `limit` bad rows, by the user's row number."""
        return {int(self.block.rows[i]): self._reason(i) for i in np.flatnonzero(self.bad)[:limit]}

    def _reason(self, row: int) -> str:
        if self.ragged[row] and self.block.widths is not None:
            return (
                f"it has {self.block.widths[row]} cells, not {len(self.sheet.header)}; look for a "
                "missing separator, or for one inside a cell without quotes."
            )
        found: dict[int, str] = {}
        for rows, place, reason in self.faults:
            if rows[row]:
                found.setdefault(place, reason)
        parts = [
            f"column {self.sheet.label(place)}: {_quoted(self.block.cell(row, place))} {reason}."
            for place, reason in sorted(found.items())[:_SHOWN_FAULTS]
        ]
        more = [self.sheet.label(place) for place in sorted(found)[_SHOWN_FAULTS:]]
        # Nobody sees the row numbers of a frame or a Parquet file, so name the contract too.
        record = self.sheet.find("recordID") if self.sheet.typed else None
        if record is not None and record in self.block.columns and record not in found:
            parts[0] = f"recordID {self.block.cell(row, record)}, {parts[0]}"
        return " Also ".join(parts + [f"{', '.join(more)}."] * bool(more))

    def check(self) -> None:
        """Raise if any row has a fault."""
        if self.bad.any():
            reasons = {f"row {row}": why for row, why in self.reasons(SHOWN_ROWS).items()}
            raise invalid_rows(self.sheet.name, reasons, int(self.bad.sum()))


def _quoted(cell: str) -> str:
    return repr(cell if len(cell) <= 40 else f"{cell[:40]}...") if cell else "the value"


def invalid_rows(source: str, reasons: Mapping[str, str], count: int, cure: str = "") -> InputError:
    """One message for all the bad rows: the first twenty, by their place, and a count."""
    lines = [f"{where}, {reason}" for where, reason in reasons.items()][:SHOWN_ROWS]
    if count == 1:
        return InputError(f"{source}: {lines[0]} {cure}".rstrip())
    if count > len(lines):
        lines.append(f"... and {count - len(lines):,} more.")
    opening = f"{source}: {count:,} rows are invalid. {cure}".rstrip()
    return InputError("\n  ".join([opening, *lines]))
