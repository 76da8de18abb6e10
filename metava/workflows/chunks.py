"""Valuing a portfolio chunk by chunk, here or on a cluster, keeping each chunk as it finishes.

The chunks are the same wherever they run, so the results are too, to the last bit.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Protocol, TypeVar

import numpy as np
import pandas as pd

from metava._types import Floats
from metava.compute.threads import thread_count
from metava.engine import Engine, Simulation, cluster
from metava.engine.tiles import batch_sizes
from metava.errors import warn
from metava.io.inforce.chunks import CHUNK
from metava.io.storage.checkpoint import Checkpoint
from metava.portfolio.table import content_hash
from metava.workflows.groups import Groups
from metava.workflows.settings import Compute
from metava.workflows.totals import product_counts, simulated_totals

T = TypeVar("T")


def chunk_rows(simulation: Simulation) -> int:
    """A few seconds' work for one core, so that a killed run never loses much."""
    cost = max(simulation.paths // 1024, 1) * (4 if simulation.greeks == "bump" else 1)
    return max(CHUNK // cost, CHUNK // 64)


def split(contracts: pd.DataFrame, rows: int) -> Iterator[pd.DataFrame]:
    """A table in memory as chunks."""
    return (contracts.iloc[start : start + rows] for start in range(0, len(contracts), rows))


class Task(Protocol):
    """Work on some contracts, which a cluster can carry and a checkpoint can keep."""

    def __len__(self) -> int: ...

    def key(self, salt: str) -> str:
        """A hash of all that the results depend on, given that of the simulation."""

    def run(
        self, engine: Engine, threads: int | None, advance: Callable[[int], None] | None = None
    ) -> tuple[Floats, Floats]:
        """Numbers for each contract, and sums by batch. `advance` is told of contracts done."""


class Dispatch:
    """Runs tasks that hold `count` contracts in all.

    Attributes:
        resumed: Contracts whose results came from the checkpoint.
    """

    def __init__(
        self,
        engine: Engine,
        count: int,
        compute: Compute,
        checkpoint: Checkpoint | None,
        stage: str,
    ) -> None:
        self._engine, self._count, self._progress = engine, count, compute.progress
        self._threads, self._scheduler = thread_count(compute.threads), compute.scheduler
        self._checkpoint, self._stage = checkpoint, stage
        self._salt = engine.simulation.fingerprint() if checkpoint else ""
        self._done = self.resumed = 0

    def run(self, tasks: Iterable[tuple[T, Task]]) -> Iterator[tuple[T, Floats, Floats]]:
        """Each task's results in order, after whatever came with it."""
        self._advance(0)
        with ExitStack() as stack:
            workers = None
            if self._scheduler is not None:
                simulation = self._engine.simulation
                connection = cluster.connect(self._scheduler, simulation, self._threads)
                workers = stack.enter_context(connection)
            started: deque[Callable[[], tuple[T, Floats, Floats]]] = deque()
            for task in tasks:
                started.append(self._start(*task, workers))
                del task
                # Enough in flight to keep a cluster busy, and no more, to bound the memory.
                while len(started) > (2 * workers.slots() if workers else 0):
                    yield started.popleft()()
            while started:
                yield started.popleft()()
        if self.resumed:
            warn(f"Resumed: {self._saved()} by an interrupted run.")

    def _saved(self) -> str:
        return f"{self.resumed:,} contracts had been valued"

    def _start(
        self, tag: T, task: Task, workers: cluster.Cluster | None
    ) -> Callable[[], tuple[T, Floats, Floats]]:
        """Hand a task to the cluster, if any. The function returned waits for it, or runs it."""
        key = task.key(self._salt) if self._checkpoint else ""
        saved = self._checkpoint.load(key) if self._checkpoint else None
        remote = workers.call(_on_a_worker, task) if workers and saved is None else None

        def finish() -> tuple[T, Floats, Floats]:
            if saved is not None:
                results = saved
                self.resumed += len(task)
            else:
                results = (
                    remote() if remote else task.run(self._engine, self._threads, self._advance)
                )
                if self._checkpoint:
                    self._checkpoint.save(key, *results)
            if saved is not None or remote:
                self._advance(len(task))
            return tag, *results

        return finish

    def _advance(self, contracts: int) -> None:
        self._done += contracts
        if self._progress:
            self._progress(self._stage, self._done, self._count)


def _on_a_worker(engine: Engine, task: Task) -> tuple[Floats, Floats]:
    return task.run(engine, 1)


@dataclass(frozen=True)
class _InFull:
    chunk: pd.DataFrame

    def __len__(self) -> int:
        return len(self.chunk)

    def key(self, salt: str) -> str:
        return content_hash(self.chunk, salt)

    def run(
        self, engine: Engine, threads: int | None, advance: Callable[[int], None] | None = None
    ) -> tuple[Floats, Floats]:
        valuation = engine.value(self.chunk, threads=threads, advance=advance)
        return valuation.values.iloc[:, 1:].to_numpy(), valuation.batch_totals


class ChunkedRun(Dispatch):
    """One valuation of `count` contracts. Exhaust `values`, then ask for `totals`."""

    def __init__(
        self,
        engine: Engine,
        count: int,
        compute: Compute,
        groups: Groups | None = None,
        checkpoint: Checkpoint | None = None,
    ) -> None:
        super().__init__(engine, count, compute, checkpoint, "valuing")
        self._batch_paths = batch_sizes(engine.simulation).astype(float)
        self._groups = groups or Groups.none(count)
        self._products = pd.Series(0, list(engine.simulation.catalogue))
        rows = len(self._products) + len(self._groups.labels)
        self._batch_totals = np.zeros((rows, len(self._batch_paths), len(engine.columns)))

    def values(self, chunks: Iterable[pd.DataFrame]) -> Iterator[pd.DataFrame]:
        """Each chunk's values, in order."""
        for chunk, numbers, batch_totals in self.run(self._tasks(chunks)):
            self._batch_totals[: len(batch_totals)] += batch_totals
            self._products += product_counts(chunk)
            yield self._engine.frame(chunk, numbers)

    def totals(self) -> pd.DataFrame:
        """Totals with their intervals, by product or group, and column."""
        sums, paths, columns = self._batch_totals, self._batch_paths, self._engine.columns
        return simulated_totals(sums, paths, columns, self._products, self._groups.keys)

    def _tasks(self, chunks: Iterable[pd.DataFrame]) -> Iterator[tuple[pd.DataFrame, Task]]:
        first = 0
        for chunk in chunks:
            codes, first = self._groups.codes[first : first + len(chunk)], first + len(chunk)
            if codes.size:  # `Engine.value` also totals by columns of these names.
                chunk = chunk.assign(**{f"group{n}": c for n, c in enumerate(codes.T, 1)})
            yield chunk, _InFull(chunk)
