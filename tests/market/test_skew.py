"""The paths under skew, and quotes that are repriced."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

from metava.market import Heston, HullWhite, Market
from metava.market.paths import streams
from metava.market.paths.scenarios import risk_neutral
from tests.io.samples import refusal
from tests.market.heston import andersen_step, quantlib_put

SKEW = Heston(0.5, 2, -0.7)
ONE = Market(indices=["Equity"], volatilities=[0.2], equity=[True], skew=SKEW)
ALL = Market(
    volatility_tenors=[0.5, 2],
    volatilities=np.outer(Market().volatilities, [1, 1.1]),
    rates=HullWhite(0.05, 0.01, [-0.2, -0.1, -0.1, -0.6, 0]),
    skew=SKEW,
)
slow = pytest.mark.slow


def model_of(market):
    return risk_neutral(market, np.zeros(360))


def means(market, steps, paths, payoffs, stream="sobol"):
    """With their errors. `payoffs` takes the discounted indices and the discount factor."""
    found = []
    for normals in streams.STREAMS[stream](market, np.full(16, paths // 16), steps, 1, 256):
        own = model_of(market).paths(normals)
        discount = np.exp(-own.interest.cumsum(axis=1))[..., None]
        found.append(payoffs(np.exp(own.log_returns.cumsum(axis=1)) * discount, discount).mean(0))
    batches = np.reshape(found, (16, -1, *found[0].shape)).mean(axis=1)
    return batches.mean(axis=0), batches.std(axis=0, ddof=1) / 4


@pytest.mark.parametrize("paths", [2**14, pytest.param(2**20, marks=slow)])
@pytest.mark.parametrize(
    ("skew", "years", "calls"),
    [
        (Heston(0.5, 5, -0.9), 10, [35.8497697, 13.0846701, 0.2957744]),
        (Heston(0.3, 4.5, -0.5), 15, [37.1696647, 16.6492229, 5.1381905]),
    ],
)
def test_andersens_prices(skew, years, calls, paths):
    strikes = np.array([70, 100, 140])
    puts = np.array(calls) - 100 + strikes
    theirs = [100 * quantlib_put(skew, 0.2, 365 * years, strike / 100) for strike in strikes]
    assert theirs == pytest.approx(puts, abs=1e-5)
    found, errors = means(
        replace(ONE, skew=skew), 12 * years, paths, lambda s, _: (strikes - 100 * s[:, -1]).clip(0)
    )
    assert (np.abs(found - puts) < 0.03 + 3 * errors).all()
    assert errors.max() < 40 / np.sqrt(paths)


@pytest.mark.parametrize("skew", [SKEW, Heston(0.3, 4.5, -0.5), Heston(0.4, 1, 0.3)])
def test_the_steps_are_andersens(skew):
    """But for the weights in the variance's integral, which tell only near a variance of 0."""
    normals, rho = np.random.default_rng(0).standard_normal((6, 90, 2)), skew.correlation
    ours = model_of(replace(ONE, skew=skew)).paths(normals)
    turned = normals @ [[rho, np.sqrt(1 - rho**2)], [np.sqrt(1 - rho**2), -rho]]
    for path, pairs in enumerate(turned):
        v = 0.04
        for step, pair in enumerate(pairs):
            v, move = andersen_step(skew, 0.2, 1 / 12, v, *pair)
            assert 0.04 * ours.states[path, step, 0] == pytest.approx(v, abs=1e-8)
            assert ours.log_returns[path, step, 0] == pytest.approx(move, abs=2e-3)
    assert skew.volatility < 2 or (ours.states == 0).any()


@pytest.mark.parametrize("stream", ["sobol", "random"])
def test_discounted_indices_are_martingales(stream):
    found, errors = means(ALL, 60, 4096, lambda indices, _: indices[:, [0, 11, 59]], stream)
    assert (np.abs(found - 1) < 4 * errors).all() and errors.max() < 0.012


@pytest.mark.parametrize("variance", [0, 0.05, 1, 30])
@pytest.mark.parametrize("skew", [Heston(0.3, 4.5, -0.9), Heston(8, 10, 0.5)])
def test_a_step_is_a_martingale_from_any_variance(skew, variance):
    own, rho = np.linspace(-8, 8, 33), skew.correlation
    grid = np.stack(np.meshgrid(np.linspace(-8, 8, 2001), own), axis=-1).reshape(-1, 1, 2)
    chances = norm.pdf(grid).prod(axis=(1, 2))
    normals = grid @ [[rho, np.sqrt(1 - rho**2)], [np.sqrt(1 - rho**2), -rho]]
    factors = model_of(replace(ONE, skew=skew)).paths(normals, 0, [variance]).factors
    assert np.average(factors.ravel(), weights=chances) == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("speed", [0.01, 10])
def test_with_no_volatility_the_model_is_lognormal(speed):
    plain = replace(ALL, skew=None)
    assert replace(ALL, skew=Heston(speed, 0, -0.7)) == plain
    normals = np.random.default_rng(1).standard_normal((5, 40, ALL.shocks))
    nearly = model_of(replace(ALL, skew=Heston(speed, 1e-6, -0.7))).paths(normals)
    exactly = model_of(plain).paths(np.delete(normals, 5, axis=2))
    np.testing.assert_allclose(nearly.log_returns, exactly.log_returns, atol=2e-6)
    np.testing.assert_allclose(nearly.interest, exactly.interest, atol=1e-15)


