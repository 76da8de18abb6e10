"""Implied volatilities by term, and the forward volatilities that give them.

`implied` has a row for each index and a column for each of the `tenors`, which are in years.
"""

from collections.abc import Sequence

import numpy as np

from metava._types import Floats
from metava.errors import InputError

TYPICAL_TERM = 10
"""In years: the term whose implied volatility stands for an index where one number is needed."""
_ROUNDING = 1e-14


def forward(tenors: Sequence[float], yearly: Floats) -> Floats:
    """From averages up to each tenor, those since the tenor before."""
    return np.diff(yearly * tenors, prepend=0) / np.diff(tenors, prepend=0)


def forward_variances(tenors: Sequence[float], implied: Floats) -> Floats:
    """A year, from the tenor before to each tenor."""
    variances = forward(tenors, np.square(implied))
    return np.where(np.abs(variances) < _ROUNDING, 0, variances)


def by_step(tenors: Sequence[float], forwards: Floats, steps: int, years: float) -> Floats:
    """The mean of `forwards` over each step of so many years: (steps, indices).

    The last one continues.
    """
    edges = np.array([0, *tenors[:-1], np.inf]) / years
    shares = np.diff(np.clip(edges - np.arange(steps)[:, None], 0, 1))
    return np.einsum("st,it->si", shares, forwards)


def check_terms(names: Sequence[str], tenors: Sequence[float], implied: Floats) -> None:
    """Refuse tenors out of order, and volatilities that fall too fast for any model to give."""
    for previous, tenor in zip([0, *tenors], tenors, strict=False):
        if not previous < tenor <= 80:
            raise InputError(
                f"indices.volatility_tenors has {tenor:g} out of place: tenors are in years, above "
                "0, in rising order, up to 80."
            )
    for index, place in np.argwhere(forward_variances(tenors, implied) < 0):
        (near, far), (high, low) = tenors[place - 1 : place + 1], implied[index, place - 1 :][:2]
        least = np.ceil(1e4 * high * np.sqrt(near / far)) / 1e4
        raise InputError(
            f"The volatilities of {names[index]!r} fall from {high:g} at tenor {near:g} to {low:g} "
            f"at tenor {far:g}, so the forward variance between them is negative. The second must "
            f"be at least {least:g}, unless the first is too high."
        )
