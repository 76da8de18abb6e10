"""Which way a portfolio is estimated: from the user's labels, in full, or by a metamodel."""

import numpy as np
import pandas as pd

from metava.errors import InputError, warn
from metava.models import make_model
from metava.workflows.estimate import audit, auto, fitting
from metava.workflows.estimate.fitting import FitSettings
from metava.workflows.estimate.result import Estimation, Workload
from metava.workflows.totals import ALL


def estimate_values(work: Workload, fit: FitSettings, cross_validate: bool) -> Estimation:
    """The estimate with its totals. `details["method"]` says how it was made."""
    if fit.labels is not None:
        return _from_labels(work, fit, fit.labels, cross_validate)
    contracts, simulation = work.contracts, work.engine.simulation
    if fit.two_fidelity:
        reason = auto.why_not(simulation, len(contracts), fit.size)
    else:
        few = len(contracts) <= fit.size
        reason = "there are no more contracts than representatives" if few else None
    if reason:
        return _to_targets(fitting.in_full(work, reason), work, fit)
    with work.clock("selection"):
        rows = fitting.choose(contracts, fit.size, fit.sampler, fit.seed, simulation.catalogue)
    result = fitting.fit_and_predict(work, fit, rows)
    if not fit.two_fidelity:
        with work.clock("intervals"):
            result.details["audit"] = 0
            if cross_validate or not result.model.knows_its_error:
                audit.audit(result, work, fit.seed)
            audit.add_intervals(result, work)
    result.details.setdefault("method", "metamodel")
    return _to_targets(result, work, fit) if fit.two_fidelity else result


def _to_targets(result: Estimation, work: Workload, fit: FitSettings) -> Estimation:
    """A simulation gives every column: keep those wanted, and see if they meet the tolerance."""
    if fit.tolerance is not None:
        widths = auto.overshoot(result.totals.loc[ALL], fit.tolerance, fit.targets)
        reached = widths.max() * fit.tolerance
        result.details["tolerance_met"] = bool(reached <= fit.tolerance)
        if reached > fit.tolerance:
            warn(
                f"The tolerance of {fit.tolerance:g} cannot be met: even valued in full, the "
                f"totals' intervals are as wide as {reached:.2g} of them. Use more --paths."
            )
    targets = fit.targets or work.engine.simulation.target_columns
    kept = [*targets, *(f"{name}_se" for name in targets)]
    # The same columns as on a portfolio large enough for the model.
    if not fit.two_fidelity and not (model := make_model(fit.model)).knows_its_error:
        kept = targets = model.covers(targets)
    result.values = result.values.drop(columns=result.values.columns[1:].difference(kept))
    result.totals = result.totals[result.totals.index.isin(targets, level="column")]
    return result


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
    result = fitting.fit_to_labels(work, fit, rows[order], labels.iloc[order])
    with work.clock("intervals"):
        if cross or not result.model.knows_its_error:
            audit.cross_validate(result, fit.seed)
        audit.add_intervals(result, work)
    result.details["method"] = "labels"
    return result
