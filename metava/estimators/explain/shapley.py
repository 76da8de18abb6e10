"""Shapley values, as weights on the values of coalitions: the sets of players that have moved."""

from collections import defaultdict
from itertools import product
from math import comb

import numpy as np

from metava._types import Floats

Weights = dict[tuple[bool, ...], Floats]
"""By coalition, its weight in each player's value on each batch of paths: (players, batches)."""


def exact(players: int, batches: int) -> Weights:
    """Over all the orders in which the players might move."""

    def weight(moved: bool, count: int) -> float:
        return (1 if moved else -1) / (players * comb(players - 1, count - moved))

    return {
        coalition: np.outer([weight(x, sum(coalition)) for x in coalition], np.ones(batches))
        for coalition in product([False, True], repeat=players)
    }


def sampled(players: int, batches: int, pairs: int, rng: np.random.Generator) -> Weights:
    """Each batch has its own `pairs` of a random order and its reverse.

    One pair shares out every cross term of two players exactly. The rest has no bias, and its
    error shows in the spread of the batches.
    """
    weights: Weights = defaultdict(lambda: np.zeros((players, batches)))
    for batch, _ in product(range(batches), range(pairs)):
        turns = rng.permutation(players)
        for order in turns, players - 1 - turns:
            for player, turn in enumerate(order):
                weights[*(order < turn).tolist()][player, batch] -= 0.5 / pairs
                weights[*(order <= turn).tolist()][player, batch] += 0.5 / pairs
    return dict(weights)
