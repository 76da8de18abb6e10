"""Whether the steps of paths from elsewhere are as long as they are taken to be.

No file says so. But interest and variance both grow with a step's length, so quarters that pass as
months have three times the market's of each, and are still martingales.
"""

import numpy as np

from metava._types import Floats
from metava.errors import InputError
from metava.market.curves.curve import exact_forwards
from metava.market.curves.discount import STANDARD_ERRORS
from metava.market.model import Market

_FAR, _BEYOND = 2.2, 1.5
"""A ratio to the market's that tells of other steps, and one that bears such a sign out."""
_OTHER_STEPS = np.array([12 / 252, 12 / 52, 3, 6, 12])
_LOWEST_RATE, _HIGHEST_PREMIUM, _HIGHEST_VOLATILITY = 0.005, 0.14, 0.26
"""Yearly. No measured return can be set against a lower rate. Few indices exceed the others."""


def check_step_length(
    factors: Floats,
    market: Market,
    source: object,
    cure: str,
    steps_per_year: int = 12,
    forwards: Floats | None = None,
    discount: Floats | None = None,
) -> None:
    """Refuse factors (paths, steps, indices) that earn and move as those of other steps would.

    What they earn is set against their own yearly `forwards`, or else the market's curve. Forwards
    may have been worked out from the steps, so they are set against the curve too.
    """
    factors, steps = factors[:1000], factors.shape[1]
    count = len(factors) * steps
    if count < 24:
        return
    curve = exact_forwards(market.curve, market.curve.rates, 12 * steps // steps_per_year).mean()
    rate = curve if forwards is None or discount is not None else forwards.mean()
    variances = steps_per_year * np.log(factors).var(axis=(0, 1))
    drifts = steps_per_year * np.log(factors.mean(axis=(0, 1)))
    noise = np.sqrt(variances * steps_per_year / count)
    variance = None
    if market.has_volatilities:
        variance = variances.sum() / (np.square(market.volatilities).sum() or np.inf)
    # The calmest index is the nearest to cash.
    calmest = variances.argmin()
    earned, margin = drifts[calmest], 2 * noise[calmest]
    if discount is not None:
        earned, margin = -np.log(discount[:, -1].mean()) * steps_per_year / steps, 0
    elif curve > _LOWEST_RATE / 10 and _is_far(ratio := rate / curve):
        if variance is None:
            borne_out = market.curve.quoted and np.isclose(ratio, _OTHER_STEPS, rtol=0.15).any()
        else:
            borne_out = ratio > 0 and not _is_far(variance / ratio)
        if borne_out:
            earned, rate, margin = rate, curve, 0
    interest = earned / rate if rate > _LOWEST_RATE / (1 if margin else 10) else None

    # No index is expected to earn so much, and none that hardly moves much more than cash.
    premiums = drifts - STANDARD_ERRORS / 2 * noise - max(rate, 0)
    longer = premiums.max() > _HIGHEST_PREMIUM
    longer |= variances[calmest] < 0.02**2 and premiums[calmest] > max(_BEYOND * rate, 0.02)
    if variance is None and interest is None:
        longer, shorter = longer or variances.max() > _HIGHEST_VOLATILITY**2, False
    elif variance is None:  # With nothing to bear it out, it must be beyond noise.
        longer |= earned - margin > _FAR * rate
        shorter = 0 < earned < rate / _FAR - margin
    elif interest is None:
        longer, shorter = longer or variance > _FAR, False
    else:
        longer |= interest > _FAR and variance > (_FAR if margin else _BEYOND)
        shorter = 0 < interest < 1 / _FAR and 0 < variance < 1 / _FAR
    if longer or shorter:
        step = "months" if steps_per_year == 12 else "years"
        moves = (
            f", and have {np.sqrt(variance):.2g} times the market's volatility" if variance else ""
        )
        moves = moves or f", and have a volatility of {np.sqrt(variances.max()):.0%}"
        raise InputError(
            f"{source}: the steps seem to be {'longer' if longer else 'shorter'} than {step}"
            f"{', as quarters are' * bool(longer and steps_per_year == 12)}. Taken as {step}, they "
            f"earn {earned:.1%} a year where the curve has {rate:.1%}{moves}. {cure}"
        )


def _is_far(ratio: float) -> bool:
    return not 1 / _FAR <= ratio <= _FAR
