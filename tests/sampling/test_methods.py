"""Each sampler does what its method says."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import pdist

from metava.sampling import clhs, hkmeans, kprototypes, lhs, select, tfcm
from metava.sampling.space import MAX_LEVELS, Space, encode, nearest_to_centres
from tests.sampling import naive


@pytest.fixture(params=range(3))
def rng(request):
    return np.random.default_rng(request.param)


@pytest.fixture
def space(rng):
    return Space(rng.random((120, 3)), rng.integers([2, 4], size=(120, 2)), [2, 4])


def test_each_centre_takes_the_nearest_contract_left(rng):
    points, centres = rng.random((50, 3)), rng.random((40, 3))
    expected = []
    for row in naive.squared_distances(centres, points):
        expected.append(next(point for point in row.argsort() if point not in expected))
    assert nearest_to_centres(points, centres).tolist() == expected


@pytest.mark.parametrize("size", [1, 3, 4, 12])
def test_tfcm_matches_its_twin(rng, size):
    points = rng.random((60, 9))
    centres, held = points[:size].copy(), np.empty((60, min(size, 3)), np.int32)
    tfcm.hold_nearest(points, centres, held)
    assert (held == naive.squared_distances(points, centres).argsort()[:, :3]).all()
    objectives = []
    for _ in range(5):
        offers = rng.integers(size, size=held.shape, dtype=np.int32)
        kept, moved, objective = naive.tfcm_iteration(points, centres, held, offers)
        objectives.append(tfcm.iterate(points, centres, held, offers))
        assert (held == kept).all()
        assert centres == pytest.approx(moved)
        assert objectives[-1] == pytest.approx(objective)
    assert (np.diff(objectives) < 1e-9).all()


def test_clhs_matches_its_twin(rng, space):
    swaps = clhs.Swaps(rng.integers(-8, 8, 150), rng.integers(8, 120, 150), rng.random(150))
    order = rng.permutation(120)
    expected = naive.clhs_anneal(space.numbers, space.codes, order.copy(), 8, swaps)
    objective = clhs.anneal(clhs.goal_of(space, 8), order, 8, swaps)
    assert (order == expected).all()
    assert objective == pytest.approx(naive.clhs_objective(space.numbers, space.codes, order[:8]))


def test_clhs_fills_every_stratum_and_keeps_the_share_of_ties(rng):
    table = pd.DataFrame({"spread": rng.permutation(600), "mostly_zero": np.arange(600).clip(420)})
    chosen = table.iloc[select(table, 10, "clhs", seed=rng)]
    assert sorted(chosen["spread"] // 60) == list(range(10))
    assert sorted(chosen["mostly_zero"] // 60) == [7] * 8 + [8, 9]


def test_a_hypercube_has_each_level_once_and_knows_its_closest_pair(rng, space):
    design = lhs.hypercube(space, 41, rng)
    assert np.allclose(np.sort(design.numbers, axis=0).T, np.arange(41) / 40)
    distances = pdist(design.numbers, "cityblock") + 2 * pdist(design.codes, "hamming")
    assert lhs.separation(design.dummies(lhs.DUMMY)) == pytest.approx(distances.min())


def test_lhs_covers_the_range_however_skewed_the_contracts_and_whatever_the_units(rng):
    table = pd.DataFrame({"amount": 1e5 + 1e6 * np.linspace(0, 1, 2000) ** 4})
    chosen = table["amount"][select(table, 5, "lhs", seed=rng)]
    assert chosen.tolist() == pytest.approx(np.linspace(1e5, 1.1e6, 5), abs=2000)


def test_two_means_leaves_each_point_nearer_its_own_mean(rng, space):
    side = hkmeans.two_means(space.numbers, rng)
    means = np.array([space.numbers[~side].mean(axis=0), space.numbers[side].mean(axis=0)])
    assert (naive.squared_distances(space.numbers, means).argmin(axis=1) == side).all()


def test_kprototypes_assigns_by_mixed_distance_and_moves_to_means_and_modes(space):
    cost = kprototypes.mismatch_cost(space)
    prototypes = Space(space.numbers[:6].copy(), space.codes[:6].copy(), space.levels)
    distances = naive.squared_distances(space.numbers, prototypes.numbers)
    distances += cost * (space.codes[:, None] != prototypes.codes).sum(axis=2)
    dummy = np.sqrt(cost / 2)
    clusters, total = kprototypes.assign(space.dummies(dummy), prototypes.dummies(dummy))
    assert (clusters == distances.argmin(axis=1)).all()
    assert total == pytest.approx(distances.min(axis=1).sum())
    kprototypes.move(prototypes, space, clusters)
    means = pd.DataFrame(space.numbers).groupby(clusters).mean()
    modes = pd.DataFrame(space.codes).groupby(clusters).agg(lambda codes: codes.mode()[0])
    assert prototypes.numbers == pytest.approx(means.to_numpy())
    assert (prototypes.codes == modes.to_numpy()).all()


def test_the_rarest_of_very_many_products_count_as_one():
    products = pd.Categorical([*range(1000), *[999] * 5, *[500] * 2])
    space = encode(pd.DataFrame({"productType": products}))
    assert space.levels == [MAX_LEVELS]
    assert np.bincount(space.codes[:, 0]).tolist() == [6, 3, *[1] * (MAX_LEVELS - 3), 801]
