"""In-force files, read into the contract table whole or in chunks."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa

from metava._types import Bools, Ints
from metava.errors import InputError, warn
from metava.io.cells import SHOWN_ROWS, invalid_rows
from metava.io.grid import as_text
from metava.io.identifiers import find_repeats, note_code_page, read_identifiers, settle_type
from metava.io.layout import Layout
from metava.io.sheet import Sheet, Source
from metava.io.spool import Spool
from metava.market import Market
from metava.portfolio.table import PRODUCT_TYPE, TERMS, fund_columns, fund_count
from metava.portfolio.validation import AGE_FIRST

CHUNK = 16_384
CELLS_IN_MEMORY = 10_000_000

OnInvalid: TypeAlias = Callable[[pd.DataFrame], None]


def read_portfolio(source: Source, *, date_order: str | None = None) -> pd.DataFrame:
    """The checked contract table of an in-force file or frame, in either layout.

    Args:
        source: The path of a CSV, TSV, gzip, xlsx or Parquet file, or a pandas or Polars frame.
        date_order: `day-first` or `month-first`, for dates like 03/04/2014 in a file that does
            not settle it.

    Raises:
        InputError: With the row, the column and the cure of the first twenty bad rows.
    """
    return read_contracts(source, date_order=date_order)


def read_contracts(
    source: Source,
    *,
    date_order: str | None = None,
    market: Market | None = None,
    on_invalid: OnInvalid | None = None,
) -> pd.DataFrame:
    """The whole contract table. The options are those of `read_chunks`."""
    (table,) = _read(source, date_order, market, on_invalid, None)
    return table


def read_chunks(
    source: Source,
    *,
    date_order: str | None = None,
    market: Market | None = None,
    on_invalid: OnInvalid | None = None,
    rows: int = CHUNK,
) -> "Chunks":
    """Check every row now, and give the contract table `rows` contracts at a time.

    Args:
        market: The one that the contracts will be valued in. Ages outside its mortality, money
            outside its fund map and contracts at inception are then invalid too.
        on_invalid: Called in place of raising, once, with the invalid rows: `row`, `reason` and
            their cells as text. A file with no valid row still raises.
    """
    return _read(source, date_order, market, on_invalid, rows)


@dataclass(frozen=True)
class Chunks:
    """Contract tables of `size` contracts and a last one of the rest, whatever the file's format.

    They can be iterated more than once, and the file is not read again.

    Attributes:
        source: The file's name.
        rows: The contracts in all chunks together.
        skipped: The invalid rows that were left out.
    """

    source: str
    rows: int
    skipped: int
    size: int
    _spool: Spool
    _valid: Bools
    _identifiers: pa.Array
    _funds: int

    def __iter__(self) -> Iterator[pd.DataFrame]:
        waiting: list[pd.DataFrame] = []
        done = held = 0
        for piece in self._pieces():
            waiting.append(piece)
            held += len(piece)
            if held < self.size and done + held < self.rows:
                continue
            table = waiting[0] if len(waiting) == 1 else pd.concat(waiting, ignore_index=True)
            ready = held if done + held == self.rows else held - held % self.size
            for start in range(0, ready, self.size):
                yield self._chunk(table.iloc[start : start + self.size], done + start)
            waiting, done, held = [table.iloc[ready:]], done + ready, held - ready

    def _pieces(self) -> Iterator[pd.DataFrame]:
        """The valid rows of each block, with the same funds in all."""
        funds = fund_columns("FundValue", self._funds) + fund_columns("FundFee", self._funds)
        start = 0
        for frame in self._spool:
            valid = self._valid[start : start + len(frame)]
            start += len(frame)
            if fund_count(frame) != self._funds:
                frame = frame.reindex(columns=TERMS[1:] + funds, fill_value=0.0)
            if valid.any():
                yield frame if valid.all() else frame[valid]

    def _chunk(self, rows: pd.DataFrame, start: int) -> pd.DataFrame:
        chunk = rows.copy(deep=self.size < self.rows)
        chunk.index = pd.RangeIndex(len(chunk))
        identifiers = self._identifiers[start : start + len(chunk)]
        chunk.insert(0, "recordID", identifiers.to_numpy(zero_copy_only=False, writable=True))
        chunk.attrs["source"] = self.source
        return chunk


def _read(
    source: Source,
    date_order: str | None,
    market: Market | None,
    on_invalid: OnInvalid | None,
    rows: int | None,
) -> Chunks:
    layout = Layout(source, date_order, market)
    sheet = layout.reader.sheet
    scan = _Scan(layout, Spool(CELLS_IN_MEMORY if rows else math.inf), on_invalid is not None)
    total, skipped = int(scan.valid.sum()), int((~scan.valid).sum())
    if layout.unset == len(scan.valid):
        raise InputError(
            f"{sheet.name}: the contracts are at inception: currentDate is issueDate and the "
            f"benefit base is 0. {AGE_FIRST}."
        )
    if skipped and not (total and on_invalid):
        cure = "Use --skip-invalid to value the rest." if total and market else ""
        raise invalid_rows(sheet.name, scan.reasons, skipped, cure)
    if skipped and on_invalid:
        on_invalid(_rejects(sheet, scan.reasons))
    if market is not None and min(scan.current) != max(scan.current):
        warn(
            f"{sheet.name}: currentDate runs from {min(scan.current):%Y-%m-%d} to "
            f"{max(scan.current):%Y-%m-%d}. Each contract is valued at its own date, in the same "
            "market. `metava age` brings them to one date."
        )
    identifiers = scan.identifiers.filter(scan.valid) if skipped else scan.identifiers
    note_code_page(sheet, identifiers)
    if not (pa.types.is_string(identifiers.type) and _is_contract_table(source)):
        identifiers = settle_type(identifiers)
    return Chunks(
        sheet.source, total, skipped, rows or total, scan.spool, scan.valid, identifiers, scan.funds
    )


class _Scan:
    """One pass over the file, which converts and checks every row.

    Attributes:
        reasons: By row number: for every invalid row if `every_reason`, else for the first few.
        current: The earliest and the latest `currentDate` of each block.
    """

    def __init__(self, layout: Layout, spool: Spool, every_reason: bool) -> None:
        self.spool, self.funds = spool, 0
        self.reasons: dict[int, str] = {}
        self.current: list[pd.Timestamp] = []
        identifiers, numbers, bad = [], [], []
        for cells in layout.reader:
            identifiers.append(read_identifiers(cells, layout.places["recordID"]))
            frame = layout.convert(cells)
            spool.append(frame)
            self.funds = max(self.funds, fund_count(frame))
            self.reasons |= cells.reasons(None if every_reason else SHOWN_ROWS - len(self.reasons))
            if not cells.bad.all():
                dates = frame["currentDate"][~cells.bad]
                self.current += [dates.min(), dates.max()]
            numbers.append(cells.block.rows)
            bad.append(cells.bad)
        self.identifiers = pa.concat_arrays(identifiers)
        self.valid = ~np.concatenate(bad)
        label = layout.reader.sheet.label(layout.places["recordID"])
        self._reject_repeats(np.concatenate(numbers), label, None if every_reason else SHOWN_ROWS)

    def _reject_repeats(self, numbers: Ints, label: str, limit: int | None) -> None:
        repeats, firsts = find_repeats(self.identifiers)
        self.valid[repeats] = False
        for repeat, first in zip(repeats[:limit], firsts[:limit], strict=True):
            row, name = int(numbers[repeat]), str(self.identifiers[int(repeat)])
            reason = (
                f"column {label}: {name!r} is a duplicate of row {numbers[first]}; give each "
                "contract its own."
            )
            self.reasons[row] = " Also ".join(filter(None, [reason, self.reasons.get(row)]))


def _is_contract_table(source: Source) -> bool:
    """Part of a table whose identifiers are text keeps them so, even if these are all digits."""
    kind = source.dtypes.get("productType") if isinstance(source, pd.DataFrame) else None
    return isinstance(kind, pd.CategoricalDtype) and kind == PRODUCT_TYPE


def _rejects(sheet: Sheet, reasons: dict[int, str]) -> pd.DataFrame:
    """The invalid rows with all their cells, read again so that no valid file pays for them."""
    rows = np.array(sorted(reasons))
    places = range(len(sheet.header))
    blocks = [
        block.take(np.isin(block.rows, rows))
        for block in sheet.grid.blocks(sheet.start, len(places), places)
    ]
    table = {"row": rows, "reason": [reasons[row] for row in rows]}
    for place in places:
        name = sheet.header[place]
        name = name if name and name not in table else f"{name or 'column'} ({place + 1})"
        cells = pa.chunked_array([as_text(block.columns[place]) for block in blocks])
        table[name] = pd.arrays.ArrowStringArray(cells)
    return pd.DataFrame(table)
