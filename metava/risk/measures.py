"""Risk measures of simulated losses, with standard errors that assume independent paths."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from metava._types import Floats
from metava.risk.checks import simulated, tail_paths


class Measurement(NamedTuple):
    """A simulated figure and its standard error."""

    value: float
    se: float


def mean(losses: ArrayLike) -> Measurement:
    """The expected loss."""
    sample = simulated(losses, 1)
    return Measurement(float(sample.mean()), float(sample.std(ddof=1) / math.sqrt(len(sample))))


def variance(losses: ArrayLike) -> Measurement:
    """The unbiased variance. Its error does not assume normal losses."""
    sample = simulated(losses, 1)
    return mean((sample - sample.mean()) ** 2 * len(sample) / (len(sample) - 1))


def standard_deviation(losses: ArrayLike) -> Measurement:
    """The square root of `variance`."""
    value, se = variance(losses)
    return Measurement(math.sqrt(value), se / (2 * math.sqrt(value)) if value else 0.0)


def value_at_risk(losses: ArrayLike, level: float = 0.95) -> Measurement:
    """The smallest loss that at least the share `level` of the paths do not exceed.

    Its error comes from the order statistics two binomial standard deviations to either side.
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
    """The mean of the worst `1 - level` of the paths, also called CVaR, TVaR or CTE.

    A path on the tail's edge counts in part. The error includes that of the edge itself.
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
