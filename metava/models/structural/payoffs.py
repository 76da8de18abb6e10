"""Undiscounted expected payoffs of options on a lognormal account, for `Lanes`.

`spread` is the standard deviation of the log of the account at expiry: volatility x sqrt(years).
"""

from metava.lanes.elementary import absolute
from metava.lanes.jit import lean_inline
from metava.lanes.vectors import Lanes, maximum, where
from metava.market.black import TINY
from metava.models.structural.special import exp, log, normal, scaled_normal

_OVERSHOOT = 0.5826  # -zeta(1/2) / sqrt(2 pi)


@lean_inline
def put(forward: Lanes, strike: Lanes, spread: Lanes) -> Lanes:
    """E max(0, strike - account), by Black's formula."""
    depth = log((strike + TINY) / (forward + TINY)) / spread + 0.5 * spread
    return strike * normal(depth) - forward * normal(depth - spread)


@lean_inline
def high_water_mark(
    spot: Lanes, forward: Lanes, base: float, spread: Lanes, volatility: Lanes
) -> Lanes:
    """E max(base, the account on each anniversary and at expiry), under a constant drift.

    It is the continuous lookback, with Broadie, Glasserman and Kou's correction for yearly dates.
    """
    shrink = exp(-_OVERSHOOT * volatility)
    spot = spot + TINY
    floor, variance = maximum(base / shrink, spot), spread * spread
    power = 2.0 * log((forward + TINY) / spot) / variance
    power = where(absolute(power) > 1e-6, power, 1e-6)  # The formula is 0 / 0 without drift.
    growth, distance = 0.5 * power * variance, log(floor / spot)
    high = (growth - distance) / spread + 0.5 * spread
    reflected = scaled_normal(high - power * spread, power * distance)
    rise = scaled_normal(high, growth)
    continuous = floor * normal(spread - high) + spot * (rise + (rise - reflected) / power)
    # The correction overshoots when few anniversaries are left; the last date alone is a bound.
    return maximum(shrink * continuous, forward + put(forward, base, spread))
