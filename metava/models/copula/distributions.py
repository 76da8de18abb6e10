"""The distribution that each marginal model puts around its prediction of a delta.

In all of them a delta is `origin + scale * Z`, where the origin and scale are a contract's own, and
each target has one standard variable Z. As in the paper, a high level is a very negative delta.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import optimize, special

from metava._types import Bools, Floats

Quantile = Callable[[Floats], Floats]

_SCORES = np.linspace(-8.5, 8.5, 2**13 + 1)
_LOG_TINY = -50.0
_FREEDOM = 3.0, 100.0  # From 3 up, the mean of a few draws settles down.


@dataclass(frozen=True)
class Distribution(ABC):
    """A fitted metamodel of deltas, as marginal distributions whose means are its predictions."""

    model: Any

    @classmethod
    def fit(cls, model: Any, contracts: pd.DataFrame, deltas: Floats) -> tuple[Self, Floats]:
        """With the `uniforms` of the `contracts` that `model` was fitted to, in that order."""
        fitted = cls(model)
        return fitted, fitted.uniforms(contracts, deltas)

    def uniforms(self, contracts: pd.DataFrame, deltas: Floats) -> Floats:
        """Eq. 12: the distribution functions at the `deltas`, for the rows that are `joint`."""
        origins, scales = self.frame(contracts)
        rows = self.joint(deltas, scales)
        return self.levels((deltas - origins)[rows] / scales[rows])

    def joint(self, deltas: Floats, scales: Floats) -> Bools:
        """The rows with a distribution for every delta. A 0 is that of an index not held."""
        return np.asarray(((deltas != 0) & (scales != 0)).all(axis=1))

    def levels(self, standard: Floats) -> Floats:
        """The distribution functions of Z, strictly between 0 and 1: (contracts, targets)."""
        return self._cdf(standard).clip(1e-15, 1 - 1e-15)

    @abstractmethod
    def frame(self, contracts: pd.DataFrame) -> tuple[Floats, Floats]:
        """The origins and the scales: (contracts, targets)."""

    @abstractmethod
    def quantiles(self) -> list[Quantile]:
        """Those of each target's Z."""

    @abstractmethod
    def variances(self) -> Floats:
        """Those of each target's Z."""

    @abstractmethod
    def _cdf(self, standard: Floats) -> Floats: ...


class Gamma(Distribution):
    """The paper's: a delta is its mean times a gamma variable."""

    def joint(self, deltas: Floats, scales: Floats) -> Bools:
        return super().joint(deltas.clip(max=0), scales)

    def frame(self, contracts: pd.DataFrame) -> tuple[Floats, Floats]:
        means = self.model.predict(contracts)
        return np.zeros_like(means), means

    def quantiles(self) -> list[Quantile]:
        return [gamma_quantile(shape) for shape in np.nan_to_num(self.model.shapes_, nan=1.0)]

    def variances(self) -> Floats:
        return 1 / self.model.shapes_

    def _cdf(self, standard: Floats) -> Floats:
        return special.gammainc(self.model.shapes_, self.model.shapes_ * standard)


class GB2(Distribution):
    """A shifted delta is its mean times a GB2 variable."""

    def frame(self, contracts: pd.DataFrame) -> tuple[Floats, Floats]:
        shifts = [-fit.sign_ * fit.shift_ for fit in self.model.regressors_]
        origins = np.outer(contracts["survivorShip"], shifts)
        return origins, self.model.predict(contracts) - origins

    def quantiles(self) -> list[Quantile]:
        def one(a: float, p: float, q: float, mean: float, falls: bool) -> Quantile:
            odds = _log_beta_quantile(p, q, _SCORES) - _log_beta_quantile(q, p, -_SCORES)
            logs = _tabulated(odds / a - np.log(mean))
            return lambda levels: np.exp(logs(levels if falls else 1 - levels))

        return [*map(one, *self._shapes, self._moment(1), self._falls)]

    def variances(self) -> Floats:
        return self._moment(2) / self._moment(1) ** 2 - 1

    def _cdf(self, standard: Floats) -> Floats:
        a, p, q = self._shapes
        odds = a * np.log((standard * self._moment(1)).clip(1e-300))
        below = np.where(odds < 0, _beta_tail(p, q, odds), 1 - _beta_tail(q, p, -odds))
        return np.where(self._falls, below, 1 - below)

    @property
    def _shapes(self) -> Floats:
        return np.transpose([fit.shapes_ for fit in self.model.regressors_])

    @property
    def _falls(self) -> list[bool]:
        """Whether the delta falls as Z rises."""
        return [fit.sign_ < 0 for fit in self.model.regressors_]

    def _moment(self, order: int) -> Floats:
        a, p, q = self._shapes
        logs = special.betaln(p + order / a, q - order / a) - special.betaln(p, q)
        return np.where(a * q > order, np.exp(logs), np.inf)


