"""One pass over a portfolio's tables, which converts and checks every row."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from metava._types import Bools, Ints
from metava.errors import InputError
from metava.io.inforce.identifiers import find_repeats, note_code_page, read_identifiers
from metava.io.inforce.layout import Layout
from metava.io.inforce.spool import Spool
from metava.io.tables.cells import SHOWN_ROWS, Cells, invalid_rows
from metava.io.tables.grid import as_text
from metava.io.tables.sheet import Sheet
from metava.io.tables.workbook import WorkbookGrid
from metava.portfolio.table import fund_count


class Scan:
    """The converted rows wait in `spool`. The arrays here have an entry for each, valid or not.

    Attributes:
        source: The names of the files.
        name: What to call the whole in messages.
        funds: The highest fund number.
        own: The columns of the user's rules.
        modern: Whether a valid row needs the `MODERN` columns.
    """

    def __init__(self, layouts: Sequence[Layout], spool: Spool, every_reason: bool) -> None:
        self._sheets = [layout.reader.sheet for layout in layouts]
        self.source = ", ".join(dict.fromkeys(sheet.source for sheet in self._sheets))
        self.name = self.source if len(layouts) > 1 else self._sheets[0].name
        self.spool, self.funds, self.own = spool, 0, [*layouts[0].own]
        self._reasons: dict[tuple[int, int], str] = {}  # By table and row: all, or the first few.
        self._carried: dict[str, list[pa.Array]] = {name: [] for name in layouts[0].carried}
        self._remarks: dict[str, list[Ints]] = {}
        self._unstated: dict[str, list[Ints]] = {}
        identifiers, addresses, bad, modern, done = [], [], [], [], 0
        for part, layout in enumerate(layouts):
            for cells in layout.reader:
                identifiers.append(read_identifiers(cells, layout.places["recordID"]))
                note_code_page(cells.sheet, identifiers[-1])
                frame, needs, remarks, unstated = layout.convert(cells)
                spool.append(frame)
                self.funds = max(self.funds, fund_count(frame))
                reasons = cells.reasons(None if every_reason else SHOWN_ROWS - len(self._reasons))
                self._reasons |= {(part, row): reason for row, reason in reasons.items()}
                for name, place in layout.carried.items():
                    self._carried[name].append(_as_it_stands(cells, place))
                for found, own in (self._remarks, remarks), (self._unstated, unstated):
                    for name, rows in own.items():
                        found.setdefault(name, []).append(done + np.flatnonzero(rows))
                modern.append(needs)
                done += len(frame)
                addresses.append(np.column_stack(np.broadcast_arrays(part, cells.block.rows)))
                bad.append(cells.bad)
        self.identifiers = _joined(identifiers)
        self.valid = ~np.concatenate(bad)
        labels = [x.reader.sheet.label(x.places["recordID"]) for x in layouts]
        self._reject_repeats(np.vstack(addresses), labels, None if every_reason else SHOWN_ROWS)
        self.modern = bool(np.concatenate(modern)[self.valid].any())

    def remarks(self) -> dict[str, Bools]:
        """Those of `Converted`, with the valid rows that each is true of."""
        return self._marked(self._remarks)

    def unstated(self) -> dict[str, Bools]:
        """Likewise."""
        return self._marked(self._unstated)

    def _marked(self, places: dict[str, list[Ints]]) -> dict[str, Bools]:
        found = {}
        for name, blocks in places.items():
            if self.valid[rows := np.concatenate(blocks)].any():
                marked = np.zeros(len(self.valid), bool)
                marked[rows] = True
                found[name] = marked[self.valid]
        return found

    def carried(self) -> dict[str, pa.Array]:
        """The valid rows of the columns that the user wants as they stand."""
        return {name: _joined(blocks).filter(self.valid) for name, blocks in self._carried.items()}

    def refusal(self, cure: str) -> InputError:
        """One message for the invalid rows."""
        reasons = {self._address(*where): self._reasons[where] for where in sorted(self._reasons)}
        return invalid_rows(self.name, reasons, int((~self.valid).sum()), cure)

    def rejects(self) -> pd.DataFrame:
        """The invalid rows with all their cells, read again so that no valid file pays for them."""
        tables = []
        for part, sheet in enumerate(self._sheets):
            if reasons := {row: why for (of, row), why in self._reasons.items() if of == part}:
                tables.append(_rejects(sheet, reasons, named=len(self._sheets) > 1))
        return pd.concat(tables, ignore_index=True)

    def _address(self, part: int, row: int) -> str:
        return f"{self._sheets[part].name}, " * (len(self._sheets) > 1) + f"row {row}"

    def _reject_repeats(self, addresses: Ints, labels: list[str], limit: int | None) -> None:
        repeats, firsts = find_repeats(self.identifiers)
        self.valid[repeats] = False
        for repeat, first in zip(repeats[:limit], firsts[:limit], strict=True):
            (part, row), name = addresses[repeat].tolist(), str(self.identifiers[int(repeat)])
            reason = (
                f"column {labels[part]}: {name!r} is a duplicate of "
                f"{self._address(*addresses[first])}; give each contract its own."
            )
            earlier = self._reasons.get((part, row))
            self._reasons[part, row] = " Also ".join(filter(None, [reason, earlier]))


def _as_it_stands(cells: Cells, place: int) -> pa.Array:
    column = cells.block.columns[place]
    if pa.types.is_string(column.type) or pa.types.is_dictionary(column.type):
        column = as_text(column)
        note_code_page(cells.sheet, column)
    elif isinstance(cells.sheet.grid, WorkbookGrid):  # A workbook has no type for whole numbers.
        numbers = column.drop_null().to_numpy()
        if ((numbers == np.round(numbers)) & (np.abs(numbers) < 2**53)).all():
            column = column.cast(pa.int64())
    return column


def _joined(blocks: list[pa.Array]) -> pa.Array:
    """Tables that disagree on a column's type give it as text."""
    if len({block.type for block in blocks}) > 1:
        blocks = [pc.if_else(block.is_valid(), as_text(block), None) for block in blocks]
    return pa.concat_arrays(blocks)


def _rejects(sheet: Sheet, reasons: dict[int, str], *, named: bool) -> pd.DataFrame:
    rows = np.array(sorted(reasons))
    places = range(len(sheet.header))
    blocks = [
        block.take(np.isin(block.rows, rows))
        for block in sheet.grid.blocks(sheet.start, len(places), places)
    ]
    table = {"row": rows, "reason": [reasons[row] for row in rows]}
    if named:
        table["file"] = [sheet.name] * len(rows)
    for place in places:
        name = sheet.header[place]
        name = name if name and name not in table else f"{name or 'column'} ({place + 1})"
        cells = pa.chunked_array([as_text(block.columns[place]) for block in blocks])
        table[name] = pd.arrays.ArrowStringArray(cells)
    return pd.DataFrame(table)
