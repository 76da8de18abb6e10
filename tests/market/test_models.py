"""Volatility by term and Hull-White rates, held to closed forms and to QuantLib."""

import json
from dataclasses import replace

import numpy as np
import pytest
import QuantLib as ql
from scipy.stats import norm

from metava.engine.runs.aging import simulate_history
from metava.market import HullWhite, Market
from metava.market.paths import streams
from metava.market.paths.scenarios import risk_neutral
from tests.io.samples import quietly, refusal

FLAT = Market(
    indices=["Equity", "Bonds"],
    volatilities=[0.18, 0.05],
    correlations=[[1, 0.3], [0.3, 1]],
    fund_map=[[1, 0], [0, 1]],
)
TENORS, ROWS = [1, 5, 10], [[0.16, 0.19, 0.22], [0.07, 0.05, 0.045]]
TERM = replace(FLAT, volatility_tenors=TENORS, volatilities=ROWS)
RATES = HullWhite(0.08, 0.015, [-0.3, -0.6])
STOCHASTIC, BOTH = replace(FLAT, rates=RATES), replace(TERM, rates=RATES, equity=[True, False])
FORWARDS = np.linspace(0.02, 0.05, 360)
CURVE = np.exp(-FORWARDS.cumsum() / 12)


def draw(market, stream="sobol", batches=40, steps=240):
    sizes = np.full(batches, 256)
    normals = np.concatenate(list(streams.STREAMS[stream](market, sizes, steps, 5, 256)))
    return risk_neutral(market, FORWARDS).paths(normals)


def mean_and_error(values):
    means = values.reshape(-1, 256).mean(axis=1)
    return means.mean(), means.std(ddof=1) / np.sqrt(len(means))


def assert_mean(values, expected, precision):
    mean, error = mean_and_error(values)
    assert abs(mean - expected) < 3.5 * error < precision * expected


def discount(paths, years):
    return np.exp(-paths.interest[:, : 12 * years].sum(axis=1))


def level(paths, years, index=0):
    return np.exp(paths.log_returns[:, : 12 * years, index].sum(axis=1))


def puts(paths, years, index=0, strike=1.3):
    return discount(paths, years) * np.maximum(strike - level(paths, years, index), 0)


def black(variance, years, strike=1.3):
    present, spread = strike * CURVE[12 * years - 1], np.sqrt(variance)
    high = np.log(present) / spread + spread / 2
    return present * norm.cdf(high) - norm.cdf(high - spread)


def rate_variance(a, eta, years):
    if not a:
        return eta**2 * years**3 / 3
    ahead = (1 - np.exp(-a * years)) / a
    return eta**2 * (years - 2 * ahead + (1 - np.exp(-2 * a * years)) / (2 * a)) / a**2


def response(market, steps, steps_per_year):
    """Paths with no shock, and what a unit of each shock adds: the model is linear in them."""
    count = steps * market.shocks
    normals = np.eye(count + 1, count, -1).reshape(-1, steps, market.shocks)
    paths = risk_neutral(market, FORWARDS, steps_per_year).paths(normals)
    sums = np.dstack([paths.log_returns.cumsum(1), paths.interest.cumsum(1), paths.states])
    return sums[0], sums[1:] - sums[0]


def test_a_put_has_its_value_at_the_quoted_volatility():
    paths = draw(TERM)
    for years, volatility in zip(TENORS, ROWS[0], strict=True):
        assert_mean(puts(paths, years), black(volatility**2 * years, years), 0.02)
    last = (0.22**2 * 10 - 0.19**2 * 5) / 5
    assert_mean(puts(paths, 20), black(0.22**2 * 10 + last * 10, 20), 0.03)


def test_a_put_has_its_hull_white_value_and_quantlibs():
    years, a, eta = 15, RATES.mean_reversion, RATES.volatility
    paths, today, count = draw(STOCHASTIC), ql.Date(1, 1, 2026), ql.SimpleDayCounter()
    for index, (sigma, rho) in enumerate(zip(FLAT.volatilities, RATES.correlations, strict=True)):
        cross = 2 * rho * sigma * eta * (years - (1 - np.exp(-a * years)) / a) / a
        exact = black(sigma**2 * years + cross + rate_variance(a, eta, years), years, 1.6)
        assert_mean(puts(paths, years, index, 1.6), exact, 0.03)
        with ql.SavedSettings():
            ql.Settings.instance().evaluationDate = today
            curve, dividends = (
                ql.YieldTermStructureHandle(ql.FlatForward(today, rate, count))
                for rate in (FORWARDS[: 12 * years].mean(), 0.0)
            )
            surface = ql.BlackConstantVol(today, ql.NullCalendar(), sigma, count)
            process = ql.BlackScholesMertonProcess(
                ql.makeQuoteHandle(1.0), dividends, curve, ql.BlackVolTermStructureHandle(surface)
            )
            expiry = ql.EuropeanExercise(today + ql.Period(years, ql.Years))
            option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, 1.6), expiry)
            model = ql.HullWhite(curve, a, eta)
            option.setPricingEngine(ql.AnalyticBSMHullWhiteEngine(rho, process, model))
            assert option.NPV() == pytest.approx(exact, rel=1e-9)


