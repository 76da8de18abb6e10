from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from metava import InputError
from metava.market.mortality import MortalityTable
from metava.risk import mean
from metava.risk import static_hedge as hedge
from metava.risk.static_hedge import History, StaticHedgeConfig, Var
from metava.risk.static_hedge.valuation import KEYS, Cohort, growth

PAPER = StaticHedgeConfig()
FIGURES = ["unhedged_mean", "unhedged_cvar", "hedged_mean", "hedged_cvar"]
TOLERANCES = {"nearest": [25e3, 100e3, 1500, 3000], "written": [40e3, 100e3, 15e3, 32e3]}


@pytest.fixture(scope="module")
def values():
    return hedge.value_block(PAPER).set_index(KEYS).sort_index()


def test_the_grid_agrees_with_an_independent_implementation(values, data):
    expected = pd.read_csv(data / "static_hedge.csv", index_col=KEYS).sort_index()
    assert expected.index.equals(values.index)
    np.testing.assert_allclose(values["cost"], expected["cost"], rtol=1e-4)
    gaps = (values[FIGURES] - expected[FIGURES]).abs().dropna()
    assert len(gaps) == 24
    for charge, tolerances in TOLERANCES.items():
        assert (gaps.loc[charge] < tolerances).all(axis=None)


def test_the_papers_orderings_hold(values):
    assert (values["hedged_cvar"] > values["unhedged_cvar"]).all()
    assert (values[FIGURES].groupby(KEYS[:-1]).diff().dropna() < 0).all(axis=None)
    riskier = values.xs("B", level="allocation") - values.xs("A", level="allocation")
    assert (riskier["cost"] > 0).all()
    assert (riskier[["unhedged_cvar", "hedged_cvar"]] < 0).all(axis=None)


@pytest.mark.parametrize(
    ("charge", "inflow", "unhedged"),
    [("nearest", 309_449, 93_619), ("written", 1_541_270, 612_891)],
)
def test_means_agree_with_their_lognormal_closed_form(values, charge, inflow, unhedged):
    row = values.loc[charge, "fund", True, "A", 0.014]
    assert abs(row["inflow"] - inflow) < 4 * row["inflow_se"]
    assert abs(row["unhedged_mean"] - unhedged) < 4 * row["unhedged_mean_se"]


def test_a_certain_market_gives_the_cash_flows_of_a_plain_loop():
    still = Var((-0.01, 0.002), np.zeros((2, 2)), np.zeros((2, 2)))
    config = StaticHedgeConfig(
        months=18, assets=still, allocations={"all": (1,)}, guaranteed_rates=(0.03,), paths=4000
    )
    row = hedge.value_block(config, MortalityTable(55, (0.12, 0.24))).iloc[0]
    inflow, claims, alive = 180_000, 0, 1000
    for month in range(1, 19):
        leaving = alive if month == 18 else 10 if month <= 12 else 880 * 0.02
        alive -= leaving
        gross, discount = 5820 * np.exp(-0.01 * month), np.exp(-0.002 * month)
        fund = gross * 0.9975**month
        inflow += leaving * (gross - fund) * discount
        claims += leaving * (5820 * np.exp(0.0025 * month) - fund) * discount
    assert abs(row["unhedged_mean"] - (inflow - claims)) < 4 * row["unhedged_mean_se"] < 1000
    assert abs(row["hedged_mean"] + row["cost"] - inflow) < 4 * row["hedged_mean_se"] < 1000


def test_discounted_funds_are_martingales_under_pricing():
    states = PAPER.assets.risk_neutral(0.0028).simulate(10_000, 60, seed=2)
    funds = growth(states[..., :-1], (0.2, 0.5, 0.3), False) / np.exp(states[..., -1].cumsum(1))
    for month in (0, 11, 59):
        value, se = mean(funds[:, month])
        assert abs(value - 1) < 4 * se


def test_the_basket_price_against_simulation():
    mixes = {"one": (0, 1, 0), "shares": (0, 0.5, 0.5), "bonds": (0.7, 0.18, 0.12)}
    config = replace(PAPER, allocations=mixes, guaranteed_rates=(0.014,), charges={"low": 0.0002})
    rows = hedge.check_basket(config).set_index("allocation")
    distance = (rows["cost"] - rows["simulated"]) / rows["se"]
    assert (distance[["one", "shares"]].abs() < 4).all()
    # Bonds put a floor under the basket, which no lognormal has.
    assert rows.loc["bonds", "cost"] > 2 * rows.loc["bonds", "simulated"]


