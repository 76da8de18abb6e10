"""Running the two-fidelity model: it says which valuations it wants, and the engine makes them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from metava import greeks
from metava._lanes import WIDTH
from metava._threads import one_blas_thread
from metava._types import Bools, Floats, Ints
from metava.engine import Engine, Simulation
from metava.engine.partial import PartialValuation
from metava.engine.tiles import batch_sizes
from metava.models.two_fidelity.model import REPEATED, CheapValues, Prediction, TwoFidelityModel
from metava.models.two_fidelity.traits import Traits, describe
from metava.portfolio.table import results_frame
from metava.workflows.estimate.result import Estimation, Workload
from metava.workflows.groups import Groups
from metava.workflows.totals import ALL, interval_table, product_counts, simulated_totals

FEWEST = 20
"""Representatives below which the noise cannot be learnt."""
_ROUNDS = 8
_TOO_DEAR = "a metamodel cannot meet the tolerance for under half the cost"
_MOST_WORTHLESS = 1 / 3  # Empirical: the intervals held at a fifth, and failed at two thirds.


class Unsuited(Exception):
    """`auto` should give way to a full valuation, for the reason given."""


def why_not(simulation: Simulation, contracts: int, size: int) -> str | None:
    """The reason to value in full instead, if `auto` would cost a third as much or more."""
    tiles = max(simulation.paths // WIDTH, 1)
    if size / contracts + 3 / tiles <= 0.3:
        return None
    if size / contracts > 3 / tiles:
        return "the portfolio is too small for a metamodel to pay"
    return "there are too few paths for a metamodel to pay"


def fit_auto(
    work: Workload, rows: Ints, seed: int, tolerance: float | None, targets: Sequence[str] | None
) -> Estimation:
    """Estimate with the representatives `rows`, to a `tolerance` on `targets`; or `Unsuited`."""
    engine, contracts, compute, clock = work.engine, work.contracts, work.compute, work.clock
    if engine.simulation.paths < 2 * WIDTH:
        raise Unsuited("there are too few paths to choose between")
    with clock("simulation"):
        run = PartialValuation(engine, contracts, seed, compute.threads)
        traits = _traits(engine, contracts, run)
        rows = _with_rare(rows, traits.scales > 0, run.lottery)
        pilot = PartialValuation(engine, contracts.iloc[rows], seed, compute.threads)
        pilot.top_up(np.full(len(rows), run.tile_count))
        worthless = pilot.means()[~pilot.certain()[:, 0], 0] == 0
        if worthless.sum() > _MOST_WORTHLESS * len(worthless):
            raise Unsuited("the guarantees pay too rarely for a few paths to show their noise")
        run.top_up(1 + (run.lottery < REPEATED), compute.progress)
    with one_blas_thread():
        with clock("fitting"):
            variances = pilot.variances(np.arange(len(rows)))
            model, noise = TwoFidelityModel.from_pilot(
                run.columns, run.tile_count, traits, run.means(), rows, variances
            )
            plan = model.plan(noise)
        with clock("simulation"):
            run.top_up(plan, compute.progress)
            unseen = _cheap(run).take(rows)
            run.adopt(rows, pilot)

        for _ in range(_ROUNDS):
            with clock("fitting"):
                variances = run.variances(np.flatnonzero(run.used > 1))
                prediction = model.fit(traits, noise, _cheap(run), variances)
                totals = _totals(model, traits, prediction, work.groups)
            excess = overshoot(totals.loc[ALL], tolerance or np.inf, targets)
            if excess.max() <= 1:
                break
            plan = _tighten(model, noise, run.used, excess, len(rows))
            if plan.mean() > run.tile_count / 2:
                raise Unsuited(_TOO_DEAR)
            with clock("simulation"):
                run.top_up(plan, compute.progress)
        else:
            raise Unsuited(_TOO_DEAR)
        held_out = model.predict(traits.take(rows), noise[rows], unseen)
        model.check(held_out, pilot.means())

    with clock("simulation"):
        totals["simulation_se"] = _simulation_se(engine, contracts, traits, rows, compute.threads)
    return Estimation(
        _frame(contracts, model, prediction),
        totals,
        np.flatnonzero(run.used == run.tile_count),
        model,
        {
            "predicted": pd.DataFrame(held_out.values, rows, model.columns),
            "simulated": pd.DataFrame(pilot.means(), rows, model.columns),
        },
        details={"mean_paths": float(run.used.mean() * engine.simulation.paths / run.tile_count)},
    )


def predict_auto(
    work: Workload, model: TwoFidelityModel, representatives: Sequence[str], seed: int
) -> tuple[pd.DataFrame, pd.DataFrame, Bools]:
    """Values, totals, and which contracts are outside the fit. Those get a full valuation."""
    engine, contracts, compute = work.engine, work.contracts, work.compute
    with one_blas_thread():
        pack = model.tile_count == engine.simulation.paths // WIDTH
        run = PartialValuation(engine, contracts, seed, compute.threads, pack)
        traits = _traits(engine, contracts, run)
        noise, outside = model.tile_noise(traits), model.outside(traits)
        plan = np.maximum(model.plan(noise), 1 + (run.lottery < REPEATED))
        plan[outside | contracts["recordID"].astype(str).isin(representatives)] = run.tile_count
        run.top_up(plan, compute.progress)
        prediction = model.predict(traits, noise, _cheap(run))
    totals = _totals(model, traits, prediction, work.groups)
    return _frame(contracts, model, prediction), totals, outside


def overshoot(totals: pd.DataFrame, tolerance: float, targets: Sequence[str] | None) -> Floats:
    """Each interval's half-width over what `tolerance` allows; 0 for a column not wanted.

    One rho, vega or gamma can total near zero, so each is measured against the largest of its kind.
    """
    reference = totals["value"].abs()
    for kind in (greeks.RHO, *greeks.EXTRAS.values()):
        own = np.array([greeks.kind_of(name) is kind for name in totals.index])
        reference[own] = reference[own].max()
    half_width = (totals["high"] - totals["value"]) * totals.index.isin(targets or [*totals.index])
    return (half_width / (tolerance * reference)).fillna(0).to_numpy()


def _with_rare(rows: Ints, exposed: Bools, lottery: Floats) -> Ints:
    """More representatives, where too few are `exposed` to a column to show its noise."""
    wanted = len(rows) // 8
    for column in exposed.T:
        if (lacking := wanted - column[rows].sum()) > 0:
            others = np.setdiff1d(np.flatnonzero(column), rows)
            rows = np.union1d(rows, others[np.argsort(-lottery[others])[:lacking]])
    return rows


def _traits(engine: Engine, contracts: pd.DataFrame, run: PartialValuation) -> Traits:
    """Only a contract's terms can make a result certain. A cheap value of 0 may be luck."""
    traits = describe(contracts, engine.simulation.market, run.columns, engine.simulation.catalogue)
    traits.scales[run.certain()] = 0
    return traits


