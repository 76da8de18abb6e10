"""Running cells, and charging each what it would cost a user who ran only that one."""

import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import joblib
import numpy as np
import pandas as pd
import sklearn

from metava import metrics
from metava._types import Ints, Progress
from metava.compute.dispatch import Compute
from metava.engine import Engine, Simulation
from metava.errors import InputError, warn
from metava.estimators.chunks import value_table
from metava.estimators.few_paths.run import on_few_paths
from metava.estimators.groups import Groups
from metava.estimators.metamodel.fitting import fit_and_predict
from metava.estimators.settings import FitSettings, choose
from metava.estimators.work import Stopwatch, Workload
from metava.models import make_model
from metava.models.registry import NAMES, simulates
from metava.sampling import SAMPLERS
from metava.workflows.benchmark.cache import Cache, Outcome, Truth
from metava.workflows.benchmark.entries import Entries
from metava.workflows.benchmark.experiment import Cell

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


class Selection(NamedTuple):
    """Representatives, which are chosen once and charged to each model that uses them."""

    rows: Ints
    outcome: Outcome


@dataclass
class Bench:
    """What all cells share. Each process has a copy, and runs one cell at a time.

    Attributes:
        truth: The targets' true values, in the contracts' order.
        labelled: Whether the labels are taken from `truth`, and not from the engine.
    """

    simulation: Simulation
    contracts: pd.DataFrame
    truth: pd.DataFrame
    labelled: bool
    entries: Entries
    store: Cache
    threads: int
    _config: dict[str, Any] = field(default_factory=sklearn.get_config)  # The user's, at home.
    _rehearsed: set[tuple[str, str]] = field(default_factory=set)

    def select(self, cell: Cell) -> Selection:
        """The representatives of every cell with this one's sampler, size and seed."""
        rows: Ints = np.arange(0)
        sampler = self.entries.of(cell)["sampler"].given
        with self._recorded(cell) as outcome:
            if sampler in list(SAMPLERS):
                self._rehearse("sampler", sampler, lambda few, n: self._choose(few, n, sampler))
            started = time.process_time()
            rows = self._choose(self.contracts, cell.size or 0, sampler, cell.seed)
            outcome.seconds = {"selection": time.process_time() - started}
        return Selection(rows, outcome)

    def run(self, cell: Cell, selection: Selection | None, key: str | None) -> Outcome:
        """A cell's scores and cost, which are kept at once under its key if it has one."""
        with self._recorded(cell) as outcome:
            if selection is None:
                simulation = with_fewer_paths(self.simulation, cell.paths or 0, cell.seed)
                guess, seconds = value_all(simulation, self.contracts, self.threads)
                outcome.seconds = {"simulation": seconds, "total": seconds}
            else:
                outcome.warnings = selection.outcome.warnings
                guess, outcome.seconds = self._estimate(cell, selection)
            ids = np.arange(len(guess))
            tables = self.truth.assign(recordID=ids), guess.assign(recordID=ids)
            scores = metrics.score(*tables, given=() if selection is None else selection.rows)
            outcome.scores = scores.to_dict("index")
        if key and outcome.error is None:
            self.store.save_cell(key, outcome)
        return outcome

    def if_intact(self, step: Callable[..., Any], cell: Cell, *args: Any) -> Any:
        """`select` or `run`; or None, if this process lacks the cell's code as it was entered."""
        intact = False
        with suppress(InputError):  # It may not even load, as `__main__:mine` would not.
            intact = self.entries.are_intact(cell)
        return step(self, cell, *args) if intact else None

    @contextmanager
    def _recorded(self, cell: Cell) -> Iterator[Outcome]:
        """An outcome that gets the block's warnings, and whatever goes wrong in it."""
        outcome = Outcome()
        with (
            warnings.catch_warnings(record=True) as caught,
            sklearn.config_context(**self._config),
            # A pool for `n_jobs` in each worker would swamp the machine, and outlive the worker.
            joblib.parallel_config(backend="sequential"),
        ):
            warnings.simplefilter("always")
            try:
                yield outcome
            except (Exception, SystemExit) as error:
                kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
                outcome.seconds, outcome.error = {}, f"{kind}{error}"
        messages = [*outcome.warnings, *(str(warning.message) for warning in caught)]
        outcome.warnings = list(dict.fromkeys(messages))

    def _estimate(self, cell: Cell, selection: Selection) -> tuple[pd.DataFrame, dict[str, float]]:
        model, clock = self.entries.of(cell)["model"].given, Stopwatch()
        columns = list(self.truth.columns)
        targets = columns if simulates(model) else make_model(model).require(columns)
        if selection.outcome.error is not None:
            raise InputError(selection.outcome.error)

        def in_miniature(few: pd.DataFrame, size: int) -> None:
            fit = FitSettings(built_in, size, seed=cell.seed, targets=targets[:2])
            self._fit(few, self._choose(few, size, "random"), fit, Stopwatch())

        built_in = model if model in NAMES else "linear"
        self._rehearse("model", built_in, in_miniature)
        with clock("total"):
            fit = FitSettings(model, len(selection.rows), seed=cell.seed, targets=targets)
            guess = self._fit(self.contracts, selection.rows, fit, clock)
        seconds = selection.outcome.seconds | clock.seconds
        seconds["total"] += seconds["selection"]
        return guess, seconds

    def _fit(self, contracts: pd.DataFrame, rows: Ints, fit: FitSettings, clock: Stopwatch) -> Any:
        engine = Engine(self.simulation)  # A new one, so that the cell pays for its scenarios.
        compute, groups = Compute(self.threads), Groups.none(len(contracts))
        work = Workload(engine, contracts, compute, groups, clock)
        if self.labelled:  # In a rehearsal they are other contracts' labels, which does no harm.
            return fit_and_predict(work, fit, rows, self.truth.iloc[rows]).values
        if not fit.two_fidelity:
            return fit_and_predict(work, fit, rows).values
        result = on_few_paths(work, rows, fit.seed)
        if reason := result.details.get("reason"):
            warn(f"{fit.model} valued every contract in full, as {reason}.")
        return result.values

    def _choose(self, contracts: pd.DataFrame, size: int, sampler: Any, seed: int = 0) -> Ints:
        return choose(contracts, size, sampler, seed, self.simulation.catalogue)

    def _rehearse(self, kind: str, name: str, job: Callable[[pd.DataFrame, int], object]) -> None:
        """Run a job once in miniature, so that no cell is charged for imports or compilation."""
        if (kind, name) not in self._rehearsed:
            self._rehearsed.add((kind, name))
            few = self.contracts[:: -(-len(self.contracts) // _REHEARSAL_CONTRACTS)]
            with suppress(Exception), warnings.catch_warnings(action="ignore"):
                job(few.reset_index(drop=True), min(_REHEARSAL_SIZE, len(few) // 2))
