"""Undiscounted expected payoffs of options on a lognormal account.

`spread` is the standard deviation of the log of the account at expiry: volatility x sqrt(years).
"""

import numpy as np
from scipy.special import log_ndtr, ndtr

from metava._types import Floats
from metava.market.black import TINY, put

_OVERSHOOT = 0.5826  # -zeta(1/2) / sqrt(2 pi)


def high_water_mark(
    spot: Floats, forward: Floats, base: Floats, spread: Floats, volatility: Floats
) -> Floats:
    """E max(base, the account on each anniversary and at expiry), under a constant drift.

    It is the continuous lookback, with Broadie, Glasserman and Kou's correction for yearly dates.
    """
    shrink = np.exp(-_OVERSHOOT * volatility)
    spot = spot + TINY
    floor = np.maximum(base / shrink, spot)
    power = 2 * np.log((forward + TINY) / spot) / spread**2
    power = np.where(np.abs(power) < 1e-6, 1e-6, power)  # The formula is 0 / 0 without drift.
    growth, distance = power * spread**2 / 2, np.log(floor / spot)
    high = (growth - distance) / spread + spread / 2
    reflected = np.exp(power * distance + log_ndtr(high - power * spread))
    rise = np.exp(growth) * ndtr(high)
    continuous = floor * ndtr(spread - high) + spot * (rise + (rise - reflected) / power)
    # The correction overshoots when few anniversaries are left; the last date alone is a bound.
    return np.maximum(shrink * continuous, forward + put(forward, base, spread))
