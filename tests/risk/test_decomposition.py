from itertools import permutations

import numpy as np
import pandas as pd
import pytest

from metava import InputError, risk

FACTORS = pd.DataFrame(np.random.default_rng(0).normal(1, 0.3, (50, 3)), columns=list("abc"))
BASE = {"a": 1.0, "b": 0.9, "c": 1.2}
METHODS = [getattr(risk, name) for name in risk.__all__ if name.endswith("_decomposition")]


def loss(a, b, c):
    return a * np.exp(b) / (1 + c**2)


@pytest.mark.parametrize("decompose", METHODS)
def test_parts_add_to_the_change_on_every_path(decompose):
    for base, point in ((BASE, BASE), (None, FACTORS.mean())):
        parts = decompose(loss, FACTORS, base)
        np.testing.assert_allclose(parts.sum(axis=1), loss(**FACTORS) - loss(**point), atol=1e-13)


@pytest.mark.parametrize("decompose", METHODS)
def test_every_method_agrees_on_a_linear_function(decompose):
    parts = decompose(lambda a, b, c: 2 * a - b, FACTORS, BASE)
    expected = (FACTORS - pd.Series(BASE)) * [2, -1, 0]
    np.testing.assert_allclose(parts, expected.reindex(columns=parts.columns).fillna(0), atol=1e-9)


def test_shapley_is_the_mean_over_orders():
    orders = [
        risk.sequential_decomposition(loss, FACTORS, BASE, order=order)
        for order in permutations("abc")
    ]
    assert not np.allclose(orders[0], orders[-1])
    np.testing.assert_allclose(orders[-1]["c"], loss(1, 0.9, FACTORS["c"]) - loss(**BASE))
    np.testing.assert_allclose(risk.shapley_decomposition(loss, FACTORS, BASE), sum(orders) / 6)


def test_shapley_values_of_the_glove_game():
    # a has the left glove, and b and c each a right one.
    values = risk.shapley_values(np.tile([0, 0, 0, 1, 0, 1, 0, 1], (2, 5, 1)))
    np.testing.assert_allclose(values, np.tile([4, 1, 1], (2, 5, 1)) / 6)


def test_taylor_uses_the_slopes_at_the_base():
    slopes = loss(**BASE) * np.array([1, 1, -2.4 / 2.44])
    parts = risk.taylor_decomposition(loss, FACTORS, BASE)[list("abc")]
    np.testing.assert_allclose(parts, (FACTORS - pd.Series(BASE)) * slopes, rtol=1e-7)


def test_hoeffding_parts_about_a_sample_are_orthogonal():
    grid = pd.MultiIndex.from_product([[0, 1, 3]] * 3, names=list("abc")).to_frame(index=False)
    parts = risk.hoeffding_decomposition(loss, grid, grid)
    assert list(parts) == ["a", "b", "c", "a:b", "a:c", "b:c", "a:b:c"]
    np.testing.assert_allclose(parts.T @ parts, np.diag((parts**2).sum()), atol=1e-9)
    assert parts.var().min() > 0.1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: risk.sequential_decomposition(loss, FACTORS, order="ab"), "each factor once"),
        (lambda: risk.taylor_decomposition(loss, FACTORS, {"a": 1}), "each factor"),
        (lambda: risk.shapley_decomposition(loss, {"a": [1, 2], "b": [1]}), "one length"),
        (lambda: risk.shapley_decomposition(loss, dict.fromkeys("abcdefghijklm", 1)), "too many"),
        (lambda: risk.shapley_values([1, 2, 3]), "each coalition"),
    ],
)
def test_bad_factors_are_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()
