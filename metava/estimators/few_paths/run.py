"""Running the two-fidelity model: it says which valuations it wants, and the engine makes them.

The portfolio goes by in chunks, after a pilot on few paths has settled what each contract needs.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from metava._types import Bools, Floats, Ints
from metava.compute.rows import join, take
from metava.compute.threads import one_blas_thread
from metava.engine import Simulation
from metava.engine.runs.partial import TileAssignment, TileOrder, TilePass
from metava.engine.simulation import MAX_PATHS
from metava.engine.valuation import KEPT_PATHS
from metava.estimators.few_paths.ledger import Ledger
from metava.estimators.few_paths.passes import Passes
from metava.estimators.few_paths.survey import Part, Survey
from metava.estimators.full import MOST_WORTHLESS, in_full
from metava.estimators.totals import PATHS_SHARE, Goal
from metava.estimators.work import Estimation, Workload
from metava.lanes.vectors import WIDTH
from metava.models.two_fidelity.model import (
    CheapValues,
    Pilot,
    Prediction,
    TwoFidelityModel,
)
from metava.portfolio.table import results_frame

_PILOT_PATHS, _SAMPLE, _ROUNDS = 1024, 4096, 8
_NONE = np.arange(0)
_PATHS_FROM = {4096: 10_000, 16_384: 100_000}  # Paths, and the contracts that call for them.
_REPRESENTATIVES_SHARE = 1 / 7  # Of the cost of a full run on the usual paths.


def why_not(simulation: Simulation, contracts: int, size: int) -> str | None:
    """The reason to value in full instead, if `auto` would cost a third as much or more."""
    tiles = max(simulation.paths // WIDTH, 1)
    if size / contracts + 3 / tiles <= 0.3:
        return None
    if size / contracts > 3 / tiles:
        return "the portfolio is too small for a metamodel to pay"
    return "there are too few paths for a metamodel to pay"


def paths_for(contracts: int, size: int, usual: int) -> int:
    """Enough that the paths' own error does not swamp that of valuing contracts on a few of them.

    Only the second shrinks as the portfolio grows. The `size` representatives pay for every path.

    Examples:
        >>> [paths_for(contracts, 340, 1024) for contracts in (3800, 19_000, 190_000)]
        [1024, 4096, 16384]
    """
    affordable = _REPRESENTATIVES_SHARE * usual * contracts / size
    wanted = [paths for paths, least in _PATHS_FROM.items() if contracts >= least]
    return max([usual, *(paths for paths in wanted if paths <= affordable)])


@one_blas_thread()
def on_few_paths(
    work: Workload, rows: Ints, seed: int, goal: Goal | None = None, paths: int | None = None
) -> Estimation:
    """Estimate with the representatives `rows`, to any `goal`; or in full, where that cannot work.

    The estimate draws on `paths`, if given, but a full run never has more than the engine's. It
    stops short of a goal that needs more.
    """
    usual = work
    if paths and paths != work.engine.simulation.paths:
        work = replace(work, engine=work.engine.on_paths(paths))
    simulation, clock = work.engine.simulation, work.clock
    if simulation.paths < 2 * WIDTH:
        return in_full(work, "there are too few paths to choose between")
    ring, rng = TileOrder(simulation, seed), np.random.default_rng([seed, 2])
    sample = np.sort(rng.choice(len(work), min(len(work), _SAMPLE), replace=False))
    with clock("simulation"):
        survey = Survey(work, ring, rows, sample)
        pilot = _pilot(work, survey, sample, seed)
    if isinstance(pilot, str):
        return in_full(usual, pilot)
    with clock("fitting"):
        model = TwoFidelityModel.from_pilot(simulation.target_columns, ring.tile_count, pilot)
    run = _Run(Passes(work, ring, survey, model), pilot.variances, again=goal is not None)
    for _ in range(_ROUNDS):
        result = run.estimate()
        if goal is None or goal.overshoot(result.totals).max() <= 1:
            return result
        own, shared = goal.parts(result.totals)
        if shared.max() >= (PATHS_SHARE if simulation.paths < MAX_PATHS else 1):
            return result
        with clock("fitting"):
            cost = run.tighten(model.tile_noise(pilot.sample), own / np.sqrt(1 - shared**2))
        if cost > 1 / 2:
            break
    return in_full(usual, "a metamodel cannot meet the tolerance for under half the cost")


@one_blas_thread()
def predict_on_few_paths(
    work: Workload, model: TwoFidelityModel, representatives: Sequence[str], seed: int
) -> tuple[pd.DataFrame, pd.DataFrame, Bools]:
    """Values, totals, and which contracts are outside the fit. Those get a full valuation."""
    simulation = work.engine.simulation
    ring = TileOrder(simulation, seed, pack=model.tile_count == simulation.paths // WIDTH)
    survey, frames, outside = Survey(work, ring, _NONE, _NONE), [], []
    ledger = Ledger(model, [*survey.outline.traits.product.categories], work.groups)

    def on_every_path(part: Part) -> Bools:
        outside.append(model.outside(part.traits))
        return (
            outside[-1] | pd.Series(part.identifiers).astype(str).isin(representatives).to_numpy()
        )

    for chunk, _ in Passes(work, ring, survey, model).run(on_every_path, _NONE):
        prediction = model.predict(chunk.cheap(ring))
        ledger.add(chunk.traits, prediction)
        frames.append(_frame(chunk.identifiers, model, prediction))
    return pd.concat(frames, ignore_index=True), ledger.totals(), np.concatenate(outside)


def _pilot(work: Workload, survey: Survey, sample: Ints, seed: int) -> Pilot | str:
    """The representatives on all of a few paths, and the `sample` on one tile each.

    Or else the reason to value in full, if they cannot show the noise.
    """
    engine, rows = work.engine, np.union1d(survey.pilot, sample)
    if engine.simulation.paths > KEPT_PATHS:
        engine = engine.on_paths(_PILOT_PATHS)
    ring, part = TileOrder(engine.simulation, seed), survey.pick(rows)
    known, sampled = (np.searchsorted(rows, own) for own in (survey.pilot, sample))
    if np.mean(part.contracts.terms["days_left"][known] > 0) > 1 / 2:
        return "most contracts end within a year, and have paths of their own"
    visits, wanted = ring.enter(pd.Series(part.identifiers)), np.ones(len(rows), int)
    wanted[known] = ring.tile_count
    once = TilePass(ring, survey.steps, part.contracts, visits, wanted, _NONE)
    found = visits._replace(used=wanted), once.run(engine, work.compute.threads)[0]
    means, traits = ring.means(*found), part.traits
    worthless = means[known[traits.scales[known, 0] > 0], 0] == 0
    if worthless.sum() > MOST_WORTHLESS * len(worthless):
        return "the guarantees pay too rarely for a few paths to show their noise"
    noise = take(traits, known), ring.variances(*found)[known], ring.tile_count
    return Pilot(len(work), survey.outline.traits, take(traits, sampled), means[sampled], *noise)


class _Run:
    """An estimate, which can be made tighter and made `again`, keeping all that was valued.

    The `variances` are those of the survey's pilot.
    """

    def __init__(self, passes: Passes, variances: Floats, again: bool) -> None:
        self._passes, self._variances, self._again = passes, variances, again
        self._work, self._survey, self._model = passes.work, passes.survey, passes.model
        self._found: list[tuple[TileAssignment, Floats]] = []
        self._by_batch: list[Floats] = []  # The representatives', in each chunk.
        self._in_full, self._noisiest = _NONE, pd.Series(dtype=float)

    def estimate(self) -> Estimation:
        """Value what the plan lacks, fit the model, and estimate every contract."""
        with self._work.clock("simulation"):
            valued = self._value()
        with self._work.clock("fitting"):
            return self._fit(*valued)

    def _fit(self, identifiers: Iterable, chunks: Iterable, held_out: CheapValues) -> Estimation:
        work, survey, model = self._work, self._survey, self._model
        simulation, rows = work.engine.simulation, survey.representatives
        predictions = model.fit(chunks, survey.counts, work.new_list(), work.compute.threads)
        by_batch = np.concatenate(self._by_batch)
        guess, truth = model.predict(held_out), by_batch.sum(axis=1) / simulation.paths
        model.check(guess, truth)

        traits = survey.pick(rows).traits
        ledger = Ledger(model, [*traits.product.categories], work.groups)
        frames, tiles, whole = work.new_list(), 0, []
        for own, (cheap, prediction) in zip(identifiers, predictions, strict=True):
            frames.append(_frame(own, model, prediction))
            ledger.add(cheap.traits, prediction)
            whole.append(cheap.used == model.tile_count)
            tiles += cheap.used.sum()
        totals = ledger.exact_totals(
            simulation, rows, traits, by_batch, np.isin(rows, survey.giants)
        )
        tables = {"predicted": guess.values, "simulated": truth}
        mean_paths = float(tiles / len(work) * simulation.paths / model.tile_count)
        return Estimation(
            simulation,
            frames,
            totals,
            np.flatnonzero(np.concatenate(whole)),
            {"mean_paths": mean_paths, "resumed": self._passes.resumed, "method": "metamodel"},
            "Simulated all {contracts:,} contracts, on {mean_paths:,.0f} of the {paths:,} paths on "
            "average, and {representatives:,} of them on every path.",
            model=model,
            held_out={k: pd.DataFrame(table, rows, model.columns) for k, table in tables.items()},
        )

    def tighten(self, noise: Floats, excess: Floats) -> float:
        """Plan for errors `excess` times smaller, going by a sample's tile `noise`.

        That is more tiles, and the noisiest contracts in full. Returns its share of a full run.
        """
        model = self._model
        variance = (1 / model.plan(noise) - 1 / model.tile_count) @ noise
        allowed = 0.85 * variance / np.maximum(excess, 1e-9) ** 2
        model.raise_effort(noise, allowed, model.tile_count / 2 + 1)
        self._in_full = np.union1d(self._in_full, self._noisiest.index)
        share = (len(self._in_full) + len(self._survey.representatives)) / len(self._work)
        return share + (1 - share) * model.plan(noise).mean() / model.tile_count

    def _value(self) -> tuple[Iterable, Iterable, CheapValues]:
        """Each chunk's identifiers, and what the model fits; the representatives' cheap values."""
        ring, rows, first = self._passes.ring, self._survey.representatives, not self._by_batch
        identifiers, fitted, held_out = self._work.new_list(), self._work.new_list(), []
        before, self._found, self._noisiest = self._found, self._work.new_list(), self._noisiest[:0]
        watched = rows if first else _NONE
        chunks = self._passes.run(lambda part: np.isin(part.rows, self._in_full), watched, before)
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
            fitted.append((cheap, variances[cheap.used > 1]))
        return identifiers, fitted, join(held_out)


def _frame(identifiers: np.ndarray, model: TwoFidelityModel, guess: Prediction) -> pd.DataFrame:
    contracts = pd.DataFrame({"recordID": identifiers})
    return results_frame(contracts, guess.values, model.columns, guess.se * model.widening)
