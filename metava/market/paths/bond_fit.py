"""Bond prices on another generator's paths, which give only their discount factors.

An income benefit's annuity is priced on each path's curve. That is found by regression on what the
path has shown so far, in the form that Hull-White has: the mean curve's price times exp(A - B x).
The factor x is the blend of past rates that best foretells the next ten years' interest. A makes
the paths reprice the mean curve. The regressions pool all dates, so no path foresees its future.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from metava._types import Floats

_PAST = (1, 12, 60)  # Months over which rates are averaged.
_AHEAD = 120
_FITTED_PATHS = 10_000
_NODES = 8  # Values of B at which A is exact.


class BondFit(NamedTuple):
    """`factor` is x at the end of each step: (paths, steps). `durations` is B, by whole years."""

    factor: Floats
    durations: Floats
    log_convexity: Floats  # A, as Chebyshev coefficients in B over its reach: (`_NODES`, steps)

    def bond_terms(self, steps: int, years: int) -> tuple[Floats, Floats]:
        """A (steps, years) and B, from 0. The last step and year fitted stand for later ones."""
        durations = self.durations.take(np.arange(years), mode="clip")
        logs = chebyshev.chebval(durations / _reach(self.durations), self.log_convexity)
        return logs.take(np.arange(steps) - 1, axis=0, mode="clip"), durations


def fit_bonds(discount: Floats) -> BondFit:
    """From each path's discount factors at the end of each month: (paths, steps)."""
    interest = np.pad(-np.log(discount), [(0, 0), (1, 0)])
    interest -= interest.mean(axis=0)
    steps, some = np.arange(1, interest.shape[1]), interest[:_FITTED_PATHS]

    def past(paths: Floats, at: np.ndarray, months: int) -> Floats:
        return (paths[:, at] - paths[:, (at - months).clip(0)]) / np.minimum(at, months)

    def ahead(start: int, end: int) -> tuple[np.ndarray, Floats]:
        """The dates that the paths outlast by `end` months, and the interest from `start` on."""
        at = steps[5 : len(steps) - end : 6]
        return at, (some[:, at + end] - some[:, at + start]).ravel()

    at, future = ahead(0, _AHEAD)
    design = np.column_stack([past(some, at, months).ravel() for months in _PAST])
    blend = np.linalg.lstsq(design, future)[0]
    factor = np.zeros_like(discount)
    for weight, months in zip(blend, _PAST, strict=True):
        factor += weight * past(interest, steps, months)

    slopes = [0.0]
    for year in range(len(steps) // 18):  # Too few dates show the last third.
        at, future = ahead(12 * year, 12 * year + 12)
        now = factor[:_FITTED_PATHS, at - 1].ravel()
        slopes.append(float(now @ future / (now @ now + 1e-20)))
    durations, nodes = np.cumsum(slopes), chebyshev.chebpts1(_NODES)
    weights = discount / discount.sum(axis=0)
    means = [(weights * np.exp(-b * factor)).sum(axis=0) for b in nodes * _reach(durations)]
    return BondFit(factor, durations, chebyshev.chebfit(nodes, -np.log(means), _NODES - 1))


def _reach(durations: Floats) -> float:
    return float(np.abs(durations).max() or 1)
