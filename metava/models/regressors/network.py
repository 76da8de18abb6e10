"""scikit-learn's multi-layer perceptron, with its weights kept as plain arrays."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from sklearn.neural_network import MLPRegressor
from sklearn.utils import check_random_state

from metava._types import Floats
from metava.models.regressors.linear import Regressor


@dataclass(kw_only=True, eq=False, repr=False)
class NeuralNetwork(Regressor):
    """The mean of some `MLPRegressor`s with tanh units, fitted by L-BFGS from different starts.

    The response is standardised. Features are centred and divided by their range: dividing by the
    standard deviation would stretch the long tails of money amounts, and doubles the error.

    Attributes:
        layers_: For each network and layer, the weights, with the biases as a last row.
    """

    stored = ("n_features_in_", "centre_", "width_", "mean_", "spread_", "layers_")

    networks: int = 5
    hidden_layer_sizes: tuple[int, ...] = (32,)
    alpha: float = 0.1
    max_iter: int = 2000
    tol: float = 1e-3
    random_state: Any = None

    def fit(self, X: Any, y: Any) -> Self:
        X, y = self._training_data(X, y)
        self.centre_, self.width_ = X.mean(axis=0), np.where(np.ptp(X, 0) > 0, np.ptp(X, 0), 1.0)
        self.mean_, self.spread_ = float(y.mean()), float(y.std())
        features, response = self._scaled(X), (y - self.mean_) / (self.spread_ or 1.0)
        options = self.get_params() | {"random_state": check_random_state(self.random_state)}
        fits = [
            MLPRegressor(activation="tanh", solver="lbfgs", **options).fit(features, response)
            for _ in range(options.pop("networks"))
        ]
        self.n_iter_ = max(fit.n_iter_ for fit in fits)
        self.layers_ = [
            [np.vstack(layer) for layer in zip(fit.coefs_, fit.intercepts_, strict=True)]
            for fit in fits
        ]
        return self

    def predict(self, X: Any) -> Floats:
        features, outputs = self._scaled(self._new_data(X)), []
        for *hidden, last in self.layers_:
            units = features
            for layer in hidden:
                units = np.tanh(units @ layer[:-1] + layer[-1])
            outputs.append(units @ last[:-1, 0] + last[-1, 0])
        return self.mean_ + self.spread_ * np.mean(outputs, axis=0)

    def _scaled(self, X: Floats) -> Floats:
        return (X - self.centre_) / self.width_
