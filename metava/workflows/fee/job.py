"""Reading a portfolio, finding its fair fees chunk by chunk, and summing them up."""

from collections.abc import Callable
from contextlib import ExitStack
from typing import Any, Unpack

import numpy as np
import pandas as pd

from metava._types import FilePath, Floats, Ints
from metava.compute.threads import thread_count
from metava.engine import Engine, Simulation, cluster
from metava.engine.contract.terms import has_matured
from metava.errors import warn
from metava.io.inforce.chunks import Portfolio, Reading
from metava.io.storage.checkpoint import Checkpoint
from metava.io.storage.output import check_output, write_table
from metava.portfolio.catalogue import Living
from metava.portfolio.table import content_hash, fund_values, results_frame
from metava.portfolio.validation import MAX_FEE
from metava.workflows.book import Book, need_output
from metava.workflows.chunks import chunk_rows, split
from metava.workflows.fee.search import lowest_roots
from metava.workflows.settings import (
    Compute,
    ValueKeywords,
    accepts_keywords,
    input_files,
    pick,
    set_up,
)
from metava.workflows.totals import ALL, Results, as_table

COLUMNS = ["fair_fee", "fair_fee_se", "no_fee"]
REASONS = [
    "the contract has matured",
    "the account is empty and pays no fee",
    "the death benefit's own fee already covers both guarantees",
    f"no fee under {MAX_FEE:.0%} a year covers the guarantee on these paths; on others one may",
    f"no fee under {MAX_FEE:.0%} a year covers the guarantee",
]
"""Why a contract has no fair fee. The first that applies is given."""


@as_table
@accepts_keywords
def fee(
    portfolio: Portfolio,
    *,
    output: FilePath | None = None,
    skip_invalid: bool = False,
    **keywords: Unpack[ValueKeywords],
) -> Results:
    """Each contract's fair fee: the lowest `riderFee` at which its `fmv` is 0, on the same paths.

    Returns a DataFrame of `recordID`; `fair_fee`, a yearly fraction (0.01 is 100 bp) of the account
    or of the base, whichever the main benefit's fee is on; its standard error `fair_fee_se`; and
    `no_fee`, which says why where those two are missing. `attrs["summary"]` counts the reasons.

    Args:
        output: A file for the table. A run that has one, and is stopped, can be resumed.
        skip_invalid: Leave out bad rows, and write them beside `output`.
        **keywords: Those of `metava.value`, but `greeks` and `extra` have no effect.

    Examples:
        A return-of-premium GMMB breaks even at its fair fee, here in basis points:

        >>> import metava
        >>> book = metava.generate(contracts=1, mix={"MBRP": 1})
        >>> fair = metava.fee(book)["fair_fee"]
        >>> round(1e4 * fair.item())
        14
        >>> round(metava.value(book.assign(riderFee=fair))["fmv"].item())
        0
    """
    need_output(skip_invalid, output)
    if output is not None:
        check_output(output, portfolio, *input_files(keywords))
    if keywords.pop("extra", None) or keywords.get("greeks") not in (None, "none"):
        warn("Not used, as a fair fee has no Greeks: --greeks, --extra.")
    keywords["greeks"] = "none"
    simulation, reading = set_up(**keywords), pick(Reading, keywords)
    book = Book(
        portfolio, simulation, reading, skip_invalid=skip_invalid, output=output, results=COLUMNS
    )
    contracts = book.contracts
    checkpoint = Checkpoint(output) if output and len(contracts) > chunk_rows(simulation) else None
    numbers, resumed = _solve(Engine(simulation), contracts, pick(Compute, keywords), checkpoint)
    fees = results_frame(contracts, numbers[:, :2], COLUMNS[:2])
    fees["no_fee"] = pd.array([*REASONS, None], "string")[numbers[:, 2].astype(int)]
    table = book.with_kept(fees)
    if output is not None:
        write_table(table, output)
        Checkpoint(output).clear()
        book.settle_rejects()

    fees = fees.assign(charged=contracts["riderFee"])
    by: dict[str, dict[str, Any]] = {name: {} for name in book.groups.names}
    for (name, label), rows in zip(book.groups.labels, book.groups.members(), strict=True):
        by[name][label] = _digest(fees.iloc[rows])
    by_product = {
        name: {"fee_on": "base" if simulation.catalogue.of([name]).fee_on_base[0] else "account"}
        | _digest(rows)
        for name, rows in fees.groupby(contracts["productType"], observed=True)
    }
    summary = {
        "control_totals": book.control_totals,
        "contracts": len(contracts),
        "rejected": book.chunks.skipped,
        "resumed": resumed,
        **simulation.settings(),
        "lapses": book.lapses,
        "basis": book.basis,
        "no_fee": {reason: int(count) for reason, count in fees["no_fee"].value_counts().items()},
        ALL: _digest(fees),
        "by_product": by_product,
    }
    return Results(table, summary | ({"by": by} if by else {}))


