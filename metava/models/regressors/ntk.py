"""Regression with a neural tangent kernel, after Lim, Shyamalkumar and Tao (2025)."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from sklearn.linear_model import RidgeCV

from metava._types import Floats
from metava.models.regressors.linear import Regressor

_PENALTIES = 10.0 ** np.arange(-6, 2.1, 0.5)  # As shares of the kernel's mean diagonal.


@dataclass(kw_only=True, eq=False, repr=False)
class TangentKernelRidge(Regressor):
    """Kernel ridge regression, which is what training an infinitely wide ReLU network comes to.

    Each response's penalty has the least leave-one-out error.

    Args:
        depth: The network's hidden layers.
        bias: The variance of its biases. That of a weight is 2 over the units that feed it.
    """

    fits_targets_together = True
    max_size = 5000
    stored = ("n_features_in_", "centre_", "points_", "weights_", "intercept_")

    depth: int = 1
    bias: float = 0.1

    def fit(self, X: Any, y: Any) -> Self:
        X, y = self._training_data(X, y, multi_output=True, ensure_min_samples=2)
        self.centre_ = X.mean(axis=0)
        self.points_ = X - self.centre_
        kernel = tangent_kernel(self.points_, self.points_, self.depth, self.bias)
        level = kernel.diagonal().mean() or 1.0
        # Ridge regression on a root of the kernel is kernel ridge regression.
        root = cholesky(kernel + 1e-6 * level * np.eye(len(X)), lower=True)
        ridge = RidgeCV(level * _PENALTIES, alpha_per_target=True).fit(root, y)
        self.weights_ = solve_triangular(root.T, ridge.coef_.T).reshape(y.shape)
        self.intercept_ = ridge.intercept_
        return self

    def predict(self, X: Any) -> Floats:
        X, rows = self._new_data(X) - self.centre_, max(1, 2**15 // len(self.points_))
        kernels = (
            tangent_kernel(X[start : start + rows], self.points_, self.depth, self.bias)
            for start in range(0, len(X), rows)
        )
        return np.concatenate([kernel @ self.weights_ for kernel in kernels]) + self.intercept_


def tangent_kernel(first: Floats, second: Floats, depth: int, bias: float) -> Floats:
    """The recursion of Jacot, Gabriel and Hongler (2018), between the rows of two tables."""
    gain = 2 / first.shape[1]
    ours, theirs = (gain * (rows**2).sum(axis=1) + bias for rows in (first, second))
    tangent = covariance = gain * first @ second.T + bias
    for _ in range(depth):
        norms = np.outer(np.sqrt(ours), np.sqrt(theirs)) + 1e-300
        cosine = (covariance / norms).clip(-1, 1)
        slope = 1 - np.arccos(cosine) / np.pi
        covariance = norms * (np.sqrt(1 - cosine**2) / np.pi + cosine * slope) + bias
        tangent = covariance + tangent * slope
        ours, theirs = ours + bias, theirs + bias
    return tangent
