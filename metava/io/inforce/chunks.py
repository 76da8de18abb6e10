"""In-force files, read into the contract table whole or in chunks."""

import datetime
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import pandas as pd
import pyarrow as pa

from metava._types import Bools, FilePath
from metava.errors import InputError, warn
from metava.io.inforce.basis import with_basis
from metava.io.inforce.column_map import proper_name, read_column_map
from metava.io.inforce.identifiers import settle_type
from metava.io.inforce.layout import Layout
from metava.io.inforce.parts import open_parts
from metava.io.inforce.products import Assumptions, Products, read_catalogue
from metava.io.inforce.rules import Rules
from metava.io.inforce.scan import Scan
from metava.io.inforce.spool import Spool
from metava.io.tables.header import key
from metava.io.tables.opening import Source
from metava.market import Market
from metava.portfolio.catalogue import Catalogue
from metava.portfolio.controls import controls
from metava.portfolio.plausibility import Tally, doubts
from metava.portfolio.products import FIRST_PRODUCTS, PRODUCTS
from metava.portfolio.table import MODERN, TERMS, fund_columns, with_modern
from metava.portfolio.validation import AGE_FIRST

CHUNK = 16_384
CELLS_IN_MEMORY = 10_000_000
SKIP_INVALID = "Use --skip-invalid to value the rest."

Portfolio: TypeAlias = pd.DataFrame | FilePath | Sequence[pd.DataFrame | FilePath]
"""A file, a folder of Parquet parts or a frame; or a list of those, to be taken together."""
Columns: TypeAlias = FilePath | Mapping[str, str] | None
Names: TypeAlias = str | Sequence[str] | None
Dates: TypeAlias = tuple[datetime.date, datetime.date]
"""The first and the last `currentDate`."""
OnInvalid: TypeAlias = Callable[[pd.DataFrame], None]


def listed(names: Names) -> list[str]:
    """One name, several or none, as a list without repeats."""
    return [names] if isinstance(names, str) else [*dict.fromkeys(map(str, names or ()))]


@dataclass(frozen=True)
class Reading:
    """How to read a portfolio: the arguments of `read_portfolio`, and columns to total `by`."""

    date_order: str | None = None
    columns: Columns = None
    sheet: Names = None
    keep: Names = None
    by: Names = None


def read_portfolio(
    source: Source,
    *,
    date_order: str | None = None,
    columns: Columns = None,
    sheet: Names = None,
    keep: Names = None,
    products: Products = None,
    behaviour: Assumptions = None,
    rules: Rules = None,
    basis: FilePath | None = None,
) -> pd.DataFrame:
    """Read and check an in-force file. Returns a DataFrame with a row for each contract.

    Its columns have metava's names, whatever the file's headings, and its rates are fractions.

    Args:
        source: The path of a CSV, TSV, gzip, xlsx or Parquet file or of a folder of Parquet parts,
            or a pandas or Polars frame; or a list of those, which make one portfolio.
        date_order: `day-first` or `month-first`, for dates like 03/04/2014 in a file that does
            not settle it.
        columns: A TOML file that maps your headings and codes to metava's, or a dictionary of
            headings such as `{"PolicyNumber": "recordID"}`.
        sheet: The sheets of a workbook to read, or `all`.
        keep: Other columns of the file, to add at the end as they stand.
        products: A TOML file of your own products, which join the built-in ones.
        behaviour: A TOML file of what holders do, `typical` or `none`. It is only checked.
        rules: A Python file of your own rules, or a list of them. Their columns are read too.
        basis: A file such as `metava.toml`, which names any of those files that is not given.

    Raises:
        InputError: With the row, the column and the cure of the first twenty bad rows.

    Examples:
        An extract with its own headings and plan codes, and fees in basis points and percent:

        >>> import metava
        >>> book = metava.read_portfolio("data/extract.csv", columns="data/columns.toml")
        >>> book[["recordID", "productType", "baseFee", "riderFee", "gbAmt"]].head(2)
           recordID productType  baseFee  riderFee      gbAmt
        0  VA-00001        DBRP     0.02    0.0025  122406.91
        1  VA-00011        MBRU     0.02    0.0060  265007.54
    """
    given = {"columns": columns, "products": products, "behaviour": behaviour}
    files = with_basis(given | {"basis": basis}, *given)
    reading = Reading(date_order, files["columns"], sheet, keep)
    catalogue = read_catalogue(files["products"], files["behaviour"], rules)
    chunks = read_chunks(source, reading, catalogue=catalogue, rows=None)
    return carry(chunks.as_given(chunks.whole()), chunks.kept)


