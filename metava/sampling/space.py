"""Contracts as points, and the way back from any point to a contract."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from metava._types import Floats, Ints
from metava.errors import InputError

MAX_LEVELS = 200
BATCH = 16
"""Points whose distances to all contracts are held at once, however many points there are."""


class Space(NamedTuple):
    """Features as arrays, without the constant columns, which separate nothing.

    Attributes:
        numbers: (contracts, numeric columns).
        codes: (contracts, categorical columns); a column's codes run from 0 to its `levels` - 1.
        levels: How many categories of each column the contracts have.
    """

    numbers: Floats
    codes: Ints
    levels: list[int]

    def dummies(self, weight: float = 1.0, *, drop_first: bool = False) -> Floats:
        """The numbers, then `weight` in a column for each category: (contracts, columns)."""
        first, start = int(drop_first), self.numbers.shape[1]
        width = start + sum(self.levels) - first * len(self.levels)
        points = np.zeros((len(self.numbers), max(width, 1)))
        points[:, :start] = self.numbers
        for codes, levels in zip(self.codes.T, self.levels, strict=True):
            rows = np.flatnonzero(codes >= first)
            points[rows, start + codes[rows] - first] = weight
            start += levels - first
        return points


def encode(features: pd.DataFrame) -> Space:
    """Split the columns into numbers and categories."""
    numbers: list[Floats] = []
    codes: list[Ints] = []
    for name, column in features.items():
        if column.dtype.kind in "mMc":
            raise InputError(f"The feature {name} is {column.dtype}. Turn it into a real number.")
        if column.dtype.kind in "fiub":
            values = column.to_numpy(float, na_value=np.nan)
            known = np.isfinite(values)
        else:
            values, _ = pd.factorize(column, sort=True)
            known = values >= 0
            if values.max() >= MAX_LEVELS and isinstance(column.dtype, pd.CategoricalDtype):
                # Each level takes a column of memory, so the rarest count as one.
                ranks = np.argsort(-np.bincount(values[known]), kind="stable").argsort()
                values = np.minimum(ranks[values], MAX_LEVELS - 1)
            elif values.max() >= MAX_LEVELS:
                raise InputError(
                    f"The feature {name} has {values.max() + 1:,} categories, and the limit is "
                    f"{MAX_LEVELS}. Drop it if it is an identifier, or group its values."
                )
        if not known.all():
            raise InputError(
                f"The feature {name} is missing or infinite in row {known.argmin() + 1:,}. "
                "Fill it in, or drop the column."
            )
        if values.min() < values.max():
            (numbers if values.dtype.kind == "f" else codes).append(values)
    count = len(features)
    return Space(
        np.column_stack(numbers) if numbers else np.empty((count, 0)),
        np.column_stack(codes) if codes else np.empty((count, 0), np.int64),
        [int(column.max()) + 1 for column in codes],
    )


def euclidean_points(features: pd.DataFrame) -> Floats:
    """The literature's points: numbers and drop-first dummies. Centring keeps rounding small."""
    points = encode(features).dummies(drop_first=True)
    points -= points.mean(axis=0)
    return points


def nearest_unused(targets: Floats, distances: Callable[[Floats], Floats]) -> Ints:
    """For each target in turn, the nearest contract that an earlier one has not taken.

    `distances(some_targets)` has a row for each of them and a column for each contract.
    """
    taken = np.empty(len(targets), np.int64)
    for start in range(0, len(targets), BATCH):
        for target, row in enumerate(distances(targets[start : start + BATCH]), start):
            row[taken[:target]] = np.inf
            taken[target] = row.argmin()
    return taken


def nearest_to_centres(points: Floats, centres: Floats) -> Ints:
    """`nearest_unused` by Euclidean distance."""
    half_norms = np.einsum("ij,ij->i", points, points) / 2

    def distances(some: Floats) -> Floats:
        # Half the squared distance, less a term that is the same for every contract.
        products = some @ points.T
        return np.subtract(half_norms, products, out=products)

    return nearest_unused(centres, distances)
