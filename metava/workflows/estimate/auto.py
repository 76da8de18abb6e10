"""Running the two-fidelity model: it says which valuations it wants, and the engine makes them.

The portfolio goes by in chunks, after a pilot on few paths has settled what each contract needs.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from metava._types import Bools, Floats, Ints
from metava.compute.rows import join, take
from metava.compute.threads import one_blas_thread
from metava.engine import Simulation
from metava.engine.runs.partial import TileAssignment, TileOrder, TilePass
from metava.engine.simulation import MAX_PATHS
from metava.engine.valuation import KEPT_PATHS
from metava.lanes.vectors import WIDTH
from metava.models.two_fidelity.model import (
    CheapValues,
    Pilot,
    Prediction,
    TwoFidelityModel,
)
from metava.portfolio.table import results_frame
from metava.workflows.estimate.intervals import Ledger, overshoot
from metava.workflows.estimate.result import Estimation, Workload
from metava.workflows.estimate.survey import Part, Survey
from metava.workflows.estimate.tours import Tours
from metava.workflows.totals import ALL

FEWEST = 20
"""Representatives below which the noise cannot be learnt."""
MOST_WORTHLESS = 1 / 3  # Empirical: the intervals held at a fifth, and failed at two thirds.
PATHS_SHARE = 0.8
"""Of a tolerance to the exact value. If the paths' own error takes more, there must be more."""
_PILOT_PATHS, _SAMPLE, _ROUNDS = 1024, 4096, 8
_TOO_DEAR = "a metamodel cannot meet the tolerance for under half the cost"
_NONE = np.arange(0)


class Unsuited(Exception):
    """`auto` should give way to a full valuation, for the reason given."""


@dataclass(frozen=True)
class Goal:
    """A `tolerance` on the intervals of the `targets`: to a full run, or to the `exact` value."""

    tolerance: float
    exact: bool
    targets: Sequence[str] | None

    def overshoot(self, totals: pd.DataFrame) -> Floats:
        """For each column, the interval over what is allowed."""
        high = "exact_high" if self.exact else "high"
        return overshoot(totals.loc[ALL], self.tolerance, self.targets, high)

    def parts(self, totals: pd.DataFrame) -> tuple[Floats, Floats]:
        """The same for its two parts in an estimate: the cheap values', and the paths'."""
        own = overshoot(totals.loc[ALL], self.tolerance, self.targets)
        return own, np.sqrt(np.maximum(self.overshoot(totals) ** 2 - own**2, 0))