def unknown_products(source: Source, reading: Reading, catalogue: Catalogue) -> list[str]:
    """The product codes in a file that neither the catalogue nor the map of columns has."""
    found: dict[str, str] = {}
    for layout in _layouts(source, reading, [], None, catalogue):
        for cells in layout.reader:
            unknown = layout.products(cells).isna() & ~cells.ragged
            for name in cells.text(layout.places["productType"]).filter(unknown).unique():
                if key(name.as_py() or ""):
                    found.setdefault(name.as_py().upper(), name.as_py())
    return sorted(found.values())


def carry(table: pd.DataFrame, kept: pd.DataFrame) -> pd.DataFrame:
    """The table, with those of the same rows' `kept` columns that it lacks."""
    added = {name: column.array for name, column in kept.items() if name not in table}
    return table.assign(**added) if added else table


def read_chunks(
    source: Source,
    reading: Reading = Reading(),
    *,
    market: Market | None = None,
    catalogue: Catalogue = PRODUCTS,
    on_invalid: OnInvalid | None = None,
    rows: int | None = CHUNK,
    check_count: Callable[[int], None] | None = None,
) -> "Chunks":
    """Check every row now, and give the contract table `rows` contracts at a time, or whole.

    Args:
        market: The one that the contracts will be valued in. Ages outside its mortality, money
            outside its fund map and contracts at inception are then invalid too.
        on_invalid: Called in place of raising, once, with the invalid rows: `row`, `reason` and
            their cells as text. A file with no valid row still raises.
        check_count: Told the number of rows by a quick pass, before they are checked.
    """
    keep, by = listed(reading.keep), listed(reading.by)
    # Metava's own columns are carried as it understood them, and the rest as they stand.
    ours = {name: found for name in keep + by if (found := proper_name(key(name))) in TERMS}
    theirs = [name for name in keep + by if name not in ours]
    layouts = _layouts(source, reading, theirs, market, catalogue)
    if check_count:
        check_count(sum(layout.count_rows() for layout in layouts))
    scan = Scan(layouts, Spool(CELLS_IN_MEMORY if rows else math.inf), on_invalid is not None)
    total, skipped = int(scan.valid.sum()), int((~scan.valid).sum())
    if sum(layout.unset for layout in layouts) == len(scan.valid):
        raise InputError(
            f"{scan.name}: the contracts are at inception: currentDate is issueDate and the "
            f"benefit base is 0. {AGE_FIRST}."
        )
    if skipped and not (total and on_invalid):
        raise scan.refusal(SKIP_INVALID if total and market else "")
    if skipped and on_invalid:
        on_invalid(scan.rejects())
    identifiers = scan.identifiers.filter(scan.valid) if skipped else scan.identifiers
    if not (pa.types.is_string(identifiers.type) and _is_contract_table(source, catalogue)):
        identifiers = settle_type(identifiers)

    sums, dates, own = _survey(scan, identifiers, {*ours.values()} - {"recordID"}, layouts[0])
    carried = scan.carried() | {n: own.get(column, identifiers) for n, column in ours.items()}
    kept, groups = (
        pd.DataFrame({name: _as_series(carried[name]) for name in names}, pd.RangeIndex(total))
        for names in (keep, by)
    )
    pa.default_memory_pool().release_unused()  # NumPy could not reuse what the cells took.
    held = scan.spool, scan.valid, identifiers, _columns(scan), scan.unstated()
    return Chunks(scan.source, total, skipped, rows or total, sums, dates, kept, groups, *held)


@dataclass(frozen=True)
class Chunks:
    """Contract tables of `size` contracts and a last one of the rest, whatever the file's format.

    They can be iterated more than once, and the file is not read again.

    Attributes:
        source: The file's name.
        rows: The contracts in all chunks together.
        skipped: The invalid rows that were left out.
        controls: The control totals of each product that is held.
        kept, groups: The columns named by `keep` and by `by`, for all the contracts.
    """

    source: str
    rows: int
    skipped: int
    size: int
    controls: pd.DataFrame
    dates: Dates
    kept: pd.DataFrame
    groups: pd.DataFrame
    _spool: Spool
    _valid: Bools
    _identifiers: pa.Array
    _columns: list[str]
    _unstated: dict[str, Bools]

    @property
    def unstated(self) -> dict[str, tuple[int, object]]:
        """By column, how many contracts cannot be valued without it, and the first of them."""
        return {
            name: (int(rows.sum()), self._identifiers[int(rows.argmax())].as_py())
            for name, rows in self._unstated.items()
        }

    def __iter__(self) -> Iterator[pd.DataFrame]:
        waiting: list[pd.DataFrame] = []
        done = held = 0
        for piece in _pieces(self._spool, self._valid, self._columns):
            waiting.append(piece)
            held += len(piece)
            if held < self.size and done + held < self.rows:
                continue
            table = waiting[0] if len(waiting) == 1 else pd.concat(waiting, ignore_index=True)
            ready = held if done + held == self.rows else held - held % self.size
            for start in range(0, ready, self.size):
                yield self._chunk(table.iloc[start : start + self.size], done + start)
            waiting, done, held = [table.iloc[ready:]], done + ready, held - ready

    def whole(self) -> pd.DataFrame:
        """The contract table, if it was read as one chunk."""
        (table,) = self
        return table

    def as_given(self, table: pd.DataFrame) -> pd.DataFrame:
        """Some rows of `whole`, for the user to keep: no guess may come back as if stated."""
        guessed = {
            name: rows[table.index] for name, rows in self._unstated.items() if name in table
        }
        return table.assign(**{name: table[name].mask(rows) for name, rows in guessed.items()})

    def _chunk(self, rows: pd.DataFrame, start: int) -> pd.DataFrame:
        chunk = rows.copy(deep=self.size < self.rows)
        chunk.index = pd.RangeIndex(len(chunk))
        identifiers = self._identifiers[start : start + len(chunk)]
        chunk.insert(0, "recordID", identifiers.to_numpy(zero_copy_only=False, writable=True))
        chunk.attrs["source"] = self.source
        return chunk


