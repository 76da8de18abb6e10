"""Splitting a function of risk factors into parts that can be allocated.

Each decomposition takes `function`, which is called with one keyword argument for each factor
and works on arrays; `factors`, their simulated values by name; and `base`, their values with no
shock, by default their means. It returns a row for each path, which adds up to the function's
value less its value at the base.

The base may also be a sample, with as many values for each factor. The function is then averaged
over it, which gives conditional expectations if the factors are independent.
"""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from itertools import combinations
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from metava._types import Floats
from metava.errors import InputError

Function: TypeAlias = Callable[..., Floats]
Factors: TypeAlias = Mapping[str, ArrayLike] | pd.DataFrame

MAX_FACTORS = 12
"""The Hoeffding and Shapley decompositions need the function on every subset of the factors."""


def sequential_decomposition(
    function: Function,
    factors: Factors,
    base: Factors | None = None,
    *,
    order: Sequence[str] | None = None,
) -> pd.DataFrame:
    """Split a change among risk factors by shocking each in turn, as in an analysis of change.

    A shock stays in place, so an interaction goes to the later factor. Returns a DataFrame with a
    row for each path, which adds up to the function's value less its value at the base.

    Args:
        function: Takes an array for each factor, by keyword, and returns each path's loss.
        factors: Each factor's value on each path, by name.
        base: Their values with no shock; by default their means. If it is a sample, the function
            is averaged over it, which gives conditional expectations for independent factors.
        order: The factors' names; by default as in `factors`.

    Examples:
        Ten claims of 100 become twelve of 150:

        >>> from metava import risk
        >>> shocked, base = {"deaths": [12], "claim": [150]}, {"deaths": 10, "claim": 100}
        >>> risk.sequential_decomposition(lambda deaths, claim: deaths * claim, shocked, base)
           deaths  claim
        0   200.0  600.0
    """
    game = _Game(function, factors, base)
    order = game.names if order is None else list(order)
    if sorted(order) != sorted(game.names):
        raise InputError(f"order must name each factor once: {', '.join(game.names)}.")
    values = [game.value(order[:count]) for count in range(len(order) + 1)]
    return pd.DataFrame(np.diff(values, axis=0).T, columns=order)[game.names]


def one_at_a_time_decomposition(
    function: Function, factors: Factors, base: Factors | None = None
) -> pd.DataFrame:
    """The change from each factor shocked alone, and the `remainder` that they make together.

    The arguments and the result are as in `sequential_decomposition`.

    Examples:
        >>> from metava import risk
        >>> shocked, base = {"deaths": [12], "claim": [150]}, {"deaths": 10, "claim": 100}
        >>> risk.one_at_a_time_decomposition(lambda deaths, claim: deaths * claim, shocked, base)
           deaths  claim  remainder
        0   200.0  500.0      100.0
    """
    game = _Game(function, factors, base)
    start = game.value([])
    return game.with_remainder({name: game.value([name]) - start for name in game.names})


def taylor_decomposition(
    function: Function, factors: Factors, base: Factors | None = None
) -> pd.DataFrame:
    """Each factor's shock times the function's slope at the base's mean, and the `remainder`.

    The arguments and the result are as in `sequential_decomposition`.

    Examples:
        Duration and convexity, for 100 due in ten years when the rate falls from 3% to 2%:

        >>> from metava import risk
        >>> shocked, base = {"rate": [0.02]}, {"rate": 0.03}
        >>> risk.taylor_decomposition(lambda rate: 100 / (1 + rate) ** 10, shocked, base).round(2)
           rate  remainder
        0  7.22        0.4
    """
    game = _Game(function, factors, base)
    centre = {name: values.mean() for name, values in game.base.items()}
    parts = {}
    for name, values in game.factors.items():
        shocks = values - centre[name]
        step = 1e-4 * (np.abs(shocks).mean() or 1.0)
        point = {key: np.full(2, value) for key, value in centre.items()}
        down, up = np.broadcast_to(function(**point | {name: point[name] + [-step, step]}), 2)
        parts[name] = shocks * (up - down) / (2 * step)
    return game.with_remainder(parts)


def hoeffding_decomposition(
    function: Function, factors: Factors, base: Factors | None = None
) -> pd.DataFrame:
    """A part for each factor alone and for each interaction, named as in `a:b` (Hoeffding, 1948).

    The arguments and the result are as in `sequential_decomposition`, for up to 12 factors.

    Examples:
        >>> from metava import risk
        >>> shocked, base = {"deaths": [12], "claim": [150]}, {"deaths": 10, "claim": 100}
        >>> risk.hoeffding_decomposition(lambda deaths, claim: deaths * claim, shocked, base)
           deaths  claim  deaths:claim
        0   200.0  500.0         100.0
    """
    game = _Game(function, factors, base)
    effects, count = game.coalitions(), len(game.names)
    masks = np.arange(2**count)
    for place in range(count):  # Take from each coalition what its subsets explain.
        members = masks[masks >> place & 1 == 1]
        effects[:, members] -= effects[:, members - 2**place]
    groups = [group for size in range(count) for group in combinations(range(count), size + 1)]
    return pd.DataFrame(
        effects[:, [sum(2**place for place in group) for group in groups]],
        columns=[":".join(game.names[place] for place in group) for group in groups],
    )


