import datetime
import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

import metava
from metava.engine import Simulation
from metava.market import Market, MortalityTable, SwapCurve, ZeroCurve
from metava.market.curves.curve import exact_forwards
from metava.workflows.estimate.saved import SavedModel
from tests.engine.contracts import one_contract
from tests.io.samples import quietly, refusal, save

DAY = datetime.date(2014, 6, 1)
ZERO = "[curve]\nkind = 'zero'\ndate = 2014-06-01\n"


def discount(curve, months=1200):
    return np.exp(-np.cumsum([0, *exact_forwards(curve, curve.rates, months)]) / 12)


def test_one_tenor_is_a_flat_curve():
    years = np.arange(1201) / 12
    assert discount(ZeroCurve(DAY, [7], [0.05])) == pytest.approx(np.exp(-0.05 * years), rel=1e-12)
    assert discount(ZeroCurve(DAY, [0.25], [0.05], "annual")) == pytest.approx(1.05**-years)
    assert ZeroCurve(DAY, [7], [0.05]).forwards(1) == pytest.approx([0.05] * 30)
    assert np.ptp(exact_forwards(SwapCurve(DAY, [7], [0.05]), (0.05,), 1200)) < 1e-12


def test_discount_factors_are_log_linear_and_the_last_forward_rate_continues():
    found = discount(ZeroCurve(DAY, [0.5, 2, 10], [-0.004, 0.02, 0.035]))
    expected = [-0.001, -0.002, 0.04, (0.04 + 0.35) / 2, 0.35, 0.35 + 0.31]
    assert -np.log(found[[3, 6, 24, 72, 120, 216]]) == pytest.approx(expected, abs=1e-14)


@pytest.mark.parametrize("greeks", ["pathwise", "bump"])
@pytest.mark.parametrize("compounding", ["continuous", "annual"])
def test_a_maturity_benefit_is_a_put(compounding, greeks):
    quotes = f"compounding = '{compounding}'\ntenors = [2, 8, 12, 30]\n"
    market = metava.read_market(save(f"{ZERO}{quotes}rates = [0.01, 0.03, 0.04, 0.02]", "m.toml"))
    market = replace(market, female=MortalityTable(0, [0] * 110))
    found = metava.value(one_contract(), market=market, paths=8192, greeks=greeks).iloc[0]

    # Ten years lie halfway between the quotes at 8 and 12.
    growth = np.array([1.03, 1.04]) if compounding == "annual" else np.ones(2)
    rates = np.log(growth) if compounding == "annual" else np.array([0.03, 0.04])
    interest, spread = rates @ [4, 6], market.volatilities[0] * np.sqrt(10)
    strike_leg = 1e5 * np.exp(-interest) * norm.cdf(spread / 2 - interest / spread)
    put = strike_leg - 1e5 * norm.cdf(-spread / 2 - interest / spread)
    assert found["fmv"] == pytest.approx(put, rel=0.005)
    rhos = -1e-4 * strike_leg * np.array([4, 6]) / growth
    assert [found["rho8y"], found["rho12y"]] == pytest.approx(rhos, rel=0.01)
    assert [found["rho2y"], found["rho30y"]] == pytest.approx([0, 0], abs=1e-6)


@pytest.mark.parametrize("model", ["auto", "structural"])
def test_a_saved_model_keeps_its_zero_curve(model, examples):
    market = Market(ZeroCurve(DAY, [2, 20], [0.02, 0.03], "annual"))
    assert Market.from_dict(json.loads(json.dumps(market.to_dict()))) == market
    curves = (
        market.curve,
        ZeroCurve(DAY, [2, 20], [0.02, 0.03]),
        SwapCurve(DAY, [2, 20], [0.02, 0.03]),
    )
    assert len({Simulation.of(Market(curve)).fingerprint() for curve in curves}) == 3
    book = examples / "inforce.csv"
    metava.estimate(book, market=market, model=model, paths=1024, size=40, save_model="m.metava")
    assert SavedModel.load("m.metava").simulation.market == market


def test_zero_rates_from_a_file():
    save("tenor,zero rate (%)\n6m,2.5\n10y,3.1", "q.csv")
    keys = f"{ZERO}compounding = 'annual'\nfile = 'q.csv'"
    curve = quietly(metava.read_market, save(keys, "m.toml")).curve
    assert curve == ZeroCurve(DAY, [0.5, 10], [0.025, 0.031], "annual")
    assert 'kind = "zero"' in refusal(metava.read_market, save("curve.file = 'q.csv'", "m.toml"))
    save("tenor,swap rate (%)\n6m,2.5\n10y,3.1", "q.csv")
    assert "has swap rates" in refusal(metava.read_market, save(keys, "m.toml"))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (ZERO, "no default quotes"),
        (ZERO + "rates = [0.05]", "no default quotes"),
        (ZERO + "tenors = [1]\nrates = [5]", "1-year zero rate is 5"),
        (ZERO + "compounding = 'monthly'", "'continuous', 'annual'"),
        ("curve.compounding = 'annual'", 'Add kind = "zero"'),
        ("curve.kind = 'spot'", "'swap', 'zero'"),
    ],
)
def test_a_bad_zero_curve(text, expected):
    assert expected in refusal(metava.read_market, save(text, "m.toml"))


@pytest.mark.parametrize("conventions", ["dataset", "study"])
def test_the_papers_conventions_refuse_a_zero_curve(conventions):
    market = Market(ZeroCurve(DAY, [10], [0.05]))
    message = refusal(metava.value, one_contract(), market=market, conventions=conventions)
    assert f"a zero curve, which the {conventions} conventions cannot use" in message
