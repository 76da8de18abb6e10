"""Running cells, and charging each what it would cost a user who ran only that one."""

import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import joblib
import numpy as np
import pandas as pd
import sklearn

from metava._types import Ints, Progress
from metava.compute.dispatch import Compute
from metava.engine import Engine, Simulation
from metava.errors import InputError, warn
from metava.estimators.chunks import value_table
from metava.estimators.few_paths.run import on_few_paths
from metava.estimators.groups import Groups
from metava.estimators.metamodel.fitting import Predicted, fit_and_predict
from metava.estimators.representatives import Selection, begin, complete
from metava.estimators.settings import FitSettings
from metava.estimators.work import Estimation, Stopwatch, Workload
from metava.models import make_model
from metava.models.copula.marginals import study_features
from metava.models.registry import NAMES, simulates
from metava.sampling import SAMPLERS
from metava.sampling.rounds import Overspent
from metava.workflows.benchmark import scores
from metava.workflows.benchmark.cache import Cache, Outcome, Truth
from metava.workflows.benchmark.entries import Entries
from metava.workflows.benchmark.experiment import Cell

STAGES = ["selection", "simulation", "fitting", "prediction"]
_REHEARSAL_SIZE, _REHEARSAL_OTHERS = 100, 200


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


class Design(NamedTuple):
    """Representatives, chosen and labelled once, and charged to each model that uses them.

    Attributes:
        label_seconds: Of labels that the sampler did not need. Only a model that does pays them.
    """

    chosen: Selection
    outcome: Outcome
    label_seconds: float


