"""The conditioned Latin hypercube: a subset annealed until it is distributed like the portfolio.

The objective is the sum of three errors: |count - 1| in each of every number's `size` quantile
strata, |error in each category's share|, and |error in each entry of the correlation matrix|.
Strata that tied values make indistinguishable are merged, and are due one contract for each.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from metava._types import Floats, Ints
from metava.lanes.jit import kernel, lean_inline
from metava.sampling.space import Space, encode

SWAPS = 100_000
HOTTEST, COLDEST = 1.0, 0.01


class Goal(NamedTuple):
    """What a perfect subset looks like. A bin is one column's stratum or category.

    Attributes:
        bins: The bins that each contract falls in: (contracts, columns), numbers first.
        due: How many of the subset each bin should hold.
        cost: What each contract too many or too few in a bin adds to the objective.
        scores: The numbers, standardised: (contracts, numbers).
        correlation: Theirs, over the portfolio.
    """

    bins: Ints
    due: Floats
    cost: Floats
    scores: Floats
    correlation: Floats


class Swaps(NamedTuple):
    """The random draws for each proposed swap.

    Attributes:
        leaving: A place in the subset, or -1 for its worst contract.
        joining: A place outside the subset.
        allowance: How far the objective may rise for the swap to stand.
    """

    leaving: Ints
    joining: Ints
    allowance: Floats


def sample(features: pd.DataFrame, size: int, rng: np.random.Generator) -> Ints:
    """Anneal a random subset; half the swaps drop a random contract and half the worst."""
    count = len(features)
    swaps = Swaps(
        np.where(rng.random(SWAPS) < 0.5, rng.integers(size, size=SWAPS), -1),
        rng.integers(size, count, SWAPS),
        # Metropolis's rule: a rise is accepted with probability exp(-rise / temperature).
        rng.exponential(np.geomspace(HOTTEST, COLDEST, SWAPS)),
    )
    order = rng.permutation(count)
    anneal(goal_of(encode(features), size), order, size, swaps)
    return order[:size]


def goal_of(space: Space, size: int) -> Goal:
    """The strata, shares and correlations of the whole portfolio."""
    count, numbers = space.numbers.shape
    bins = np.empty((count, numbers + len(space.levels)), np.int32)
    due, cost = np.empty(0), np.empty(0)
    for column, values in enumerate([*space.numbers.T, *space.codes.T]):
        if column < numbers:
            floors = np.sort(values)[np.arange(size) * count // size]
            floors, wanted = np.unique(floors, return_counts=True)
            values, each = np.searchsorted(floors, values, side="right") - 1, 1.0
        else:
            wanted, each = np.bincount(values) * size / count, 1 / size
        bins[:, column] = values + len(due)
        due, cost = np.append(due, wanted), np.append(cost, np.full(len(wanted), each))
    scores = (space.numbers - space.numbers.mean(axis=0)) / space.numbers.std(axis=0)
    return Goal(bins, due, cost, scores, scores.T @ scores / count)


@kernel
def anneal(goal: Goal, order: Ints, size: int, swaps: Swaps) -> float:
    """Improve the subset `order[:size]` in place, and return its objective."""
    numbers = goal.scores.shape[1]
    excess, sums, products = -goal.due, np.zeros(numbers), np.zeros((numbers, numbers))
    for row in order[:size]:
        _count(goal, row, 1, excess, sums, products)
    mismatch, worst = _correlation_error(goal, sums, products, size), -1
    for swap in range(len(swaps.leaving)):
        place, outside = swaps.leaving[swap], swaps.joining[swap]
        if place < 0:
            place = worst = _worst(goal, order, size, excess) if worst < 0 else worst
        leaver, joiner = order[place], order[outside]
        rise = _count(goal, leaver, -1, excess, sums, products)
        rise += _count(goal, joiner, 1, excess, sums, products)
        proposed = _correlation_error(goal, sums, products, size)
        if rise + proposed - mismatch <= swaps.allowance[swap]:
            order[place], order[outside] = joiner, leaver
            mismatch, worst = proposed, -1
        else:
            _count(goal, joiner, -1, excess, sums, products)
            _count(goal, leaver, 1, excess, sums, products)
    for index in range(len(excess)):
        mismatch += goal.cost[index] * abs(excess[index])
    return mismatch


@lean_inline
def _count(
    goal: Goal, row: int, change: int, excess: Floats, sums: Floats, products: Floats
) -> float:
    """Add a contract to the tallies, or take it away. Returns the rise in the bins' error."""
    rise = 0.0
    for index in goal.bins[row]:
        rise += goal.cost[index] * (abs(excess[index] + change) - abs(excess[index]))
        excess[index] += change
    for first in range(len(sums)):
        sums[first] += change * goal.scores[row, first]
        for second in range(first + 1):
            products[first, second] += change * goal.scores[row, first] * goal.scores[row, second]
    return rise


@lean_inline
def _correlation_error(goal: Goal, sums: Floats, products: Floats, size: int) -> float:
    """A number that is constant in the subset counts as uncorrelated."""
    error = 0.0
    for first in range(len(sums)):
        for second in range(first):
            spreads = products[first, first] - sums[first] ** 2 / size
            other = products[second, second] - sums[second] ** 2 / size
            shared = products[first, second] - sums[first] * sums[second] / size
            correlation = shared / np.sqrt(spreads * other) if min(spreads, other) > 1e-8 else 0.0
            error += 2 * abs(correlation - goal.correlation[first, second])
    return error


@lean_inline
def _worst(goal: Goal, order: Ints, size: int, excess: Floats) -> int:
    """The place in the subset of the contract whose strata are the most overfull."""
    worst, most = 0, -np.inf
    for place in range(size):
        crowding = 0.0
        for column in range(goal.scores.shape[1]):
            crowding += excess[goal.bins[order[place], column]]
        if crowding > most:
            worst, most = place, crowding
    return worst
