"""Index paths: the multivariate Black-Scholes generator, or paths made elsewhere."""

from dataclasses import dataclass

import numpy as np

from metava._types import Floats
from metava.errors import InputError
from metava.market.model import Market
from metava.market.paths import PathModel, Paths


@dataclass(frozen=True, eq=False)
class IndexScenarios:
    """Risk-neutral paths made by another generator.

    Attributes:
        factors: Each index's accumulation factor in each step: (paths, steps, indices).
        forwards: The forward rate of each step, which the paths were generated with: (steps,).
    """

    factors: Floats
    forwards: Floats

    def __post_init__(self) -> None:
        for name in ("factors", "forwards"):
            object.__setattr__(self, name, np.ascontiguousarray(getattr(self, name), dtype=float))
        if self.factors.ndim != 3 or self.forwards.shape != self.factors.shape[1:2]:
            raise InputError(
                "Scenarios need factors of shape (paths, steps, indices) and a forward rate for "
                f"each step, not {self.factors.shape} and {self.forwards.shape}."
            )
        if not (np.isfinite(self.factors) & (self.factors > 0)).all():
            raise InputError("Scenario factors must be positive numbers: 1.02 for a rise of 2%.")
        if not (np.abs(self.forwards) < 1).all():
            raise InputError("Scenario forward rates must be fractions: write 2.73% as 0.0273.")


@dataclass(frozen=True, eq=False)
class BlackScholes(PathModel):
    """d log S = (r + price_of_risk * volatility - volatility² / 2) dt + dW, with no state.

    Attributes:
        rates: r, continuous and yearly, in each step from the first.
        price_of_risk: 0 for risk-neutral paths.
    """

    market: Market
    rates: Floats
    steps_per_year: int = 12
    price_of_risk: float = 0.0

    def paths(self, normals: Floats, start: int = 0, state: Floats | None = None) -> Paths:
        """There is a shock for each index."""
        count, steps, _ = normals.shape
        years, rates = 1 / self.steps_per_year, self.rates[start + np.arange(steps)]
        volatilities = np.array(self.market.volatilities)
        drift = rates[:, None] + self.price_of_risk * volatilities
        log_returns = blend(normals, self.market.loadings * np.sqrt(years))
        log_returns += (drift - np.square(volatilities) / 2) * years
        interest = np.broadcast_to(rates * years, (count, steps))
        return Paths(log_returns, interest, np.empty((count, steps, 0)))


def blend(values: Floats, weights: Floats) -> Floats:
    """`values @ weights.T`, without BLAS, whose last bits can depend on its thread count."""
    return np.einsum("...i,oi->...o", np.ascontiguousarray(values), np.ascontiguousarray(weights))
