"""The fast steps from Sobol points to normals, against SciPy's."""

import numpy as np
import pytest
from scipy.fft import dct
from scipy.special import ndtri
from scipy.stats import qmc

from metava.market.paths import sobol


def test_the_scores_are_those_of_scipys_points():
    coordinate = np.random.default_rng(0).permutation(1800).reshape(5, -1)
    ours, theirs = (np.random.default_rng(7) for _ in range(2))
    counts = [32] * 7 + [5]
    pieces = sobol.scores(coordinate, counts, ours.spawn(1)[0], ours)
    found = np.dstack([piece[..., :count] for piece, count in zip(pieces, counts, strict=True)])
    points = qmc.Sobol(1800, bits=18, rng=theirs).random(256)[:229]
    points += theirs.uniform(2.0**-30, 1 - 2.0**-30, points.shape) / 2**18
    np.testing.assert_allclose(found, ndtri(points).T[coordinate], rtol=0, atol=1e-13)


def test_the_direction_numbers_are_the_same_without_scipys_table(monkeypatch, tmp_path):
    assert sobol._TABLE.exists()
    from_table = sobol.direction_numbers.__wrapped__(2000)
    monkeypatch.setattr(sobol, "_TABLE", tmp_path / "absent.npz")
    np.testing.assert_array_equal(sobol.direction_numbers.__wrapped__(2000), from_table)


@pytest.mark.parametrize("steps", [30, 360])
def test_the_waves_add_up_as_in_a_cosine_transform(steps):
    amplitudes = np.random.default_rng(0).standard_normal((2, steps, 64))
    spaced = np.zeros((2, 2 * steps + 1, 64))
    spaced[:, 1::2] = amplitudes
    expected = dct(spaced, type=3, axis=1)[:, :steps] / np.sqrt(2 * steps + 1)
    np.testing.assert_allclose(sobol.add_waves(amplitudes), expected, rtol=0, atol=1e-13)