@dataclass
class Bench:
    """What all cells share. Each process has a copy, and runs one cell at a time.

    Attributes:
        truth: The targets' true values, in the contracts' order. It has no rows until the full run.
        labelled: Whether the labels are taken from `truth`, and not from the engine.
        as_study: Whether to follow the copula study's protocol.
    """

    simulation: Simulation
    contracts: pd.DataFrame
    truth: pd.DataFrame
    labelled: bool
    as_study: bool
    entries: Entries
    store: Cache
    threads: int
    _config: dict[str, Any] = field(default_factory=sklearn.get_config)  # The user's, at home.
    _rehearsed: set[tuple[str, str]] = field(default_factory=set)

    def select(self, cell: Cell) -> Design:
        """The representatives of every cell with this one's sampler, size and seed."""
        sampler, clock, later = self.entries.of(cell)["sampler"], Stopwatch(), Stopwatch()
        chosen = Selection(np.arange(0))
        with self._recorded(cell) as outcome:
            built_in = sampler.name if sampler.name in SAMPLERS else "random"
            self._rehearse("sampler", built_in, lambda: self._in_miniature(built_in))
            work = self._work(self.contracts, clock)
            chosen = self._choose(work, cell.size or 0, sampler.given, cell.seed, cell.sampler)
            wanted = not all(simulates(entry.given) for entry in self.entries.models.values())
            if chosen.labels is None and wanted:
                labels = self._label(replace(work, clock=later), chosen.rows)
                chosen = chosen._replace(labels=labels)
            outcome.seconds = clock.seconds
        return Design(chosen, outcome, sum(later.seconds.values()))

    def run(self, cell: Cell, design: Design | None, key: str | None) -> Outcome:
        """A cell's scores and cost, which are kept at once under its key if it has one."""
        with self._recorded(cell) as outcome:
            if design is None:
                simulation = with_fewer_paths(self.simulation, cell.paths or 0, cell.seed)
                guess, seconds = value_all(simulation, self.contracts, self.threads)
                outcome.seconds = {"simulation": seconds, "total": seconds}
                scores.record(outcome, self.truth, guess, self.as_study)
            else:
                outcome.warnings = design.outcome.warnings
                self._estimate(cell, design, outcome)
        if key and outcome.error is None:
            self.store.save_cell(key, outcome)
        return outcome

    def try_out(self, cell: Cell) -> str | None:
        """Why the cell's model cannot be fitted to that many random labels, if it cannot."""
        with self._recorded(cell) as outcome:
            self._in_miniature("random", self.entries.of(cell)["model"].given, cell.size or 0)
        return outcome.error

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
            except Overspent:  # No method's failure, but a slip that spoils every comparison.
                raise
            except (Exception, SystemExit) as error:
                kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
                outcome.scores, outcome.seconds, outcome.error = {}, {}, f"{kind}{error}"
        messages = [*outcome.warnings, *(str(warning.message) for warning in caught)]
        outcome.warnings = list(dict.fromkeys(messages))

    def _estimate(self, cell: Cell, design: Design, outcome: Outcome) -> None:
        model, clock, chosen = self.entries.of(cell)["model"], Stopwatch(), design.chosen
        fit = self._settings(model.given, len(chosen.rows), cell.seed)
        if design.outcome.error is not None:
            raise InputError(design.outcome.error)
        fit.check_size()  # A sampler in rounds may have stopped early.
        built_in = model.given if model.name in NAMES else "linear"
        self._rehearse("model", cell.model, lambda: self._in_miniature("random", built_in))
        with clock("total"):
            work = self._work(self.contracts, clock)
            result = _fitted(work, fit, chosen)
        before = {"simulation": 0.0} | design.outcome.seconds
        before["simulation"] += 0 if fit.two_fidelity else design.label_seconds
        before["total"], guess = sum(before.values()), result.values
        outcome.seconds = {
            s: before.get(s, 0) + clock.seconds.get(s, 0) for s in [*STAGES, "total"]
        }
        if not self.as_study:
            outcome.known = chosen.rows
        elif isinstance(result, Predicted):
            guess = pd.DataFrame(result.model.predict(result.contracts), columns=guess.columns)
        scores.record(outcome, self.truth, guess, self.as_study)
        scores.add_intervals(outcome, self.truth, result, work, chosen.rows)
        scores.add_weighted(outcome, self.truth, chosen)

    def _settings(self, model: Any, size: int, seed: int) -> FitSettings:
        columns = list(self.truth.columns)
        targets = columns if simulates(model) else make_model(model).require(columns)
        return FitSettings(model, size, seed=seed, targets=targets)

    def _work(self, contracts: pd.DataFrame, clock: Stopwatch) -> Workload:
        engine = Engine(self.simulation)  # A new one, so that the cell pays for its scenarios.
        return Workload(
            engine, contracts, Compute(self.threads), Groups.none(len(contracts)), clock
        )

    def _label(self, work: Workload, rows: Ints) -> pd.DataFrame:
        return self.truth.iloc[work.contracts.index[rows]] if self.labelled else work.value(rows)

    def _choose(
        self, work: Workload, size: int, sampler: Any, seed: int, name: str | None = None
    ) -> Selection:
        features, catalogue = study_features if self.as_study else None, self.simulation.catalogue
        with work.clock("selection"):
            rounds = begin(work.contracts, size, sampler, seed, catalogue, features)
        rounds.name = name or rounds.name
        return complete(rounds, partial(self._label, work), list(self.truth), work.clock)

    def _in_miniature(self, sampler: str, model: Any = None, size: int = _REHEARSAL_SIZE) -> None:
        step = max(len(self.contracts) // (size + _REHEARSAL_OTHERS), 1)
        work = self._work(self.contracts[::step], Stopwatch())
        size = min(size, len(work) - 1)
        chosen = self._choose(work, size, sampler, 0)
        chosen = chosen._replace(labels=self._label(work, chosen.rows))
        if model is not None:
            work = replace(work, source=work.contracts.reset_index(drop=True))
            _fitted(work, self._settings(model, size, 0), chosen)

    def _rehearse(self, kind: str, name: str, job: Callable[[], object]) -> None:
        """Run a job once, so that no cell is charged for imports or compilation."""
        if (kind, name) not in self._rehearsed:
            self._rehearsed.add((kind, name))
            with suppress(Exception), warnings.catch_warnings(action="ignore"):
                job()


def _fitted(work: Workload, fit: FitSettings, chosen: Selection) -> Predicted | Estimation:
    if not fit.two_fidelity:
        return fit_and_predict(work, fit, chosen.rows, chosen.labels)
    result = on_few_paths(work, chosen.rows, fit.seed)
    if reason := result.details.get("reason"):
        warn(f"{fit.model} valued every contract in full, as {reason}.")
    return result