@dataclass(frozen=True)
class Student(Distribution):
    """For kriging: an error is `predict_sd` times a Student's t, as errors have heavy tails.

    Kriging reproduces its labels, so it is their leave-one-out errors that are fitted.

    Attributes:
        freedom, widths: Each target's degrees of freedom, and its scale.
    """

    freedom: Floats
    widths: Floats

    @classmethod
    def fit(cls, model: Any, contracts: pd.DataFrame, deltas: Floats) -> tuple[Self, Floats]:
        standard = -model.left_out_scores(contracts)
        held = (deltas != 0) & (standard != 0)
        tails = [_fit_student(own[rows]) for own, rows in zip(standard.T, held.T, strict=True)]
        fitted = cls(model, *np.transpose(tails))
        return fitted, fitted.levels(standard[held.all(axis=1)])

    def frame(self, contracts: pd.DataFrame) -> tuple[Floats, Floats]:
        return self.model.predict(contracts), -self.model.predict_sd(contracts)

    def quantiles(self) -> list[Quantile]:
        def one(freedom: float, width: float) -> Quantile:
            sizes = -special.stdtrit(freedom, special.ndtr(-np.abs(_SCORES)))
            return _tabulated(width * np.sign(_SCORES) * sizes)

        return [*map(one, self.freedom, self.widths)]

    def variances(self) -> Floats:
        return self.widths**2 * self.freedom / (self.freedom - 2)

    def _cdf(self, standard: Floats) -> Floats:
        return special.stdtr(self.freedom, standard / self.widths)


MARGINALS: dict[str, type[Distribution]] = {
    "gamma": Gamma,
    "gb2": GB2,
    "kriging": Student,
    "unit-gp": Student,
}
"""The models that a copula can join."""


def gamma_quantile(shape: float) -> Quantile:
    """The quantile function of the gamma distribution with this shape and a mean of 1."""
    lower, upper = special.ndtr(_SCORES[_SCORES < 0]), special.ndtr(-_SCORES[_SCORES >= 0])
    exact = np.concatenate([special.gammaincinv(shape, lower), special.gammainccinv(shape, upper)])
    logs = _tabulated(np.log(np.maximum(exact / shape, 1e-300)))
    return lambda levels: np.exp(logs(levels))


def _beta_tail(p: Floats, q: Floats, log_odds: Floats) -> Floats:
    """The beta distribution function. With a small `p` it is far from 0 where x underflows."""
    near = log_odds.clip(_LOG_TINY)
    return special.betainc(p, q, special.expit(near)) * np.exp(p * (log_odds - near))


def _log_beta_quantile(p: float, q: float, scores: Floats) -> Floats:
    """At normal `scores`. For a tiny x, the distribution function is x^p / (p B(p, q))."""
    tiny = (special.log_ndtr(scores) + np.log(p) + special.betaln(p, q)) / p
    usual = special.betaincinv(p, q, special.ndtr(scores)).clip(1e-300)
    return np.where(tiny < _LOG_TINY, tiny, np.log(usual))


def _tabulated(table: Floats) -> Quantile:
    """From its values at the normal `_SCORES`: to about 1e-6, far faster than SciPy's search."""
    slopes = np.diff(table, append=table[-1])

    def function(levels: Floats) -> Floats:
        scores = special.ndtri(levels).clip(_SCORES[0], _SCORES[-1])
        place = (scores - _SCORES[0]) / np.diff(_SCORES[:2])
        below = place.astype(int)
        return table[below] + (place - below) * slopes[below]

    return function


def _fit_student(scores: Floats) -> Floats:
    """The likeliest degrees of freedom and scale, about 0."""
    from scipy import stats

    def loss(logs: Floats) -> float:
        return -stats.t.logpdf(scores, np.exp(logs[0]), scale=np.exp(logs[1])).sum()

    bounds = np.log([_FREEDOM, (0.01, 10.0)])
    return np.exp(optimize.minimize(loss, np.log([5.0, 0.8]), method="L-BFGS-B", bounds=bounds).x)
