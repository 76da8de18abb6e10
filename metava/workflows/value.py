"""Full Monte Carlo: every contract on every path."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from metava._types import FilePath, Progress
from metava.engine import Engine
from metava.engine.cashflows import expected_cashflows
from metava.errors import InputError
from metava.io.readers.inforce import Columns, Names, Portfolio, Reading
from metava.io.storage.checkpoint import Checkpoint
from metava.io.storage.output import check_output, table_writer
from metava.market import IndexScenarios, Market
from metava.workflows.book import Book
from metava.workflows.chunks import ChunkedRun, chunk_rows, split
from metava.workflows.inputs import set_up
from metava.workflows.totals import ALL, attach


def value(
    portfolio: Portfolio,
    *,
    conventions: str = "standard",
    stream: str | None = None,
    paths: int | None = None,
    seed: int | None = None,
    greeks: str | None = None,
    market: Market | FilePath | None = None,
    scenarios: IndexScenarios | FilePath | None = None,
    threads: int | None = None,
    scheduler: str | None = None,
    date_order: str | None = None,
    columns: Columns = None,
    sheet: Names = None,
    keep: Names = None,
    by: Names = None,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """The value and the Greeks of every contract, in the portfolio's row order.

    Returns `recordID`; `fmv`, the value of the guarantees less the charges for them, so positive
    for a liability; its standard error `fmv_se`; its three parts; a delta for each index, in money
    for a move of 100%; and a rho for each swap rate, in money for a basis point. `metava.totals`
    gives the table's totals with their errors.

    Args:
        portfolio: An in-force file, a pandas or Polars frame, or a list of those.
        conventions: `standard`, or `dataset` or `study` to reproduce the papers.
        stream, paths, greeks: By default `sobol`, 1,024 and `pathwise`; or `published`, 1,000 and
            `bump` under the papers' conventions. There are also the stream `random` and the Greeks
            `none`.
        seed: Seeds the scenarios; 1 by default.
        market: A `Market` or a market file.
        scenarios: Index paths from another generator, or their folder, in place of a stream.
        threads: By default, every core.
        scheduler: The address of a Dask scheduler, or `local` to start a cluster.
        date_order, columns, sheet: How to read the portfolio, as in `read_portfolio`.
        keep: Columns of the portfolio to add at the end of the results.
        by: Columns of the portfolio to total by, for `metava.totals(results, by=...)`.
        progress: Called as `progress(stage, done, total)`.
    """
    simulation = set_up(
        market=market,
        conventions=conventions,
        stream=stream,
        paths=paths,
        seed=seed,
        greeks=greeks,
        scenarios=scenarios,
    )
    book = Book(portfolio, simulation, Reading(date_order, columns, sheet, keep, by))
    options: dict[str, Any] = {"threads": threads, "scheduler": scheduler, "progress": progress}
    values, totals = value_table(Engine(simulation), book.contracts, groups=book.groups, **options)
    summary = {"control_totals": book.control_totals}
    return attach(book.with_kept(values), *book.groups.split(totals), summary)


def value_table(
    engine: Engine, contracts: pd.DataFrame, **options: Any
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The values and the totals of a contract table. `options` are those of `ChunkedRun`."""
    run = ChunkedRun(engine, len(contracts), **options)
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
    """

    contracts: int
    totals: pd.DataFrame
    by_product: pd.DataFrame
    settings: dict[str, Any]
    rejected: int
    resumed: int
    control_totals: dict[str, Any] = field(default_factory=dict)
    by: dict[str, pd.DataFrame] = field(default_factory=dict)


def value_file(
    portfolio: Portfolio,
    output: FilePath,
    *,
    skip_invalid: bool = False,
    threads: int | None = None,
    scheduler: str | None = None,
    date_order: str | None = None,
    columns: Columns = None,
    sheet: Names = None,
    keep: Names = None,
    by: Names = None,
    progress: Progress | None = None,
    **settings: Any,
) -> Summary:
    """`value`, streamed to the file `output` in memory that does not grow with the portfolio.

    Finished chunks wait in the folder `<output>.chunks` until the file is complete, so a run that
    was killed resumes from them. With `skip_invalid`, bad rows go to `<output's stem>.rejects.csv`
    and the rest are valued. `settings` are the remaining arguments of `value`.
    """
    check_output(output, portfolio, settings.get("market"), settings.get("scenarios"))
    simulation = set_up(**settings)
    reading, rows = Reading(date_order, columns, sheet, keep, by), chunk_rows(simulation)
    book = Book(portfolio, simulation, reading, skip_invalid=skip_invalid, output=output, rows=rows)
    checkpoint, count, done = Checkpoint(output), book.chunks.rows, 0
    run = ChunkedRun(
        Engine(simulation),
        count,
        groups=book.groups,
        threads=threads,
        scheduler=scheduler,
        checkpoint=checkpoint if count > rows else None,
        progress=progress,
    )
    with table_writer(output) as write:
        for values in run.values(book):
            write(book.with_kept(values, done))
            done += len(values)
    checkpoint.clear()
    book.settle_rejects()
    totals, by_group = book.groups.split(run.totals())
    return Summary(
        count,
        totals.loc[ALL],
        totals.drop(ALL, level="product"),
        simulation.settings(),
        book.chunks.skipped,
        run.resumed,
        book.control_totals,
        by_group,
    )


def cashflows(
    portfolio: Portfolio,
    record: object,
    *,
    date_order: str | None = None,
    columns: Columns = None,
    sheet: Names = None,
    **settings: Any,
) -> pd.DataFrame:
    """The expected cash flows of the contract whose `recordID` is `record`, a row for each step.

    `present_value` adds up to the contract's `fmv` under the same `settings`, which are the
    arguments of `value` from `conventions` to `scenarios`.
    """
    simulation = set_up(greeks="none", **settings)
    book = Book(portfolio, simulation, Reading(date_order, columns, sheet))
    contracts = book.contracts
    contract = contracts[contracts["recordID"].astype(str) == str(record)]
    if contract.empty:
        examples = ", ".join(contracts["recordID"].head(3).astype(str))
        raise InputError(
            f"{contracts.attrs['source']}: no contract has the recordID {record}. "
            f"Give one as the file writes it, such as {examples}."
        )
    steps = expected_cashflows(Engine(simulation), contract)
    steps.attrs["summary"] = {"control_totals": book.control_totals}
    return steps
