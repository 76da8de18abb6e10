"""One cell of the study: choose representatives, fit the marginals and the copulas, and score."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from metava import metrics
from metava._types import Floats, Ints
from metava.models.copula.families import (
    FAMILIES,
    Copula,
    cramer_von_mises,
    fit_copula,
    pseudo_observations,
)
from metava.models.copula.marginals import GammaMarginals
from metava.models.copula.model import CopulaModel
from metava.sampling import select
from metava.workflows.study.portfolios import DELTAS, Portfolio

SAMPLER = "tfcm"
DRAWS = 10
"""The paper's N: each contract's prediction is the mean of this many draws."""
THOUSAND = 1000.0
"""The paper's unit of money, in its figures and its MSE."""

FITTED = [family for family, parameters in FAMILIES.items() if parameters]
MODELS = {
    "marginals": "Marginals",
    "independence": "Independence",
    "gaussian": "Gaussian",
    "t": "t",
    "gumbel": "Gumbel",
    "clayton": "Clayton",
}


class Design(NamedTuple):
    """A portfolio and a number of representatives, with the paper's numbers for its results."""

    portfolio: str
    size: int
    parameters_table: str
    sn_table: str
    scores_table: str
    uniforms_figure: str
    qq_figures: str

    def rows(self, frame: pd.DataFrame) -> pd.DataFrame:
        """This design's part of a table of results."""
        return frame[(frame["portfolio"] == self.portfolio) & (frame["size"] == self.size)]


DESIGNS = [
    Design("first", 160, "5", "6", "7", "5", "4 and 6 to 10"),
    Design("first", 320, "8", "9", "10", "12", "11 and 13 to 17"),
    Design("second", 320, "B.12", "B.13", "B.14", "B.19", "B.18 and B.20 to B.24"),
]


@dataclass(frozen=True)
class Cell:
    """The results for one portfolio, size and seed.

    Attributes:
        representatives: Their `recordID`s.
        uniforms: Eq. 12, for the representatives whose five deltas are all negative.
        predictions: Each model's deltas, in money: (contracts, 5).
        fits: A row for each fitted copula.
        scores: A row for each model and delta.
    """

    representatives: Ints
    uniforms: Floats
    predictions: dict[str, Floats]
    fits: pd.DataFrame
    scores: pd.DataFrame


def run_cell(portfolio: Portfolio, size: int, seed: int) -> Cell:
    """Sections 3 and 4 of the paper, once. `seed` starts the clustering and the copulas' draws."""
    contracts = portfolio.contracts
    rows = select(portfolio.features, size, SAMPLER, seed=seed)
    chosen, labels = contracts.iloc[rows], portfolio.deltas.iloc[rows]
    marginals = GammaMarginals(seed=seed).fit(chosen, labels, contracts)
    uniforms = marginals.uniforms(chosen, labels)
    copulas = {family: fit_copula(family, uniforms) for family in FAMILIES}

    predictions = {"marginals": marginals.predict(contracts)}
    for family, copula in copulas.items():
        joined = CopulaModel.from_marginals(marginals, copula, draws=DRAWS)
        predictions[family] = joined.predict(contracts)

    key = {"portfolio": portfolio.name, "size": size, "seed": seed}
    fits = pd.DataFrame([key | _fit_row(copulas[family], uniforms) for family in FITTED])
    scores = pd.DataFrame([key | row for row in _score_rows(portfolio, marginals, predictions)])
    return Cell(chosen["recordID"].to_numpy(), uniforms, predictions, fits, scores)


def _fit_row(copula: Copula, uniforms: Floats) -> dict[str, object]:
    """The paper does not say whether its S_n is on ranks, so both are kept."""
    ranks = pseudo_observations(uniforms)
    on_ranks = fit_copula(copula.family, ranks)
    return {
        "copula": copula.family,
        "observations": len(uniforms),
        **{name: copula.parameters.get(name, np.nan) for name in ("rho", "df", "theta")},
        "log_likelihood": copula.log_likelihood,
        "sn": cramer_von_mises(copula, uniforms),
        "sn_ranks": cramer_von_mises(on_ranks, ranks),
        "converged": copula.converged and on_ranks.converged,
    }


def _score_rows(
    portfolio: Portfolio, marginals: GammaMarginals, predictions: dict[str, Floats]
) -> list[dict[str, object]]:
    means = predictions["marginals"]
    # A gamma's variance is mean² / shape, and a prediction averages DRAWS of them.
    noise = ((means / THOUSAND) ** 2).mean(axis=0) / (marginals.shapes_ * DRAWS)
    converged = [fit is not None and fit.converged_ for fit in marginals.regressors_]
    rows = []
    for index, delta in enumerate(DELTAS):
        truth = portfolio.deltas[delta].to_numpy() / THOUSAND
        baseline = metrics.mse(truth, means[:, index] / THOUSAND)
        for model, predicted in predictions.items():
            guess = predicted[:, index] / THOUSAND
            rows.append(
                {
                    "model": model,
                    "delta": delta,
                    "pe": metrics.pe(truth, guess),
                    "mse": metrics.mse(truth, guess),
                    "ccc": metrics.ccc(truth, guess),
                    "excess_mse": metrics.mse(truth, guess) - baseline,
                    "expected_excess_mse": 0.0 if model == "marginals" else noise[index],
                    "shape": marginals.shapes_[index],
                    "converged": converged[index],
                }
            )
    return rows
