"""A metamodel's predictions for a whole portfolio."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from metava._types import Floats, Ints
from metava.engine import Simulation
from metava.engine.contract.terms import has_matured
from metava.errors import InputError
from metava.estimators.metamodel.guiding import Guidance
from metava.estimators.settings import FitSettings
from metava.estimators.work import Workload
from metava.models import make_model
from metava.models.features import is_classic
from metava.models.registry import GUIDED
from metava.portfolio.table import results_frame


@dataclass(frozen=True)
class Predicted:
    """Every contract's `values`, in the model's targets. The `known` rows hold their labels.

    Attributes:
        contracts: As the model reads them: with any rough values, which the `guide` made.
    """

    model: Any
    contracts: pd.DataFrame
    known: Ints
    values: pd.DataFrame
    guide: Guidance | None = None

    @classmethod
    def by(
        cls,
        model: Any,
        contracts: pd.DataFrame,
        simulation: Simulation,
        known: Ints,
        labels: Floats,
        guide: Guidance | None = None,
    ) -> Self:
        """From a fitted model. A contract that has matured is worth 0."""
        values = model.predict(contracts)
        values[has_matured(contracts, simulation.convention)] = 0
        values[known] = labels
        if not np.isfinite(values).all():
            raise InputError(
                f"The model predicted {(~np.isfinite(values)).sum():,} values that are not "
                "finite numbers. Use more representatives, or another model."
            )
        return cls(model, contracts, known, pd.DataFrame(values, columns=model.targets_), guide)

    def table(self) -> pd.DataFrame:
        """With `recordID`, and each contract's standard errors where the model gives them."""
        se = None
        if self.model.writes_errors:
            se = self.model.predict_sd(self.contracts)
            se[self.known] = 0
        return results_frame(self.contracts, self.values.to_numpy(), self.model.targets_, se)


def fit_and_predict(
    work: Workload, fit: FitSettings, rows: Ints, labels: pd.DataFrame | None = None
) -> Predicted:
    """Fit the model to the `labels` of `rows`: by default, their values on every path."""
    contracts, simulation, clock = work.contracts, work.engine.simulation, work.clock
    if labels is None:
        labels = work.value(rows)
    name, market, catalogue = fit.model, simulation.market, simulation.catalogue
    if name == "auto" and (market.skew or not is_classic(contracts, catalogue).all()):
        name = GUIDED
    model = make_model(name, market=market, catalogue=catalogue, seed=fit.seed)
    labels, guide = labels[fit.columns(model, labels.columns)].reset_index(drop=True), None
    if model.needs_rough_values:
        guide = Guidance.of(simulation, contracts, fit.seed, labels.columns)
        if fit.labels is not None:
            with clock("fitting"):
                guide = guide.towards(contracts.iloc[rows], labels, work.compute.threads)
        with clock("simulation"):
            contracts = guide.add_to(contracts, work.compute)
    with clock("fitting"):
        model.fit(contracts.iloc[rows].reset_index(drop=True), labels, portfolio=contracts)
    with clock("prediction"):
        known = labels[model.targets_].to_numpy()
        return Predicted.by(model, contracts, simulation, rows, known, guide)
