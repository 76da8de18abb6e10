"""Heston's random variance, as one factor that all the equity indices share."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from metava._types import Bools, Floats, Ints
from metava.errors import require

MEAN_REVERSIONS, VOLATILITIES = (0.01, 10), (0, 10)
"""The limits. Beyond the upper ones, a month is too long a step."""


@dataclass(frozen=True)
class Heston:
    """Skew for a `Market`: equities fall and turn volatile together, as in Heston (1993).

    An equity index has the volatility sigma √v, with dv = κ (1 - v) dt + ξ √v dZ and v(0) = 1.

    Attributes:
        mean_reversion: κ, a year.
        volatility: ξ. Heston's own volatility of variance is sigma ξ.
        correlation: Of the variance with each equity index.

    Examples:
        Guarantees far out of the money cost more:

        >>> import metava
        >>> from metava.market import Heston, Market
        >>> book = metava.generate(contracts=5, mix={"MBRP": 1})
        >>> book["gbAmt"] /= 3
        >>> markets = Market(), Market(skew=Heston(0.5, 2.0, correlation=-0.7))
        >>> [int(metava.value(book, market=m)["living_benefit"].sum().round(-3)) for m in markets]
        [3000, 6000]
    """

    mean_reversion: float
    volatility: float
    correlation: float

    def __post_init__(self) -> None:
        for name, limits, cure in [
            ("mean_reversion", MEAN_REVERSIONS, "Write 50% a year as 0.5."),
            ("volatility", VOLATILITIES, "Write 200% as 2."),
            ("correlation", (-1, 1), "Write -70% as -0.7."),
        ]:
            require(f"skew.{name}", getattr(self, name), *limits, cure)
            object.__setattr__(self, name, float(getattr(self, name)))

    @property
    def highest_volatility(self) -> float:
        """From this on, an index that rises with its variance owes its mean to the rarest paths."""
        rising = self.correlation * self.volatility
        return self.mean_reversion / rising if rising > 0 else np.inf

    def loadings(self, correlations: ArrayLike, equity: Bools) -> Floats:
        """dZ as a blend of the indices' independent shocks, and then of one of its own."""
        mixing = np.linalg.cholesky(np.asarray(correlations))[equity]
        shared = self.correlation * _weights(correlations, equity) @ mixing
        return np.append(shared, np.sqrt(max(1 - np.square(shared).sum(), 0)))

    def chance_of_fall(self, volatility: float, factor: float, years: float) -> float:
        """Chernoff's bound on the chance that a discounted index ends below this `factor`."""
        powers, spread = np.linspace(0, 2, 201), volatility * self.volatility
        pull = self.mean_reversion + self.correlation * spread * powers
        room = pull**2 - spread**2 * powers * (powers + 1)
        finite = (room >= 0) & (pull > 0)
        growth = (pull - np.sqrt(room.clip(0))) * self.mean_reversion / self.volatility**2
        return float(np.exp((years * growth + powers * np.log(factor))[finite].min()))


def strongest_correlation(correlations: ArrayLike, equity: Bools) -> float:
    """The most, of either sign, that one factor can have with every equity index."""
    return float(_weights(correlations, equity).sum() ** -0.5)


def _weights(correlations: ArrayLike, equity: Bools) -> Floats:
    """Of the blend of the equities' moves whose covariance with each is 1."""
    return np.linalg.solve(np.asarray(correlations)[equity][:, equity], np.ones(equity.sum()))


def parts_of_a_step(months: Ints | int) -> Ints:
    """How finely each step of so short a term is cut: the scheme is biased over only a few."""
    return np.maximum(12 // months, 1)
