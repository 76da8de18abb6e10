"""Real-world paths: lognormal indices, in one regime or in two that they all share."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from metava._types import Floats
from metava.errors import InputError, located, require
from metava.market.model import Market, Matrix
from metava.market.paths.model import PathModel, Paths
from metava.market.paths.scenarios import PRICE_OF_RISK, blend, risk_neutral

ByIndex = float | tuple[float, ...]

ACADEMY_LEVELS = (0.025, 0.05, 0.1, 0.9, 0.95, 0.975)
ACADEMY = {
    1: (0.78, 0.84, 0.90, 1.28, 1.35, 1.42, 1.089),
    5: (0.72, 0.81, 0.94, 2.17, 2.45, 2.72, 1.525),
    10: (0.79, 0.94, 1.16, 3.63, 4.36, 5.12, 2.321),
    20: (np.nan, 1.51, 2.10, 9.02, 11.70, np.nan, 5.385),
}
"""What 1 in large US stocks grows to in so many years: at each level, then on average.

These are the calibration points of the American Academy of Actuaries (2005).
"""


@dataclass(frozen=True)
class Regime:
    """Each figure is one for all the indices, or one for each.

    Attributes:
        drifts: The expected growth, continuous and yearly.
        volatilities: Yearly.
        months: How long the regime lasts on average, if there is another.
        correlations: By default, the market's.
    """

    drifts: ByIndex
    volatilities: ByIndex
    months: float | None = None
    correlations: Matrix | None = None


FITTED = (Regime(0.094, 0.105, 32.0), Regime(0.051, 0.242, 9.3))
"""Calm and turbulent, for large US stocks: see `experiments/hedge_regimes.py`."""


@dataclass(frozen=True)
class RealWorld:
    """What a `--real-world` file holds. Without `turbulent`, the paths are plain lognormal.

    Attributes:
        over_cash: Whether the drifts come on top of the interest on cash.
    """

    calm: Regime
    turbulent: Regime | None = None
    over_cash: bool | tuple[bool, ...] = False

    @classmethod
    def default(cls, market: Market) -> "RealWorld":
        """The first equity index is `FITTED`. Other equities keep their volatilities' ratios to it.

        Any other index keeps its volatility, and earns cash plus `PRICE_OF_RISK` times that.
        """
        equity, own = market.is_equity, np.array(market.volatilities)
        first = own[equity.argmax()]
        ratios = own / first if first else np.ones(len(own))
        calm, turbulent = (
            Regime(
                tuple(np.where(equity, fitted.drifts, PRICE_OF_RISK * own).tolist()),
                tuple(np.where(equity, ratios * fitted.volatilities, own).tolist()),
                fitted.months,
            )
            for fitted in FITTED
        )
        return cls(calm, turbulent, tuple((~equity).tolist()))


class RegimePaths(PathModel):
    """Paths that start in the regimes' long-run mix. Their state is that of the market's rates."""

    def __init__(self, world: RealWorld, market: Market, forwards: Floats) -> None:
        """`forwards` are the curve's continuous yearly rates, in each month from the first."""
        market = market.rates_alone()
        self._rates, count = risk_neutral(market, forwards), len(market.indices)
        self._over_cash = _each("over_cash", world.over_cash, count)
        self._regimes, self._leaving = [], []
        for name, regime in {"calm": world.calm, "turbulent": world.turbulent}.items():
            if regime is None:
                continue
            drifts = _each(f"{name}.drifts", regime.drifts, count)
            require(f"{name}.drifts", drifts, -1, 1, "Write 9% a year as 0.09.")
            volatilities = _each(f"{name}.volatilities", regime.volatilities, count)
            given = regime.correlations
            with located(f"In [{name}]"):
                own = replace(
                    market,
                    volatilities=tuple(volatilities),
                    correlations=market.correlations if given is None else given,
                )
            if (regime.months is None) != (world.turbulent is None):
                raise InputError(
                    f"{name}.months says how long a regime lasts on average. Give it for both "
                    "[calm] and [turbulent], or give [calm] alone, without it."
                )
            months = 1 if regime.months is None else regime.months
            require(f"{name}.months", months, 1, 1e6)
            self._regimes.append((own, drifts - volatilities**2 / 2))
            self._leaving.append(1 / months)

    def paths(self, normals: Floats, start: int = 0, state: Floats | None = None) -> Paths:
        """After the shocks of the market's `rates_alone` comes one for the regime."""
        draws, leaving = ndtr(normals[..., -1]), self._leaving
        regimes = np.zeros(draws.shape, int)
        if len(leaving) == 2:
            regimes[:, 0] = draws[:, 0] < leaving[0] / sum(leaving)
            for step in range(1, draws.shape[1]):
                before = regimes[:, step - 1]
                regimes[:, step] = before ^ (draws[:, step] < np.take(leaving, before))
        shocks, count = normals[..., :-1].copy(), len(self._over_cash)
        log_returns = np.empty((*draws.shape, count))
        for number, (own, drifts) in enumerate(self._regimes):
            here = regimes == number
            log_returns[here] = blend(shocks[here][:, :count], own.loadings / 12**0.5) + drifts / 12
            if own.rates:  # The rate keeps its correlation with each index, whatever theirs are.
                usual = own.rates.loadings(self._rates.market.correlations)
                move = (shocks[here, : count + 1] * own.rates.loadings(own.correlations)).sum(1)
                shocks[here, : count + 1] = move[:, None] * usual
        _, interest, states = self._rates.paths(shocks, start, state)
        return Paths(log_returns + interest[..., None] * self._over_cash, interest, states)


def _each(key: str, given: object, count: int) -> Floats:
    values = np.asarray(given, float)
    if values.ndim and len(values) != count:
        raise InputError(
            f"{key} has {len(values)} values, and the market has {count} indices. Give one for "
            "each index, or a single one, without brackets, for all."
        )
    return np.broadcast_to(values, count)
