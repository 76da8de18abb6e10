"""Valuing a portfolio chunk by chunk, here or on a cluster, keeping each chunk as it finishes.

The chunks are the same wherever they run, so the results are too, to the last bit.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack

import numpy as np
import pandas as pd

from metava._threads import thread_count
from metava.engine import Engine, Simulation, Valuation, cluster
from metava.engine.tiles import batch_sizes
from metava.errors import warn
from metava.io.readers.inforce import CHUNK
from metava.io.storage.checkpoint import Checkpoint
from metava.portfolio.table import content_hash
from metava.workflows.groups import Groups
from metava.workflows.settings import Compute
from metava.workflows.totals import product_counts, simulated_totals


def chunk_rows(simulation: Simulation) -> int:
    """A few seconds' work for one core, so that a killed run never loses much."""
    cost = max(simulation.paths // 1024, 1) * (4 if simulation.greeks == "bump" else 1)
    return max(CHUNK // cost, CHUNK // 64)


def split(contracts: pd.DataFrame, rows: int) -> Iterator[pd.DataFrame]:
    """A table in memory as chunks."""
    return (contracts.iloc[start : start + rows] for start in range(0, len(contracts), rows))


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
        self._engine, self._count, self._progress = engine, count, compute.progress
        self._threads, self._scheduler = thread_count(compute.threads), compute.scheduler
        self._checkpoint, self._fingerprint = checkpoint, engine.simulation.fingerprint()
        self._batch_paths = batch_sizes(engine.simulation).astype(float)
        self._groups = groups or Groups.none(count)
        self._products = pd.Series(0, list(engine.simulation.catalogue))
        rows = len(self._products) + len(self._groups.labels)
        self._batch_totals = np.zeros((rows, len(self._batch_paths), len(engine.columns)))
        self._done = 0
        self.resumed = 0
        """Contracts whose values came from the checkpoint."""

    def values(self, chunks: Iterable[pd.DataFrame]) -> Iterator[pd.DataFrame]:
        """Each chunk's values, in order."""
        self._advance(0)
        with ExitStack() as stack:
            workers = None
            if self._scheduler is not None:
                simulation = self._engine.simulation
                connection = cluster.connect(self._scheduler, simulation, self._threads)
                workers = stack.enter_context(connection)
            started: deque[Callable[[], pd.DataFrame]] = deque()
            first = 0
            for chunk in chunks:
                codes, first = self._groups.codes[first : first + len(chunk)], first + len(chunk)
                if codes.size:
                    chunk = chunk.assign(**{f"group{n}": c for n, c in enumerate(codes.T, 1)})
                started.append(self._start(chunk, workers))
                # Enough in flight to keep a cluster busy, and no more, to bound the memory.
                while len(started) > (2 * workers.slots() if workers else 0):
                    yield started.popleft()()
            while started:
                yield started.popleft()()
        if self.resumed:
            warn(f"Resumed: {self.resumed:,} contracts had been valued by an interrupted run.")

    def totals(self) -> pd.DataFrame:
        """Totals with their intervals, by product or group, and column."""
        sums, paths, columns = self._batch_totals, self._batch_paths, self._engine.columns
        return simulated_totals(sums, paths, columns, self._products, self._groups.keys)

    def _start(
        self, chunk: pd.DataFrame, workers: cluster.Cluster | None
    ) -> Callable[[], pd.DataFrame]:
        """Hand a chunk to the cluster, if any. The function returned waits for it, or values it."""
        key = content_hash(chunk, self._fingerprint) if self._checkpoint else ""
        saved = self._checkpoint.load(key) if self._checkpoint else None
        remote = workers.submit(chunk) if workers and saved is None else None

        def finish() -> pd.DataFrame:
            if saved is not None:
                valuation = Valuation(self._engine.frame(chunk, saved[0]), saved[1])
                self.resumed += len(chunk)
            elif remote:
                valuation = remote()
            else:
                valuation = self._engine.value(chunk, threads=self._threads, advance=self._advance)
            if saved is not None or remote:
                self._advance(len(chunk))
            if self._checkpoint and saved is None:
                numbers = valuation.values.iloc[:, 1:].to_numpy()
                self._checkpoint.save(key, numbers, valuation.batch_totals)
            self._batch_totals[: len(valuation.batch_totals)] += valuation.batch_totals
            self._products += product_counts(chunk)
            return valuation.values

        return finish

    def _advance(self, contracts: int) -> None:
        self._done += contracts
        if self._progress:
            self._progress("valuing", self._done, self._count)
