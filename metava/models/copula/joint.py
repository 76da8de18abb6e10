"""How well a copula's joint draws describe the deltas of contracts that it was not fitted to."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd
from scipy.special import ndtri

from metava._types import Floats
from metava.models.copula.distributions import Distribution
from metava.models.copula.families import Copula, pseudo_observations

LEVEL = 0.95
MEASURES = ["correlation", "least_correlation", "greatest_correlation"]
MEASURES += ["single_coverage", "joint_coverage", "sum_coverage", "log_score"]
_CONTRACTS, _DRAWS = 2000, 4000


def score_draws(
    marginals: Distribution,
    copulas: Iterable[Copula],
    contracts: pd.DataFrame,
    deltas: Floats,
    seed: int,
) -> Iterator[dict[str, object]]:
    """For each copula, the `MEASURES` on up to 2,000 of the `contracts` that have every delta.

    - `correlation`: of the normal scores of the standardised errors' ranks, averaged over pairs
      of deltas; and that of the `least_` and the `greatest_` pair.
    - `single_coverage`: the share of deltas inside their own central 95% intervals.
    - `joint_coverage`: the share of contracts with every delta inside the central box that holds
      95% of the draws.
    - `sum_coverage`: the share whose sum of deltas is inside the draws' central 95% of sums.
    - `log_score`: the mean log-density of the true deltas, less that under independence.
    """
    origins, scales = marginals.frame(contracts)
    rng = np.random.default_rng(seed)
    rows = rng.permutation(np.flatnonzero(marginals.joint(deltas, scales)))[:_CONTRACTS]
    gaps, scales = (deltas - origins)[rows], scales[rows]
    levels, quantiles = marginals.levels(gaps / scales), marginals.quantiles()
    for copula in copulas:
        found = [np.nan] * len(MEASURES)
        if len(rows) > 1:
            # Contracts differ only in origin and scale, so one set of draws serves them all.
            drawn = copula.sample(_DRAWS, rng)
            standard = np.array([q(u) for q, u in zip(quantiles, drawn.T, strict=True)])
            ranks = (scales @ standard < gaps.sum(axis=1, keepdims=True)).mean(axis=1)
            edge = np.quantile(np.abs(drawn - 0.5).max(axis=1), LEVEL)
            found = [
                *_correlations(levels),
                np.mean(np.abs(levels - 0.5) <= LEVEL / 2),
                np.mean(np.abs(levels - 0.5).max(axis=1) <= edge),
                np.mean(np.abs(ranks - 0.5) <= LEVEL / 2),
                copula.logpdf(levels).mean(),
            ]
        measures = dict(zip(MEASURES, found, strict=True))
        yield {"copula": copula.family, "contracts": len(rows), **measures}


def _correlations(levels: Floats) -> list[float]:
    matrix = np.corrcoef(ndtri(pseudo_observations(levels)).T)
    pairs = matrix[np.triu_indices_from(matrix, 1)]
    return [pairs.mean(), pairs.min(), pairs.max()]
