"""Volatility by term, `[rates]` and a folder's discount factors, as files give them."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import metava
from metava.errors import MetavaWarning
from metava.io import read_market, read_scenarios
from metava.market import HullWhite, IndexScenarios, Market
from metava.market.paths.martingale import check_scenarios
from metava.market.paths.scenarios import risk_neutral
from metava.workflows.check import _describe
from metava.workflows.settings import set_up
from tests.io.samples import cells, quietly, refusal, save

FILE = """
fund_map.weights = [[1, 0], [0, 1]]
[indices]
names = ["Equity", "Bonds"]
volatility_tenors = [1, 5, 10]
volatilities = [[0.16, 0.19, 0.22], [0.05, 0.05, 0.05]]
correlations = [[1, 0.6], [0.6, 1]]
equity = [true, false]
[rates]
model = "hull-white"
mean_reversion = 0.05
volatility = 0.01
correlations = [-0.2, 0.1]
"""


def changed(old, new):
    assert FILE.count(old) == 1
    return save(FILE.replace(old, new), "m.toml")


def test_the_new_parts_are_read():
    market = quietly(read_market, save(FILE, "m.toml"))
    assert market.rates == HullWhite(0.05, 0.01, (-0.2, 0.1))
    assert market.term_volatilities == ((0.16, 0.19, 0.22), (0.05, 0.05, 0.05))
    assert (market.volatility_tenors, market.equity) == ((1, 5, 10), (True, False))
    assert read_market(changed("correlations = [-0.2, 0.1]", "")).rates.correlations == (0, 0)


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("0.19, 0.22", "0.19, 0.13", "'Equity' fall from 0.19 at tenor 5 to 0.13 at tenor 10"),
        ("0.19, 0.22", "0.19, 0.13", "at least 0.1344"),
        ("0.19, 0.22", "19, 22", "'Equity' at tenor 5 is 19, outside 0 to 2"),
        ("0.19, 0.22", "0.19", "3 indices.volatility_tenors, and 'Equity' has [0.16, 0.19]"),
        ("0.19, 0.22", "0.19, '22%'", "indices.volatilities[1][3] must be a number"),
        ("[0.05, 0.05, 0.05]", "0.05", "'Bonds' has [0.05]"),
        (", [0.05, 0.05, 0.05]", "", "2 indices and 1 volatilities"),
        ("[1, 5, 10]", "[1, 10, 5]", "volatility_tenors has 5 out of place"),
        ("[1, 5, 10]", "[0, 5, 10]", "volatility_tenors has 0 out of place"),
        ("volatility_tenors = [1, 5, 10]", "", "no indices.volatility_tenors"),
        ("volatility_tenors", "volatility_tenor", "Did you mean 'volatility_tenors'"),
        ("volatilities =", "# ", "has volatility_tenors but no volatilities"),
        ("[true, false]", "[true]", "2 indices and 1 values in indices.equity"),
        ("[true, false]", "['Equity']", "indices.equity[1] must be true or false"),
        ("[-0.2, 0.1]", "[-0.6, 0.6]", "no short rate has 0.6 with 'Bonds' as well as [-0.6]"),
        ("[-0.2, 0.1]", "[-20, 10]", "rates.correlations[1] is -20"),
        ("[-0.2, 0.1]", "[-0.2]", "2 indices and 1 rates.correlations"),
        ("= 0.01", "= 1", "write 100 basis points as 0.01"),
        ("= 0.05", "= 5", "rates.mean_reversion is 5"),
        ("= 0.05", "= -0.05", "rates.mean_reversion is -0.05"),
        ("mean_reversion = 0.05", "", "'rates.mean_reversion' is missing"),
        ("mean_reversion", "meanreversion", "Did you mean 'mean_reversion'"),
        ("hull-white", "vasicek", "one of 'hull-white'"),
    ],
)
def test_bad_input_says_where_and_why(old, new, expected):
    message = refusal(read_market, changed(old, new))
    assert message.startswith("m.toml: ")
    assert expected in message


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("0.16", "0.016", "0.016 at tenor 1 and 0.19 at tenor 5"),
        ("0.05, 0.05, 0.05", "0.25, 0.25, 0.5", "'Bonds' is 0.5"),
        ("[1, 5, 10]", "[6, 12, 60]", "For 60 months, write 5"),
        ("[1, 5, 10]", "[6, 12, 24]", "For 24 months, write 2"),
        ("= 0.01", "= 0.035", "rates.volatility is 0.035"),
        ("= 0.05", "= 1", "For 1%, write 0.01"),
    ],
)
def test_likely_slips_get_a_warning(old, new, expected):
    with pytest.warns(MetavaWarning, match=expected):
        read_market(changed(old, new))


def test_the_example_fits_the_default_funds_and_check_shows_it(examples):
    market = quietly(read_market, examples / "market_today.toml")
    assert market.fund_map == Market().fund_map
    with pytest.warns(MetavaWarning, match="curve"):
        found = metava.check(save(cells(2)), market=replace(market, rates=None))
    said = " ".join(found.files["The market"])
    assert "The par curve is of 2026-06-30" in said
    assert "The equity indices: US large, US small, International." in said
    assert "volatilities 17%, 18%, 19%, 21%; forward 17%, 18.5%, 20.4%, 22.8%" in said
    assert (
        "100 basis points, and correlations of -0.1 with US large" in [*_describe(market, True)][-1]
    )


# Scenario folders

EQUITY = Market(indices=["Equity"], volatilities=[0.15], correlations=[[1]], fund_map=[[1]])
STOCHASTIC = replace(EQUITY, rates=HullWhite(0.1, 0.01, [0.3]))


def generated(count=24, seed=0, rate=0.03, market=STOCHASTIC):
    normals = np.random.default_rng(seed).standard_normal((count, 360, market.shocks))
    paths = risk_neutral(market, np.full(360, rate)).paths(normals)
    return paths.factors, np.exp(-paths.interest.cumsum(axis=1))


FACTORS, DISCOUNT = generated()
STEPS = DISCOUNT / np.insert(DISCOUNT[:, :-1], 0, 1, axis=1)


def after_1(rows):
    return np.insert(rows, 0, 1, axis=1)


def folder(discount=DISCOUNT, factors=FACTORS[..., 0], forward=None):
    Path("set").mkdir(exist_ok=True)
    save("indexNum,indexFile\n1,eq.csv", "set/indexMap.csv")
    np.savetxt("set/eq.csv", factors, "%.8f", ",")
    np.savetxt("set/discount.csv", discount, "%.8f", ",")
    if forward is not None:
        save("base\n" + f"{forward}\n" * 360, "set/ForwardCurve.csv")
    return "set"


@pytest.mark.parametrize(
    "layout",
    [
        {},
        {"discount": after_1(DISCOUNT), "forward": 0.03},
        {"factors": after_1(FACTORS[..., 0])},
        {"factors": np.column_stack([np.arange(1, 25), after_1(FACTORS[..., 0])])},
    ],
)
def test_discount_factors_are_read_and_give_the_curve(layout):
    found = quietly(read_scenarios, folder(**layout))
    np.testing.assert_allclose(found.discount, DISCOUNT, atol=1e-8)
    np.testing.assert_allclose(found.factors, FACTORS, atol=1e-8)
    curve = np.exp(-found.forwards.cumsum() / 12)
    np.testing.assert_allclose(curve, DISCOUNT.mean(axis=0), atol=1e-8)


@pytest.mark.parametrize(
    ("discount", "expected"),
    [
        (STEPS, "single steps"),
        (np.full((24, 360), 0.9975), "single steps"),
        (1 / DISCOUNT, "cash account"),
        (100 * DISCOUNT, "path 1 goes from 1 to 99"),
        (np.full((24, 360), 0.03), "path 1 goes from 1 to 0.03 in step 1"),
        (DISCOUNT[:20], "20 paths, and 24 in eq.csv"),
        (DISCOUNT[:, 11::12], "30 values, but eq.csv has 360 steps"),
        (after_1(DISCOUNT[:, :-1]), "Add the last step's"),
        (np.where(np.arange(360) == 7, 0, DISCOUNT), "is not a factor"),
    ],
)
def test_what_is_not_a_discount_factor_is_refused(discount, expected):
    message = refusal(read_scenarios, folder(discount))
    assert "discount.csv" in message
    assert expected in message


def test_one_slip_and_another_runs_curve_get_warnings():
    slipped = DISCOUNT.copy()
    slipped[4, 99] /= 10
    with pytest.warns(MetavaWarning, match="path 5 .* step 100"):
        read_scenarios(folder(slipped))
    with pytest.warns(MetavaWarning, match=r"ForwardCurve.csv\) give 3.50%"):
        read_scenarios(folder(forward=0.035))


@pytest.mark.parametrize("count", [2, 5, 32, 300])
@pytest.mark.parametrize(("rate", "volatility"), [(0.03, 0.015), (0, 0.001), (0.0005, 0)])
def test_honest_paths_pass(count, rate, volatility):
    market = replace(EQUITY, rates=HullWhite(0.03, volatility, [0.3]))
    for seed in range(8):
        factors, discount = generated(count, seed, rate, market)
        scenarios = quietly(IndexScenarios, factors, np.full(360, rate), discount)
        quietly(check_scenarios, scenarios, EQUITY, 12, "paths")


def test_the_martingale_test_discounts_along_each_path():
    cash = replace(EQUITY, volatilities=[0.005], rates=HullWhite(0.03, 0.015, [0]))
    factors, discount = generated(2000, market=cash)
    quietly(check_scenarios, IndexScenarios(factors, discount=discount), EQUITY, 12, "paths")
    with pytest.warns(MetavaWarning, match="martingale.*rates that discount them"):
        check_scenarios(IndexScenarios(factors, discount=discount[::-1]), EQUITY, 12, "paths")


def test_what_scenarios_replace_is_not_passed_over():
    market = replace(STOCHASTIC, volatility_tenors=[1, 5], volatilities=[[0.15, 0.16]])
    scenarios = IndexScenarios(generated(market=EQUITY)[0], np.full(360, 0.03))
    with pytest.warns(MetavaWarning, match=r"volatilities by term and \[rates\] are not used"):
        set_up(market=market, scenarios=scenarios)


def test_some_paths_keep_their_own_discount_factors():
    some = quietly(IndexScenarios(FACTORS, discount=DISCOUNT).take, np.array([7, 2]))
    np.testing.assert_array_equal(some.discount, DISCOUNT[[7, 2]])
    np.testing.assert_array_equal(some.factors, FACTORS[[7, 2]])
