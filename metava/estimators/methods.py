"""Choosing among the four methods of `estimate`: labelled, few paths, sampled and full."""

import math
from dataclasses import replace

import numpy as np

from metava.engine.simulation import MAX_PATHS
from metava.engine.tiles import TooManyPaths
from metava.errors import warn
from metava.estimators.few_paths.run import on_few_paths, paths_for, why_not
from metava.estimators.full import in_full
from metava.estimators.metamodel.run import labelled, sampled
from metava.estimators.settings import FitSettings
from metava.estimators.totals import PATHS_SHARE, Goal
from metava.estimators.work import Estimation, Workload
from metava.models import make_model


def estimate_values(work: Workload, fit: FitSettings) -> Estimation:
    """The estimate, by the method that the settings and the portfolio's size call for."""
    if fit.labels is not None:
        return labelled(work, fit, fit.labels)
    if fit.two_fidelity:
        result = _to_goal(work, fit, fit.goal) if fit.goal else _simulated(work, fit)
        return result.only(fit.targets)
    if len(work) > fit.size:
        return sampled(work, fit)
    result = in_full(work, "there are no more contracts than representatives")
    # The same columns as on a portfolio large enough for the model.
    if (model := make_model(fit.model)).writes_errors:
        return result.only(fit.targets)
    return result.only(model.covers(fit.targets or result.simulation.target_columns), errors=False)


def _simulated(work: Workload, fit: FitSettings) -> Estimation:
    simulation = work.engine.simulation
    if reason := why_not(simulation, len(work), fit.size):
        return in_full(work, reason)
    paths = paths_for(len(work), fit.size, simulation.paths) if fit.choose_paths else None
    return on_few_paths(work, fit.representatives(work).rows, fit.seed, fit.goal, paths)


def _to_goal(work: Workload, fit: FitSettings, goal: Goal) -> Estimation:
    """On more paths each time, if the goal is to the exact value."""
    result, fit = _simulated(work, fit), replace(fit, choose_paths=False)
    while goal.exact and (paths := _more_paths(result, goal)):
        try:
            result = _simulated(replace(work, engine=work.engine.on_paths(paths)), fit)
        except TooManyPaths as error:
            warn(f"The paths were not raised. {error}")
            break
    return replace(result, details=result.details | {"tolerance_met": _is_met(result, goal)})


def _more_paths(result: Estimation, goal: Goal) -> int | None:
    """The power of two that should meet the goal, if it is not met and there can be more."""
    paths, totals = result.simulation.paths, result.totals
    if "exact_high" not in totals:
        excess = 2.0
    elif (excess := goal.overshoot(totals).max()) <= 1:
        return None
    elif result.model is not None:
        excess = goal.parts(totals)[1].max()
    # At plain Monte Carlo's rate, and with room to spare: so few batches measure the error roughly.
    wanted = paths * max((excess / PATHS_SHARE / 0.9) ** 2, 2)
    return 2 ** math.ceil(math.log2(min(wanted, MAX_PATHS))) if paths < MAX_PATHS else None


def _is_met(result: Estimation, goal: Goal) -> bool:
    """With a warning if it is not."""
    paths, known = result.simulation.paths, "exact_high" in result.totals or not goal.exact
    excess = goal.overshoot(result.totals).max() if known else np.inf
    if excess <= 1:
        return True
    wide = f"the totals' intervals are as wide as {excess * goal.tolerance:.2g} of them"
    if not known:
        why = f"even on {paths:,} paths, the guarantees pay too rarely to measure the error."
    elif goal.exact:
        why = f"even on {paths:,} paths, {wide}. Average several seeds, or name fewer --targets."
    else:
        why = f"even valued in full, {wide}. Use more --paths."
    warn(f"The tolerance of {goal.tolerance:g} cannot be met: {why}")
    return False
