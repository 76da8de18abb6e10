"""What is measured in one cell."""

import numpy as np
import pandas as pd

from metava import metrics
from metava._types import Floats, Ints
from metava.estimators.metamodel.fitting import Predicted
from metava.estimators.metamodel.intervals import metamodel_totals
from metava.estimators.representatives import Selection
from metava.estimators.totals import ALL
from metava.estimators.work import Estimation, Workload
from metava.reports.study.results import THOUSAND
from metava.workflows.benchmark.cache import Outcome

MOST_COVERED = 10_000
"""Coverage is counted on at most so many contracts, at even steps: errors cost more than values."""
_Z = 1.959964


def measure(truth: Floats, guess: Floats, held_out: np.ndarray, as_study: bool) -> dict[str, float]:
    """The `pe` of all the contracts, and the other measures of those `held_out`."""
    unit = THOUSAND if as_study else 1.0
    pair = truth[held_out] / unit, guess[held_out] / unit
    measures = {"mse": metrics.mse, "ccc": metrics.ccc, "r2": metrics.r2}
    found = {name: of(*pair) if len(pair[0]) else np.nan for name, of in measures.items()}
    return {"pe": metrics.pe(truth, guess), **found}


def record(outcome: Outcome, truth: pd.DataFrame, guess: pd.DataFrame, as_study: bool) -> None:
    """Give the outcome its scores and residuals, for the targets that were estimated."""
    targets, held_out = [name for name in truth if name in guess], np.ones(len(truth), bool)
    held_out[outcome.known] = False
    for name in targets:
        pair = truth[name].to_numpy(), guess[name].to_numpy()
        outcome.scores[name] = measure(*pair, held_out, as_study)
    outcome.residuals = (guess[targets].to_numpy() - truth[targets].to_numpy()).astype(np.float32)


def add_intervals(
    outcome: Outcome,
    truth: pd.DataFrame,
    result: Predicted | Estimation,
    work: Workload,
    labelled: Ints,
) -> None:
    """How a method's own 95% intervals fare, if it has any.

    A contract that is rightly known to be worth 0, as a delta with no exposure is, does not count.
    """
    rows = np.delete(np.arange(len(truth)), labelled)
    rows, sd, totals = rows[:: -(-len(rows) // MOST_COVERED)], None, None
    if isinstance(result, Predicted):
        if hasattr(model := result.model, "predict_sd"):
            sd = pd.DataFrame(model.predict_sd(result.contracts.iloc[rows]), None, model.targets_)
        if model.knows_its_error:
            totals = metamodel_totals(result, work, None).loc[ALL]
    elif result.model is not None:
        sd = result.values.iloc[rows].filter(like="_se").rename(columns=lambda name: name[:-3])
        totals = result.totals.loc[ALL]
    for name, scores in outcome.scores.items():
        true = truth[name].to_numpy()
        if sd is not None:
            errors = np.abs(result.values[name].to_numpy()[rows] - true[rows])
            reach = _Z * sd[name].to_numpy()
            if (doubtful := (reach > 0) | (errors > 1e-5 * np.abs(true[rows]))).any():
                scores["coverage"] = float((errors <= reach)[doubtful].mean())
        if totals is not None and true.sum() and pd.notna(totals.at[name, "low"]):
            low, high = totals.loc[name, ["low", "high"]]
            scores["total_covered"] = float(low <= true.sum() <= high)
            scores["total_half_width"] = float((high - low) / 2 / abs(true.sum()))


def add_weighted(outcome: Outcome, truth: pd.DataFrame, chosen: Selection) -> None:
    """The error of the labels' weighted sum, which owes nothing to the model."""
    if chosen.weights is not None:
        for name, scores in outcome.scores.items():
            true = truth[name].to_numpy()
            scores["weighted_pe"] = metrics.pe([true.sum()], [chosen.weights @ true[chosen.rows]])