def why_not(simulation: Simulation, contracts: int, size: int) -> str | None:
    """The reason to value in full instead, if `auto` would cost a third as much or more."""
    tiles = max(simulation.paths // WIDTH, 1)
    if size / contracts + 3 / tiles <= 0.3:
        return None
    if size / contracts > 3 / tiles:
        return "the portfolio is too small for a metamodel to pay"
    return "there are too few paths for a metamodel to pay"


@one_blas_thread()
def fit_auto(work: Workload, rows: Ints, seed: int, goal: Goal | None) -> Estimation:
    """Estimate with the representatives `rows`, to any `goal`; or `Unsuited`.

    It stops short of a goal that needs more paths.
    """
    simulation, clock = work.engine.simulation, work.clock
    if simulation.paths < 2 * WIDTH:
        raise Unsuited("there are too few paths to choose between")
    ring, rng = TileOrder(simulation, seed), np.random.default_rng([seed, 2])
    sample = np.sort(rng.choice(len(work), min(len(work), _SAMPLE), replace=False))
    with clock("simulation"):
        survey = Survey(work, ring, rows, sample)
        pilot = _pilot(work, survey, sample, seed)
    with clock("fitting"):
        model = TwoFidelityModel.from_pilot(simulation.target_columns, ring.tile_count, pilot)
    run = _Run(Tours(work, ring, survey, model), pilot.variances, again=goal is not None)
    for _ in range(_ROUNDS):
        with clock("fitting"):
            result = run.estimate()
        if goal is None or goal.overshoot(result.totals).max() <= 1:
            return result
        own, paths = goal.parts(result.totals)
        if paths.max() >= (PATHS_SHARE if simulation.paths < MAX_PATHS else 1):
            return result
        with clock("fitting"):
            run.tighten(model.tile_noise(pilot.sample), own / np.sqrt(1 - paths**2))
    raise Unsuited(_TOO_DEAR)


@one_blas_thread()
def predict_auto(
    work: Workload, model: TwoFidelityModel, representatives: Sequence[str], seed: int
) -> tuple[pd.DataFrame, pd.DataFrame, Bools]:
    """Values, totals, and which contracts are outside the fit. Those get a full valuation."""
    simulation = work.engine.simulation
    ring = TileOrder(simulation, seed, pack=model.tile_count == simulation.paths // WIDTH)
    survey, frames, outside = Survey(work, ring, _NONE, _NONE), [], []
    ledger = Ledger(model, [*survey.outline.traits.product.categories], work.groups)

    def in_full(part: Part) -> Bools:
        outside.append(model.outside(part.traits))
        return (
            outside[-1] | pd.Series(part.identifiers).astype(str).isin(representatives).to_numpy()
        )

    for chunk, _ in Tours(work, ring, survey, model).run(in_full, _NONE):
        prediction = model.predict(chunk.cheap(ring))
        ledger.add(chunk.traits, prediction)
        frames.append(_frame(chunk.identifiers, model, prediction))
    return pd.concat(frames, ignore_index=True), ledger.totals(), np.concatenate(outside)


def _pilot(work: Workload, survey: Survey, sample: Ints, seed: int) -> Pilot:
    """The representatives on all of a few paths, and the `sample` on one tile each."""
    engine, rows = work.engine, np.union1d(survey.pilot, sample)
    if engine.simulation.paths > KEPT_PATHS:
        engine = engine.on_paths(_PILOT_PATHS)
    ring, part = TileOrder(engine.simulation, seed), survey.pick(rows)
    known, sampled = (np.searchsorted(rows, own) for own in (survey.pilot, sample))
    visits, wanted = ring.enter(pd.Series(part.identifiers)), np.ones(len(rows), int)
    wanted[known] = ring.tile_count
    tour = TilePass(ring, survey.steps, part.contracts, visits, wanted, _NONE)
    found = visits._replace(used=wanted), tour.run(engine, work.compute.threads)[0]
    means, traits = ring.means(*found), part.traits
    worthless = means[known[traits.scales[known, 0] > 0], 0] == 0
    if worthless.sum() > MOST_WORTHLESS * len(worthless):
        raise Unsuited("the guarantees pay too rarely for a few paths to show their noise")
    noise = take(traits, known), ring.variances(*found)[known], ring.tile_count
    return Pilot(len(work), survey.outline.traits, take(traits, sampled), means[sampled], *noise)


class _Run:
    """An estimate, which can be made tighter and made `again`, keeping all that was valued.

    The `variances` are those of the survey's pilot.
    """

    def __init__(self, tours: Tours, variances: Floats, again: bool) -> None:
        self._tours, self._variances, self._again = tours, variances, again
        self._work, self._survey, self._model = tours.work, tours.survey, tours.model
        self._found: list[tuple[TileAssignment, Floats]] = []
        self._by_batch: list[Floats] = []  # The representatives', in each chunk.
        self._in_full, self._noisiest = _NONE, pd.Series(dtype=float)

    def estimate(self) -> Estimation:
        """Value what the plan lacks, fit the model, and estimate every contract."""
        work, survey, model = self._work, self._survey, self._model
        simulation, rows = work.engine.simulation, survey.representatives
        identifiers, held_out = work.new_list(), list[CheapValues]()
        chunks = self._cheap_values(identifiers, held_out)
        predictions = model.fit(chunks, survey.counts, work.new_list, work.compute.threads)
        by_batch = np.concatenate(self._by_batch)
        guess, truth = model.predict(join(held_out)), by_batch.sum(axis=1) / simulation.paths
        model.check(guess, truth)

        traits = survey.pick(rows).traits
        ledger = Ledger(model, [*traits.product.categories], work.groups)
        frames, tiles, in_full = work.new_list(), 0, []
        for own, (cheap, prediction) in zip(identifiers, predictions, strict=True):
            frames.append(_frame(own, model, prediction))
            ledger.add(cheap.traits, prediction)
            in_full.append(cheap.used == model.tile_count)
            tiles += cheap.used.sum()
        totals = ledger.exact_totals(
            simulation, rows, traits, by_batch, np.isin(rows, survey.giants)
        )
        tables = {"predicted": guess.values, "simulated": truth}
        return Estimation(
            frames,
            totals,
            np.flatnonzero(np.concatenate(in_full)),
            model,
            {name: pd.DataFrame(table, rows, model.columns) for name, table in tables.items()},
            details={
                "mean_paths": float(tiles / len(work) * simulation.paths / model.tile_count),
                "resumed": self._tours.resumed,
            },
        )

    def tighten(self, noise: Floats, excess: Floats) -> None:
        """Plan for errors `excess` times smaller, going by a sample's tile `noise`.

        That is more tiles, and the noisiest contracts in full.
        """
        model = self._model
        variance = (1 / model.plan(noise) - 1 / model.tile_count) @ noise
        allowed = 0.85 * variance / np.maximum(excess, 1e-9) ** 2
        model.raise_effort(noise, allowed, model.tile_count / 2 + 1)
        self._in_full = np.union1d(self._in_full, self._noisiest.index)
        share = (len(self._in_full) + len(self._survey.representatives)) / len(self._work)
        if share + (1 - share) * model.plan(noise).mean() / model.tile_count > 1 / 2:
            raise Unsuited(_TOO_DEAR)

    def _cheap_values(
        self, identifiers: list[np.ndarray], held_out: list[CheapValues]
    ) -> Iterator[tuple[CheapValues, Floats]]:
        """What the model fits. The representatives' own cheap values go to `held_out` instead."""
        ring, rows, first = self._tours.ring, self._survey.representatives, not self._by_batch
        before, self._found, self._noisiest = self._found, self._work.new_list(), self._noisiest[:0]
        watched = rows if first else _NONE
        chunks = self._tours.run(lambda part: np.isin(part.rows, self._in_full), watched, before)
        for number, (chunk, by_batch) in enumerate(chunks):
            if first:
                self._by_batch.append(by_batch.copy())
            identifiers.append(chunk.identifiers)
            cheap, variances = chunk.cheap(ring), ring.variances(chunk.visits, chunk.sums)
            own = np.flatnonzero(np.isin(chunk.rows, rows))
            held_out.append(take(cheap, own))
            cheap.means[own] = self._by_batch[number].sum(axis=1) / ring.paths
            cheap.used[own], cheap.other_noise[own] = ring.tile_count, 0
            variances[own] = self._variances[np.searchsorted(self._survey.pilot, chunk.rows[own])]
            if self._again:
                self._found.append((chunk.visits, chunk.sums))
                urgent = pd.Series(chunk.tile_noise @ self._model.urgency, chunk.rows)
                urgent = pd.concat([self._noisiest, urgent[cheap.used < ring.tile_count]])
                self._noisiest = urgent.nlargest(len(rows))
            yield cheap, variances


def _frame(identifiers: np.ndarray, model: TwoFidelityModel, guess: Prediction) -> pd.DataFrame:
    contracts = pd.DataFrame({"recordID": identifiers})
    return results_frame(contracts, guess.values, model.columns, guess.se * model.widening)
