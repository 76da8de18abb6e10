"""A sampler at work: it is asked for rows, round by round, and held to its budget."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from metava._types import Floats, Ints, Seed
from metava.errors import InputError


class Overspent(InputError):
    """A sampler asked for more labels than its budget allows."""


def takes(sampler: Callable[..., Any], keyword: str) -> bool:
    """Whether it asks for `labels` or `money`. One with a default of its own means another."""
    found = inspect.signature(sampler).parameters.get(keyword)
    return found is not None and (found.default is found.empty or found.default is None)


class Rounds:
    """The caller labels the rows of each `ask`, until there are none.

    Attributes:
        rows: The positions chosen so far, in the order that they were asked for.
        weights: How many contracts each stands for; None if the sampler does not say.
    """

    def __init__(
        self,
        sampler: Callable[..., Any],
        name: str,
        features: pd.DataFrame,
        size: int,
        seed: Seed,
        money: Floats | None,
    ) -> None:
        self._sampler, self.name, self._features, self._size = sampler, name, features, size
        self._keywords: dict[str, Any] = {"seed": seed}
        if takes(sampler, "money"):
            self._keywords["money"] = np.ones(len(features)) if money is None else money
        self.needs_labels = takes(sampler, "labels")
        self.rows: Ints = np.arange(0)
        self.weights: Floats | None = None

    def ask(self, labels: pd.DataFrame) -> Ints:
        """The next rows to label, given the `labels` of all `rows` so far, in their order."""
        if len(self.rows) == self._size:
            return self.rows[:0]
        if self.needs_labels:
            self._keywords["labels"] = labels.set_axis(self.rows.copy())
        answer, weights = self._sampler(self._features, self._size, **self._keywords), None
        if isinstance(answer, tuple) and len(answer) == 2 and np.ndim(answer[0]):
            answer, weights = answer
        if len(self.rows) and answer is not None and not np.size(answer):
            return self.rows[:0]  # It need not spend all of its budget.
        rows = self._checked(np.asarray(answer))
        if weights is not None or self.weights is not None:
            self._add_weights(weights, len(rows))
        self.rows = np.r_[self.rows, rows]
        return rows

    def _checked(self, rows: np.ndarray) -> Ints:
        count, left = len(self._features), self._size - len(self.rows)
        wanted = f"{self._size:,} distinct row positions"
        if self.needs_labels:
            wanted = "distinct row positions that have no labels yet"
        if rows.ndim != 1 or (rows.size and rows.dtype.kind not in "iu"):
            fault = f"{rows.dtype} values of shape {rows.shape}"
        elif len(rows) > left:
            after = f", after {len(self.rows):,}" if len(self.rows) else ""
            raise Overspent(
                f"The sampler {self.name} overspent its budget of {self._size:,} labels: it "
                f"returned {len(rows):,} rows{after}. It may return `size` rows in all."
            )
        elif len(rows) < (1 if self.needs_labels else left):
            fault = f"{len(rows):,} rows"
        elif rows.min() < 0 or rows.max() >= count:
            fault = f"positions from {rows.min():,} to {rows.max():,}"
        elif len(np.unique(rows)) < len(rows):
            fault = f"only {len(np.unique(rows)):,} distinct rows"
        elif len(again := np.intersect1d(rows, self.rows)):
            fault = f"row {int(again[0]):,} a second time"
        else:
            return rows.astype(np.int64)
        raise InputError(
            f"The sampler {self.name} returned {fault}. It must return {wanted}, as integers "
            f"from 0 to {count - 1:,}."
        )

    def _add_weights(self, given: Any, count: int) -> None:
        before, weights = np.empty(0) if self.weights is None else self.weights, np.asarray(given)
        usable = weights.dtype.kind in "fiu" and np.isfinite(weights).all()
        if not usable or weights.shape != (count,) or len(before) != len(self.rows):
            raise InputError(
                f"The sampler {self.name} must return one finite weight for each of its rows, "
                "in every round, or else rows alone."
            )
        self.weights = np.r_[before, weights]
