"""The capital by simulation: its allocation, and how it moves with the parameters."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from metava import risk
from metava._types import Floats
from metava.risk.capital.config import CapitalConfig
from metava.risk.capital.formula import lognormal_margin

# The factor that is conditioned on first stays at its mean the longest, so is shocked last.
_ORDERS = {
    "interest_first": partial(risk.sequential_decomposition, order=["survival", "interest"]),
    "survival_first": partial(risk.sequential_decomposition, order=["interest", "survival"]),
}
_DECOMPOSITIONS: dict[str, Callable[..., pd.DataFrame]] = {
    **_ORDERS,
    "one_at_a_time": risk.one_at_a_time_decomposition,
    "taylor": risk.taylor_decomposition,
    "hoeffding": risk.hoeffding_decomposition,
    "shapley": risk.shapley_decomposition,
}
_ALLOCATIONS = {
    "euler": risk.euler_allocation,
    "covariance": risk.covariance_allocation,
    "proportional": risk.proportional_allocation,
}


def liability(interest: Floats, survival: Floats) -> Floats:
    """The present value of 1 paid to each survivor; `interest` is the accumulation factor."""
    return survival / interest


def draw_normals(config: CapitalConfig) -> Floats:
    """Independent standard normals (2, paths): survival's, then interest's."""
    return np.random.default_rng(config.seed).standard_normal((2, config.paths))


def risk_factors(
    config: CapitalConfig,
    normals: Floats,
    variations: tuple[float, float] | None = None,
    correlation: float | None = None,
) -> dict[str, Floats]:
    """The factors on each path, under the configuration or with some of it replaced."""
    survival, interest = variations or (config.survival.variation, config.accumulation.variation)
    rho = config.correlation if correlation is None else correlation
    blended = rho * normals[0] + math.sqrt(1 - rho**2) * normals[1]
    return {
        "interest": config.accumulation.mean * (1 + interest * blended),
        "survival": config.survival.mean * (1 + survival * normals[0]),
    }


def simulated_capital(config: CapitalConfig, normals: Floats | None = None) -> pd.DataFrame:
    """The table of `analytical_capital` by Euler allocation, with a `_se` column for each figure.

    Args:
        normals: Standard normals (2, paths), survival's first, in place of the seed's.
    """
    factors = risk_factors(config, draw_normals(config) if normals is None else normals)
    capital, se = risk.expected_shortfall(liability(**factors) - config.best_estimate, config.level)
    rows = {}
    for order, decompose in _ORDERS.items():
        parts = decompose(liability, factors, _means(config))
        shares = risk.euler_allocation(parts, level=config.level)
        errors = shares["se"].add_suffix("_se")
        rows[order] = {"capital": capital, **shares["value"], "capital_se": se, **errors}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("order")


def compare_methods(config: CapitalConfig) -> pd.DataFrame:
    """The simulated capital under every decomposition and allocation; `joint` is what is left."""
    factors = risk_factors(config, draw_normals(config))
    rows = []
    for decomposition, decompose in _DECOMPOSITIONS.items():
        parts = decompose(liability, factors, _means(config))
        for allocation, allocate in _ALLOCATIONS.items():
            interest, survival, *joint = allocate(parts, level=config.level)["value"]
            rows.append((decomposition, allocation, interest, survival, sum(joint, 0.0)))
    columns = ["decomposition", "allocation", "interest", "survival", "joint"]
    return pd.DataFrame(rows, columns=columns)


def sensitivities(config: CapitalConfig) -> pd.DataFrame:
    """The capital by formula and by simulation as one `parameter` at a time takes each `value`.

    Every simulation uses the same random numbers, so the curves are smooth.
    """
    base = {
        "level": config.level,
        "survival_variation": config.survival.variation,
        "interest_variation": config.accumulation.variation,
        "correlation": config.correlation,
    }
    tails = np.clip((1 - config.level) * 2.0 ** np.arange(3, -4, -1), 1 / config.paths, 0.5)
    grids = {
        "level": np.unique(1 - tails),
        "survival_variation": base["survival_variation"] * np.linspace(0.5, 1.5, 5),
        "interest_variation": base["interest_variation"] * np.linspace(0.5, 1.5, 5),
        "correlation": np.array([-1, -0.7, -0.35, 0, 0.35, 0.7, 1]),
    }
    normals, best = draw_normals(config), config.best_estimate
    rows = []
    for parameter, grid in grids.items():
        for value in grid:
            level, survival, interest, correlation = (base | {parameter: value}).values()
            factors = risk_factors(config, normals, (survival, interest), correlation)
            formula = best * lognormal_margin(survival, interest, correlation, level)
            simulated = risk.expected_shortfall(liability(**factors) - best, level)
            rows.append((parameter, value, formula, *simulated))
    return pd.DataFrame(rows, columns=["parameter", "value", "analytical", "simulated", "se"])


def _means(config: CapitalConfig) -> dict[str, float]:
    return {"interest": config.accumulation.mean, "survival": config.survival.mean}
