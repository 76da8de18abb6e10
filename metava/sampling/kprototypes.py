"""k-prototypes: k-means for numbers and categories together.

The distance is the squared distance on numbers plus λ for each category that differs, and a
cluster's prototype has its members' mean numbers and commonest categories.
"""

import numpy as np
import pandas as pd

from metava._types import Floats, Ints
from metava.sampling.space import Space, encode, nearest_to_centres

ITERATIONS = 100
TOLERANCE = 1e-4
"""Stop once an iteration lowers the total distance by less than this fraction."""
BLOCK = 2**17
"""Distances held at once: few enough to stay in the cache."""


def sample(features: pd.DataFrame, size: int, rng: np.random.Generator) -> Ints:
    """The contracts nearest the prototypes of `size` clusters."""
    space = encode(features)
    space.numbers[:] -= space.numbers.mean(axis=0)
    # Two differing categories are this far apart in each of two dummies, so λ apart in all.
    dummy = np.sqrt(mismatch_cost(space) / 2)
    points = space.dummies(dummy)
    rough = points.astype(np.float32)  # Twice as fast, and ample for choosing a cluster.
    start = rng.choice(len(points), size, replace=False)
    prototypes = Space(space.numbers[start], space.codes[start], space.levels)
    previous = np.inf
    for _ in range(ITERATIONS):
        clusters, total = assign(rough, prototypes.dummies(dummy).astype(np.float32))
        move(prototypes, space, clusters)
        if previous - total <= TOLERANCE * abs(total):
            break
        previous = total
    return nearest_to_centres(points, prototypes.dummies(dummy))


def mismatch_cost(space: Space) -> float:
    """λ: the numbers' mean variance over the categories' mean chance that two contracts differ."""
    if not space.levels or not space.numbers.size:
        return 1.0
    differing = [1 - np.square(np.bincount(codes) / len(codes)).sum() for codes in space.codes.T]
    return float(space.numbers.var(axis=0).mean() / np.mean(differing))


def assign(points: Floats, centres: Floats) -> tuple[Ints, float]:
    """Each point's nearest centre, and the sum of their squared distances."""
    nearest = np.empty(len(points), np.int64)
    half_norms = np.square(centres).sum(axis=1) / 2
    total, step = np.square(points).sum(dtype=float), max(BLOCK // len(centres), 1)
    for start in range(0, len(points), step):
        closeness = points[start : start + step] @ centres.T
        closeness -= half_norms
        best = nearest[start : start + step] = closeness.argmax(axis=1)
        total -= 2 * closeness[np.arange(len(best)), best].sum(dtype=float)
    return nearest, float(total)


def move(prototypes: Space, space: Space, clusters: Ints) -> None:
    """Move each prototype to its cluster's means and modes. That of an empty cluster stays."""
    size = len(prototypes.numbers)
    members = np.bincount(clusters, minlength=size)
    filled = members > 0
    for column, values in enumerate(space.numbers.T):
        sums = np.bincount(clusters, values, size)
        prototypes.numbers[filled, column] = sums[filled] / members[filled]
    for column, levels in enumerate(space.levels):
        votes = np.bincount(clusters * levels + space.codes[:, column], minlength=size * levels)
        prototypes.codes[filled, column] = votes.reshape(size, levels).argmax(axis=1)[filled]