def test_the_variance_has_its_correlation_with_each_equity_and_spares_the_others():
    market = Market(equity=[True, False, True, True, False], skew=Heston(0.5, 1e-4, -0.55))
    paths = model_of(market).paths(np.vstack([np.zeros(6), np.eye(6)])[:, None])
    moves = np.hstack([paths.log_returns[:, 0], paths.states[:, 0]])
    moves = moves[1:] - moves[0]
    moves /= np.linalg.norm(moves, axis=0)
    np.testing.assert_allclose((moves.T @ moves)[:5, :5], market.correlations, atol=1e-4)
    np.testing.assert_allclose((moves.T @ moves)[5, [0, 2, 3]], -0.55, atol=1e-4)
    normals = np.random.default_rng(2).standard_normal((3, 30, 6))
    skewed = model_of(Market(skew=SKEW)).paths(normals).log_returns
    np.testing.assert_allclose(
        skewed[..., 3:], model_of(Market()).paths(normals[..., :5]).log_returns[..., 3:]
    )


@pytest.mark.parametrize(
    ("tenors", "rate", "paths"),
    [([0.75, 1, 2], 0.05, 2**18), pytest.param([1, 10, 20], 0.012, 2**20, marks=slow)],
)
def test_a_put_at_each_quoted_term_has_its_quoted_price(tenors, rate, paths):
    quotes, months = np.array([0.16, 0.17, 0.2]), np.round(12 * np.array(tenors)).astype(int)
    market = replace(
        ONE,
        volatility_tenors=tenors,
        volatilities=[quotes],
        rates=HullWhite(0.05, rate, [-0.5]),
        skew=Heston(0.5, 3, -0.7),
    )
    # At the forward, a put is half a straddle, which is less noisy.
    found, errors = means(market, months[-1], paths, lambda s, d: abs(s - d)[:, months - 1, 0] / 2)
    quoted = 2 * norm.cdf(quotes * np.sqrt(tenors) / 2) - 1
    assert found == pytest.approx(quoted, rel=0.003)
    assert (errors < 0.0015 * quoted).all()


def test_quantlibs_prices_give_back_its_flat_volatility():
    tenors = [1, 4, 20]
    puts = np.array([quantlib_put(SKEW, 0.23, 365 * years, 1.0) for years in tenors])
    quotes = 2 * norm.ppf((1 + puts) / 2) / np.sqrt(tenors)
    market = replace(ONE, volatility_tenors=tenors, volatilities=[quotes])
    assert market.step_volatilities(300) == pytest.approx(0.23, rel=0.002)


@pytest.mark.parametrize("market", [ALL, replace(ALL, skew=None), Market(skew=SKEW)])
def test_volatility_slopes_are_those_of_moving_the_quotes(market):
    normals = np.random.default_rng(2).standard_normal((4, 40, market.shocks))
    moved = (market.with_volatility(np.full(5, shift)) for shift in (1e-4, -1e-4))
    up, down = (model_of(each).paths(normals).log_returns for each in moved)
    slopes = model_of(market).volatility_slopes(normals)
    np.testing.assert_allclose(slopes, (up - down) / 2e-4, rtol=1e-4, atol=1e-6)


def test_paths_go_on_from_their_own_state():
    normals = np.random.default_rng(1).standard_normal((5, 50, ALL.shocks))
    whole = model_of(ALL).paths(normals)
    rest = model_of(ALL).paths(normals[:, 20:], 20, whole.states[:, 19])
    for ours, theirs in zip(rest, whole, strict=True):
        np.testing.assert_allclose(ours, theirs[:, 20:], atol=1e-14)


def test_sobol_points_beat_chance_on_puts():
    errors = [
        means(ONE, 60, 8192, lambda s, _: (1 - s[:, 11::12]).clip(0), stream)[1].sum()
        for stream in ("sobol", "random")
    ]
    assert errors[0] < errors[1] / 1.5


def test_the_fit_follows_the_quotes_and_the_models_but_not_the_curve():
    assert Market.from_dict(json.loads(json.dumps(ALL.to_dict()))) == ALL
    assert not {"skew", "repriced"} & {*replace(ALL, skew=None, rates=None).to_dict()}
    fitted = ALL.forward_variances()
    np.testing.assert_array_equal(ALL.shifted(100).forward_variances(), fitted)
    higher = ALL.with_volatility([0, 0.01, 0, 0, 0]).forward_variances()
    assert np.sign(higher - fitted).tolist() == [[0, 0], [1, 1], [0, 0], [0, 0], [0, 0]]
    assert (replace(ALL, skew=None).forward_variances()[:3] < fitted[:3]).all()


def test_a_quote_of_0_is_an_index_that_stands_still():
    market = replace(ONE, volatility_tenors=[0.1, 5], volatilities=[[0, 0]], skew=Heston(1, 10, -1))
    assert not market.step_volatilities(70).any()
    assert "so it has no vega" in refusal(market.step_volatility_slopes, 70)


def test_a_quote_that_no_volatility_gives_is_refused():
    quoted = replace(ONE, volatility_tenors=[5, 20], volatilities=[[0.2, 0.11]], skew=None)
    for skew in (None, Heston(0.5, 0.5, -0.7)):
        message = refusal(replace, quoted, skew=skew, rates=HullWhite(0.05, 0.015, [0]))
        assert "'Equity' cannot be repriced: the quote of 0.11 at tenor 20 is too low" in message
        least = float(message.split("a volatility of ")[1].split(". ")[0])
        cured = replace(quoted, volatilities=[[0.2, least + 1e-4]])
        cured = replace(cured, skew=skew, rates=HullWhite(0.05, 0.015, [0]))
        assert cured.forward_variances()[0, 1] < 0.02**2
    wild = {"volatilities": [[0.2, 0.6]], "skew": Heston(0.01, 10, -0.7)}
    assert "is out of reach" in refusal(replace, quoted, **wild)