def _layouts(
    source: Source,
    reading: Reading,
    carried: list[str],
    market: Market | None,
    catalogue: Catalogue,
) -> list[Layout]:
    theirs = read_column_map(reading.columns, catalogue)
    mapped = {key(heading) for heading in theirs.columns}
    parts = open_parts(source, lambda k: k in mapped or proper_name(k), listed(reading.sheet))
    layouts = [
        Layout(part, theirs, carried, reading.date_order, market, catalogue) for part in parts
    ]
    mapping = [layout.headings.mapped for layout in layouts if layout.theirs is theirs]
    if unused := [h for h in theirs.columns if mapping and not any(h in own for own in mapping)]:
        warn(
            f"{parts[0].sheet.source}: the map of columns names {', '.join(map(repr, unused))}, "
            "which the file does not have. Check the spelling."
        )
    return layouts


def _survey(
    scan: Scan, identifiers: pa.Array, wanted: set[str], layout: Layout
) -> tuple[pd.DataFrame, Dates, dict[str, pd.Series]]:
    """Warn of what is odd in the valid rows, and collect the control totals and some columns."""
    tally, done, sums, dates, own = Tally(), 0, [], [], []
    for piece in _pieces(scan.spool, scan.valid, _columns(scan)):
        rows, done = slice(done, done + len(piece)), done + len(piece)
        tally.add(doubts(piece, layout.catalogue), identifiers[rows].__getitem__)
        sums.append(controls(piece).groupby(piece["productType"], observed=False).sum())
        dates += [piece["currentDate"].min(), piece["currentDate"].max()]
        own.append(piece[sorted(wanted)])
    tally.add(scan.remarks(), identifiers.__getitem__)
    tally.warn(f"{scan.name}: ")
    if layout.market and min(dates) != max(dates):
        warn(
            f"{scan.name}: currentDate runs from {min(dates):%Y-%m-%d} to {max(dates):%Y-%m-%d}. "
            "Each contract is valued at its own date, in the same market. `metava age` brings them "
            "to one date."
        )
    by_product = sum(sums[1:], sums[0])
    span, columns = (min(dates).date(), max(dates).date()), pd.concat(own, ignore_index=True)
    return by_product[by_product["contracts"] > 0], span, dict(columns.items())


def _columns(scan: Scan) -> list[str]:
    """Those of the whole portfolio, but for `recordID`."""
    funds = fund_columns("FundValue", scan.funds) + fund_columns("FundFee", scan.funds)
    return TERMS[1:] + MODERN * scan.modern + funds + scan.own


def _pieces(spool: Spool, valid: Bools, columns: list[str]) -> Iterator[pd.DataFrame]:
    """The valid rows of each block, with the same columns in all."""
    start = 0
    for frame in spool:
        rows = valid[start : start + len(frame)]
        start += len(frame)
        if [*frame] != columns:
            frame = with_modern(frame).reindex(columns=columns, fill_value=0.0)
        if rows.any():
            yield frame if rows.all() else frame[rows]


def _as_series(column: pa.Array | pd.Series) -> pd.Series:
    if isinstance(column, pd.Series):
        return column
    if pa.types.is_signed_integer(column.type):  # NumPy's integers would turn into floats at a gap.
        return column.cast(pa.int64()).to_pandas(types_mapper={pa.int64(): pd.Int64Dtype()}.get)
    return column.to_pandas(types_mapper={pa.string(): pd.StringDtype("pyarrow")}.get)


def _is_contract_table(source: Source, catalogue: Catalogue) -> bool:
    """Part of a table whose identifiers are text keeps them so, even if these are all digits."""
    kind = source.dtypes.get("productType") if isinstance(source, pd.DataFrame) else None
    known = {*kind.categories} if isinstance(kind, pd.CategoricalDtype) else set()
    return known >= {*catalogue} or known >= {*FIRST_PRODUCTS}
