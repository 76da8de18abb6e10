"""Balanced sampling, as in Lin and Yang (2020): the cube method of Deville and Tillé.

The chances take a random walk, in steps with a mean of 0, until each is 0 or 1. So every contract
keeps its chance. The steps leave the weighted totals of the features as they are, while they can.
"""

import numpy as np
import pandas as pd
from scipy.linalg import null_space

from metava._types import Floats, Ints
from metava.sampling.space import encode
from metava.sampling.weighted import capped_chances

SMALLEST = 0.1
"""A contract counts as at least this share of the mean money, so that no weight is huge."""
_TINY = 1e-9


def sample(
    features: pd.DataFrame, size: int, rng: np.random.Generator, *, money: Floats
) -> tuple[Ints, Floats]:
    """Rows with chances in proportion to `money`, and weights of one over their chances."""
    chances = capped_chances(np.maximum(money, SMALLEST * money.mean() or 1), size)
    space = encode(features)
    numbers, dummies = np.split(space.dummies(drop_first=True), [space.numbers.shape[1]], axis=1)
    # The sample's size, each category's share of it, the portfolio's count, and its totals.
    # Those last in this order are given up first.
    share = chances.mean() / chances
    terms = np.c_[np.ones(len(share)), dummies, share, numbers * share[:, None]]
    rows = np.flatnonzero(_cube(chances.copy(), terms, rng) > 0.5)
    return rows, 1 / chances[rows]


def _cube(chances: Floats, terms: Floats, rng: np.random.Generator) -> Floats:
    """Chances of 0 or 1, with nearly the same `chances @ terms`, and exactly its first entry.

    Contracts move in groups, each of which has its chances scaled by one factor. A step can then
    settle a whole group, and a large portfolio takes few more steps than a small one.
    """
    rows, kept = rng.permutation(len(chances)), terms.shape[1]
    while len(rows := rows[(chances[rows] > _TINY) & (chances[rows] < 1 - _TINY)]) > 1:
        count = min(len(rows), 2 * kept)
        starts, own = np.arange(count) * len(rows) // count, chances[rows]
        weighted = terms[rows, :kept]
        weighted *= own[:, None]
        sums = np.add.reduceat(weighted, starts) / np.add.reduceat(own, starts)[:, None]
        if not (directions := null_space(sums.T, _TINY)).size:
            kept -= 1
            continue
        # LAPACK's basis varies with the processor. A projection on its span does not.
        directions = directions @ (directions.T @ rng.standard_normal(directions.shape))
        masses = np.add.reduceat(own, starts)
        moved = _walk(masses, masses / np.maximum.reduceat(own, starts), directions, rng)
        chances[rows] *= np.repeat(moved / masses, np.diff(starts, append=len(rows)))
    return chances


def _walk(start: Floats, ceilings: Floats, directions: Floats, rng: np.random.Generator) -> Floats:
    """Step along each column in turn, as far as a floor of 0 or a ceiling, and stay there."""
    place = start.copy()
    while directions.size:
        step = directions[:, 0] / np.abs(directions[:, 0]).max()
        moving = np.flatnonzero(np.abs(step) > 1e-13)
        reach = np.array([-place, ceilings - place])[:, moving] / step[moving]
        forward, back = reach.max(axis=0), -reach.min(axis=0)
        ahead = rng.random() * (forward.min() + back.min()) < back.min()
        place += step * (forward.min() if ahead else -back.min())
        stopped = moving[(forward if ahead else back).argmin()]
        pivot = np.abs(directions[stopped]).argmax()
        ratios = directions[stopped] / directions[stopped, pivot]
        directions = np.delete(directions - np.outer(directions[:, pivot], ratios), pivot, axis=1)
        directions[stopped] = 0
    return place.clip(0, ceilings)
