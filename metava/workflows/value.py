"""Full Monte Carlo: every contract on every path."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from metava._types import FilePath, Progress
from metava.engine import Engine
from metava.engine.cashflows import expected_cashflows
from metava.errors import InputError
from metava.io.checkpoint import Checkpoint
from metava.io.inforce import read_chunks
from metava.io.output import check_output, table_writer
from metava.market import IndexScenarios, Market
from metava.workflows.chunks import ChunkedRun, chunk_rows, split
from metava.workflows.inputs import Remarks, read_checked, reject_writer, set_up
from metava.workflows.totals import ALL, attach


def value(
    portfolio: pd.DataFrame | FilePath,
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
    progress: Progress | None = None,
) -> pd.DataFrame:
    """The value and the Greeks of every contract, in the portfolio's row order.

    Returns `recordID`; `fmv`, the value of the guarantees less the charges for them, so positive
    for a liability; its standard error `fmv_se`; its three parts; a delta for each index, in money
    for a move of 100%; and a rho for each swap rate, in money for a basis point. `metava.totals`
    gives the table's totals with their errors.

    Args:
        portfolio: An in-force file, or a pandas or Polars frame.
        conventions: `standard`, or `dataset` or `study` to reproduce the papers.
        stream, paths, greeks: By default `sobol`, 1,024 and `pathwise`; or `published`, 1,000 and
            `bump` under the papers' conventions. There are also the stream `random` and the Greeks
            `none`.
        seed: Seeds the scenarios; 1 by default.
        market: A `Market` or a market file.
        scenarios: Index paths from another generator, or their folder, in place of a stream.
        threads: By default, every core.
        scheduler: The address of a Dask scheduler, or `local` to start a cluster.
        date_order: `day-first` or `month-first`, for a file whose dates do not settle it.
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
    contracts = read_checked(portfolio, simulation, date_order)
    options: dict[str, Any] = {"threads": threads, "scheduler": scheduler, "progress": progress}
    return attach(*value_table(Engine(simulation), contracts, **options))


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
    """

    contracts: int
    totals: pd.DataFrame
    by_product: pd.DataFrame
    settings: dict[str, Any]
    rejected: int
    resumed: int


def value_file(
    portfolio: pd.DataFrame | FilePath,
    output: FilePath,
    *,
    skip_invalid: bool = False,
    threads: int | None = None,
    scheduler: str | None = None,
    date_order: str | None = None,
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
    engine, remarks, rows = Engine(simulation), Remarks(simulation), chunk_rows(simulation)
    rejects = reject_writer(output, portfolio, skip_invalid)
    chunks = read_chunks(
        portfolio, date_order=date_order, market=simulation.market, on_invalid=rejects, rows=rows
    )
    check_output(output, rows=chunks.rows)
    checkpoint = Checkpoint(output)
    run = ChunkedRun(
        engine,
        chunks.rows,
        threads=threads,
        scheduler=scheduler,
        checkpoint=checkpoint if chunks.rows > rows else None,
        progress=progress,
    )
    with table_writer(output) as write:
        for values in run.values(map(remarks.note, chunks)):
            write(values)
    checkpoint.clear()
    remarks.warn()
    totals, rejected = run.totals(), chunks.skipped
    whole, by_product = totals.loc[ALL], totals.drop(ALL, level="product")
    return Summary(chunks.rows, whole, by_product, simulation.settings(), rejected, run.resumed)


def cashflows(
    portfolio: pd.DataFrame | FilePath,
    record: object,
    *,
    date_order: str | None = None,
    **settings: Any,
) -> pd.DataFrame:
    """The expected cash flows of the contract whose `recordID` is `record`, a row for each step.

    `present_value` adds up to the contract's `fmv` under the same `settings`, which are the
    arguments of `value` from `conventions` to `scenarios`.
    """
    simulation = set_up(greeks="none", **settings)
    contracts = read_checked(portfolio, simulation, date_order)
    contract = contracts[contracts["recordID"].astype(str) == str(record)]
    if contract.empty:
        examples = ", ".join(contracts["recordID"].head(3).astype(str))
        raise InputError(
            f"{contracts.attrs['source']}: no contract has the recordID {record}. "
            f"Give one as the file writes it, such as {examples}."
        )
    return expected_cashflows(Engine(simulation), contract)