def shapley_decomposition(
    function: Function, factors: Factors, base: Factors | None = None
) -> pd.DataFrame:
    """The sequential decomposition averaged over every order (Shapley, 1953), with no remainder.

    The arguments and the result are as in `sequential_decomposition`, for up to 12 factors.

    Examples:
        The two factors share their interaction of 100 equally:

        >>> from metava import risk
        >>> shocked, base = {"deaths": [12], "claim": [150]}, {"deaths": 10, "claim": 100}
        >>> risk.shapley_decomposition(lambda deaths, claim: deaths * claim, shocked, base)
           deaths  claim
        0   250.0  550.0
    """
    game = _Game(function, factors, base)
    return pd.DataFrame(shapley_values(game.coalitions()), columns=game.names)


def shapley_values(coalitions: ArrayLike) -> Floats:
    """Each of n factors' Shapley (1953) value, if you have valued every combination of shocks.

    Returns an array (..., n).

    Args:
        coalitions: The values, as an array `(..., 2**n)`. Factor `j` is shocked in place `k` if
            bit `j` of `k` is set: so none, a, b, ab, c, ac, bc, abc.

    Examples:
        >>> from metava import risk
        >>> risk.shapley_values([1000, 1200, 1500, 1800]).tolist()
        [250.0, 550.0]
    """
    values = np.atleast_1d(np.asarray(coalitions, dtype=float))
    count = values.shape[-1].bit_length() - 1
    if count < 1 or values.shape[-1] != 2**count:
        raise InputError(
            f"The last axis has {values.shape[-1]} values. Give one for each coalition: 2, 4, 8..."
        )
    return values @ shapley_weights(count).T


def shapley_weights(count: int) -> Floats:
    """The matrix (factors, coalitions) behind `shapley_values`."""
    weights = np.zeros((count, 2**count))
    for mask in range(2**count - 1):
        share = 1 / (count * math.comb(count - 1, mask.bit_count()))
        for place in range(count):
            if not mask >> place & 1:
                weights[place, mask] -= share
                weights[place, mask + 2**place] += share
    return weights


class _Game:
    """The function's value on each path when only some of the factors are shocked."""

    def __init__(self, function: Function, factors: Factors, base: Factors | None) -> None:
        self.function = function
        self.factors = _columns("factors", factors)
        self.names = list(self.factors)
        means = {name: values.mean() for name, values in self.factors.items()}
        self.base = _columns("base", means if base is None else base)
        if set(self.base) != set(self.names):
            raise InputError(f"base must have a value for each factor: {', '.join(self.names)}.")

    def value(self, shocked: Collection[str]) -> Floats:
        paths, points = (len(table[self.names[0]]) for table in (self.factors, self.base))
        total = np.zeros(paths)
        for point in range(points):
            held = {name: np.full(paths, values[point]) for name, values in self.base.items()}
            total += self.function(**held | {name: self.factors[name] for name in shocked})
        return total / points

    def coalitions(self) -> Floats:
        """(paths, coalitions), in the order of `shapley_values`."""
        if len(self.names) > MAX_FACTORS:
            raise InputError(
                f"{len(self.names)} factors have too many subsets; the most is {MAX_FACTORS}. "
                "Use the sequential decomposition."
            )
        subsets: list[list[str]] = [[]]
        for name in self.names:
            subsets += [[*subset, name] for subset in subsets]
        return np.column_stack([self.value(subset) for subset in subsets])

    def with_remainder(self, parts: dict[str, Floats]) -> pd.DataFrame:
        if "remainder" in parts:
            raise InputError("No factor may be named 'remainder', which is a part. Rename it.")
        change = self.value(self.names) - self.value([])
        return pd.DataFrame(parts | {"remainder": change - sum(parts.values())})


def _columns(what: str, table: Factors) -> dict[str, Floats]:
    columns = {name: np.atleast_1d(np.asarray(table[name], dtype=float)) for name in table}
    shapes = {values.shape for values in columns.values()}
    if len(shapes) != 1 or len(min(shapes)) != 1 or min(shapes) == (0,):
        raise InputError(f"{what} must map each name to a list of numbers, all of one length.")
    return columns
