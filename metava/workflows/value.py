"""Full Monte Carlo: every contract on every path."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from metava._types import FilePath, Progress
from metava.engine import Engine
from metava.engine.cashflows import expected_cashflows
from metava.errors import InputError, warn
from metava.io.checkpoint import Checkpoint
from metava.io import inforce
from metava.io.output import check_output, table_writer
from metava.market import IndexScenarios, Market
from metava.workflows.chunks import ChunkedRun, chunk_rows, split
from metava.workflows.inputs import Remarks, remark_on, set_up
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
    contracts = inforce.read_contracts(portfolio, date_order=date_order, market=simulation.market)
    remark_on(contracts, simulation)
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
    inputs = (portfolio, settings.get("market"), settings.get("scenarios"))
    check_output(output, *inputs)
    simulation = set_up(**settings)
    engine, remarks, rows = Engine(simulation), Remarks(simulation), chunk_rows(simulation)
    with rejects_beside(output, *inputs, wanted=skip_invalid) as rejects:
        chunks = inforce.read_chunks(
            portfolio,
            date_order=date_order,
            market=simulation.market,
            on_invalid=rejects,
            rows=rows,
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
    totals, rejected = run.totals(), rejects.count if rejects else 0
    whole, by_product = totals.loc[ALL], totals.drop(ALL)
    return Summary(chunks.rows, whole, by_product, simulation.settings(), rejected, run.resumed)


class Rejects:
    """The reader's `on_invalid`: writes the bad rows to a file, which it opens only if need be."""

    def __init__(self, path: Path, files: ExitStack) -> None:
        self.path, self.count, self._files = path, 0, files

    def __call__(self, rows: pd.DataFrame) -> None:
        if not self.count:
            self._write = self._files.enter_context(table_writer(self.path))
        self._write(rows)
        self.count += len(rows)


@contextmanager
def rejects_beside(output: FilePath, *inputs: object, wanted: bool) -> Iterator[Rejects | None]:
    """Where `--skip-invalid` puts the bad rows of the file read in the block; None if not wanted."""
    if not wanted:
        yield None
        return
    stem = Path(Path(output).name.removesuffix(".gz")).stem
    path = Path(output).with_name(f"{stem}.rejects.csv")
    check_output(path, *inputs)
    with ExitStack() as files:
        rejects = Rejects(path, files)
        yield rejects
    if rejects.count:
        warn(f"Invalid rows left out: {rejects.count:,}. They are in {path}, with the reasons.")
    elif path.exists():
        warn(f"No row was left out. {path} is from an earlier run.")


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
    simulation = set_up(**settings | {"greeks": "none"})
    contracts = inforce.read_contracts(portfolio, date_order=date_order, market=simulation.market)
    contract = contracts[contracts["recordID"].astype(str) == str(record)]
    if contract.empty:
        examples = ", ".join(contracts["recordID"].head(3).astype(str))
        raise InputError(
            f"{contracts.attrs['source']}: no contract has the recordID {record}. "
            f"Give one as the file writes it, such as {examples}."
        )
    remark_on(contract, simulation)
    return expected_cashflows(Engine(simulation), contract)
