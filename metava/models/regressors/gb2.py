"""Regression with the generalised beta distribution of the second kind (GB2)."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.optimize import OptimizeResult, minimize
from scipy.special import betaln, digamma, expit
from sklearn.utils import check_random_state

from metava._types import Floats
from metava.errors import warn
from metava.models.regressors.linear import Regressor, independent_columns, with_intercept

# The parameters are log a, log p, log(aq - 1), log(c + min y) and then beta, so every value keeps
# the mean finite and y + c positive. The bounds stop drifts towards the limiting distributions.
SHAPES, SHIFT, BETA = slice(0, 3), slice(3, 4), slice(4, None)
_BOUNDS = np.log([(0.1, 200), (0.02, 200), (0.25, 1e4), (1e-4, 50)])


@dataclass(kw_only=True, eq=False, repr=False)
class GB2Regression(Regressor):
    """y + c is GB2(a, b, p, q) with b = exp(intercept + X @ coef), by maximum likelihood.

    The fit goes in Gan and Valdez's stages: the shapes from random starts with a constant b;
    then c; then the coefficients; then everything. The distribution leans right, so a response
    that leans left, as deltas do, is modelled with its sign changed.

    Attributes:
        shapes_: a, p and q.
        shift_: c.
        sign_: -1 if the model is of -y, else 1.
        ceiling_: The log of the largest y + c. Means stop there, as a log link extrapolates wildly.
    """

    stored = ("n_features_in_", "sign_", "shift_", "shapes_", "intercept_", "coef_", "ceiling_")

    starts: int = 100
    max_iter: int = 2000
    random_state: Any = None

    def fit(self, X: Any, y: Any) -> Self:
        X, y = self._training_data(X, y)
        self.sign_ = -1.0 if np.mean((y - y.mean()) ** 3) < 0 else 1.0
        y = self.sign_ * y
        design = with_intercept(X)
        kept = independent_columns(design)
        # Orthonormal columns, and a response of unit spread, put all parameters on one scale.
        axes, triangle = np.linalg.qr(design[:, kept] / np.sqrt(len(y)))
        beta = np.zeros(design.shape[1])
        if np.ptp(y) == 0:
            spread, parameters = np.finfo(float).tiny, np.zeros(4 + len(kept))
            self.converged_, self.n_iter_ = True, 1
        else:
            spread = y.std()
            best = self._fit_in_stages(axes * np.sqrt(len(y)), (y - y.min()) / spread)
            parameters, self.converged_, self.n_iter_ = best.x, bool(best.success), best.nit
        beta[kept] = np.linalg.solve(triangle, parameters[BETA])
        self.shapes_ = np.array(_shapes(parameters))
        self.shift_ = float(spread * np.exp(parameters[3]) - y.min())
        self.intercept_, self.coef_ = float(beta[0] + np.log(spread)), beta[1:]
        self.ceiling_ = float(np.log(np.ptp(y) + spread * np.exp(parameters[3])))
        if not self.converged_:
            warn("A GB2 regression did not converge. Use more representatives, or another model.")
        return self

    def predict(self, X: Any) -> Floats:
        log_scale = self._new_data(X) @ self.coef_ + self.intercept_
        a, p, q = self.shapes_
        log_mean = log_scale + betaln(p + 1 / a, q - 1 / a) - betaln(p, q)
        return self.sign_ * (np.exp(np.minimum(log_mean, self.ceiling_)) - self.shift_)

    def _fit_in_stages(self, design: Floats, excess: Floats) -> OptimizeResult:
        def improve(start: Floats, free: slice) -> OptimizeResult:
            point = start.copy()

            def objective(values: Floats) -> tuple[float, Floats]:
                point[free] = values
                value, gradient = negative_log_likelihood(point, design, excess)
                return value, gradient[free]

            bounds = [*_BOUNDS, *[(None, None)] * design.shape[1]][free]
            limits = {"maxiter": self.max_iter, "maxcor": 30}
            result = minimize(
                objective, start[free], jac=True, method="L-BFGS-B", bounds=bounds, options=limits
            )
            point[free], result.x = result.x, point
            result.success &= np.isfinite([result.fun, *result.jac]).all()
            return result

        starts = np.zeros((self.starts, 4 + design.shape[1]))
        starts[:, SHAPES] = check_random_state(self.random_state).uniform(-1, 2.5, (self.starts, 3))
        starts[:, SHIFT] = np.log(0.01)
        starts[:, 4] = np.log(excess.mean()) / design[0, 0]
        start = min(starts, key=lambda point: negative_log_likelihood(point, design, excess)[0])
        for stage in (SHAPES, SHIFT, BETA):
            start = improve(start, stage).x
        return improve(start, slice(None))


def negative_log_likelihood(
    parameters: Floats, design: Floats, excess: Floats
) -> tuple[float, Floats]:
    """Its mean over the rows, and its gradient. `excess` is y - min y."""
    a, p, q = _shapes(parameters)
    margin = np.exp(parameters[3])
    shifted = excess + margin
    t = a * (np.log(shifted) - design @ parameters[BETA])
    softplus = np.logaddexp(0, t)
    value = np.log(a) - betaln(p, q) + np.mean(p * t - (p + q) * softplus - np.log(shifted))
    by_t = p - (p + q) * expit(t)
    by_p = np.mean(t - softplus) + digamma(p + q) - digamma(p)
    by_q = -np.mean(softplus) + digamma(p + q) - digamma(q)
    gradient = [
        1 + np.mean(by_t * t) - q * by_q,
        p * by_p,
        (q - 1 / a) * by_q,
        margin * np.mean((a * by_t - 1) / shifted),
    ]
    return -value, -np.concatenate([gradient, -a * (by_t @ design) / len(t)])


def _shapes(parameters: Floats) -> tuple[float, float, float]:
    a, p, tail = np.exp(parameters[SHAPES])
    return a, p, (1 + tail) / a
