from dataclasses import replace

import numpy as np
import pytest

from metava.market import Market
from metava.market.paths.scenarios import BlackScholes
from metava.risk.static_hedge.config import ASSETS

RATES = np.linspace(0.01, 0.06, 12)
LOGNORMAL = BlackScholes(Market(), RATES, steps_per_year=4)
VAR = replace(ASSETS, start=(0.01, 0, 0, 0.005))


def normals(paths, shocks):
    return np.random.default_rng(3).standard_normal((paths, 12, shocks))


@pytest.mark.parametrize(("model", "shocks"), [(LOGNORMAL, 5), (VAR, 4)])
def test_paths_go_on_from_their_own_state(model, shocks):
    draws = normals(7, shocks)
    whole = model.paths(draws)
    rest = model.paths(draws[:, 5:], 5, whole.states[:, 4])
    for ours, theirs in zip(rest, whole, strict=True):
        np.testing.assert_allclose(ours, theirs[:, 5:], atol=1e-15)


@pytest.mark.parametrize(
    ("model", "shocks", "premium"),
    [
        (LOGNORMAL, 5, 0),
        (VAR.risk_neutral(0.004), 4, 0),
        (replace(LOGNORMAL, price_of_risk=0.4), 5, 3 * 0.4 * np.array(Market().volatilities)),
    ],
)
def test_discounted_indices_earn_only_their_premium(model, shocks, premium):
    paths = model.paths(normals(20_000, shocks))
    ends = paths.factors.prod(axis=1) * np.exp(-paths.interest.sum(axis=1, keepdims=True))
    errors = ends.std(axis=0) / np.sqrt(len(ends))
    assert (np.abs(ends.mean(axis=0) - np.exp(premium)) < 4 * errors).all()
