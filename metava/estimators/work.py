"""What every method of `estimate` is given, and what it hands back."""

import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol, Self

import pandas as pd

from metava._types import Ints
from metava.compute.checkpoint import Checkpoint
from metava.compute.disk_list import DiskList
from metava.compute.dispatch import Compute
from metava.engine import Engine, Simulation
from metava.estimators import chunks
from metava.estimators.groups import Groups

_SMALL_CHUNKS = 12


class Stopwatch:
    """The process's CPU seconds in each named stage."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = {}

    @contextmanager
    def __call__(self, stage: str) -> Iterator[None]:
        started = time.process_time()
        yield
        self.seconds[stage] = self.seconds.get(stage, 0.0) + time.process_time() - started


class Streamed(Protocol):
    """A portfolio that need not be in memory all at once."""

    def __len__(self) -> int: ...

    def in_chunks(self, rows: int) -> Iterator[pd.DataFrame]: ...

    @property
    def contracts(self) -> pd.DataFrame: ...


@dataclass(frozen=True)
class Workload:
    """The contracts to estimate, and what values them."""

    engine: Engine
    source: pd.DataFrame | Streamed
    compute: Compute
    groups: Groups
    clock: Stopwatch = field(default_factory=Stopwatch)
    checkpoint: Checkpoint | None = None

    def __len__(self) -> int:
        return len(self.source)

    @property
    def contracts(self) -> pd.DataFrame:
        """The whole table, for what cannot work on `chunks`."""
        return self.source if isinstance(self.source, pd.DataFrame) else self.source.contracts

    def chunks(self, rows: int | None = None) -> Iterator[pd.DataFrame]:
        """The contracts, so many at a time."""
        if isinstance(self.source, pd.DataFrame):
            return chunks.split(self.source, rows or chunks.CHUNK)
        return self.source.in_chunks(rows or chunks.CHUNK)

    def take(self, rows: Ints) -> pd.DataFrame:
        """Some of the contracts, by their rows in ascending order."""
        parts, first = [], 0
        for chunk in self.chunks():
            parts.append(chunk.iloc[rows[(first <= rows) & (rows < first + len(chunk))] - first])
            first += len(chunk)
        return pd.concat(parts).set_axis(rows)

    def value(self, rows: Ints) -> pd.DataFrame:
        """Some contracts' values on every path, by their rows."""
        with self.clock("simulation"):
            return self.engine.value(self.contracts.iloc[rows], threads=self.compute.threads).values

    @property
    def is_large(self) -> bool:
        """Whether an estimate keeps its work on disk."""
        return len(self) > _SMALL_CHUNKS * chunks.CHUNK

    def new_list(self, bulky: bool = False) -> Any:
        """An empty list, or what stands for one, to hold something of each chunk."""
        half_as_large = 2 * len(self) > _SMALL_CHUNKS * chunks.CHUNK
        return DiskList() if self.is_large or (bulky and half_as_large) else []


@dataclass(frozen=True)
class Estimation:
    """A portfolio's estimated values.

    Attributes:
        simulation: The one that they stand for. A tolerance may have raised its paths.
        parts: The chunks of `values`, with any columns that were `dropped`.
        totals: By product or group, and column, with intervals.
        representatives: The rows of the contracts with full values or labels.
        details: Facts for the summary: the `method`, and those that only it has.
        how: What was done, in a sentence whose blanks the summary fills.
        unused: The keywords of `estimate` that had no effect, and why.
        model: The fitted `TwoFidelityModel` or `Metamodel`; None if all were valued in full.
        held_out: Some contracts' `predicted` and `simulated` results, under those two keys, where
            the fit did not see the latter.
        errors: The `audit.Errors` behind the intervals of a model that has none of its own.
        guide: For the guided model, the `Guidance` that makes its rough values.
    """

    simulation: Simulation
    parts: Iterable[pd.DataFrame]
    totals: pd.DataFrame
    representatives: Ints
    details: dict[str, Any]
    how: str
    unused: tuple[Sequence[str], str] = ((), "")
    model: Any = None
    held_out: dict[str, pd.DataFrame] = field(default_factory=dict)
    errors: Any = None
    guide: Any = None
    dropped: Sequence[str] = ()

    def chunks(self) -> Iterator[pd.DataFrame]:
        """`recordID` and the columns covered; if the model knows it, also each one's `_se`."""
        return (part.drop(columns=self.dropped) if self.dropped else part for part in self.parts)

    @cached_property
    def values(self) -> pd.DataFrame:
        """The same as one table."""
        return pd.concat(self.chunks(), ignore_index=True)

    def only(self, targets: Sequence[str] | None, errors: bool = True) -> Self:
        """A simulation gives every column: this has the `targets`, with or without `errors`."""
        columns = self.simulation.target_columns
        targets = targets or columns
        kept = [*targets, *(f"{name}_se" for name in targets if errors)]
        dropped = [c + end for c in columns for end in ("", "_se") if c + end not in kept]
        totals = self.totals[self.totals.index.isin(targets, level="column")]
        return replace(self, dropped=dropped, totals=totals)
