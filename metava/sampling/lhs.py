"""A maximin Latin hypercube, moved onto real contracts.

The distance is the sum of |difference| / range over numbers, plus 1 for each category that differs.
"""

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from metava._types import Floats, Ints
from metava.sampling.space import BATCH, Space, encode, nearest_unused

DESIGNS = 50
DUMMY = 0.5
"""Two differing categories are this far apart in each of two dummies."""


def sample(features: pd.DataFrame, size: int, rng: np.random.Generator) -> Ints:
    """The contracts nearest the points of the design whose closest two are farthest apart."""
    space = encode(features)
    space.numbers[:] -= space.numbers.min(axis=0)
    space.numbers[:] /= space.numbers.max(axis=0)
    designs = (hypercube(space, size, rng).dummies(DUMMY) for _ in range(DESIGNS))
    points = space.dummies(DUMMY)
    # With the contracts as its rows, cdist reads them once for the whole batch.
    return nearest_unused(
        max(designs, key=separation), lambda some: cdist(points, some, "cityblock").T
    )


def hypercube(space: Space, size: int, rng: np.random.Generator) -> Space:
    """Each number takes `size` evenly spaced levels in a random order; categories are uniform."""
    levels = np.linspace(0, 1, size) if size > 1 else np.array([0.5])
    numbers = rng.permuted(np.tile(levels[:, None], space.numbers.shape[1]), axis=0)
    codes = rng.integers(np.array(space.levels, int), size=(size, len(space.levels)))
    return Space(numbers, codes, space.levels)


def separation(design: Floats) -> float:
    """The distance between the two closest points."""
    closest = np.inf
    for start in range(0, len(design), BATCH):
        distances = cdist(design[start : start + BATCH], design[start:], "cityblock")
        np.fill_diagonal(distances, np.inf)
        closest = min(closest, distances.min())
    return closest
