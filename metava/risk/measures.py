"""Risk measures of simulated losses, with standard errors that assume independent paths."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from metava._types import Floats
from metava.risk.checks import simulated, tail_paths


class Measurement(NamedTuple):
    """A simulated figure `value` and its standard error `se`, which assumes independent paths.

    Examples:
        >>> from metava import risk
        >>> value, se = risk.mean([90, 110])
        >>> value - 2 * se, value + 2 * se
        (80.0, 120.0)
    """

    value: float
    se: float


def mean(losses: ArrayLike) -> Measurement:
    """The expected loss, from one loss for each path.

    Examples:
        >>> from metava import risk
        >>> risk.mean([0, 0, 0, 100])
        Measurement(value=25.0, se=25.0)
    """
    sample = simulated(losses, 1)
    return Measurement(float(sample.mean()), float(sample.std(ddof=1) / math.sqrt(len(sample))))


def variance(losses: ArrayLike) -> Measurement:
    """The unbiased variance of the losses. Its error does not assume that they are normal.

    Examples:
        >>> from metava import risk
        >>> risk.variance([0, 0, 0, 100]).value
        2500.0
    """
    sample = simulated(losses, 1)
    return mean((sample - sample.mean()) ** 2 * len(sample) / (len(sample) - 1))


def standard_deviation(losses: ArrayLike) -> Measurement:
    """The square root of `variance`, in the losses' units.

    Examples:
        >>> from metava import risk
        >>> risk.standard_deviation([0, 0, 0, 100]).value
        50.0
    """
    value, se = variance(losses)
    return Measurement(math.sqrt(value), se / (2 * math.sqrt(value)) if value else 0.0)


def value_at_risk(losses: ArrayLike, level: float = 0.95) -> Measurement:
    """The smallest loss that at least the share `level` of the paths do not exceed (VaR).

    Its error comes from the order statistics two binomial standard deviations to either side.

    Examples:
        >>> from metava import risk
        >>> risk.value_at_risk(range(1, 101), level=0.95).value
        95.0
    """
    sample = simulated(losses, 1)
    paths = len(sample)
    rank = max(paths - 1 - int(tail_paths(paths, level)), 0)
    spread = math.sqrt(paths * level * (1 - level))
    low, high = max(rank - math.ceil(2 * spread), 0), min(rank + math.ceil(2 * spread), paths - 1)
    ranked = np.partition(sample, [low, rank, high])
    se = (ranked[high] - ranked[low]) / (high - low) * spread
    return Measurement(float(ranked[rank]), float(se))


def expected_shortfall(losses: ArrayLike, level: float = 0.95) -> Measurement:
    """The mean of the worst `1 - level` of the losses, also called CTE, CVaR or TVaR.

    A path on the tail's edge counts in part, as in Acerbi and Tasche (2002). The error includes
    that of the edge itself.

    Examples:
        CTE70 of the losses 1 to 10 is the mean of 8, 9 and 10:

        >>> from metava import risk
        >>> risk.expected_shortfall(range(1, 11), level=0.7).value
        9.0
    """
    sample = simulated(losses, 1)
    edge = value_at_risk(sample, level).value
    share = tail_paths(len(sample), level) / len(sample)
    return mean(edge + np.maximum(sample - edge, 0) / share)


MEASURES: dict[str, Callable[[Floats, float], Measurement]] = {
    "mean": lambda losses, _: mean(losses),
    "variance": lambda losses, _: variance(losses),
    "standard_deviation": lambda losses, _: standard_deviation(losses),
    "value_at_risk": value_at_risk,
    "expected_shortfall": expected_shortfall,
}
"""Each takes the losses and a confidence level."""