@pytest.mark.parametrize("stream", streams.STREAMS)
def test_paths_reprice_the_curve_and_discounted_indices_are_martingales(stream):
    paths = draw(BOTH, stream)
    for years in (1, 7, 20):
        assert_mean(discount(paths, years), CURVE[12 * years - 1], 0.04)
        for index in (0, 1):
            assert_mean(discount(paths, years) * level(paths, years, index), 1, 0.12)


@pytest.mark.parametrize("per_year", [1, 12])
@pytest.mark.parametrize("a", [0, 1e-12, 0.08, 2])
def test_steps_have_no_bias(a, per_year):
    market, years, eta = replace(STOCHASTIC, rates=replace(RATES, mean_reversion=a)), 6, 0.015
    means, moves = (part[..., -1, :] for part in response(market, years * per_year, per_year))
    covariance, a = moves.T @ moves, a if a > 1e-9 else 0
    ahead = (1 - np.exp(-a * years)) / a if a else years
    cross = -0.3 * 0.18 * eta * ((years - ahead) / a if a else years**2 / 2)
    own = rate_variance(a, eta, years)
    assert covariance[0, 0] == pytest.approx(0.18**2 * years + 2 * cross + own, rel=1e-9)
    assert covariance[2, 2:] == pytest.approx([own, (eta * ahead) ** 2 / 2], rel=1e-9)
    assert covariance[3, 3] == pytest.approx(eta**2 * ahead * (1 - a * ahead / 2), rel=1e-9)
    curve = FORWARDS[: years * per_year].sum() / per_year
    assert means[2] - covariance[2, 2] / 2 == pytest.approx(curve, abs=1e-11)


def test_discounted_indices_are_exact_martingales():
    means, moves = response(BOTH, 130, 12)
    variances = np.square(moves[..., :2] - moves[..., 2:3]).sum(axis=0)
    np.testing.assert_allclose(means[:, :2] - means[:, 2:3], -variances / 2, atol=1e-12)


def test_an_equitys_quotes_allow_for_the_rate_and_other_volatilities_are_their_own():
    moves = response(BOTH, 120, 12)[1][:, [11, 59, 119]]
    forward, own = moves[..., 0], moves[..., 1] - moves[..., 2]
    np.testing.assert_allclose(np.square([forward, own]).sum(axis=1) / TENORS, np.square(ROWS))


@pytest.mark.parametrize("a", [0, 0.08])
def test_a_discounted_bond_is_a_martingale(a):
    rates, terms = replace(RATES, mean_reversion=a), np.array([0, 0.5, 30])
    means, moves = response(replace(FLAT, rates=rates), 10, 1)
    constants, slopes = rates.bond_terms(np.arange(1, 11)[:, None], terms)
    variances = np.square(moves[..., 2:3] + slopes * moves[..., 3:]).sum(axis=0)
    excess = means[:, 2:3] - FORWARDS[:10, None].cumsum(axis=0)
    np.testing.assert_allclose(constants - excess + variances / 2, 0, atol=1e-12)


def test_bond_prices_are_quantlibs():
    curve = ql.FlatForward(ql.Date(1, 1, 2026), 0.03, ql.Actual365Fixed())
    theirs = ql.HullWhite(ql.YieldTermStructureHandle(curve), 0.08, 0.015)
    for t, tau, x in [(0, 5, 0), (3, 0.25, 0.01), (20, 25, -0.03)]:
        rate = x + 0.03 + (0.015 * (1 - np.exp(-0.08 * t)) / 0.08) ** 2 / 2
        constant, slope = RATES.bond_terms(t, tau)
        ours = np.exp(-0.03 * tau + constant - slope * x)
        assert ours == pytest.approx(theirs.discountBond(t, t + tau, rate), rel=1e-8)


