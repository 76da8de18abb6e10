"""The sampled method, which values its own representatives, and the labelled one."""

from dataclasses import replace

import numpy as np
import pandas as pd

from metava.engine.contract.terms import has_matured
from metava.engine.conventions import CONVENTIONS
from metava.errors import InputError
from metava.estimators.metamodel import audit
from metava.estimators.metamodel.fitting import Predicted, fit_and_predict
from metava.estimators.metamodel.intervals import metamodel_totals
from metava.estimators.settings import FitSettings
from metava.estimators.work import Estimation, Workload


def sampled(work: Workload, fit: FitSettings) -> Estimation:
    """Value some representatives on every path, and predict the rest."""
    chosen = fit.representatives(work)
    predicted = fit_and_predict(work, fit, chosen.rows, chosen.labels)
    with work.clock("intervals"):
        found = audit.Audit(count=0)
        if fit.hold_out or not predicted.model.knows_its_error:
            found = audit.by_valuing(predicted, work, fit.seed)
        how = (
            "Estimated {contracts:,} contracts by {model} from {representatives:,} representatives "
            "on {paths:,} paths"
        ) + (", and valued {audit:,} more to measure its errors." if found.count else ".")
        unused = ["scheduler"], "the scheduler was not needed without a full run"
        return _finished("metamodel", work, predicted, found, how, unused)


def labelled(work: Workload, fit: FitSettings, labels: pd.DataFrame) -> Estimation:
    """Predict from another engine's values."""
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
    predicted = fit_and_predict(work, fit, rows, labels)

    names = ["size", "sampler", "stream", "paths", "seed", "greeks", "extra", "scenarios"]
    names.append("scheduler")
    if len({has_matured(contracts, rules).tobytes() for rules in CONVENTIONS.values()}) == 1:
        names.append("conventions")  # They would only say which contracts have matured.
    unused = names, "the labels take the place of a full simulation"
    with work.clock("intervals"):
        found = audit.by_labels(predicted, work.engine.simulation)
        if fit.hold_out and not found.held_out:
            found = replace(found, held_out=audit.cross_validate(predicted, fit.seed))
        return _finished("labels", work, predicted, found, _from_labels(predicted, found), unused)


def _from_labels(predicted: Predicted, found: audit.Audit) -> str:
    how = "Estimated {contracts:,} contracts by {model} from {representatives:,} labels"
    how += ", guided by {guide_paths} paths or more of each." if predicted.guide else " alone."
    if found.count:
        how += " Its errors were measured on a random sample of {audit:,} of them."
    elif found.count is not None:
        how += (
            " They hold no random sample of the portfolio, so nothing measures the totals' "
            "errors. For intervals, label all of 80 or more contracts from `metava select`."
        )
    return how


def _finished(
    method: str,
    work: Workload,
    predicted: Predicted,
    found: audit.Audit,
    how: str,
    unused: tuple[list[str], str],
) -> Estimation:
    guide = predicted.guide
    details = {"guide_paths": guide and guide.simulation.paths, "audit": found.count}
    return Estimation(
        work.engine.simulation,
        [predicted.table()],
        metamodel_totals(predicted, work, found.errors),
        predicted.known,
        {name: fact for name, fact in details.items() if fact is not None} | {"method": method},
        how,
        unused,
        predicted.model,
        found.held_out,
        found.errors,
        guide,
    )
