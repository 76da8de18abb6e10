"""The random part of a selection, on which a model's error is measured.

Labels come back from another engine with nothing but identifiers. So contracts are drawn in an
order that follows from their identifiers and sizes, and the part is found again as the longest
start of such an order that has labels throughout.
"""

import numpy as np
import pandas as pd

from metava._types import Floats, Ints
from metava.sampling.weighted import money_of

SHARE, FEWEST = 0.25, 20
"""Of a selection; and the fewest contracts that can measure an error."""
_ORDERS = 32  # The design seed picks one, and each is tried.
_BY_CHANCE = 0.01


def size_of(selection: int) -> int:
    """How many of so many contracts are drawn at random."""
    count = int(SHARE * selection)
    return count if count >= FEWEST else 0


def draw(contracts: pd.DataFrame, chosen: Ints, count: int, seed: int) -> tuple[Ints, Floats]:
    """The rows of `count` contracts beside those `chosen`, and how many others each stands for."""
    weights = _weights(contracts)
    waits = _waits(_hashes(contracts), weights, seed % _ORDERS)
    waits[chosen] = np.inf
    order = np.argsort(waits)
    rows = np.sort(order[:count])
    return rows, _stand_for(weights[rows], waits[order[count:]].min(initial=np.inf))


def find(contracts: pd.DataFrame, labelled: Ints) -> tuple[Ints, Floats]:
    """Likewise, those of the `labelled` rows that were drawn at random; or none."""
    weights, hashes, rows, end = _weights(contracts), _hashes(contracts), labelled[:0], np.inf
    for order in range(_ORDERS):
        waits = _waits(hashes, weights, order)
        first_without = np.delete(waits, labelled).min(initial=np.inf)
        if len(start := labelled[waits[labelled] < first_without]) > len(rows):
            rows, end = start, first_without
    # Where most contracts have labels, so may a long start of any order.
    by_chance = _ORDERS * (weights[labelled].sum() / weights.sum()) ** len(rows)
    if len(rows) < FEWEST or by_chance > _BY_CHANCE:
        rows = rows[:0]
    return rows, _stand_for(weights[rows], end)


def _weights(contracts: pd.DataFrame) -> Floats:
    """Half by money, since large contracts make most of a total's error, and half by count."""
    money = money_of(contracts)
    return 1 + money / (money.mean() or 1)


def _hashes(contracts: pd.DataFrame) -> np.ndarray:
    return pd.util.hash_array(contracts["recordID"].astype(str).to_numpy(object))


def _waits(hashes: np.ndarray, weights: Floats, order: int) -> Floats:
    """Exponential times at those rates: the earliest are a sample in proportion to the weights."""
    uniforms = (pd.util.hash_array(hashes + np.uint64(order)) + 0.5) / 2**64
    return -np.log(uniforms) / weights


def _stand_for(weights: Floats, end: float) -> Floats:
    """The odds against being drawn by then."""
    with np.errstate(over="ignore"):
        return 1 / np.expm1(weights * end)
