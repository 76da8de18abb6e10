"""Which way a portfolio is estimated: from the user's labels, in full, or by a metamodel."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from metava.engine.simulation import MAX_PATHS
from metava.engine.tiles import TooManyPaths
from metava.errors import InputError, warn
from metava.models import make_model
from metava.workflows.estimate import audit, auto, fitting
from metava.workflows.estimate.auto import Goal
from metava.workflows.estimate.fitting import FitSettings
from metava.workflows.estimate.result import Estimation, Workload


def estimate_values(
    work: Workload, fit: FitSettings, cross_validate: bool
) -> tuple[Estimation, Workload]:
    """The estimate with its totals, and its workload, whose paths a tolerance may have raised.

    `details["method"]` says how it was made.
    """
    if fit.labels is not None:
        return _from_labels(work, fit, fit.labels, cross_validate), work
    result, goal = _simulated(work, fit, cross_validate), fit.goal
    while goal and goal.exact and (paths := _more_paths(result, work, goal)):
        more = replace(work, engine=work.engine.on_paths(paths))
        try:
            result, work = _simulated(more, fit, cross_validate), more
        except TooManyPaths as error:
            warn(f"The paths were not raised. {error}")
            break
    if goal:
        _judge(result, work, goal)
    if fit.two_fidelity or result.details["method"] == "full":
        _to_targets(result, work, fit)
    return result, work


def _simulated(work: Workload, fit: FitSettings, cross_validate: bool) -> Estimation:
    simulation = work.engine.simulation
    if fit.two_fidelity:
        reason = auto.why_not(simulation, len(work), fit.size)
    else:
        few = len(work) <= fit.size
        reason = "there are no more contracts than representatives" if few else None
    if reason:
        return fitting.in_full(work, reason)
    with work.clock("selection"):
        if fit.sampler == "random":
            contracts = pd.concat([chunk[["productType"]] for chunk in work.chunks()])
        else:
            contracts = work.contracts
        rows = fitting.choose(contracts, fit.size, fit.sampler, fit.seed, simulation.catalogue)
    result = fitting.fit_and_predict(work, fit, rows)
    if not fit.two_fidelity:
        with work.clock("intervals"):
            result.details["audit"] = 0
            if cross_validate or not result.model.knows_its_error:
                audit.audit(result, work, fit.seed)
            audit.add_intervals(result, work)
    result.details.setdefault("method", "metamodel")
    return result


def _more_paths(result: Estimation, work: Workload, goal: Goal) -> int | None:
    """The power of two that should meet the goal, if it is not met and there can be more."""
    paths, totals = work.engine.simulation.paths, result.totals
    if "exact_high" not in totals:
        excess = 2.0
    elif (excess := goal.overshoot(totals).max()) <= 1:
        return None
    elif result.details["method"] != "full":
        excess = goal.parts(totals)[1].max()
    # At plain Monte Carlo's rate, and with room to spare: so few batches measure the error roughly.
    wanted = paths * max((excess / auto.PATHS_SHARE / 0.9) ** 2, 2)
    return 2 ** math.ceil(math.log2(min(wanted, MAX_PATHS))) if paths < MAX_PATHS else None


def _judge(result: Estimation, work: Workload, goal: Goal) -> None:
    """Note whether the tolerance is met, and warn if it is not."""
    paths, known = work.engine.simulation.paths, "exact_high" in result.totals or not goal.exact
    excess = goal.overshoot(result.totals).max() if known else np.inf
    result.details["tolerance_met"] = bool(excess <= 1)
    if excess <= 1:
        return
    wide = f"the totals' intervals are as wide as {excess * goal.tolerance:.2g} of them"
    if not known:
        why = f"even on {paths:,} paths, the guarantees pay too rarely to measure the error."
    elif goal.exact:
        why = f"even on {paths:,} paths, {wide}. Average several seeds, or name fewer --targets."
    else:
        why = f"even valued in full, {wide}. Use more --paths."
    warn(f"The tolerance of {goal.tolerance:g} cannot be met: {why}")


def _to_targets(result: Estimation, work: Workload, fit: FitSettings) -> None:
    """A simulation gives every column: keep those wanted."""
    columns = work.engine.simulation.target_columns
    targets = fit.targets or columns
    kept = [*targets, *(f"{name}_se" for name in targets)]
    # The same columns as on a portfolio large enough for the model.
    if not fit.two_fidelity and not (model := make_model(fit.model)).knows_its_error:
        kept = targets = model.covers(targets)
    result.dropped = [c + end for c in columns for end in ("", "_se") if c + end not in kept]
    result.totals = result.totals[result.totals.index.isin(targets, level="column")]


def _from_labels(work: Workload, fit: FitSettings, labels: pd.DataFrame, cross: bool) -> Estimation:
    contracts = work.contracts
    rows = pd.Index(contracts["recordID"].astype(str)).get_indexer(labels["recordID"].astype(str))
    if (rows < 0).any():
        raise InputError(
            f"{labels.attrs['source']}: recordID {labels['recordID'][rows < 0].iloc[0]} is not in "
            f"{contracts.attrs['source']}; {(rows < 0).sum():,} labels in all match no contract. "
            "Give the labels of this portfolio, with its identifiers as they are written there."
        )
    order = np.argsort(rows)
    rows, labels = rows[order], labels.iloc[order].set_index("recordID")
    if fit.labels_per == "policy":
        labels = labels * contracts[["survivorShip"]].to_numpy()[rows]
    result = fitting.fit_to_labels(work, fit, rows, labels)
    with work.clock("intervals"):
        audit.audit_labels(result, work)
        if cross and not result.held_out:
            audit.cross_validate(result, fit.seed)
        audit.add_intervals(result, work)
    result.details["method"] = "labels"
    return result
