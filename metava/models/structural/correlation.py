"""The Matérn 5/2 correlation, in NumPy alone, for what must start without a compiler."""

import numpy as np

from metava._types import Floats


def in_lengths(points: Floats, lengths: Floats) -> Floats:
    """In each feature's length scale, times the square root of 5."""
    return points * (np.sqrt(5) / lengths)


def distances_between(first: Floats, second: Floats, lengths: Floats) -> Floats:
    """Of two sets of points, `in_lengths`. Lengths of (kernels, 1, features) give a stack."""
    first, second = in_lengths(first, lengths), in_lengths(second, lengths)
    squares = (first**2).sum(axis=-1)[..., None] + (second**2).sum(axis=-1)[..., None, :]
    return np.sqrt((squares - 2 * first @ second.swapaxes(-1, -2)).clip(0))


def matern(distances: Floats) -> Floats:
    """The correlation at these distances."""
    return (1 + distances * (1 + distances / 3)) * np.exp(-distances)
