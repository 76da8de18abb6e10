"""Paths whose steps are not months are refused, and monthly ones never."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import metava
from metava.market import HullWhite, IndexScenarios, Market, SwapCurve, ZeroCurve
from tests.engine.contracts import one_contract
from tests.io.samples import quietly, refusal

pytestmark = pytest.mark.filterwarnings("ignore::metava.MetavaWarning")

STEPS = np.arange(1, 361)
OTHER_STEPS = [(4, "longer than months"), (1, "longer"), (52, "shorter than months")]


@pytest.fixture(scope="module")
def contract():
    return one_contract()


def market_of(rate=0.03, volatility=0.17, **parts):
    parts |= {"volatilities": [volatility]} if volatility else {}
    return Market(ZeroCurve(SwapCurve.date, [30], [rate]), ["Equity"], fund_map=[[1]], **parts)


def draw(per_year, interest, rate=0.03, volatility=0.17, paths=64, seed=0):
    """The `interest` is discount factors, yearly rates, or 12 times that of a step."""
    normals = np.random.default_rng(seed).standard_normal((paths, len(STEPS), 1))
    factors = np.exp((rate - volatility**2 / 2) / per_year + volatility * normals / per_year**0.5)
    if interest == "discount":
        discount = np.tile(np.exp(-rate * STEPS / per_year), (paths, 1))
        return IndexScenarios(factors, discount=discount)
    scale = {"yearly": 1, "per step": 12 / per_year}[interest]
    return IndexScenarios(factors, np.full(len(STEPS), rate * scale))


def folder_of(scenarios):
    Path("paths").mkdir()
    Path("paths/indexMap.csv").write_text("indexNum,indexFile\n1,eq.csv\n")
    np.savetxt("paths/eq.csv", scenarios.factors[:, :, 0], "%.4f", ",")
    if scenarios.discount is None:
        pd.DataFrame({"base": scenarios.forwards}).to_csv("paths/ForwardCurve.csv", index=False)
    else:
        np.savetxt("paths/discount.csv", scenarios.discount, "%.6g", ",")
    return "paths"


@pytest.mark.parametrize("volatility", [0.17, None], ids=["stated", "unstated"])
@pytest.mark.parametrize("interest", ["discount", "yearly", "per step"])
@pytest.mark.parametrize(("per_year", "expected"), OTHER_STEPS)
def test_other_steps_are_refused(contract, per_year, expected, interest, volatility):
    scenarios, market = draw(per_year, interest, paths=400), market_of(volatility=volatility)
    assert expected in refusal(metava.value, contract, market=market, scenarios=scenarios)


@pytest.mark.parametrize("interest", ["discount", "yearly", "per step"])
def test_a_folder_of_quarters_is_refused_with_its_figures(contract, interest):
    folder = folder_of(draw(4, interest, paths=32))
    message = refusal(metava.value, contract, market=market_of(), scenarios=folder)
    assert message.startswith("paths: the steps seem to be longer than months, as quarters are.")
    assert "where the curve has 3.0%, and have 1.7 times the market's volatility" in message


def test_a_hedge_refuses_real_world_quarters(contract):
    folder = folder_of(draw(4, "discount", rate=0.07, paths=32))
    market = market_of(equity=[True], rates=HullWhite(0, 0, [0]))
    assert "as quarters are" in refusal(metava.hedge, contract, market=market, real_world=folder)


@pytest.mark.parametrize("paths", [2, 16, 1000])
@pytest.mark.parametrize("interest", ["discount", "yearly"])
@pytest.mark.parametrize(
    ("rate", "volatility"), [(-0.005, 0.17), (0.006, 0.35), (0.03, 0.02), (0.05, 0.17), (0.1, 0.3)]
)
def test_months_are_never_refused(contract, rate, volatility, interest, paths):
    for seed, stated in enumerate([volatility, None, volatility / 1.3, volatility * 1.3]):
        scenarios = draw(12, interest, rate, volatility, paths, seed)
        assert not metava.check(
            contract, market=market_of(rate, stated), scenarios=scenarios
        ).missing


@pytest.mark.parametrize("interest", ["discount", "yearly"])
@pytest.mark.parametrize(("rate", "volatility"), [(0.09, 0.17), (0.01, 0.17), (0.03, 0.3)])
def test_months_unlike_the_market_in_one_way_are_valued(contract, rate, volatility, interest):
    scenarios = draw(12, interest, rate, volatility)
    found, expected = (
        metava.value(contract, market=market, scenarios=scenarios, greeks="none")["fmv"][0]
        for market in (market_of(), market_of(rate, volatility))
    )
    assert found == pytest.approx(expected, rel=1e-12)


def history(per_year):
    normals = np.random.default_rng(0).standard_normal((180, 5)) @ Market().loadings.T
    returns = np.expm1(
        np.array([0.06, 0.07, 0.05, 0.04, 0.03]) / per_year + normals / per_year**0.5
    )
    pd.DataFrame(returns, columns=Market().indices).to_csv("history.csv", index=False)
    return returns


@pytest.mark.parametrize(("per_year", "expected"), OTHER_STEPS)
def test_an_undated_history_of_other_steps_ages_nothing(contract, per_year, expected):
    history(per_year)
    message = refusal(metava.age, contract, "2015-06-01", history="history.csv")
    assert expected in message and "Give each row's month" in message


def test_an_undated_history_of_months_ages_the_account(contract):
    returns = history(12)
    aged = quietly(metava.age, contract, "2015-06-01", history="history.csv")
    assert aged["FundValue1"][0] == pytest.approx(1e5 * np.prod(1 + returns[-12:, 0]))


@pytest.mark.parametrize("volatility", [0.17, 0.21, None])
def test_quarters_are_refused_at_rates_near_0(contract, volatility):
    given = {"market": market_of(0.002, volatility), "scenarios": draw(4, "discount", 0.002)}
    assert "longer than months" in refusal(metava.value, contract, **given)


def test_a_hedge_refuses_quarters_that_are_calmer_than_the_market(contract):
    given = {"market": market_of(volatility=0.22, equity=[True])}
    factors = draw(4, "yearly", rate=0.08, volatility=0.12).factors
    assert "as quarters are" in refusal(metava.hedge, contract, real_world=factors, **given)
