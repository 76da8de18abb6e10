"""Full Monte Carlo: every contract on every path."""

from dataclasses import dataclass, field
from typing import Any, Unpack

import pandas as pd

from metava._types import FilePath
from metava.engine import Engine
from metava.engine.cashflows import expected_cashflows
from metava.errors import InputError
from metava.io.readers.inforce import Portfolio, Reading
from metava.io.storage.checkpoint import Checkpoint
from metava.io.storage.output import check_output, table_writer
from metava.workflows.book import Book
from metava.workflows.chunks import ChunkedRun, chunk_rows, split
from metava.workflows.groups import Groups
from metava.workflows.settings import (
    Compute,
    PathKeywords,
    ValueKeywords,
    door,
    input_files,
    pick,
    set_up,
)
from metava.workflows.totals import Results, Totals, as_table


@as_table
@door
def value(portfolio: Portfolio, **keywords: Unpack[ValueKeywords]) -> Results:
    """The value and the Greeks of every contract, in the portfolio's row order.

    Returns `recordID`; `fmv`, the value of the guarantees less the charges for them, so positive
    for a liability; its standard error `fmv_se`; its three parts; a delta for each index, in money
    for a move of 100%; and a rho for each quote, in money for a basis point. `metava.totals`
    gives the table's totals with their errors.

    Args:
        portfolio: An in-force file, a pandas or Polars frame, or a list of those.
        conventions: `standard`, or `dataset` or `study` to reproduce the papers.
        stream, paths, greeks: By default `sobol`, 1,024 and `pathwise`; or `published`, 1,000 and
            `bump` under the papers' conventions. There are also the stream `random` and the Greeks
            `none`.
        extra: `vega`, `gamma` or both, for each index. A vega is money for a point (0.01) on its
            volatilities. A move of x changes the value by about delta x + gamma x² / 2.
        seed: Seeds the scenarios; 1 by default.
        market: A `Market` or a market file.
        products: A TOML file of your own products, which join the built-in ones.
        behaviour: A TOML file of lapses and utilisation, or `typical`. By default nobody lapses.
        scenarios: Index paths from another generator, or their folder, in place of a stream.
        threads: By default, every core.
        scheduler: The address of a Dask scheduler, or `local` to start a cluster.
        date_order, columns, sheet: How to read the portfolio, as in `read_portfolio`.
        keep: Columns of the portfolio to add at the end of the results.
        by: Columns of the portfolio to total by, for `metava.totals(results, by=...)`.
        progress: Called as `progress(stage, done, total)`.
    """
    simulation, compute = set_up(**keywords), pick(Compute, keywords)
    book = Book(portfolio, simulation, pick(Reading, keywords))
    values, totals = value_table(Engine(simulation), book.contracts, compute, book.groups)
    return book.results(values, totals)


def value_table(
    engine: Engine, contracts: pd.DataFrame, compute: Compute, groups: Groups | None = None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The values and the totals of a contract table."""
    run = ChunkedRun(engine, len(contracts), compute, groups)
    parts = run.values(split(contracts, chunk_rows(engine.simulation)))
    return pd.concat(parts, ignore_index=True), run.totals()


@dataclass(frozen=True)
class Summary:
    """What `value_file` wrote.

    Attributes:
        totals, by_product: As `metava.totals` gives them.
        settings: The conventions, stream, paths, seed and Greeks, with their defaults filled in.
        rejected: Rows left out under `skip_invalid`.
        resumed: Contracts that an interrupted run had already valued.
        control_totals: As `metava.check` gives them.
        by: The totals by each column of `by`.
        lapses: Whether lapses applied to any contract.
    """

    contracts: int
    totals: pd.DataFrame
    by_product: pd.DataFrame
    settings: dict[str, Any]
    rejected: int
    resumed: int
    control_totals: dict[str, Any] = field(default_factory=dict)
    by: dict[str, pd.DataFrame] = field(default_factory=dict)
    lapses: bool = False


@door
def value_file(
    portfolio: Portfolio,
    output: FilePath,
    *,
    skip_invalid: bool = False,
    **keywords: Unpack[ValueKeywords],
) -> Summary:
    """`value`, streamed to the file `output` in memory that does not grow with the portfolio.

    Finished chunks wait in the folder `<output>.chunks` until the file is complete, so a run that
    was killed resumes from them. With `skip_invalid`, bad rows go to `<output's stem>.rejects.csv`
    and the rest are valued. The other arguments are those of `value`.
    """
    check_output(output, portfolio, *input_files(keywords))
    simulation, compute = set_up(**keywords), pick(Compute, keywords)
    reading, rows = pick(Reading, keywords), chunk_rows(simulation)
    book = Book(portfolio, simulation, reading, skip_invalid=skip_invalid, output=output, rows=rows)
    checkpoint, count, done = Checkpoint(output), book.chunks.rows, 0
    kept = checkpoint if count > rows else None
    run = ChunkedRun(Engine(simulation), count, compute, book.groups, kept)
    with table_writer(output) as write:
        for values in run.values(book):
            write(book.with_kept(values, done))
            done += len(values)
    checkpoint.clear()
    book.settle_rejects()
    whole, by_product, by = Totals.of(*book.groups.split(run.totals()))
    settings, rejected = simulation.settings(), book.chunks.skipped
    return Summary(
        count,
        whole,
        by_product,
        settings,
        rejected,
        run.resumed,
        book.control_totals,
        by,
        book.lapses,
    )


@as_table
@door
def cashflows(portfolio: Portfolio, record: object, **keywords: Unpack[PathKeywords]) -> Results:
    """The expected cash flows of the contract whose `recordID` is `record`, a row for each step.

    `present_value` adds up to the contract's `fmv` under the same arguments of `value`.
    """
    simulation = set_up(greeks="none", **keywords)
    book = Book(portfolio, simulation, pick(Reading, keywords))
    contracts = book.contracts
    contract = contracts[contracts["recordID"].astype(str) == str(record)]
    if contract.empty:
        examples = ", ".join(contracts["recordID"].head(3).astype(str))
        raise InputError(
            f"{contracts.attrs['source']}: no contract has the recordID {record}. "
            f"Give one as the file writes it, such as {examples}."
        )
    steps = expected_cashflows(Engine(simulation), contract)
    lapses = simulation.lapses(contract["productType"])
    return Results(steps, {"control_totals": book.control_totals, "lapses": lapses})
