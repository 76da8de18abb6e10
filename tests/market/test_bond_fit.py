"""An income benefit on a folder of paths with stochastic rates."""

import numpy as np
import pytest

import metava
from metava.engine import Engine, Simulation
from metava.market import HullWhite, IndexScenarios, Market
from metava.market.paths import streams
from metava.market.paths.bond_fit import fit_bonds
from metava.market.paths.scenarios import risk_neutral

MARKET = Market(rates=HullWhite(0.05, 0.01, (-0.2, -0.2, -0.1, -0.6, 0.1)))
PATHS = 2048


@pytest.fixture(scope="module")
def paths():
    """The very paths that a valuation in this market draws."""
    forwards = Engine(Simulation.of(MARKET)).rates.forwards[1:]
    normals = np.concatenate([*streams.sobol(MARKET, np.full(8, PATHS // 8), 360, 1, 32)])
    return risk_neutral(MARKET, forwards).paths(normals)


def test_the_fit_finds_hull_whites_bond_prices(paths):
    fit = fit_bonds(np.exp(-paths.interest.cumsum(axis=1)))
    logs, durations = fit.bond_terms(361, 16)
    for month in (60, 240):
        level, slope = MARKET.rates.bond_terms(month / 12, np.arange(16))
        right = level - slope * paths.states[:, month - 1]
        found = logs[month] - durations * fit.factor[:, month - 1, None]
        errors = np.sqrt(np.mean((found - right) ** 2, axis=0))
        assert (errors < 0.1 * right.std(axis=0) + 1e-9).all()  # A month's mean rate lags x.


def test_an_income_benefit_is_worth_what_it_is_in_the_model(paths):
    book = metava.generate(contracts=6, mix={"IBRP": 1, "IBRU": 1, "IBSU": 1})
    folder = IndexScenarios(paths.factors, discount=np.exp(-paths.interest.cumsum(axis=1)))
    native = metava.value(book, market=MARKET, paths=PATHS)
    found = metava.value(book, scenarios=folder)
    np.testing.assert_allclose(found["living_benefit"], native["living_benefit"], rtol=0.02)
    assert found["delta1"].sum() == pytest.approx(native["delta1"].sum(), rel=0.02)


def test_paths_that_share_their_rates_keep_the_curves_prices():
    fit = fit_bonds(np.exp(-0.03 * np.arange(1, 361) / 12) * np.ones((7, 1)))
    logs, durations = fit.bond_terms(400, 50)
    assert np.abs(logs[1:361, None] - durations * fit.factor.T[..., None]).max() < 1e-9
