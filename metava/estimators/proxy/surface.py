"""Kriging of the changes in some totals, over the features of a move.

A change is the sum of each feature times a slope, and each slope is a Gaussian process. So it is
exactly 0, with no error, where nothing has moved.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from metava._types import Floats
from metava.models.structural.correlation import distances_between, matern

IN_EACH = 2
"""So many points in a row share a market, and differ only in the indices' returns."""
LARGER = 16
"""The large sample's work at a point, over the small one's."""
_SAMPLING = 0.1**2  # The small sample may well be out by a tenth of a change.


@dataclass(frozen=True, eq=False)
class Surface:
    """A small sample's changes at many points, corrected by a large sample's at a few.

    Attributes:
        many, few: The points: (points, features).
        at_many, at_few: Each independent batch's changes: (columns, points, totals, batches).
        lengths: Each column's length scales: (columns, 1, features).
        fixed, smooth, noise: The variances of those parts of each slope, in the same shape.
    """

    many: Floats
    few: Floats
    at_many: Floats
    at_few: Floats
    lengths: Floats
    fixed: Floats
    smooth: Floats
    noise: Floats

    def at(self, points: Floats, totals: slice) -> tuple[Floats, Floats]:
        """The changes (points, totals, columns, batches), and the variance of the fit's error."""
        to_many = self._covariance(points, self.many)
        weights = to_many @ self._inverse
        corrections = self._with_gaps(points, to_many) @ self._gaps_inverse
        prior = ((self.fixed + self.smooth + self.noise) * points**2).sum(axis=-1)
        unexplained = (prior - (weights * to_many).sum(axis=-1)).clip(0)
        # Near a kink, as where an annuity comes into the money, the fit is worse than it expects.
        nearby = (
            weights**2
            @ self._surprises[..., totals]
            / ((weights**2).sum(axis=-1, keepdims=True) + 1e-100)
        )
        variance = unexplained[..., None] * np.maximum(nearby, self._amplitudes[..., totals])
        weights = weights - corrections @ self._few_from_many
        changes = _weighted(weights, self.at_many[:, :, totals])
        changes += _weighted(corrections, self.at_few[:, :, totals])
        return changes, variance.transpose(1, 2, 0)

    def _covariance(self, first: Floats, second: Floats) -> Floats:
        near = matern(distances_between(first, second, self.lengths))
        return first * self.fixed @ second.T + first * self.smooth @ second.T * near

    def _noise(self, points: Floats) -> Floats:
        return (self.noise * points**2).sum(axis=-1, keepdims=True) * np.eye(len(points))

    @cached_property
    def _inverse(self) -> Floats:
        return np.linalg.inv(self._covariance(self.many, self.many) + self._noise(self.many))

    @cached_property
    def _few_from_many(self) -> Floats:
        return self._covariance(self.few, self.many) @ self._inverse

    def _with_gaps(self, points: Floats, to_many: Floats) -> Floats:
        """The covariance of the small sample's error at some points and at the few.

        The part that comes of sampling reaches far. That of the fit is local, and stays so.
        """
        explained = to_many @ self._few_from_many.swapaxes(1, 2)
        return (1 + _SAMPLING) * self._covariance(points, self.few) - explained

    @cached_property
    def _gaps_inverse(self) -> Floats:
        gaps = self._with_gaps(self.few, self._covariance(self.few, self.many))
        return np.linalg.inv(gaps + self._noise(self.few) / LARGER)

    @cached_property
    def _amplitudes(self) -> Floats:
        """The scale of each covariance: (columns, 1, totals)."""
        return self._surprises.mean(axis=1, keepdims=True)

    @cached_property
    def _surprises(self) -> Floats:
        """Each point's squared error over its variance, if its market is left out of the fit."""
        inverse, points = self._inverse, np.arange(len(self.many)).reshape(-1, IN_EACH)
        covariances = np.linalg.inv(inverse[:, points[..., None], points[:, None]])
        errors = covariances @ (inverse @ self.at_many.mean(axis=-1, dtype=float))[:, points]
        variances = covariances.diagonal(axis1=-2, axis2=-1)[..., None]
        return (errors**2 / variances).reshape(len(inverse), points.size, -1)


def _weighted(weights: Floats, changes: Floats) -> Floats:
    columns, points, totals, batches = changes.shape
    sums = weights @ changes.reshape(columns, points, totals * batches)
    return sums.reshape(columns, -1, totals, batches).transpose(1, 2, 0, 3)
