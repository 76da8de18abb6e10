"""What every way of estimating is given and hands back, and the clock that times its stages."""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import pandas as pd

from metava._types import Ints
from metava.engine import Engine
from metava.io.storage.checkpoint import Checkpoint
from metava.io.storage.disk_list import DiskList
from metava.workflows import chunks
from metava.workflows.book import Book
from metava.workflows.estimate.guiding import Guidance
from metava.workflows.groups import Groups
from metava.workflows.settings import Compute
from metava.workflows.totals import Results, Totals

T = TypeVar("T")
_SMALL_CHUNKS = 12


@dataclass
class Estimation:
    """A portfolio's estimated values.

    Attributes:
        parts: The chunks of `values`.
        totals: By product and column, with intervals; empty until they have been worked out.
        representatives: The rows of the contracts with full values or labels.
        model: The fitted `TwoFidelityModel` or `Metamodel`; None if all were valued in full.
        held_out: Some contracts' `predicted` and `simulated` results, under those two keys, where
            the fit did not see the latter.
        errors: The `audit.Errors` behind the intervals of a model that has none of its own.
        guide: For the guided model, how its rough values are made.
        inputs: For a `Metamodel`, the contracts as it reads them: with any rough values.
        details: Facts for the summary that only some methods have.
        dropped: The columns of `parts` that are not wanted.
    """

    parts: Iterable[pd.DataFrame]
    totals: pd.DataFrame
    representatives: Ints
    model: Any
    held_out: dict[str, pd.DataFrame] = field(default_factory=dict)
    errors: Any = None
    guide: Guidance | None = None
    inputs: pd.DataFrame = field(default_factory=pd.DataFrame)
    details: dict[str, Any] = field(default_factory=dict)
    dropped: list[str] = field(default_factory=list)

    def chunks(self) -> Iterator[pd.DataFrame]:
        """`recordID` and the columns covered; if the model knows it, also each one's `_se`."""
        return (part.drop(columns=self.dropped) if self.dropped else part for part in self.parts)

    @property
    def values(self) -> pd.DataFrame:
        """The same as one table."""
        parts = [*self.chunks()]
        self.values = whole = pd.concat(parts, ignore_index=True) if parts[1:] else parts[0]
        return whole

    @values.setter
    def values(self, table: pd.DataFrame) -> None:
        self.parts, self.dropped = [table], []


class Estimate(NamedTuple):
    """`Results` whose table is put together only if it is asked for."""

    values: Callable[[], pd.DataFrame]
    summary: dict[str, Any]
    totals: Totals

    def table(self) -> pd.DataFrame:
        """As a user gets it."""
        return Results(self.values(), self.summary, self.totals).table()


def how(summary: Mapping[str, Any]) -> str:
    """What was done to the contracts, in a sentence."""
    if summary["method"] == "full":
        text = "Valued all {contracts:,} contracts in full, as {reason}."
    elif summary["method"] == "labels":
        text = "Estimated {contracts:,} contracts by {model} from {representatives:,} labels" + (
            ", guided by {guide_paths} paths or more of each."
            if "guide_paths" in summary
            else " alone."
        )
        if summary.get("audit"):
            text += " Its errors were measured on a random sample of {audit:,} of them."
        elif "audit" in summary:
            text += (
                " They hold no random sample of the portfolio, so nothing measures the totals' "
                "errors. For intervals, label all of 80 or more contracts from `metava select`."
            )
    elif "mean_paths" in summary:
        text = (
            "Simulated all {contracts:,} contracts, on {mean_paths:,.0f} of the {paths:,} paths on "
            "average, and {representatives:,} of them on every path."
        )
    else:
        text = (
            "Estimated {contracts:,} contracts by {model} from {representatives:,} representatives "
            "on {paths:,} paths"
        ) + (", and valued {audit:,} more to measure its errors." if summary["audit"] else ".")
    return text.format(**summary)


class Stopwatch:
    """The process's CPU seconds in each named stage."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = {}
        self._stages: list[str] = []

    @contextmanager
    def __call__(self, stage: str) -> Iterator[None]:
        started = time.process_time()
        self._stages.append(stage)
        try:
            yield
        finally:
            self._stages.pop()
            self.seconds[stage] = self.seconds.get(stage, 0.0) + time.process_time() - started

    def each(self, stage: str, items: Iterator[T]) -> Iterator[T]:
        """The items, whose making counts for this stage and not for the one that uses them."""
        while True:
            user, started = self._stages[-1:], time.process_time()
            with self(stage):
                item = next(items, None)
            for name in user:
                self.seconds[name] = self.seconds.get(name, 0.0) - (time.process_time() - started)
            if item is None:
                return
            yield item


@dataclass(frozen=True)
class Workload:
    """The contracts to estimate, and what values them."""

    engine: Engine
    source: pd.DataFrame | Book
    compute: Compute
    groups: Groups
    clock: Stopwatch = field(default_factory=Stopwatch)
    checkpoint: Checkpoint | None = None

    def __len__(self) -> int:
        return len(self.source)

    @property
    def contracts(self) -> pd.DataFrame:
        """The whole table, for what cannot work on `chunks`."""
        return self.source.contracts if isinstance(self.source, Book) else self.source

    def chunks(self, rows: int | None = None) -> Iterator[pd.DataFrame]:
        """The contracts, so many at a time."""
        source, rows = self.source, rows or chunks.CHUNK
        return source.in_chunks(rows) if isinstance(source, Book) else chunks.split(source, rows)

    def take(self, rows: Ints) -> pd.DataFrame:
        """Some of the contracts, by their rows in ascending order."""
        parts, first = [], 0
        for chunk in self.chunks():
            parts.append(chunk.iloc[rows[(first <= rows) & (rows < first + len(chunk))] - first])
            first += len(chunk)
        return pd.concat(parts).set_axis(rows)

    @property
    def is_large(self) -> bool:
        """Whether an estimate keeps its work on disk."""
        return len(self) > _SMALL_CHUNKS * chunks.CHUNK

    def new_list(self) -> Any:
        """An empty list, or what stands for one, to hold something of each chunk."""
        return DiskList() if self.is_large else []