def test_the_curve_and_the_volatilities_move_only_their_own_parts():
    normals = np.random.default_rng(0).standard_normal((3, 150, 4))
    base = risk_neutral(BOTH, FORWARDS).paths(normals)
    moved = risk_neutral(BOTH.with_volatility([0.05, 0]), 2 * FORWARDS).paths(normals)
    np.testing.assert_allclose(moved.interest - FORWARDS[:150] / 12, base.interest, atol=1e-16)
    np.testing.assert_array_equal(moved.states, base.states)
    fixed = risk_neutral(TERM, FORWARDS).paths(normals[..., :2])
    for paths in (base, moved):
        excess = paths.log_returns[..., 1] - paths.interest
        np.testing.assert_allclose(excess, fixed.log_returns[..., 1] - fixed.interest, atol=1e-15)


def test_paths_go_on_from_their_own_state():
    model, normals = risk_neutral(BOTH, FORWARDS), np.random.default_rng(1).normal(size=(5, 90, 4))
    whole = model.paths(normals)
    rest = model.paths(normals[:, 40:], 40, whole.states[:, 39])
    for ours, theirs in zip(rest, whole, strict=True):
        np.testing.assert_allclose(ours, theirs[:, 40:], atol=1e-15)


ZERO = replace(TERM, volatilities=[[0, 0, 0], [0, 0, 0]])
ODD = replace(FLAT, volatility_tenors=[0.1, 1.3, 2], volatilities=ROWS)


@pytest.mark.parametrize("market", [FLAT, BOTH, ZERO, ODD, FLAT.with_volatility([0, -0.05])])
def test_volatility_slopes_are_those_of_bumps(market):
    normals = np.random.default_rng(2).standard_normal((4, 150, market.shocks))
    base, up = (risk_neutral(m, FORWARDS) for m in (market, market.with_volatility([1e-6, 1e-6])))
    bumped = (up.paths(normals).log_returns - base.paths(normals).log_returns) / 1e-6
    np.testing.assert_allclose(quietly(base.volatility_slopes, normals), bumped, atol=1e-5)


def test_a_forward_volatility_of_0_is_valued_but_has_no_vega():
    market = replace(FLAT, volatility_tenors=[1, 9], volatilities=[[0.3, 0.1], [0.05, 0.05]])
    assert not market.step_volatilities(24)[12:, 0].any()
    assert "'Equity' is 0 after year 1" in refusal(market.step_volatility_slopes, 24)
    assert np.isfinite(market.step_volatility_slopes(12)).all()
    message = refusal(market.with_volatility, [-0.01, 0])
    assert "moved by -0.01, 0" in message
    assert "forward variance" in message


def test_tenors_between_steps_keep_their_variance():
    assert np.square(ODD.step_volatilities(24)).mean(axis=0) == pytest.approx([0.22**2, 0.045**2])


def test_sobol_points_beat_chance_on_a_long_put():
    errors = [mean_and_error(puts(draw(BOTH, s, 24), 20))[1] for s in ("sobol", "random")]
    assert errors[0] < errors[1] / 2.5


def test_the_size_of_a_piece_changes_no_number():
    small, large = (list(streams.sobol(BOTH, np.array([20, 9]), 24, 1, n)) for n in (4, 32))
    np.testing.assert_array_equal(np.concatenate(small), np.concatenate(large))


def test_rates_with_no_volatility_are_no_model():
    assert replace(FLAT, rates=replace(RATES, volatility=0)) == FLAT


def test_a_market_keeps_its_new_parts():
    market = replace(BOTH, equity=[False, True], rates=replace(RATES, volatility=0.002))
    assert Market.from_dict(json.loads(json.dumps(market.to_dict()))) == market
    assert not {"rates", "equity", "volatility_tenors", "term_volatilities"} & {*FLAT.to_dict()}
    assert [*market.is_equity] == [False, True]
    assert "indices.equity" in refusal(getattr, TERM, "is_equity")
    assert market.volatilities == pytest.approx([0.22, 0.045])
    assert market.shifted(25) == replace(market, curve=market.curve.shifted(25))
    assert "with_volatility" in refusal(replace, TERM, volatilities=[0.3, 0.05])
    assert replace(TERM, volatilities=FLAT.volatilities, volatility_tenors=()) == FLAT


def test_a_history_has_the_typical_volatilities():
    flat = replace(FLAT, volatilities=BOTH.volatilities)
    np.testing.assert_array_equal(simulate_history(BOTH, 4), simulate_history(flat, 4))


@pytest.mark.parametrize(("market", "what"), [(TERM, "by term"), (STOCHASTIC, "stochastic rates")])
def test_the_papers_conventions_refuse_them(market, what):
    assert what in refusal(market.check_for_papers, "dataset")
