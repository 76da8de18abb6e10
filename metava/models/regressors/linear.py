"""What the regressors share, their base class and the pruning of columns; and least squares."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from metava._types import Floats, Ints


def with_intercept(features: Floats) -> Floats:
    """A column of ones, then `features`."""
    return np.column_stack([np.ones(len(features)), features])


def independent_columns(design: Floats) -> Ints:
    """The columns that are not combinations of those to their left."""
    basis = np.empty((len(design), 0))
    kept = []
    for position, column in enumerate(design.T):
        rest = column - basis @ (basis.T @ column)
        rest -= basis @ (basis.T @ rest)  # A second pass removes the rounding of the first.
        if np.linalg.norm(rest) > 1e-7 * np.linalg.norm(column):
            basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
            kept.append(position)
    return np.array(kept)


class Regressor(RegressorMixin, BaseEstimator):
    """The base of metava's regressors on numeric arrays.

    To be saved, a subclass lists its fitted attributes in `stored`, and is among `state.KINDS`.

    Attributes:
        fits_targets_together: Whether one fit takes several responses.
        max_size: The most rows that it can fit.
    """

    fits_targets_together = False
    max_size: float = np.inf

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = self.fits_targets_together
        return tags

    def _training_data(self, X: Any, y: Any, **checks: Any) -> tuple[Floats, Floats]:
        X, y = validate_data(self, X, y, dtype=float, y_numeric=True, **checks)
        return X, np.asarray(y, dtype=float)

    def _new_data(self, X: Any) -> Floats:
        check_is_fitted(self)
        return validate_data(self, X, dtype=float, reset=False)


class LeastSquares(Regressor):
    """A linear model with an intercept. Collinear columns share their coefficient."""

    stored = ("n_features_in_", "intercept_", "coef_")

    def fit(self, X: Any, y: Any) -> Self:
        X, y = self._training_data(X, y)
        self.coef_ = np.linalg.lstsq(X - X.mean(axis=0), y - y.mean(), rcond=1e-10)[0]
        self.intercept_ = float(y.mean() - X.mean(axis=0) @ self.coef_)
        return self

    def predict(self, X: Any) -> Floats:
        return self._new_data(X) @ self.coef_ + self.intercept_
