"""The one-factor Hull-White model of the short rate."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from metava._types import Floats
from metava.errors import require


@dataclass(frozen=True)
class HullWhite:
    """Stochastic interest for a `Market`: the one-factor model of Hull and White (1990).

    The short rate is x(t) plus whatever fits the curve, with dx = -a x dt + η dW and x(0) = 0.

    Attributes:
        mean_reversion: a, a year. 0 is the model of Ho and Lee (1986).
        volatility: η, of the rate itself, over a year (0.01 is 100 basis points).
        correlations: Of the short rate with each index.

    Examples:
        Uncertain rates add to the cost of long maturity guarantees:

        >>> import metava
        >>> from metava.market import HullWhite, Market
        >>> book = metava.generate(contracts=5, mix={"MBRP": 1})
        >>> markets = Market(), Market(rates=HullWhite(0.05, 0.01, correlations=(0, 0, 0, 0, 0)))
        >>> [int(metava.value(book, market=m)["living_benefit"].sum().round(-3)) for m in markets]
        [103000, 134000]
    """

    mean_reversion: float
    volatility: float
    correlations: tuple[float, ...]

    def __post_init__(self) -> None:
        object.__setattr__(self, "mean_reversion", float(self.mean_reversion))
        object.__setattr__(self, "volatility", float(self.volatility))
        object.__setattr__(self, "correlations", tuple(map(float, self.correlations)))
        require("rates.mean_reversion", self.mean_reversion, 0, 2, "Write 5% a year as 0.05.")
        cure = "It is in the rate's own units, not a share of it: write 100 basis points as 0.01."
        require("rates.volatility", self.volatility, 0, 0.1, cure)
        for place, correlation in enumerate(self.correlations, 1):
            require(f"rates.correlations[{place}]", correlation, -1, 1, "Write -20% as -0.2.")

    def duration(self, years: ArrayLike) -> Floats:
        """B = (1 - exp(-a years)) / a: what 1 more of x adds to the interest of so many years."""
        years, speed = np.asarray(years, float), self.mean_reversion
        return -np.expm1(-speed * years) / speed if speed > 1e-100 else years

    def bond_terms(self, t: ArrayLike, tau: ArrayLike) -> tuple[Floats, Floats]:
        """A and B, in the shape of `t` and `tau` together, which are in years.

        A path's price at t of 1 at t + tau is the curve's d(t + tau) / d(t) times exp(A - B x).
        """
        t, ahead = np.broadcast_arrays(np.asarray(t, float), self.duration(tau))
        variance, covariance = self.duration(2 * t) / 2, self.duration(t) ** 2 / 2
        return -(self.volatility**2) * ahead * (ahead * variance / 2 + covariance), ahead.copy()

    def loadings(self, correlations: ArrayLike) -> Floats:
        """dW as a blend of the indices' independent shocks, and then of one of its own."""
        shared = np.linalg.solve(np.linalg.cholesky(np.asarray(correlations)), self.correlations)
        return np.append(shared, np.sqrt(max(1 - np.square(shared).sum(), 0)))


def quadrature(count: int) -> Floats:
    """Gauss-Legendre nodes and weights on 0 to 1, for integrals of `HullWhite.duration`.

    Their closed forms cancel badly as the mean reversion nears 0.
    """
    return (np.array(np.polynomial.legendre.leggauss(count)) + np.array([[1], [0]])) / 2
