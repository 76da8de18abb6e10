"""Volatility by term, stochastic rates, vega and gamma, against closed forms and bumps."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import metava
from metava.engine import Engine, Simulation
from metava.market import IndexScenarios, Market
from metava.market.curves.curve import SwapCurve, ZeroCurve
from metava.market.mortality import MortalityTable
from metava.market.paths.hull_white import HullWhite
from tests.engine import plain
from tests.engine.contracts import basis_for, one_contract, random_contracts
from tests.engine.random_books import random_book, random_world, write_market

pytestmark = [
    pytest.mark.filterwarnings("ignore::metava.MetavaWarning"),
    pytest.mark.usefixtures("in_double"),
]

EXTRA = ["vega", "gamma"]
RATES = HullWhite(0.05, 0.012, [-0.2, -0.1, -0.1, -0.4, 0.1])
IMMORTAL = MortalityTable(0, [0.0] * 110)


def black_put(years, spot=1.0, rate=0.035, shift=0.0, rates=None):
    """Struck at 110,000, on 100,000. The volatility is that quoted for `years`."""
    volatility = {1: 0.16, 5: 0.19, 10: 0.22}[years] + shift
    variance = volatility**2 * years
    if rates:
        a, eta, (rho,) = rates.mean_reversion, rates.volatility, rates.correlations
        b = (1 - np.exp(-a * years)) / a
        variance += 2 * rho * volatility * eta * (years - b) / a
        variance += eta**2 * (years - 2 * b + (1 - np.exp(-2 * a * years)) / (2 * a)) / a**2
    strike, held, spread = 110_000 * np.exp(-rate * years), 100_000 * spot, np.sqrt(variance)
    d = np.log(strike / held) / spread + spread / 2
    return strike * norm.cdf(d) - held * norm.cdf(d - spread)


@pytest.mark.parametrize("greeks", ["pathwise", "bump"])
@pytest.mark.parametrize("years", [1, 10])
@pytest.mark.parametrize("rates", [None, HullWhite(0.05, 0.015, [0.3])], ids=["term", "hull-white"])
def test_a_put_has_its_closed_form(rates, years, greeks):
    by_term = {"volatility_tenors": [1, 5, 10], "volatilities": [[0.16, 0.19, 0.22]]}
    flat = {"volatilities": [{1: 0.16, 10: 0.22}[years]]}
    market = Market(
        ZeroCurve(SwapCurve().date, [10], [0.035]),
        ["Equity"],
        correlations=[[1]],
        fund_map=[[1]],
        male=IMMORTAL,
        female=IMMORTAL,
        rates=rates,
        **(flat if rates else by_term),
    )
    put = pd.DataFrame(
        {
            "recordID": [1],
            "productType": "MBRP",
            "survivorShip": 1,
            "gender": "F",
            "birthDate": "1970-01-01",
        }
        | {
            "issueDate": "2010-06-01",
            "currentDate": "2014-06-01",
            "matDate": f"{2014 + years}-06-01",
        }
        | {"baseFee": 0, "riderFee": 0, "gbAmt": 110_000, "FundValue1": 100_000, "FundFee1": 0}
    )
    found = metava.totals(metava.value(put, market=market, paths=16387, extra=EXTRA, greeks=greeks))

    def price(**moved):
        return black_put(years, rates=rates, **moved)

    h = 1e-4
    expected = {
        "fmv": price(),
        "delta1": (price(spot=1 + h) - price(spot=1 - h)) / (2 * h),
        "rho10y": (price(rate=0.035 + h) - price(rate=0.035 - h)) / 2,
        "vega1": (price(shift=h) - price(shift=-h)) / (2 * h) / 100,
        "gamma1": (price(spot=1 + h) + price(spot=1 - h) - 2 * price()) / h**2,
    }
    for name, value in expected.items():
        # Student's t on 7 degrees of freedom passes 4.8 once in 500, and there are 40 checks.
        assert abs(found["value"][name] - value) < 4.8 * found["se"][name], name
        assert found["se"][name] < (0.15 if name == "gamma1" else 0.01) * abs(value), name


@pytest.fixture(scope="module")
def mixed():
    """The built-in products, and modern ones."""
    modern = metava.read_portfolio(metava.generate("modern", contracts=12, seed=4))
    return random_contracts(seed=5), modern


def test_rates_with_no_volatility_are_deterministic(mixed):
    found, expected = (
        metava.value(mixed[0], **basis_for(mixed[0], rates=rates), paths=37)
        for rates in (replace(RATES, volatility=0), None)
    )
    pd.testing.assert_frame_equal(found, expected)


@pytest.mark.parametrize("rates", [None, RATES], ids=["deterministic", "hull-white"])
def test_the_slopes_are_those_of_small_moves_of_the_inputs(mixed, rates):
    """Pseudo-random numbers do not depend on the market, so each move sees the same ones."""
    table = mixed[0]
    market = Market(
        volatility_tenors=[2, 12],
        volatilities=np.outer(Market().volatilities, [0.9, 1.1]),
        rates=rates,
    )

    def run(market, **more):
        return Engine(Simulation.of(market, stream="random", paths=45, **more)).value(table).values

    def slope(moved):
        up, down = (run(moved(step), greeks="none")["fmv"] for step in (1e-5, -1e-5))
        return (up - down) / 2e-5

    found, index = run(market, extra=EXTRA), np.eye(5)
    for number in (1, 4):
        expected = slope(lambda x, n=number: market.with_volatility(0.01 * x * index[n - 1]))
        np.testing.assert_allclose(found[f"vega{number}"], expected, rtol=1e-5, atol=1e-3)
    rhos = found.filter(like="rho").sum(axis=1)
    np.testing.assert_allclose(rhos, slope(lambda x: market.shifted(100 * x)) / 100, 1e-4, 1e-2)
    plainly = run(market)
    np.testing.assert_allclose(found[plainly.columns[1:]], plainly.iloc[:, 1:], 1e-12, 1e-9)


@pytest.mark.parametrize("book", [0, 1], ids=["built-in", "modern"])
def test_the_default_greeks_agree_with_bumps_under_hull_white(mixed, book):
    settings = {"market": Market(rates=RATES), "extra": EXTRA, "paths": 1500}
    settings |= {"behaviour": "typical"} if book else basis_for(mixed[0], rates=RATES)
    default, bumped = (
        metava.value(mixed[book], greeks=g, **settings) for g in ("pathwise", "bump")
    )
    for kind, most in [("delta", 0.02), ("rho", 0.02), ("vega", 0.04)]:
        found, expected = (values.filter(like=kind).to_numpy() for values in (default, bumped))
        assert np.abs(found - expected).mean() < most * np.abs(expected).mean(), kind
    found, expected = (
        metava.totals(values).filter(like="gamma", axis=0) for values in (default, bumped)
    )
    assert (
        abs(found["value"] - expected["value"]) < 4 * np.hypot(found["se"], expected["se"])
    ).all()


def test_hull_white_reprices_what_does_not_depend_on_rates():
    """With no account an income benefit is a deferred annuity; with no base, only fees are left."""
    empty = {f"FundValue{fund}": 0.0 for fund in range(1, 11)}
    for contract in (
        one_contract(productType="IBRP", **empty),
        one_contract(gbAmt=0.0, riderFee=0.005),
    ):
        found = metava.totals(metava.value(contract, market=Market(rates=RATES), paths=2048))
        expected = metava.value(contract, paths=2048)["fmv"][0]
        assert 0 < found["se"]["fmv"] < 0.003 * abs(expected)
        assert found["value"]["fmv"] == pytest.approx(expected, rel=0.004)


@pytest.mark.filterwarnings("error::metava.MetavaWarning")
def test_rates_whose_discount_factors_rest_on_rare_paths_are_refused():
    long, wild = one_contract(matDate="2044-06-01"), Market(rates=HullWhite(0, 0.03, [0] * 5))
    metava.check(long, market=Market(rates=HullWhite(0, 0.016, [0] * 5)))
    metava.check(one_contract(), market=wild)
    with pytest.raises(metava.InputError, match=r"21-year .* standard deviation of 1\.7"):
        metava.value(long, market=wild)


def test_each_path_is_discounted_by_its_own_factors():
    book, world = random_book(3, each=1), random_world(3, paths=4)
    book = book._replace(rows=[row for row in book.rows if "IB" not in row["productType"]])
    products = book.documents()[0]["products"]
    income = [name for name, p in products.items() if p.get("living", {}).get("kind") == "income"]
    book = book._replace(rows=[row for row in book.rows if row["productType"] not in income])
    book.write()
    write_market(world, book.today)
    noise = np.random.default_rng(0).normal(0, 0.002, world.factors.shape[:2])
    discount = world.discount * np.exp(noise.cumsum(axis=1))
    files = {name: f"{name}.toml" for name in ("products", "behaviour", "market")}
    settings = files | {"scenarios": IndexScenarios(world.factors, discount=discount)}
    worlds = [
        world._replace(factors=factors[None], discount=own)
        for factors, own in zip(world.factors, discount, strict=True)
    ]
    expected = [
        np.mean([plain.project(*book.documents(), row, own).fmv for own in worlds])
        for row in book.rows
    ]
    np.testing.assert_allclose(metava.value("inforce.csv", **settings)["fmv"], expected, 1e-8, 1e-4)
    steps = metava.cashflows("inforce.csv", book.rows[0]["recordID"], **settings)
    assert steps["present_value"].sum() == pytest.approx(expected[0])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"extra": "theta"}, "Choose from: vega, gamma"),
        ({"extra": "vega", "greeks": "none"}, "--greeks none"),
        ({"extra": "gamma", "conventions": "study"}, "has no vega or gamma"),
        (
            {"extra": "vega", "scenarios": IndexScenarios(np.ones((4, 360, 5)), np.zeros(360))},
            "only their own generator",
        ),
    ],
)
def test_extra_greeks_that_cannot_be_had_are_refused(settings, message):
    with pytest.raises(metava.InputError, match=message):
        metava.value(one_contract(), **settings)