def test_ten_year_survival():
    exits = Cohort(replace(PAPER, months=121)).exits
    assert exits[-1] == pytest.approx(0.965938, abs=1e-6)
    assert exits.sum() == pytest.approx(1)


def test_scenarios_have_the_models_conditional_moments():
    phi, noise = np.array([[0.5, 0.3], [-0.1, 0.9]]), np.array([[4, 1], [1, 1]]) * 1e-4
    last = Var((0.01, 0.002), phi, noise, (0.05, -0.03)).simulate(50_000, 4, seed=3)[:, -1]
    powers = [np.linalg.matrix_power(phi, n) for n in range(5)]
    np.testing.assert_allclose(last.mean(0), powers[4] @ [0.04, -0.032] + [0.01, 0.002], atol=5e-4)
    # The covariance has a standard error of 1%.
    np.testing.assert_allclose(np.cov(last.T), sum(p @ noise @ p.T for p in powers[:4]), rtol=0.04)


@pytest.mark.parametrize("walks", [[], ["b"], ["a", "b"]])
def test_a_fit_recovers_the_model(walks):
    phi = np.array([[0.6, 0.2, 0.1], [-0.2, 0.3, 0.1], [0.1, 0, 0.8]])
    phi[["ab".index(name) for name in walks]] = phi[:, ["ab".index(name) for name in walks]] = 0
    model = Var((0.004, 0.006, 0.002), phi, (np.eye(3) + 0.5) * 1e-5)
    history = pd.DataFrame(model.simulate(1, 20_000, seed=4)[0], columns=["a", "b", "rate"])
    fitted = hedge.fit_var(history, walks)
    # The standard errors are up to 0.007, and 2.2% off the diagonal.
    np.testing.assert_allclose(fitted.phi, phi, atol=0.025)
    np.testing.assert_allclose(fitted.covariance, model.covariance, rtol=0.1)
    assert np.count_nonzero(fitted.phi) == (3 - len(walks)) ** 2


def test_funds_are_fitted_to_the_composite_return():
    rng = np.random.default_rng(5)
    returns = pd.DataFrame(rng.normal(0.004, [0.05, 0.01, 0.001], (60, 3)), columns=list("abr"))
    history = History("unread.csv", ("a", "b"), "r")
    config = StaticHedgeConfig(history=history, allocations={"x": (0.4, 0.6)})
    rebalanced, held = hedge.fit_models(config, returns).funds
    factors = (1 + returns[["a", "b"]]).prod()
    assert rebalanced.model.mean[0] == pytest.approx(np.log(factors) @ [0.4, 0.6] / 60)
    assert held.model.mean[0] == pytest.approx(np.log(factors @ [0.4, 0.6]) / 60)
    with pytest.raises(InputError, match="yearly yield"):
        hedge.fit_models(config, returns.assign(r=returns["r"] * 12))
    with pytest.raises(InputError, match="each month"):
        hedge.fit_models(config, returns.set_axis(pd.date_range("2020", periods=60, freq="W")))


def test_the_papers_fund_models_serve_only_its_own_allocations():
    cases = replace(PAPER, allocations={"A": (0.6, 0.2, 0.2), "B": (0.5, 0.3, 0.2)}).cases()
    assert {case.allocation for case in cases if case.kind == "fund"} == {"B"}


@pytest.mark.parametrize(
    ("phi", "covariance", "message"),
    [
        ([[0.9, 0.5], [0.5, 0.9]], np.eye(2) / 100, "not stationary.* 1.4"),
        (np.zeros((2, 2)), [[2.054e-3, 1.851e-3], [1.918e-3, 1.753e-3]], "not symmetric"),
        (np.zeros((2, 2)), [[2.054e-3, 1.918e-3], [1.918e-3, 1.753e-3]], "correlation of 1.011"),
        (np.zeros((3, 3)), (1.9 * np.eye(3) - 0.9) * 1e-9, "not positive semidefinite"),
        (np.zeros((2, 2)), -np.eye(2), "A variance"),
        (np.zeros((2, 2)), [[1, 0], [0]], "2 rows of 2"),
    ],
)
def test_an_invalid_model_is_refused_with_the_reason(phi, covariance, message):
    with pytest.raises(InputError, match=message):
        Var((0,) * len(phi), phi, covariance)
