"""The capital in closed form, with the liability taken as lognormal."""

import math
from statistics import NormalDist

import pandas as pd

from metava.risk.capital.config import CapitalConfig

_NORMAL = NormalDist()


def analytical_capital(config: CapitalConfig) -> pd.DataFrame:
    """The `capital` and its `interest` and `survival` parts, for each order of conditioning.

    The factor that comes first is held at its mean. The other is given the capital that is then
    still needed, and the first the rest.
    """
    survival, interest = config.survival.variation, config.accumulation.variation
    best, level = config.best_estimate, config.level
    capital = best * lognormal_margin(survival, interest, config.correlation, level)
    interest_alone = best * lognormal_margin(0, interest, 0, level)
    # With interest fixed the liability is normal, and needs no approximation.
    survival_alone = best * survival * _NORMAL.pdf(_NORMAL.inv_cdf(level)) / (1 - level)
    rows = {
        "interest_first": (capital, capital - survival_alone, survival_alone),
        "survival_first": (capital, interest_alone, capital - interest_alone),
    }
    columns = ["capital", "interest", "survival"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("order")


def lognormal_margin(survival: float, interest: float, correlation: float, level: float) -> float:
    """The capital for a best estimate of 1, from the two coefficients of variation."""
    variance = survival**2 + interest**2 - 2 * correlation * survival * interest
    if variance <= 0:
        return 0.0
    tail = _NORMAL.cdf(math.sqrt(variance) - _NORMAL.inv_cdf(level))
    return math.exp(variance / 2) * tail / (1 - level) - 1