def _cheap(run: PartialValuation) -> CheapValues:
    return CheapValues(run.means(), run.used, run.remainder_noise())


def _tighten(model: TwoFidelityModel, noise: Floats, used: Ints, excess: Floats, add: int) -> Ints:
    """A plan that should meet the tolerance: more tiles, and the noisiest contracts in full."""
    variance = (1 / used - 1 / model.tile_count) @ noise
    allowed = 0.85 * variance / np.maximum(excess, 1e-9) ** 2
    model.raise_effort(noise, allowed, model.tile_count / 2 + 1)
    plan = np.maximum(model.plan(noise), used)
    plan[np.argsort((noise @ model.urgency) * (used < model.tile_count))[-add:]] = model.tile_count
    return plan


def _totals(
    model: TwoFidelityModel, traits: Traits, prediction: Prediction, groups: Groups
) -> pd.DataFrame:
    products = traits.by_product()

    def add_up(array: Floats) -> Floats:
        own = np.array([array[rows].sum(axis=0) for rows in products.values()])
        return np.vstack([own.sum(axis=0), own, groups.add_up(array)])

    variance = add_up(prediction.noise)
    # Satterthwaite's rule: each product's part of a variance has its own degrees of freedom.
    scatter = np.zeros_like(variance)
    for place, (name, rows) in enumerate(products.items(), 1):
        if fit := model.products.get(name):  # Any other was valued in full.
            scatter[[0, place]] += variance[place] ** 2 / fit.freedom
            by_group = groups.add_up(prediction.noise[rows], rows)
            scatter[1 + len(products) :] += by_group**2 / fit.freedom
    # Shifts cancel only over a whole product as it was fitted. What is left counts as error.
    se = np.sqrt(variance + add_up(prediction.shift) ** 2)
    # All contracts measure their noise on the same few pairs of tiles, however many they are.
    # The third is empirical, not derived: it was chosen so that the intervals cover 95%.
    freedom = np.minimum((variance**2 + 1e-300) / (scatter + 1e-300), model.tile_count / 3)
    names = [ALL, *products, *groups.keys]
    return interval_table(names, model.columns, add_up(prediction.values), se, freedom)


def _simulation_se(
    engine: Engine, contracts: pd.DataFrame, traits: Traits, rows: Ints, threads: int | None
) -> pd.Series:
    """The full run's own error. All contracts share it, so the representatives can show it."""
    sample = contracts.iloc[rows]
    codes, count = traits.product.codes, len(traits.product.categories)
    whole, sampled = (
        np.array([np.bincount(codes[r], scale, count) for scale in traits.scales[r].T]).T
        for r in (slice(None), rows)
    )
    weights = whole / np.where(sampled > 0, sampled, np.inf)
    columns, kept = engine.simulation.target_columns, engine.target_places
    batch_totals = engine.value(sample, threads=threads).batch_totals[..., kept] * weights[:, None]
    batch_paths = batch_sizes(engine.simulation).astype(float)
    return simulated_totals(batch_totals, batch_paths, columns, product_counts(sample))["se"]


def _frame(contracts: pd.DataFrame, model: TwoFidelityModel, guess: Prediction) -> pd.DataFrame:
    return results_frame(contracts, guess.values, model.columns, guess.se * model.widening)
