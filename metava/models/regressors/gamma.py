"""Gamma regression with a log link."""

from typing import Any, Self

import numpy as np
from scipy.optimize import brentq
from scipy.special import digamma

from metava._types import Floats
from metava.errors import InputError, warn
from metava.models.regressors.linear import Regressor, independent_columns, with_intercept

MAX_SHAPE = 1e8


class GammaRegression(Regressor):
    """A gamma GLM whose mean is exp(intercept + X @ coef), fitted by maximum likelihood.

    Attributes:
        coef_: 0 for a column that is a combination of earlier ones.
        shape_: The maximum-likelihood shape, which is not one over the Pearson dispersion.
    """

    stored = ("n_features_in_", "intercept_", "coef_", "shape_", "converged_")

    def __init__(self, *, max_iter: int = 100) -> None:
        self.max_iter = max_iter

    def fit(self, X: Any, y: Any) -> Self:
        X, y = self._training_data(X, y)
        if (y <= 0).any():
            raise InputError(
                f"Gamma regression needs responses above 0, but row {np.argmax(y <= 0) + 1} has "
                f"{y[y <= 0][0]:g}. Leave such rows out."
            )
        design = with_intercept(X)
        kept = independent_columns(design)
        beta = np.zeros(design.shape[1])
        beta[kept], self.converged_, self.n_iter_ = _fit_glm(design[:, kept], y, self.max_iter)
        self.intercept_, self.coef_ = float(beta[0]), beta[1:]
        self.shape_ = _likeliest_shape(y / np.exp(design @ beta))
        if not self.converged_:
            warn("A gamma regression did not converge. Use more representatives, or another model.")
        return self

    def predict(self, X: Any) -> Floats:
        return np.exp(self.log_mean(X))

    def log_mean(self, X: Any) -> Floats:
        """The linear predictor."""
        return self._new_data(X) @ self.coef_ + self.intercept_

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = True
        return tags


def _fit_glm(design: Floats, y: Floats, max_iter: int) -> tuple[Floats, bool, int]:
    """Newton's method from the regression of log y: statsmodels' default, IRLS, fails silently."""
    from statsmodels.genmod import families
    from statsmodels.genmod.generalized_linear_model import GLM

    start = np.linalg.lstsq(design, np.log(y))[0]
    misfit = np.log(y) - design @ start
    if np.abs(misfit).max() < 1e-9:  # An exact fit has no dispersion to divide by.
        return start, True, 1
    glm = GLM(y, design, families.Gamma(families.links.Log()))
    quiet = {"disp": False, "warn_convergence": False, "skip_hessian": True}
    with np.errstate(all="ignore"):
        for method, steps in [("newton", max_iter), ("bfgs", 10 * max_iter)]:
            try:
                fit = glm.fit(start, steps, method, scale=1.0, max_start_irls=0, **quiet)
            except (np.linalg.LinAlgError, ValueError):
                continue
            if fit.mle_retvals["converged"] and _is_maximum(design, y, fit.params):
                return fit.params, True, fit.mle_retvals.get("iterations", steps)
    return start, False, max_iter


def _is_maximum(design: Floats, y: Floats, beta: Floats) -> bool:
    """The likelihood is concave, so a score of 0 settles it. statsmodels calls NaN converged."""
    means = np.exp(design @ beta)
    score = (y / means - 1) @ design / np.sqrt(len(y) * (design**2).sum(axis=0))
    return bool(np.isfinite(means).all() and (np.abs(score) < 1e-3).all())


def _likeliest_shape(ratios: Floats) -> float:
    """Solve log k - digamma(k) = deviance / 2n, given each response over its mean."""
    half_deviance = np.mean(ratios - 1 - np.log(ratios))
    if half_deviance < 1 / MAX_SHAPE:
        return MAX_SHAPE
    low, high = 0.4 / half_deviance, 1.1 / half_deviance  # 1/2k < log k - digamma(k) < 1/k.
    return float(brentq(lambda k: np.log(k) - digamma(k) - half_deviance, low, high))
