"""The two costly steps from Sobol points to normals. Arrays end with the paths, in whole lanes."""

from functools import cache

import numpy as np
from numpy.polynomial import Polynomial
from scipy.special import ndtri

from metava._jit import lean_kernel
from metava._lanes import WIDTH, align_stack, aligned, fill, load, padded, store
from metava._types import Floats, Ints

_CELLS, _TAIL_CELLS, _TERMS = 4096, 40, 7
_AT_ONCE = 4


def normal_scores(points: Floats, coordinate: Ints) -> Floats:
    """`ndtri(points[:, coordinate])` to rounding, with the paths last. It uses up `points`."""
    flat, tails = points.reshape(-1), np.empty(points.size, np.int32)
    tails = tails[: _invert(flat, _series(), tails)]
    flat[tails] = ndtri(flat[tails])
    scores = aligned(*coordinate.shape, padded(len(points)))
    scores[..., : len(points)] = points.T[coordinate]
    return scores


def add_waves(amplitudes: Floats) -> Floats:
    """The steps of random walks, from the amplitudes of their principal components.

    Both are (walks, steps, paths). This sine transform is a plain product of matrices: its length,
    721, suits no fast one.
    """
    walks, steps, paths = amplitudes.shape
    waves = _waves(steps)
    increments = aligned(walks, len(waves), paths)
    _multiply(waves, amplitudes, increments)
    return increments[:, :steps]


@cache
def _series() -> Floats:
    """Taylor's coefficients of `ndtri` about the middle of each cell, in a cell's widths."""
    x = ndtri((np.arange(_CELLS) + 0.5) / _CELLS)
    slope = np.sqrt(2 * np.pi) * np.exp(x**2 / 2) / _CELLS
    terms, factor = [x], Polynomial([1])
    for order in range(1, _TERMS):
        terms.append(factor(x) * slope**order)
        factor = (factor.deriv() + Polynomial([0, order]) * factor) / (order + 1)
    return np.column_stack(terms)


@lean_kernel
def _invert(points: Floats, series: Floats, tails: np.ndarray) -> int:
    """Leaves the points where the series is too slow, and lists them. Returns their number."""
    count = 0
    for place in range(len(points)):
        scaled = points[place] * _CELLS
        cell = np.uint32(scaled)
        if _TAIL_CELLS <= cell < _CELLS - _TAIL_CELLS:
            offset, score = scaled - cell - 0.5, series[cell, _TERMS - 1]
            for order in range(_TERMS - 2, -1, -1):
                score = score * offset + series[cell, order]
            points[place] = score
        else:
            tails[count] = place
            count += 1
    return count


@cache
def _waves(steps: int) -> Floats:
    odd, length = np.arange(1, 2 * steps, 2), 2 * steps + 1
    angles = np.outer(odd, odd) % (4 * length) * np.pi / (2 * length)
    return np.pad(2 * np.cos(angles) / np.sqrt(length), [(0, -steps % _AT_ONCE), (0, 0)])


@lean_kernel
def _multiply(waves: Floats, amplitudes: Floats, increments: Floats) -> None:
    align_stack()
    for walk in range(len(amplitudes)):
        for lane in range(0, amplitudes.shape[2], WIDTH):
            for step in range(0, len(waves), _AT_ONCE):
                a = b = c = d = fill(0.0)
                for wave in range(amplitudes.shape[1]):
                    amplitude = load(amplitudes[walk, wave][lane:])
                    a += waves[step, wave] * amplitude
                    b += waves[step + 1, wave] * amplitude
                    c += waves[step + 2, wave] * amplitude
                    d += waves[step + 3, wave] * amplitude
                store(increments[walk, step][lane:], a)
                store(increments[walk, step + 1][lane:], b)
                store(increments[walk, step + 2][lane:], c)
                store(increments[walk, step + 3][lane:], d)
