"""Truncated fuzzy c-means, the sampler of Gan and Valdez (2017b).

A contract belongs to only a few centres, and looks at only a few others in each iteration, so an
iteration's cost does not grow with the number of centres.
"""

from functools import partial

import numpy as np
import pandas as pd

from metava._types import Floats, Ints
from metava.lanes.jit import inline, kernel, lean_inline
from metava.sampling.space import euclidean_points, nearest_to_centres

TRUNCATION = 3
"""T: how many centres a contract belongs to."""
ITERATIONS = 100
TOLERANCE = 1e-7
"""Stop once an iteration changes the objective by less than this fraction."""
SOFTENING = 1e-6
"""Added to squared distances, so that a contract that sits on a centre has a finite weight."""

_ANY_ORDER = {"reassoc", "contract"}  # Lets a sum over columns use vector instructions.


def sample(features: pd.DataFrame, size: int, rng: np.random.Generator) -> Ints:
    """The contracts nearest the centres of `size` fuzzy clusters, with fuzzifier m = 2."""
    points = euclidean_points(features)
    centres = points[rng.choice(len(points), size, replace=False)]
    held = np.empty((len(points), min(TRUNCATION, size)), np.int32)
    hold_nearest(points, centres, held)
    previous = np.inf
    for _ in range(ITERATIONS):
        offers = rng.integers(size, size=held.shape, dtype=np.int32)
        objective = iterate(points, centres, held, offers)
        if abs(previous - objective) <= TOLERANCE * objective:
            break
        previous = objective
    return nearest_to_centres(points, centres)


@kernel
def hold_nearest(points: Floats, centres: Floats, held: Ints) -> None:
    """Fill each row of `held` with that point's nearest centres, the nearest first."""
    distances = np.empty(held.shape[1])
    for point in range(len(points)):
        distances[:] = np.inf
        for centre in range(len(centres)):
            _keep_nearest(held, point, distances, centre, _distance(points, point, centres, centre))


@kernel
def iterate(points: Floats, centres: Floats, held: Ints, offers: Ints) -> float:
    """Update `held` and then `centres`, in place. Returns the objective before the centres move.

    An offer of a centre that the point has already looked at passes to the next in line.
    """
    size, truncation = len(centres), held.shape[1]
    sums, weights = np.zeros_like(centres), np.zeros(size)
    looked_at_by = np.full(size, -1)
    candidates, distances = np.empty(min(2 * truncation, size), np.int32), np.empty(truncation)
    objective = 0.0
    for point in range(len(points)):
        for slot in range(len(candidates)):
            centre = held[point, slot] if slot < truncation else offers[point, slot - truncation]
            while looked_at_by[centre] == point:
                centre = (centre + 1) % size
            looked_at_by[centre] = point
            candidates[slot] = centre
        distances[:] = np.inf
        for centre in candidates:
            _keep_nearest(held, point, distances, centre, _distance(points, point, centres, centre))
        closeness = 0.0
        for distance in distances:
            closeness += 1 / distance
        objective += 1 / closeness  # The sum of membership² x distance comes to this.
        for slot in range(truncation):
            centre, weight = held[point, slot], (1 / (distances[slot] * closeness)) ** 2
            weights[centre] += weight
            for column in range(points.shape[1]):
                sums[centre, column] += weight * points[point, column]
    for centre in range(size):
        if weights[centre] > 0:
            for column in range(points.shape[1]):
                centres[centre, column] = sums[centre, column] / weights[centre]
    return objective


@partial(inline, fastmath=_ANY_ORDER, _nrt=False)
def _distance(points: Floats, point: int, centres: Floats, centre: int) -> float:
    total = SOFTENING
    for column in range(points.shape[1]):
        total += (points[point, column] - centres[centre, column]) ** 2
    return total


@lean_inline
def _keep_nearest(held: Ints, point: int, distances: Floats, centre: int, distance: float) -> None:
    """Insert a centre into the point's ascending list, if it is nearer than the last there."""
    slot = len(distances) - 1
    if distance < distances[slot]:
        while slot > 0 and distance < distances[slot - 1]:
            distances[slot], held[point, slot] = distances[slot - 1], held[point, slot - 1]
            slot -= 1
        distances[slot], held[point, slot] = distance, centre
