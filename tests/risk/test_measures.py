import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from metava import InputError, risk
from metava.risk.measures import MEASURES

COVARIANCE = np.array([[4, 1, -0.5], [1, 1, 0], [-0.5, 0, 0.5]])
MEAN = np.array([1.0, -2, 0.5])
METHODS = [risk.euler_allocation, risk.covariance_allocation, risk.proportional_allocation]


def normal_parts(seed, *shape):
    return np.random.default_rng(seed).multivariate_normal(MEAN, COVARIANCE, shape)


def exact(measure):
    beta = COVARIANCE.sum(axis=1) / np.sqrt(COVARIANCE.sum())
    return {
        "mean": MEAN,
        "variance": COVARIANCE.sum(axis=1),
        "standard_deviation": beta,
        "value_at_risk": MEAN + beta * norm.ppf(0.95),
        "expected_shortfall": MEAN + beta * norm.pdf(norm.ppf(0.95)) / 0.05,
    }[measure]


def test_the_tail_is_counted_exactly():
    losses = np.random.default_rng(0).permutation(np.arange(1.0, 1001))
    assert risk.value_at_risk(losses, 0.995).value == 995
    assert risk.expected_shortfall(losses, 0.995).value == pytest.approx(998)
    assert risk.expected_shortfall(losses, 0.9975).value == pytest.approx((1999 + 998 / 2) / 2.5)


@pytest.mark.parametrize("measure", MEASURES)
def test_estimates_and_their_errors_are_right_for_normal_losses(measure):
    runs = normal_parts(1, 300, 4000)
    totals = [MEASURES[measure](parts.sum(axis=1), 0.95) for parts in runs]
    shares = [risk.euler_allocation(parts, measure).to_numpy() for parts in runs]
    values, errors = np.concatenate([shares, np.array(totals)[:, None]], axis=1).T
    truth, spread = [*exact(measure), exact(measure).sum()], values.std(axis=1)
    # 300 runs give a mean to 0.06 of the spread, and the spread to 4%: about four times each.
    assert (np.abs(values.mean(axis=1) - truth) < 0.25 * spread).all()
    np.testing.assert_allclose(errors.mean(axis=1), spread, rtol=0.15)


@pytest.mark.parametrize("allocate", METHODS)
@pytest.mark.parametrize("measure", MEASURES)
def test_allocations_add_up_and_ignore_the_order_of_tied_paths(allocate, measure):
    rng = np.random.default_rng(2)
    for losses in (rng.lognormal(size=(333, 3)), rng.integers(0, 4, (333, 3))):
        parts = pd.DataFrame(losses, columns=list("abc"))
        shares = allocate(parts, measure, 0.9)["value"]
        assert list(shares.index) == list("abc")
        assert shares.sum() == pytest.approx(MEASURES[measure](losses.sum(axis=1), 0.9).value)
        np.testing.assert_allclose(allocate(parts[::-1], measure, 0.9)["value"], shares)


@pytest.mark.parametrize("measure", ["standard_deviation", "expected_shortfall"])
def test_an_euler_share_is_the_measures_slope(measure):
    parts = np.exp(normal_parts(3, 1001) / 2)
    total = parts.sum(axis=1)
    moved = [MEASURES[measure](total + 1e-7 * part, 0.95).value for part in parts.T]
    slopes = (np.array(moved) - MEASURES[measure](total, 0.95).value) / 1e-7
    np.testing.assert_allclose(risk.euler_allocation(parts, measure)["value"], slopes, rtol=1e-5)


def test_proportional_and_covariance_shares():
    parts = normal_parts(4, 500)
    for allocate, key in [
        (risk.proportional_allocation, parts.std(axis=0)),
        (risk.covariance_allocation, np.cov(parts.T).sum(axis=1)),
    ]:
        shares = allocate(parts, "standard_deviation")["value"]
        np.testing.assert_allclose(shares / shares.sum(), key / key.sum())


@pytest.mark.parametrize("measure", MEASURES)
def test_constant_losses_have_no_error(measure):
    shares = risk.euler_allocation(np.tile([2.0, 3.0], (100, 1)), measure)
    expected = [0, 0] if measure in ("variance", "standard_deviation") else [2, 3]
    np.testing.assert_allclose(shares, np.transpose([expected, [0, 0]]), atol=1e-12)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: risk.value_at_risk(range(100), 95), "Write 95% as 0.95"),
        (lambda: risk.expected_shortfall(range(10), 0.99), "more paths"),
        (lambda: risk.variance([1, np.nan]), "path 1"),
        (lambda: risk.mean(["a", "b"]), "must be numbers"),
        (lambda: risk.euler_allocation([1, 2, 3]), "paths by parts"),
        (lambda: risk.euler_allocation(np.eye(30), "tail"), "Choose from"),
        (lambda: risk.covariance_allocation(np.eye(30)), "same on every path"),
        (lambda: risk.proportional_allocation([[1, -1], [2, -2]], "mean"), "add up to 0"),
    ],
)
def test_bad_losses_are_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()
