"""Bagged trees with their bias corrected, after Gweon, Li and Mamon (2020)."""

from dataclasses import dataclass
from typing import Any, Self

from metava._types import Floats
from metava.models.regressors.forest import RandomForest
from metava.models.regressors.linear import Regressor


@dataclass(kw_only=True, eq=False, repr=False)
class CorrectedBagging(Regressor):
    """Bagged trees, plus a second ensemble that is fitted to the first's out-of-bag errors."""

    stored = ("n_features_in_", "trees_", "correction_")

    n_estimators: int = 100
    min_samples_leaf: int = 1
    random_state: Any = None

    def fit(self, X: Any, y: Any) -> Self:
        X, y = self._training_data(X, y, ensure_min_samples=2)
        self.trees_ = RandomForest(**self.get_params())
        errors = y - self.trees_.grow(X, y, out_of_bag=True)
        self.correction_ = RandomForest(**self.get_params()).fit(X, errors)
        return self

    def predict(self, X: Any) -> Floats:
        X = self._new_data(X)
        return self.trees_.predict(X) + self.correction_.predict(X)
