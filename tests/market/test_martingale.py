"""The martingale test, on honest and dishonest paths."""

import re
from pathlib import Path

import numpy as np
import pytest

from metava.errors import MetavaWarning
from metava.market import IndexScenarios, Market
from metava.market.paths.martingale import check_scenarios
from metava.workflows.settings import set_up
from tests.io.samples import quietly, refusal

EQUITY = Market(indices=["Equity"], volatilities=[0.15], correlations=[[1]], fund_map=[[1]])


def paths(count, drift=0.03, volatilities=(0.15,), per_year=12, seed=0):
    sigma = np.array(volatilities)
    normals = np.random.default_rng(seed).normal(size=(count, 30 * per_year, len(sigma)))
    return np.exp((drift - sigma**2 / 2) / per_year + sigma * normals / per_year**0.5)


def given(factors):
    return IndexScenarios(factors, np.full(factors.shape[1], 0.03))


@pytest.mark.parametrize("per_year", [1, 12])
@pytest.mark.parametrize("count", [2, 5, 20, 32, 201])
def test_honest_paths_pass(count, per_year):
    market = Market(volatilities=(0.15, 0.4, 0.17, 0.04, 0))
    for seed in range(10):
        factors = paths(count, 0.03, market.volatilities, per_year, seed).round(5)
        quietly(check_scenarios, given(factors), market, per_year, "paths")


@pytest.mark.parametrize("drift", [0.085, -0.02])
def test_a_premium_is_measured(drift):
    with pytest.warns(MetavaWarning, match="martingale.*3.00% is expected") as caught:
        set_up(market=EQUITY, scenarios=given(paths(32, drift)))
    found = float(re.search(r"drift of (\S+)%", str(caught[0].message))[1]) / 100
    assert found == pytest.approx(drift, abs=0.015)  # Three standard errors.


def test_steps_that_are_fair_but_trend_fail():
    fair = paths(4000) * np.exp(-0.03 / 12)
    trend = np.random.default_rng(1).normal(0, 0.002, (4000, 1, 1))
    with pytest.warns(MetavaWarning, match="martingale"):
        check_scenarios(given(fair * np.exp(0.03 / 12 + trend)), EQUITY, 12, "paths")


@pytest.mark.parametrize(
    "factors",
    [
        paths(32).cumprod(axis=1),
        paths(32, drift=0).cumprod(axis=1),
        paths(32, volatilities=[0]).cumprod(axis=1),
        paths(32, drift=0.36, volatilities=[0.5]),
    ],
)
def test_cumulative_and_yearly_factors_are_refused(factors):
    assert "no risk premium" in refusal(set_up, market=EQUITY, scenarios=given(factors))


def test_indices_in_the_wrong_order():
    with pytest.warns(MetavaWarning, match="index 1, US large, .* market's order"):
        set_up(scenarios=given(paths(20, volatilities=Market.volatilities[::-1])))
    quietly(set_up, scenarios=given(paths(20, volatilities=2 * np.array(Market.volatilities))))


def test_a_folder_is_named():
    Path("set").mkdir()
    Path("set/indexMap.csv").write_text("indexNum,indexFile\n1,eq.csv")
    Path("set/ForwardCurve.csv").write_text("base\n" + "0.03\n" * 360)
    np.savetxt("set/eq.csv", paths(32)[..., 0], "%.4f", ",")
    quietly(set_up, market=EQUITY, scenarios="set")
    np.savetxt("set/eq.csv", paths(32, 0.085)[..., 0], "%.4f", ",")
    with pytest.warns(MetavaWarning, match="^set: the paths fail"):
        set_up(market=EQUITY, scenarios="set")


def test_the_authors_paths_pass(public):
    quietly(set_up, scenarios=public / "scenarios_20_paths")


def test_the_example_paths_pass(examples):
    quietly(set_up, scenarios=examples / "scenarios")


def test_an_index_must_earn_its_own_paths_rate():
    rates = np.random.default_rng(1).normal(0, 0.001, (400, 360)).cumsum(axis=1)
    factors, discount = paths(400, volatilities=[0.04]), np.exp(-(0.03 + rates).cumsum(axis=1) / 12)
    honest = IndexScenarios(factors * np.exp(rates / 12)[..., None], discount=discount.round(4))
    quietly(check_scenarios, honest, EQUITY, 12, "paths")
    with pytest.warns(MetavaWarning, match="earns too little where the path's rate is high"):
        check_scenarios(IndexScenarios(factors, discount=discount), EQUITY, 12, "paths")
