"""Index paths: the multivariate Black-Scholes generator, or paths made elsewhere."""

from dataclasses import dataclass

import numpy as np

from metava._types import Floats
from metava.errors import InputError
from metava.market.model import Market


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


def index_factors(market: Market, drift: Floats, normals: Floats, step_years: float) -> Floats:
    """Accumulation factors (paths, steps, indices) from independent normals of that shape.

    `drift` is the continuous expected return a year, broadcast to (steps, indices).
    """
    log_factors = blend(normals, market.loadings * np.sqrt(step_years))
    log_factors += (drift - np.square(market.volatilities) / 2) * step_years
    return np.exp(log_factors, out=log_factors)


def blend(values: Floats, weights: Floats) -> Floats:
    """`values @ weights.T`, without BLAS, whose last bits can depend on its thread count."""
    return np.einsum("...i,oi->...o", np.ascontiguousarray(values), np.ascontiguousarray(weights))
