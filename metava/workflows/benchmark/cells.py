"""Running cells, and charging each what it would cost a user who ran only that one."""

import time
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from metava import metrics
from metava._types import Ints, Progress
from metava.engine import Engine, Simulation
from metava.errors import InputError, warn
from metava.models import make_model
from metava.models.registry import NAMES, simulates
from metava.sampling import SAMPLERS
from metava.workflows.benchmark.cache import Outcome, Truth
from metava.workflows.benchmark.entries import Entries
from metava.workflows.benchmark.experiment import Cell
from metava.workflows.estimate.fitting import FitSettings, choose, fit_and_predict
from metava.workflows.estimate.result import Stopwatch, Workload
from metava.workflows.groups import Groups
from metava.workflows.settings import Compute
from metava.workflows.value import value_table

STAGES = ["selection", "simulation", "fitting", "prediction"]
_REHEARSAL_CONTRACTS, _REHEARSAL_SIZE = 400, 100


def value_all(
    simulation: Simulation, contracts: pd.DataFrame, threads: int, progress: Progress | None = None
) -> Truth:
    """What `metava.value` gives, timed without the kernels' compilation."""
    Engine(replace(simulation, paths=2)).value(contracts[:1], threads=1)
    started = time.process_time()
    values, _ = value_table(Engine(simulation), contracts, Compute(threads, progress=progress))
    return Truth(values[simulation.target_columns], time.process_time() - started)


def with_fewer_paths(simulation: Simulation, paths: int, seed: int) -> Simulation:
    """Paths from a seed that is not the full run's; or some of the given scenarios, at random."""
    if paths >= simulation.paths:
        raise InputError(
            f"{paths:,} paths are not fewer than the full run's {simulation.paths:,}. "
            "Lower fewer_paths."
        )
    if (given := simulation.scenarios) is None:
        offset = 1 + seed % (2**32 - 1)
        return replace(simulation, paths=paths, seed=(simulation.seed + offset) % 2**32)
    kept = np.random.default_rng(seed).choice(simulation.paths, paths, replace=False)
    return replace(simulation, paths=paths, scenarios=given.take(kept))


@dataclass
class Bench:
    """What all cells share.

    Attributes:
        truth: The targets' full values, in the contracts' order.
    """

    simulation: Simulation
    contracts: pd.DataFrame
    truth: pd.DataFrame
    entries: Entries
    threads: int
    _selections: dict[tuple, tuple[Ints, float, list[str]]] = field(default_factory=dict)
    _rehearsed: set[tuple[str, str]] = field(default_factory=set)

    def run(self, cell: Cell) -> Outcome:
        """A cell's scores and cost. Whatever goes wrong is recorded in the outcome."""
        outcome = Outcome()
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                guess = self._estimate(cell, outcome, caught)
                ids = np.arange(len(guess))
                scores = metrics.score(self.truth.assign(recordID=ids), guess.assign(recordID=ids))
                outcome.scores = scores.to_dict("index")
            except (Exception, SystemExit) as error:
                kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
                outcome = Outcome(error=f"{kind}{error}")
        outcome.warnings = list(dict.fromkeys([*outcome.warnings, *_messages(caught)]))
        return outcome

    def _estimate(self, cell: Cell, outcome: Outcome, caught: Sequence[Any]) -> pd.DataFrame:
        if cell.paths is not None:
            simulation = with_fewer_paths(self.simulation, cell.paths, cell.seed)
            guess, seconds = value_all(simulation, self.contracts, self.threads)
            outcome.seconds = {"simulation": seconds, "total": seconds}
            return guess
        model, clock = self.entries.of(cell)["model"].given, Stopwatch()
        columns = list(self.truth.columns)
        targets = columns if simulates(model) else make_model(model).require(columns)
        rows, selection, outcome.warnings = self._select(cell, caught)

        def in_miniature(few: pd.DataFrame, size: int) -> None:
            fit = FitSettings(built_in, size, seed=cell.seed, targets=targets[:2])
            self._fit(few, self._choose(few, size, "random"), fit, Stopwatch())

        built_in = model if model in NAMES else "linear"
        self._rehearse("model", built_in, in_miniature)
        with clock("total"):
            fit = FitSettings(model, len(rows), seed=cell.seed, targets=targets)
            guess = self._fit(self.contracts, rows, fit, clock)
        outcome.seconds = {"selection": selection, **clock.seconds}
        outcome.seconds["total"] += selection
        return guess

    def _fit(self, contracts: pd.DataFrame, rows: Ints, fit: FitSettings, clock: Stopwatch) -> Any:
        engine = Engine(self.simulation)  # A new one, so that the cell pays for its scenarios.
        compute, groups = Compute(self.threads), Groups.none(len(contracts))
        result = fit_and_predict(Workload(engine, contracts, compute, groups, clock), fit, rows)
        if reason := result.details.get("reason"):
            warn(f"{fit.model} valued every contract in full, as {reason}.")
        return result.values

    def _select(self, cell: Cell, caught: Sequence[Any]) -> tuple[Ints, float, list[str]]:
        """The representatives, their seconds and their warnings: made once, charged to each."""
        key, sampler = (cell.sampler, cell.size, cell.seed), self.entries.of(cell)["sampler"].given
        if key not in self._selections:
            if sampler in list(SAMPLERS):
                self._rehearse(
                    "sampler", sampler, lambda few, size: self._choose(few, size, sampler)
                )
            started = time.process_time()
            rows = self._choose(self.contracts, cell.size or 0, sampler, cell.seed)
            self._selections[key] = rows, time.process_time() - started, _messages(caught)
        return self._selections[key]

    def _choose(self, contracts: pd.DataFrame, size: int, sampler: Any, seed: int = 0) -> Ints:
        return choose(contracts, size, sampler, seed, self.simulation.catalogue)

    def _rehearse(self, kind: str, name: str, job: Callable[[pd.DataFrame, int], object]) -> None:
        """Run a job once in miniature, so that no cell is charged for imports or compilation."""
        if (kind, name) not in self._rehearsed:
            self._rehearsed.add((kind, name))
            few = self.contracts[:: -(-len(self.contracts) // _REHEARSAL_CONTRACTS)]
            with suppress(Exception), warnings.catch_warnings(action="ignore"):
                job(few.reset_index(drop=True), min(_REHEARSAL_SIZE, len(few) // 2))


def _messages(caught: Sequence[warnings.WarningMessage]) -> list[str]:
    return [str(warning.message) for warning in caught]
