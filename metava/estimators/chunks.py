"""Valuing a portfolio chunk by chunk."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from metava.compute.checkpoint import Checkpoint
from metava.compute.dispatch import Advance, Arrays, Compute, Dispatch
from metava.engine import Engine, Simulation
from metava.engine.tiles import batch_sizes
from metava.engine.valuation import standard_error
from metava.estimators.groups import Groups
from metava.estimators.totals import ALL, interval_table
from metava.io.inforce.chunks import CHUNK
from metava.portfolio.table import content_hash


def chunk_rows(simulation: Simulation) -> int:
    """A few seconds' work for one core, so that a killed run never loses much."""
    cost = max(simulation.paths // 1024, 1) * (4 if simulation.greeks == "bump" else 1)
    return max(CHUNK // cost, CHUNK // 64)


def split(contracts: pd.DataFrame, rows: int) -> Iterator[pd.DataFrame]:
    """A table in memory as chunks."""
    return (contracts.iloc[start : start + rows] for start in range(0, len(contracts), rows))


@dataclass(frozen=True)
class OnChunk:
    """The task of calling `function(engine, chunk, threads, advance)`.

    Attributes:
        label: Tells its results from those of another function, in a checkpoint.
    """

    function: Callable[[Engine, pd.DataFrame, int | None, Advance], Arrays]
    chunk: pd.DataFrame
    label: str = ""

    def __len__(self) -> int:
        return len(self.chunk)

    def key(self, salt: str) -> str:
        return content_hash(self.chunk, self.label + salt)

    def run(self, engine: Engine, threads: int | None, advance: Advance) -> Arrays:
        return self.function(engine, self.chunk, threads, advance)


class ChunkedRun:
    """One valuation of `count` contracts. Exhaust `values`, then ask for `totals`."""

    def __init__(
        self,
        engine: Engine,
        count: int,
        compute: Compute,
        groups: Groups | None = None,
        checkpoint: Checkpoint | None = None,
    ) -> None:
        kept = checkpoint if count > chunk_rows(engine.simulation) else None
        self.dispatch, self._engine = Dispatch(engine, count, compute, "valuing", kept), engine
        self._batch_paths = batch_sizes(engine.simulation).astype(float)
        self._groups = groups or Groups.none(count)
        self._counts = pd.Series(0, list(engine.simulation.catalogue))
        rows = len(self._counts) + len(self._groups.labels)
        self._batch_totals = np.zeros((rows, len(self._batch_paths), len(engine.columns)))

    def values(self, chunks: Iterable[pd.DataFrame]) -> Iterator[pd.DataFrame]:
        """Each chunk's values, in order."""
        for chunk, (numbers, batch_totals) in self.dispatch.map(self._tasks(chunks)):
            self._batch_totals[: len(batch_totals)] += batch_totals
            self._counts += chunk["productType"].value_counts(sort=False)
            yield self._engine.frame(chunk, numbers)

    def totals(self) -> pd.DataFrame:
        """Totals with their intervals, by product or group, and column."""
        held, paths = self._counts > 0, self._batch_paths
        by_product, by_group = np.split(self._batch_totals, [len(held)])
        sums = np.concatenate([by_product.sum(axis=0)[None], by_product[held], by_group])
        names = [ALL, *held.index[held], *self._groups.keys]
        value, se = sums.sum(axis=1) / paths.sum(), standard_error(sums.swapaxes(1, 2), paths)
        return interval_table(names, self._engine.columns, value, se, len(paths) - 1)

    def _tasks(self, chunks: Iterable[pd.DataFrame]) -> Iterator[tuple[pd.DataFrame, OnChunk]]:
        first = 0
        for chunk in chunks:
            codes, first = self._groups.codes[first : first + len(chunk)], first + len(chunk)
            if codes.size:  # `Engine.value` also totals by columns of these names.
                chunk = chunk.assign(**{f"group{n}": c for n, c in enumerate(codes.T, 1)})
            yield chunk, OnChunk(_value, chunk)


def value_table(
    engine: Engine, contracts: pd.DataFrame, compute: Compute, groups: Groups | None = None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The values and the totals of a contract table."""
    run = ChunkedRun(engine, len(contracts), compute, groups)
    parts = run.values(split(contracts, chunk_rows(engine.simulation)))
    return pd.concat(parts, ignore_index=True), run.totals()


def _value(engine: Engine, chunk: pd.DataFrame, threads: int | None, advance: Advance) -> Arrays:
    valuation = engine.value(chunk, threads=threads, advance=advance)
    return valuation.values.iloc[:, 1:].to_numpy(), valuation.batch_totals
