"""Real-world paths in regimes."""

from dataclasses import replace

import numpy as np
import pytest

from metava.io.config import read_config
from metava.market import HullWhite, Market
from metava.market.paths.regimes import ACADEMY, ACADEMY_LEVELS, RealWorld, Regime, RegimePaths


def simulate(world, market, paths, months):
    normals = np.random.default_rng(0).standard_normal((paths, months, market.shocks + 1))
    return RegimePaths(world, market, np.full(months, 0.03)).paths(normals)


def one_index(volatility, **more):
    given = {"indices": ["US"], "correlations": [[1]], "fund_map": [[1]]}
    return Market(volatilities=[volatility], **given, **more)


@pytest.mark.parametrize("years", [1, 5, 10, 20])
def test_the_default_is_close_to_the_academy_whatever_the_implied_volatility(years):
    market = replace(one_index(0.23), equity=[True])
    paths = simulate(RealWorld.default(market), market, 40_000, 12 * years)
    grown, (*points, mean) = np.exp(paths.log_returns.sum(axis=(1, 2))), ACADEMY[years]
    gaps = np.log(np.quantile(grown, ACADEMY_LEVELS) / points) * [-1, -1, -1, 1, 1, 1]
    assert np.nanmin(gaps) > -0.025  # No tail is too thin.
    assert np.nanmax(gaps) < (0.16 if years == 20 else 0.05)
    assert grown.mean() == pytest.approx(mean, rel=0.02)


def test_regimes_last_as_long_as_the_file_says(data):
    world = read_config(data / "formats" / "real-world-v1.toml", RealWorld)
    assert (world.calm.months, world.turbulent.months, world.turbulent.drifts[1]) == (30, 6, -0.12)
    world = RealWorld(Regime(0.1, 0, 30), Regime(-0.1, 0, 6))
    turbulent = simulate(world, Market(), 4000, 120).log_returns[..., 0] < 0
    assert turbulent[:, 0].mean() == pytest.approx(1 / 6, abs=0.02)
    assert turbulent[:, 1:][turbulent[:, :-1]].mean() == pytest.approx(5 / 6, abs=0.005)
    assert turbulent[:, 1:][~turbulent[:, :-1]].mean() == pytest.approx(1 / 30, abs=0.002)


def test_the_rate_keeps_its_correlations_when_the_indices_change_theirs():
    given = {"indices": "ab", "volatilities": [0.2, 0.1], "fund_map": [[1, 0]]}
    market = Market(correlations=np.eye(2), rates=HullWhite(0.1, 0.01, (0.3, -0.2)), **given)
    world = RealWorld(Regime(0.05, (0.3, 0.2), correlations=((1, 0.6), (0.6, 1))))
    paths = simulate(world, market, 100_000, 1)
    moves = np.column_stack([paths.log_returns[:, 0], paths.states[:, 0]])
    assert np.corrcoef(moves.T)[[0, 0, 1], [1, 2, 2]] == pytest.approx([0.6, 0.3, -0.2], abs=0.01)
    assert moves.std(axis=0) * 12**0.5 == pytest.approx([0.3, 0.2, 0.01], rel=0.015)
