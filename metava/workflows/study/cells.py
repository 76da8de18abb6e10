"""One cell of the study: choose representatives, fit the marginals and the copulas, and score."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from metava import metrics
from metava._types import Floats
from metava.models.copula.families import (
    FAMILIES,
    Copula,
    cramer_von_mises,
    fit_copula,
    pseudo_observations,
)
from metava.models.copula.marginals import GammaMarginals
from metava.models.copula.model import CopulaModel
from metava.reports.study.results import (
    DELTAS,
    DRAWS,
    FITTED,
    THOUSAND,
    CellResult,
    ValuedPortfolio,
)
from metava.sampling import select

SAMPLER = "tfcm"


def run_cell(portfolio: ValuedPortfolio, size: int, seed: int) -> CellResult:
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
    return CellResult(chosen["recordID"].to_numpy(), uniforms, predictions, fits, scores)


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
    portfolio: ValuedPortfolio, marginals: GammaMarginals, predictions: dict[str, Floats]
) -> Iterator[dict[str, object]]:
    means = predictions["marginals"]
    # A gamma's variance is mean² / shape, and a prediction averages DRAWS of them.
    noise = ((means / THOUSAND) ** 2).mean(axis=0) / (marginals.shapes_ * DRAWS)
    converged = [fit is not None and fit.converged_ for fit in marginals.regressors_]
    for index, delta in enumerate(DELTAS):
        truth = portfolio.deltas[delta].to_numpy() / THOUSAND
        baseline = metrics.mse(truth, means[:, index] / THOUSAND)
        for model, predicted in predictions.items():
            guess = predicted[:, index] / THOUSAND
            yield {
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
