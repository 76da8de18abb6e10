"""The one way in for every table: any format, with its header found and its clutter left out."""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from metava._types import Bools
from metava.errors import InputError, warn
from metava.io.notes import note
from metava.io.tables import header
from metava.io.tables.grid import Block, is_empty
from metava.io.tables.header import Known, bare_key, filled, key
from metava.io.tables.opening import Opened, Source, open_tables
from metava.io.tables.typed import FrameGrid, ParquetGrid
from metava.io.tables.units import Unit, split_unit, unit_alone, unit_in_title


class Sheet:
    """A table in a file or a frame.

    Attributes:
        source: The file's name. A frame has that of the file that it was read from, if any.
        name: What to call the table in messages.
        typed: Whether the format has column names of its own, and nothing above or below the rows.
        header: The column names as written, and empty where there are none.
        keys: Those names without their units, letter case, spacing and punctuation.
        stated: The unit of each column that has one in its heading or in a row of units.
        captions: What a row of units says of each column, understood or not.
        preamble: The rows above the header.
        start: The number of rows above the data.
    """

    def __init__(self, source: Source | Opened, known: Known = lambda key: False) -> None:
        (opened,) = [source] if isinstance(source, Opened) else open_tables(source, known)
        self.name, self.source, self.grid = opened.name, opened.source, opened.grid
        self.typed = isinstance(self.grid, FrameGrid | ParquetGrid)
        self.stated: dict[int, Unit] = {}
        self.captions: dict[int, str] = {}
        self._passed_over: set[int] = set()
        self._constants: dict[int, tuple[str, pa.Scalar]] = {}
        self._read_header(self.grid.head, known)
        self.keys = [bare_key(name) for name in self.header]

    def _read_header(self, head: list[list[str]], known: Known) -> None:
        if not any(map(filled, head)):
            raise InputError(f"{self.name}: this is empty. Check that it was saved in full.")
        row, self.start = (0, 1) if self.typed else header.find_header(head, known)
        self.preamble = head[: self.start if row is None else row]
        below = [cells for cells in head[self.start :] if filled(cells)]
        self.header = [""] * len(below[0]) if row is None else [name.strip() for name in head[row]]
        if row is not None and header.lacks_row_name(self.header, below):
            self.header.insert(0, "")
        self._note_form(row)
        for number, cells in enumerate(self.preamble, 1):
            if header.looks_like_data(cells, len(self.header)):
                self._pass_over(number, "looks like data, but it is above the header")
                break
        if header.starts_with_units(below):
            self.start = head.index(below[0], self.start) + 1
            self.captions = dict(enumerate(below[0][: len(self.header)]))
            self._pass_over(self.start, "has no numbers, so it was taken for a row of units")
            self._join_subheadings()
        elif self.preamble and header.is_units_above(self.preamble[-1]):
            self.captions = dict(enumerate(self.preamble[-1][: len(self.header)]))
        for place, heading in enumerate(self.header):
            name, unit = split_unit(heading)
            self.state_unit(place, unit if name else None)
            self.state_unit(place, unit_alone(self.captions.get(place, "")))

    def _join_subheadings(self) -> None:
        """A heading merged over several columns has its text in the first, and theirs below."""
        written, first = [*self.header], 0
        for place, caption in self.captions.items():
            first = place if written[place] else first
            if first != place and written[first] and caption.strip() and not unit_alone(caption):
                for column in (first, place):
                    self.header[column] = f"{self.captions[column]} {written[first]}".strip()

    def adopt_title_unit(self, places: Sequence[int], *, of_rates: bool) -> None:
        """Give a unit that a title states to those of these columns that have none."""
        bare = [place for place in places if place >= 0 and place not in self.stated]
        for title, unit in self.title_units(of_rates=of_rates)[: bool(bare)]:
            self.stated |= dict.fromkeys(bare, unit)
            kind = "rates" if of_rates else "amounts"
            warn(f"{self.name}: a title says {title!r}, so the {kind} were taken in {unit.name}.")

    def title_units(self, *, of_rates: bool) -> list[tuple[str, Unit]]:
        """The titles that state a unit of rates, or of amounts, each with that unit."""
        titles = (" ".join(filled(row)) for row in self.preamble if not header.is_units_above(row))
        found = ((title, unit_in_title(title)) for title in titles)
        return [(title, unit) for title, unit in found if unit and unit.of_rates == of_rates]

    def _note_form(self, row: int | None) -> None:
        form = {FrameGrid: "A frame", ParquetGrid: "Parquet"}.get(type(self.grid), "A workbook")
        if delimiter := getattr(self.grid, "delimiter", None):
            form = f"Text separated by {delimiter!r}"
        if not self.typed:
            form += ", with no header" if row is None else f", with its header in row {row + 1}"
        note(self.name, f"{form}.")

    @property
    def units(self) -> list[int]:
        """The power of ten of each column's stated unit, or 0."""
        return [self.stated[p].power if p in self.stated else 0 for p in range(len(self.header))]

    def state_unit(self, place: int, unit: Unit | None) -> None:
        """Record a column's unit. A bare currency says nothing of the scale."""
        if unit and (unit.power or unit.of_rates) and self.stated.setdefault(place, unit) != unit:
            raise InputError(
                f"{self.name}: column {self.label(place)} is said to be in "
                f"{self.stated[place].name} and in {unit.name}. Remove one."
            )

    def constant(self, name: str, value: object) -> int:
        """Add a column with one value, or None, in every row. Its position is negative."""
        place = -1 - len(self._constants)
        self._constants[place] = name, pa.scalar(value, pa.string() if value is None else None)
        return place

    def find(self, *names: str) -> int | None:
        """The position of the column that has one of these names, the earlier names first."""
        written = [key(name) for name in self.header]
        for name, keys in ((name, keys) for name in names for keys in (written, self.keys)):
            places = [place for place, found in enumerate(keys) if found == key(name)]
            if len(places) > 1:
                raise self.twice(places[0], places[1], name)
            if places:
                return places[0]
        return None

    def twice(self, first: int, second: int, name: str) -> InputError:
        """The refusal of two columns that are the same."""
        return InputError(
            f"{self.name}: columns {first + 1} and {second + 1} are both called {name}. "
            "Remove or rename one."
        )

    def require(self, *names: str) -> int:
        """As `find`, for a column that must be there."""
        place = self.find(*names)
        if place is None:
            raise InputError(
                f"{self.name}: the column {names[0]} is missing. Add it, or name it so. "
                f"{self.describe_header()}"
            )
        return place

    def by_name(self, names: Sequence[str]) -> list[int]:
        """The positions of these columns if the table has them all, and otherwise none."""
        places = [place for name in names if (place := self.find(name)) is not None]
        return places if len(places) == len(names) else []

    def check_order(self, places: Sequence[int], names: Sequence[str]) -> None:
        """Where `by_name` fails, refuse to go by order if a heading says that it is another."""
        for place, name in zip(places, names, strict=False):
            if self.find(name) not in (None, place):
                missing = next(wanted for wanted in names if self.find(wanted) is None)
                raise InputError(
                    f"{self.name}: the column {missing} is missing. Name the columns "
                    f"{', '.join(names)}. {self.describe_header()}"
                )

    def describe_header(self) -> str:
        """What was taken for the header, for a message."""
        names = [repr(name[:30]) for name in self.header if name]
        shown = ", ".join(names[:8]) + ", ..." * (len(names) > 8)
        return f"The header has {shown}." if names else "No row of column names was found."

    def label(self, place: int) -> str:
        """A column as the user knows it: by name, or else by number."""
        name = self._constants[place][0] if place < 0 else self.header[place]
        return " ".join(name.split()) or str(place + 1)

    def blocks(self, places: Sequence[int]) -> Iterator[Block]:
        """These columns, without blank rows, and without totals and notes below the table."""
        constants = {place: self._constants[place][1] for place in places if place < 0}
        for block in self._own_blocks(sorted(place for place in places if place >= 0)):
            added = {place: pa.repeat(cell, len(block.rows)) for place, cell in constants.items()}
            yield block._replace(columns=block.columns | added)

    def _own_blocks(self, places: Sequence[int]) -> Iterator[Block]:
        last = None
        for block in self.grid.blocks(self.start, len(self.header), places):
            block = block.take(~_blank(block))
            if len(block.rows):
                if last is not None:
                    yield last
                last = block
        if last is not None and len((last := self._without_footer(last)).rows):
            yield last

    def _without_footer(self, block: Block) -> Block:
        end = len(block.rows)
        while end and not self.typed:
            row = [block.cell(end - 1, place) for place in block.columns]
            if not header.is_footer(row):
                break
            end -= 1
            why = f"starts with {filled(row)[0][:30]!r}, so it was taken for a total or a note"
            self._pass_over(int(block.rows[end]), why)
        return block.take(np.arange(len(block.rows)) < end)

    def _pass_over(self, row: int, why: str) -> None:
        if row not in self._passed_over:
            self._passed_over.add(row)
            note(self.name, f"Row {row} was left out.")
            warn(f"{self.name}: row {row} {why} and left out.")


def _blank(block: Block) -> Bools:
    blank = np.ones(len(block.rows), bool)
    for column in block.columns.values():
        blank &= is_empty(column)
        if not blank.any():
            break
    return blank
