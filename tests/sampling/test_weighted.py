import numpy as np
import pytest

from metava.sampling.weighted import capped_chances, systematic


@pytest.mark.parametrize("seed", range(5))
def test_chances_follow_size_and_add_up(seed):
    sizes = np.random.default_rng(seed).lognormal(0, seed, 300)
    chances = capped_chances(sizes, 101)
    assert chances.sum() == pytest.approx(101)
    rate = (chances / sizes).max()
    np.testing.assert_allclose(chances, np.minimum(rate * sizes, 1))


@pytest.mark.parametrize("seed", range(5))
def test_over_all_starts_each_row_has_a_weight_of_one(seed):
    expected = np.random.default_rng(seed).integers(1, 30 * seed + 2, 41) / 50
    weights = np.zeros(41)
    for start in (np.arange(50) + 0.5) / 50:
        np.add.at(weights, *systematic(expected, start))
    np.testing.assert_allclose(weights / 50, 1)


def test_nothing_is_drawn_from_nothing():
    assert [len(part) for part in systematic(np.empty(0), 0.3)] == [0, 0]
