"""Ordinary and universal kriging, the metamodel of Gan (2013)."""

from collections.abc import Callable, Iterator
from types import MappingProxyType
from typing import Any, Self

import numpy as np
from scipy.linalg import lu_factor, lu_solve
from scipy.spatial.distance import cdist, pdist

from metava._types import Floats
from metava.errors import look_up
from metava.models.regressors.linear import Regressor, independent_columns, with_intercept

TUNING_POINTS = 1000
RANGE_FACTORS = 2.0 ** np.arange(-2, 3.5, 0.5)
NUGGET_RATIOS = 10.0 ** np.arange(-8, 1.1, 0.25)

CORRELATIONS: dict[str, Callable[[Floats], Floats]] = {
    "gaussian": lambda h: np.exp(-3 * h * h),
    "exponential": lambda h: np.exp(-3 * h),
    "spherical": lambda h: np.where(h < 1, 1 - 1.5 * h + 0.5 * h * h * h, 0.0),
}
"""Each variogram is nugget + sill * (1 - correlation(distance / range)), and 0 at distance 0."""
TRENDS: dict[str, Callable[[Floats], Floats]] = {
    "constant": lambda points: np.ones((len(points), 1)),
    "linear": with_intercept,
}


class Kriging(Regressor):
    """Kriging on Euclidean distances. It interpolates; duplicate rows get their mean response.

    For each response the range and nugget maximise the restricted likelihood, on a grid around
    a range equal to the 95th percentile of the distances.

    Args:
        trend: `constant` for ordinary kriging, `linear` for universal kriging.
        variogram: `gaussian`, `exponential` or `spherical`.

    Attributes:
        ranges_: For each response.
        nuggets_: For each response, as a ratio to the sill.
    """

    fits_targets_together = True
    max_size = 5000  # Memory grows with the square of the points, and time with the cube.
    stored = ("n_features_in_", "points_", "ranges_", "nuggets_", "weights_", "trend_coef_")
    choices = MappingProxyType({"trend": TRENDS, "variogram": CORRELATIONS})

    def __init__(self, *, trend: str = "constant", variogram: str = "gaussian") -> None:
        self.trend = trend
        self.variogram = variogram

    def fit(self, X: Any, y: Any) -> Self:
        X, y = self._training_data(X, y, multi_output=True)
        correlation = look_up("variogram", self.variogram, CORRELATIONS)
        self.points_, responses = _merge_duplicates(X, y.reshape(len(y), -1))
        basis = look_up("trend", self.trend, TRENDS)(self.points_)
        some = slice(None, None, -(-len(basis) // TUNING_POINTS))
        self.ranges_, self.nuggets_ = _tune(
            self.points_[some], basis[some], responses[some], correlation
        )
        distances, kept = cdist(self.points_, self.points_), independent_columns(basis)
        weights = np.empty_like(responses)
        trend_coef = np.zeros((basis.shape[1], responses.shape[1]))
        for target, response in enumerate(responses.T):
            covariance = correlation(distances / self.ranges_[target])
            covariance[np.diag_indices_from(covariance)] += self.nuggets_[target]
            weights[:, target], trend_coef[kept, target] = _solve(
                covariance, basis[:, kept], response
            )
        self.weights_ = weights.reshape(-1, *y.shape[1:])
        self.trend_coef_ = trend_coef.reshape(-1, *y.shape[1:])
        return self

    def predict(self, X: Any) -> Floats:
        X = self._new_data(X)
        guess = TRENDS[self.trend](X) @ self.trend_coef_
        rows = max(1, 2**17 // len(self.points_))
        for start in range(0, len(X), rows):
            block = guess[start : start + rows]
            block += self._residuals(X[start : start + rows]).reshape(block.shape)
        return guess

    def predict_sd(self, X: Any) -> Floats:
        """The kriging standard deviation, scaled to the leave-one-out errors; 0 at a label."""
        X = self._new_data(X)
        distances, basis = cdist(X, self.points_), self._basis(X)
        variances = np.empty((len(X), len(self.ranges_)))
        for target, (inverse, _, sill) in enumerate(self._systems()):
            pulls = np.c_[CORRELATIONS[self.variogram](distances / self.ranges_[target]), basis]
            explained = np.einsum("ij,ij->i", pulls @ inverse, pulls)
            variances[:, target] = sill * (1 + self.nuggets_[target] - explained)
        variances[(distances == 0).any(axis=1)] = 0
        return np.sqrt(variances.clip(0)).reshape(len(X), *self.weights_.shape[1:])

    def left_out_scores(self, X: Any) -> Floats:
        """The leave-one-out errors of the fitted rows `X`, over their standard deviations."""
        rows = cdist(self._new_data(X), self.points_).argmin(axis=1)
        scores = [errors / (np.sqrt(sill) or np.inf) for _, errors, sill in self._systems()]
        return np.transpose(scores)[rows]

    def _basis(self, X: Floats) -> Floats:
        return TRENDS[self.trend](X)[:, independent_columns(TRENDS[self.trend](self.points_))]

    def _systems(self) -> Iterator[tuple[Floats, Floats, float]]:
        """Each response's inverse system, its leave-one-out errors on one scale, and its sill."""
        distances, basis = cdist(self.points_, self.points_), self._basis(self.points_)
        count, border = len(basis), np.zeros((basis.shape[1],) * 2)
        weights = self.weights_.reshape(count, -1).T
        for reach, nugget, own in zip(self.ranges_, self.nuggets_, weights, strict=True):
            covariance = CORRELATIONS[self.variogram](distances / reach) + nugget * np.eye(count)
            inverse = np.linalg.inv(np.block([[covariance, basis], [basis.T, border]]))
            # Dubrule (1983). A point that alone fixes part of the trend cannot be left out.
            precisions = inverse.diagonal()[:count]
            free = precisions > 1e-9
            errors = own / np.sqrt(np.where(free, precisions, np.inf))
            yield inverse, errors, covering_variance(errors[free])

    def _residuals(self, X: Floats) -> Floats:
        distances = cdist(X, self.points_)
        weights = self.weights_.reshape(len(self.points_), -1)
        residuals = (distances == 0) @ (weights * self.nuggets_)
        for reach in np.unique(self.ranges_):
            same = self.ranges_ == reach
            residuals[:, same] += CORRELATIONS[self.variogram](distances / reach) @ weights[:, same]
        return residuals


def covering_variance(scores: Floats) -> float:
    """The variance of standardised errors; or more, if a normal's 95% would hold too few."""
    if not len(scores):
        return 1.0
    return float(max(np.mean(scores**2), (np.quantile(np.abs(scores), 0.95) / 1.96) ** 2))


def _merge_duplicates(points: Floats, responses: Floats) -> tuple[Floats, Floats]:
    distinct, group, counts = np.unique(points, axis=0, return_inverse=True, return_counts=True)
    sums = np.zeros((len(distinct), responses.shape[1]))
    np.add.at(sums, group, responses)
    return distinct, sums / counts[:, None]


def _tune(
    points: Floats, basis: Floats, responses: Floats, correlation: Callable[[Floats], Floats]
) -> tuple[Floats, Floats]:
    """Each response's range and nugget. One eigendecomposition serves all nuggets and responses."""
    contrasts = np.linalg.svd(basis)[0][:, len(independent_columns(basis)) :]
    start = np.quantile(pdist(points), 0.95) if len(points) > 1 else 1.0
    if not contrasts.size:  # The trend alone passes through every point.
        return np.full(responses.shape[1], start), np.ones(responses.shape[1])
    distances = cdist(points, points)
    deviances = []
    for reach in start * RANGE_FACTORS:
        spectrum, axes = np.linalg.eigh(contrasts.T @ correlation(distances / reach) @ contrasts)
        variances = spectrum + NUGGET_RATIOS[:, None]
        # The spherical variogram is not valid above three dimensions, unless a nugget mends it.
        valid = variances[:, 0] > NUGGET_RATIOS / 2
        variances[~valid] = 1.0
        squares = (1 / variances) @ (axes.T @ (contrasts.T @ responses)) ** 2
        deviance = np.log(squares + 1e-300) + np.log(variances).mean(axis=1, keepdims=True)
        deviances.append(np.where(valid[:, None], deviance, np.inf))
    factor, nugget = np.divmod(np.vstack(deviances).argmin(axis=0), len(NUGGET_RATIOS))
    return start * RANGE_FACTORS[factor], NUGGET_RATIOS[nugget]


def _solve(covariance: Floats, basis: Floats, response: Floats) -> tuple[Floats, Floats]:
    """The dual kriging weights, and the trend by generalised least squares."""
    factor = lu_factor(covariance, overwrite_a=True)
    whitened = lu_solve(factor, basis)
    trend = np.linalg.lstsq(basis.T @ whitened, whitened.T @ response, rcond=1e-14)[0]
    return lu_solve(factor, response - basis @ trend), trend
