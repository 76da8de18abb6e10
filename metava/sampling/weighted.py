"""Drawing contracts with unequal chances, so that weighted totals over them have no bias."""

import numpy as np
import pandas as pd

from metava._types import Floats, Ints
from metava.portfolio.table import fund_values


def money_of(contracts: pd.DataFrame) -> Floats:
    """The account value plus the benefit base, for all of a row's policies."""
    money = fund_values(contracts).sum(axis=1) + contracts["gbAmt"].to_numpy()
    return money * contracts["survivorShip"].to_numpy()


def capped_chances(sizes: Floats, count: int) -> Floats:
    """In proportion to `sizes` but at most 1, adding up to `count`."""
    if count >= len(sizes):
        return np.ones(len(sizes))
    falling = np.sort(sizes)[::-1]
    rates = (count - np.arange(count)) / np.cumsum(falling[::-1])[::-1][:count]
    return np.minimum(rates[np.argmax(rates * falling[:count] <= 1)] * sizes, 1)


def systematic(expected: Floats, start: float) -> tuple[Ints, Floats]:
    """Rows at even steps along a line, each drawn its `expected` number of times on average.

    Returns them with their weights. `start` is uniform between 0 and 1. The more alike neighbours
    are, the smaller the error of a total.

    Examples:
        >>> systematic(np.array([0.5, 0.25, 0.25, 2.0]), 0.6)
        (array([1, 3, 3]), array([4. , 0.5, 0.5]))
    """
    ends = np.cumsum(expected)
    rows = np.searchsorted(ends, np.arange(ends.max(initial=0)) + start, "right")
    rows = rows[rows < len(ends)]
    return rows, 1 / np.where(expected[rows] < 1, expected[rows], np.bincount(rows)[rows])


def serpentine(*keys: np.ndarray) -> Ints:
    """The order of some rows by each key in turn, to and fro, so that no neighbours are far apart.

    Examples:
        >>> serpentine(np.array([0, 0, 1, 1]), np.array([0.1, 0.2, 0.1, 0.2]))
        array([0, 1, 3, 2])
    """
    cells = np.zeros(len(keys[0]), int)
    for key in keys:
        turned = np.asarray(key, float) * (1 - 2 * (cells % 2))
        order = np.lexsort([turned, cells])
        new = (np.diff(cells[order]) != 0) | (np.diff(turned[order]) != 0)
        cells[order] = np.append(0, new.cumsum())
    return order
