"""Hierarchical k-means: split the largest cluster in two until there are enough."""

import heapq

import numpy as np
import pandas as pd

from metava._types import Bools, Floats, Ints
from metava.sampling.space import euclidean_points

ITERATIONS = 30


def sample(features: pd.DataFrame, size: int, rng: np.random.Generator) -> Ints:
    """From each of `size` clusters, the member nearest its mean."""
    points = euclidean_points(features)
    # The largest comes first, and a cluster's first row settles ties.
    clusters: list[tuple[int, int, Ints]] = [(-len(points), 0, np.arange(len(points)))]
    while len(clusters) < size:
        *_, rows = heapq.heappop(clusters)
        side = two_means(points[rows], rng)
        for half in (rows[side], rows[~side]):
            heapq.heappush(clusters, (-len(half), half[0], half))
    return np.array([rows[_most_central(points[rows])] for *_, rows in clusters])


def two_means(points: Floats, rng: np.random.Generator) -> Bools:
    """Which of two clusters each point falls in. Neither is empty, even if all points coincide."""
    count, total = len(points), points.sum(axis=0)
    side = np.arange(count) < count // 2
    first = points[rng.integers(count)]
    spread = _squared_distances(points, first)
    if not spread.any():
        return side
    second = points[rng.choice(count, p=spread / spread.sum())]
    for _ in range(ITERATIONS):
        nearer_second = points @ (second - first) > (second - first) @ (second + first) / 2
        members = np.count_nonzero(nearer_second)
        if members in (0, count) or (nearer_second == side).all():
            break
        side = nearer_second
        part = side.astype(float) @ points
        first, second = (total - part) / (count - members), part / members
    return side


def _most_central(points: Floats) -> int:
    return int(_squared_distances(points, points.mean(axis=0)).argmin())


def _squared_distances(points: Floats, centre: Floats) -> Floats:
    offsets = points - centre
    return np.einsum("ij,ij->i", offsets, offsets)
