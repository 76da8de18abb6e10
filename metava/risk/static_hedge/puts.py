"""Prices at issue of puts on the fund, for each month of expiry."""

import numpy as np
from scipy.special import ndtr

from metava._types import Floats
from metava.risk.static_hedge.config import Case


def black_put(spot: Floats, strike: Floats, variance: Floats) -> Floats:
    """Black-Scholes, from the present values of the fund and strike and the total log variance."""
    spread = np.sqrt(np.maximum(variance, 1e-200))
    d1 = np.log(spot / strike) / spread + spread / 2
    return strike * ndtr(spread - d1) - spot * ndtr(-d1)


def log_variance(case: Case, months: Floats) -> Floats:
    """The variance of the fund's log value after each number of months, for pricing.

    A fund that is not rebalanced is a basket, taken as the lognormal with the same two moments.
    """
    weights, covariance = np.array(case.weights), np.array(case.model.covariance)[:-1, :-1]
    if case.rebalanced:
        return weights @ covariance @ weights * months
    return np.log(np.exp(covariance * months[:, None, None]) @ weights @ weights)
