"""Guarantees that end within a year, against closed forms with the days that are left."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import metava
from metava.engine import Engine, Simulation
from metava.market import HullWhite, Market, MortalityTable, ZeroCurve
from tests.engine.contracts import basis_for, one_contract, random_contracts

pytestmark = pytest.mark.filterwarnings("ignore::metava.MetavaWarning")

IMMORTAL, RATE = MortalityTable(0, (0.0,) * 110), 0.04
MARKET = Market(ZeroCurve(Market().curve.date, (1,), (RATE,)), male=IMMORTAL, female=IMMORTAL)
DAYS = np.array([1, 10, 45, 130])


def ending_in(days, **terms):
    ends = pd.Timestamp("2014-06-01") + pd.to_timedelta(days, "D")
    rows = [
        one_contract(recordID=n, matDate=end, issueDate=end - pd.DateOffset(years=7), **terms)
        for n, end in enumerate(ends)
    ]
    return pd.concat(rows, ignore_index=True)


def black_scholes(years, volatility, fee=0.0):
    spread, strike = volatility * np.sqrt(years), np.exp(-RATE * years)
    fund = np.exp(-fee * years)
    d = np.log(fund / strike) / spread + spread / 2
    owed, density = strike * norm.cdf(spread - d), fund * norm.pdf(d)
    greeks = {"fmv": owed - fund * norm.cdf(-d), "delta1": -fund * norm.cdf(-d)}
    greeks |= {"rho1y": -1e-4 * years * owed, "vega1": 0.01 * density * np.sqrt(years)}
    return 1e5 * pd.DataFrame(greeks | {"gamma1": density / spread})


def test_a_put_is_valued_to_the_day_on_the_default_paths():
    book = ending_in(DAYS, baseFee=0.02, FundFee1=0.01)
    values = metava.value(book, market=MARKET, extra=["vega", "gamma"])
    expected = black_scholes(DAYS / 365.25, MARKET.volatilities[0], 0.03)
    errors = (values[expected.columns] / expected - 1).abs().max()
    assert (errors < [0.02, 0.02, 0.02, 0.02, 0.05]).all(), errors


@pytest.mark.parametrize(
    "given", [{"paths": 3001, "greeks": "bump"}, {"paths": 40_000, "stream": "random"}]
)
def test_other_settings_value_it_to_the_day_too(given):
    market = replace(MARKET, rates=HullWhite(0.1, 0.001, (0,) * 5))
    values = metava.value(ending_in(DAYS), market=market, **given)
    expected = black_scholes(DAYS / 365.25, MARKET.volatilities[0])[["fmv", "delta1", "rho1y"]]
    np.testing.assert_allclose(values[expected.columns], expected, rtol=0.025)


def test_a_whole_month_keeps_the_usual_paths_and_its_gamma_is_not_flattened():
    table = metava.read_portfolio(ending_in([30]))
    engine = Engine(Simulation.of(MARKET, paths=8192, extra="gamma"))
    values, (_, tiles) = engine.value(table).values, engine.prepare(table)
    payoff = 1e5 * np.maximum(1 - tiles.growth[:, 0, 1], 0).mean()
    assert values["fmv"].item() == pytest.approx(payoff * np.exp(-RATE / 12))
    gamma = black_scholes(np.array([1 / 12]), MARKET.volatilities[0])["gamma1"]
    assert values["gamma1"].item() == pytest.approx(gamma.item(), rel=0.05)


def test_tomorrows_annuity_has_a_days_risk_in_rates():
    """The account is empty, so the value is the annuity's price, which is a martingale."""
    book = ending_in([1, 200], productType="IBRP", FundValue1=0.0)
    fixed, moving = (
        metava.value(book, market=replace(Market(), rates=rates), stream="random", greeks="none")
        for rates in (None, HullWhite(0.05, 0.01, (0,) * 5))
    )
    assert ((moving["fmv"] - fixed["fmv"]).abs() < 3 * moving["fmv_se"]).all()
    assert moving["fmv_se"][1] / moving["fmv_se"][0] == pytest.approx(200**0.5, rel=0.35)


def test_cash_flows_end_on_the_day_and_add_up_to_the_value():
    book = ending_in([45], productType="DBMB", baseFee=0.02, riderFee=0.01)
    flows = metava.cashflows(book, 0, paths=77)
    assert flows["date"].astype(str).tolist() == ["2014-06-24", "2014-07-16"]
    assert flows["present_value"].sum() == pytest.approx(metava.value(book, paths=77)["fmv"].item())
    assert flows["base_fee"].sum() == pytest.approx(1e5 * 0.02 * 45 / 365.25, rel=0.02)


def test_on_each_path_it_moves_with_the_other_contracts():
    book = pd.concat([ending_in([29]), ending_in([30], productType="MBRU").assign(recordID=1)])
    by_path = Engine(Simulation.of(MARKET, paths=77)).path_values(metava.read_portfolio(book))
    assert by_path.corr().iloc[0, 1] > 0.999


@pytest.mark.parametrize("paths", [333, 2100])
def test_estimate_and_stress_give_what_value_does(paths):
    book = random_contracts(1, copies=12, longest=2)
    given = basis_for(book) | {"paths": paths}
    values = metava.value(book, **given)
    short = (book["matDate"] - book["currentDate"]).dt.days.between(1, 25)
    short &= ~book["productType"].str.contains("AB")  # They renew.
    estimated = metava.estimate(book, size=60, **given)
    gaps = (estimated["fmv"] - values["fmv"]).abs()[short]
    assert (gaps <= 3 * estimated["fmv_se"][short] + 1e-6).all()
    assert short.sum() > 3
    stressed = metava.stress(book[short], equity=[0], rates=[0], volatility=[0], **given)
    totals = metava.totals(metava.value(book[short], **given))
    assert [*stressed[["fmv", "fmv_se"]].iloc[0]] == pytest.approx([*totals.loc["fmv"][:2]])


def test_they_do_not_hide_the_noise_of_the_others():
    book = metava.generate(contracts=2400, mix={"MBRU": 1})
    days = np.where(np.arange(2400) % 5 < 2, 20 + np.arange(2400) % 7, 365)
    book["matDate"] = book["currentDate"] + pd.to_timedelta(days, "D")
    full, estimated = metava.value(book).sum(), metava.totals(metava.estimate(book, size=200))
    assert ((estimated["value"] - full[estimated.index]).abs() <= 4 * estimated["se"] + 1e-6).all()
    assert metava.estimate(book[days < 30], size=40).attrs["summary"]["method"] == "full"


def test_their_paths_count_in_the_errors_of_estimate_and_stress():
    book = ending_in([45]).iloc[[0] * 400]
    book = book.assign(recordID=range(400), gbAmt=np.linspace(0.95e5, 1.05e5, 400))
    full = metava.totals(metava.value(book))
    estimated = metava.totals(metava.estimate(book, size=40))
    assert estimated["exact_se"]["fmv"] > 0.6 * full["se"]["fmv"]
    stressed = metava.stress(book[:1], equity=[0], rates=[0], volatility=[0], extra=["gamma"])
    values = metava.value(book[:1], extra=["gamma"])
    assert stressed["gamma1_se"].iloc[0] == pytest.approx(values["gamma1_se"].item())
