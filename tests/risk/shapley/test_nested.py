"""The kernel against its twin, and the model's exact properties."""

from dataclasses import replace

import numba
import numpy as np
import pytest

from metava.lanes.elementary import exp, monthly_force
from metava.lanes.vectors import WIDTH, load, store
from metava.market.egarch.dynamics import DISCOUNT, FACTORS, LOG_INDICES
from metava.risk.shapley import (
    GMMB,
    Hedge,
    Lapses,
    LeeCarter,
    Ratchet,
    RateModel,
    ShapleyConfig,
)
from metava.risk.shapley.nested import SOURCES, Nest
from metava.risk.shapley.projection import ACCOUNT, GUARANTEE, draw_shocks
from tests.risk.shapley.naive import ROWS, Twin


def nest_of(contract, **settings):
    return Nest(ShapleyConfig(contracts=(contract,), **settings), contract)


def shocks_of(nest, rng):
    return draw_shocks(nest.config, nest.months, np.random.default_rng(rng))


def eventful_nest(fund, years):
    """Within a few years it meets the ratchet, both floors, both lapse limits and a benefit."""
    return nest_of(
        GMMB("Test", fund, years, age=81, guarantee=0.99, ratchet=True, hedge=True),
        rates=RateModel(floor=0.018),
        mortality=LeeCarter(a=(-2.5, -2.2, -2, -1.7), b=(0.01, 0.012, 0.008, 0.01), first_age=80),
        lapses=Lapses(rates=(0.03, 0.3), moneyness=(0.97, 1.01), penalties=(0.05,)),
        ratchet=Ratchet(trigger=1.01, final_years=1),
        hedge=Hedge(ratchet_effort=2),
    )


@pytest.mark.parametrize("fund", ["bond", "mixed"])
@pytest.mark.parametrize("pricing", [False, True])
def test_projection_agrees_with_the_twin(fund, pricing):
    nest = eventful_nest(fund, years=3)
    twin, shocks = (
        Twin(nest.config, nest.contract, nest.config.fund_of(nest.contract)),
        shocks_of(nest, 1),
    )
    end = nest.run(nest.market, nest.life, shocks, pricing=pricing)
    for path in range(WIDTH):
        state, discount, value = twin.start(), 1.0, 0.0
        for z in shocks[..., path]:
            discount *= np.exp(-twin.rate(state) / 12)
            state, flow = twin.step(state, z, pricing)
            value += discount * flow
        market = end.markets[0, 0, :, path]
        assert end.flows[0, 0, 0, path] == pytest.approx(value, abs=1e-9)
        assert market[[ACCOUNT, GUARANTEE]] == pytest.approx([state.account, state.guarantee])
    assert np.ptp(end.markets[0, 0, GUARANTEE]) > 0.01


@pytest.mark.parametrize(("fund", "path"), [("bond", 3), ("mixed", 30)])
def test_nested_split_agrees_with_the_twin(fund, path):
    nest, rng = eventful_nest(fund, years=2), np.random.default_rng(3)
    outer = shocks_of(nest, 2)
    parts = nest.estimate(nest.branch(outer), np.random.default_rng(3))

    first, second = (shocks_of(nest, rng)[..., path] for _ in range(2))
    inner, extra = [first, -first], [second, -second]
    twin = Twin(nest.config, nest.contract, nest.config.fund_of(nest.contract))
    expected = twin.split(outer[..., path], inner, lambda t: inner + extra * (t < 12))
    np.testing.assert_allclose(parts[:, 1:, path], expected, atol=1e-10)


@pytest.mark.parametrize("source", ROWS)
def test_a_source_with_no_shock_gets_zero(source):
    nest = eventful_nest("mixed", years=2)
    outer = shocks_of(nest, 4)
    outer[:, ROWS[source]] = 0
    sizes = np.abs(nest.estimate(nest.branch(outer), np.random.default_rng(5))).max(axis=(0, 1, 2))
    assert sizes[SOURCES.index(source)] < 1e-15
    assert np.delete(sizes, SOURCES.index(source)).min() > 1e-5


def markets_at(nest, months, tiles):
    rng = np.random.default_rng(6)
    ends = [
        nest.run(nest.market, nest.life, shocks_of(nest, rng), pricing=True, steps=months)
        for _ in range(tiles)
    ]
    return np.hstack([end.markets[0, 0] for end in ends])


def assert_mean(samples, expected, error_under):
    error = samples.std() / np.sqrt(len(samples))
    assert abs(samples.mean() - expected) < 3.5 * error < error_under


@pytest.mark.parametrize("fund", ["bond", "mixed"])
def test_discounted_prices_are_martingales_under_the_pricing_measure(fund):
    market = markets_at(nest_of(GMMB("Test", fund, years=5, fee=0)), 60, tiles=1000)
    for price in (market[ACCOUNT], *np.exp(market[LOG_INDICES : LOG_INDICES + 2])):
        assert_mean(price * market[DISCOUNT], 1, error_under=0.01)


def test_futures_formula_agrees_with_simulation():
    # Rates this volatile make the convexity term many times the simulation's error.
    rates = RateModel(floor=-1, sigma=(0.02, 0.005, 0.008), risk_premium=(0.2, -5, 1))
    nest = nest_of(GMMB("Test", years=4), rates=rates)
    market = markets_at(nest, 48, tiles=1000)
    futures = np.exp(RateModel.log_carry(rates, nest.market[0, 0, FACTORS : FACTORS + 3], 48)[0])
    assert_mean(1 / market[DISCOUNT], futures, error_under=0.007)
    assert_mean(np.exp(market[LOG_INDICES]), futures, error_under=0.012)


def test_futures_need_no_mean_reversion():
    still = RateModel(kappa=(0, 0, 0), sigma=(0, 0, 0))
    factors = np.array([[0.01], [0.02], [0.03]])
    assert RateModel.log_carry(still, factors, 6) == pytest.approx(0.03)
    assert (
        RateModel.log_carry(replace(still, sigma=(0.01, 0, 0), risk_premium=(0, 0, 0)), factors, 0)
        == 0
    )


@numba.njit
def _apply(exponents, rates):
    store(exponents, exp(load(exponents)))
    store(rates, monthly_force(load(rates)))


@pytest.mark.parametrize(("highest", "tolerance"), [(0.4, 1e-11), (0.75, 1e-5)])
def test_elementary_functions_have_their_stated_accuracy(highest, tolerance):
    x, rates = np.linspace(-10, 10, WIDTH), np.linspace(0, highest, WIDTH)
    powers, forces = x.copy(), rates.copy()
    _apply(powers, forces)
    np.testing.assert_allclose(powers, np.exp(x), rtol=1e-11)
    np.testing.assert_allclose(forces, -np.log1p(-rates) / 12, rtol=tolerance)
