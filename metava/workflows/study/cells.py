"""One cell of the study: choose representatives, fit the marginals and the copulas, and score."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from metava import metrics
from metava._types import Floats, Ints
from metava.models.copula.distributions import Distribution
from metava.models.copula.families import (
    FAMILIES,
    Copula,
    cramer_von_mises,
    fit_copula,
    pseudo_observations,
)
from metava.models.copula.joint import score_draws
from metava.models.copula.model import CopulaModel
from metava.reports.study.results import (
    DRAWS,
    FITTED,
    GAMMA,
    SAMPLER,
    THOUSAND,
    CellResult,
    ValuedPortfolio,
)
from metava.sampling import select
from metava.sampling.weighted import money_of


def representatives(portfolio: ValuedPortfolio, size: int, seed: int, sampler: Any) -> Ints:
    """Their rows. A sampler that works in rounds sees the deltas of those that it asks for."""
    known = {"labels": portfolio.deltas, "money": money_of(portfolio.contracts)}
    return select(portfolio.features, size, sampler, seed=seed, **known)


def run_cell(
    portfolio: ValuedPortfolio, size: int, seed: int, marginal: str = GAMMA, sampler: Any = SAMPLER
) -> CellResult:
    """Sections 3 and 4 of the paper, once. `seed` starts the clustering and the copulas' draws."""
    contracts, deltas = portfolio.contracts, portfolio.deltas
    rows = representatives(portfolio, size, seed, sampler)
    basis: dict[str, Any] = {"market": portfolio.market, "catalogue": portfolio.catalogue}
    model = CopulaModel("independence", marginal=marginal, draws=DRAWS, seed=seed, **basis)
    model.fit(contracts.iloc[rows], deltas.iloc[rows], contracts)
    copulas = {family: fit_copula(family, model.uniforms_) for family in FAMILIES}

    predictions = {"marginals": model.means(contracts)}
    origins, scales = model.marginals_.frame(contracts)
    for family, copula in copulas.items():
        predictions[family] = model.joined_by(copula).mean_of_draws(origins, scales)

    others = contracts.drop(rows), deltas.drop(rows).to_numpy()
    key = {"portfolio": portfolio.name, "size": size, "seed": seed, "marginal": marginal}
    tables = (
        [_fit_row(copulas[family], model.uniforms_) for family in FITTED],
        _score_rows(portfolio, model.marginals_, scales / THOUSAND, predictions),
        score_draws(model.marginals_, copulas.values(), *others, seed),
    )
    fits, scores, draws = (pd.DataFrame([key | row for row in table]) for table in tables)
    records = contracts["recordID"].to_numpy()[rows]
    return CellResult(records, model.uniforms_, predictions, fits, scores, draws)


def _fit_row(copula: Copula, uniforms: Floats) -> dict[str, object]:
    """The paper does not say whether its S_n is on ranks, so both are kept."""
    ranks = pseudo_observations(uniforms)
    on_ranks = fit_copula(copula.family, ranks)
    return {
        "copula": copula.family,
        "observations": len(uniforms),
        **{name: copula.parameters.get(name, np.nan) for name in ("rho", "df", "theta")},
        "log_likelihood": copula.log_likelihood,
        "sn_ranks": cramer_von_mises(on_ranks, ranks),
        "sn": cramer_von_mises(copula, uniforms),
        "converged": copula.converged and on_ranks.converged,
    }


def _score_rows(
    portfolio: ValuedPortfolio,
    marginals: Distribution,
    scales: Floats,
    predictions: dict[str, Floats],
) -> Iterator[dict[str, object]]:
    means = predictions["marginals"]
    errors = (means - portfolio.deltas.to_numpy()) / THOUSAND
    # The variance of a mean of the draws, and of its product with the marginals' own error.
    noise, cross = (
        (x**2).mean(axis=0) * marginals.variances() / DRAWS for x in (scales, scales * errors)
    )
    shapes = getattr(marginals.model, "shapes_", np.full(len(noise), np.nan))
    fits = getattr(marginals.model, "regressors_", [])
    failed = [place for place, fit in enumerate(fits) if not getattr(fit, "converged_", True)]
    for index, delta in enumerate(portfolio.deltas):
        truth = portfolio.deltas[delta].to_numpy() / THOUSAND
        baseline = metrics.mse(truth, means[:, index] / THOUSAND)
        for name, predicted in predictions.items():
            guess = predicted[:, index] / THOUSAND
            variance, crossed = (0.0, 0.0) if name == "marginals" else (noise[index], cross[index])
            yield {
                "model": name,
                "delta": delta,
                "pe": metrics.pe(truth, guess),
                "mse": metrics.mse(truth, guess),
                "ccc": metrics.ccc(truth, guess),
                "excess_mse": metrics.mse(truth, guess) - baseline,
                "expected_excess_mse": variance,
                "mse_noise": 2 * np.sqrt(crossed / len(truth)),
                "pe_noise": np.sqrt(len(truth) * variance) / abs(truth.sum()),
                "shape": shapes[index],
                "converged": index not in failed,
            }