def _digest(fees: pd.DataFrame) -> dict[str, Any]:
    """Two counts, and then yearly fractions over the contracts that have a fair fee."""
    fair = fees.dropna(subset="fair_fee")
    return {
        "contracts": len(fees),
        "with_fee": len(fair),
        "median_charged": float(fair["charged"].median()),
        "lowest": float(fair["fair_fee"].min()),
        "median": float(fair["fair_fee"].median()),
        "highest": float(fair["fair_fee"].max()),
        "median_se": float(fair["fair_fee_se"].median()),
    }


def _solve(
    engine: Engine, contracts: pd.DataFrame, compute: Compute, checkpoint: Checkpoint | None
) -> tuple[Floats, int]:
    """`COLUMNS` as numbers; and for how many contracts an interrupted run had found them."""
    simulation, threads = engine.simulation, thread_count(compute.threads)
    salt, parts, done, resumed = f"fee {simulation.fingerprint()}", [], 0, 0

    def advance(count: int) -> None:
        nonlocal done
        done += count
        if compute.progress:
            compute.progress("solving", done, len(contracts))

    def value(table: pd.DataFrame) -> pd.DataFrame:
        if workers is None:
            return engine.value(table, threads=threads, advance=lambda _: advance(0)).values
        pieces = split(table, len(table) // (2 * max(workers.slots(), 1)) + 1)
        return pd.concat([wait().values for wait in [*map(workers.submit, pieces)]])

    with ExitStack() as stack:
        workers = None
        if compute.scheduler is not None:
            workers = stack.enter_context(cluster.connect(compute.scheduler, simulation, threads))
        for chunk in split(contracts, chunk_rows(simulation)):
            key = content_hash(chunk, salt)
            if saved := checkpoint and checkpoint.load(key):
                parts.append(saved[0])
                resumed += len(chunk)
                advance(len(chunk))
                continue
            parts.append(_solve_chunk(chunk, simulation, value, advance))
            if checkpoint:
                checkpoint.save(key, parts[-1], np.empty(0))
    if resumed:
        warn(f"Resumed: an interrupted run had finished {resumed:,} contracts.")
    return np.vstack(parts), resumed


def _solve_chunk(
    chunk: pd.DataFrame,
    simulation: Simulation,
    value: Callable[[pd.DataFrame], pd.DataFrame],
    advance: Callable[[int], None],
) -> Floats:
    """The fee, its error, and the place in `REASONS` or -1."""

    def at_fees(rows: Ints, fees: Floats) -> tuple[Floats, Floats]:
        values = value(chunk.iloc[rows].assign(riderFee=fees))
        return values["fmv"].to_numpy(), values["fmv_se"].to_numpy()

    roots = lowest_roots(at_fees, len(chunk), advance)
    matured = has_matured(chunk, simulation.convention)
    renews = simulation.catalogue.of(chunk["productType"]).living == Living.ACCUMULATION
    empty = ~fund_values(chunk).any(axis=1) & ~renews
    reasons = np.array([matured, empty, roots.covered, roots.nearly, np.isnan(roots.fee)])
    none = reasons.any(axis=0)
    numbers = np.where(none, np.nan, [roots.fee, roots.se])
    return np.column_stack([*numbers, np.where(none, reasons.argmax(axis=0), -1)])
