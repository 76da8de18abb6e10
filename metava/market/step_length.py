"""Whether the steps of paths from elsewhere are as long as they are taken to be.

No file says so. But interest and variance both grow with a step's length, so quarters that pass as
months have three times the market's of each, and are still martingales.
"""

import numpy as np

from metava._types import Floats
from metava.errors import InputError
from metava.market.curve import exact_forwards
from metava.market.discount import STANDARD_ERRORS
from metava.market.model import Market

_FAR, _BEYOND = 2.2, 1.5
"""A ratio to the market's that tells of other steps, and one that bears such a sign out."""
_LOWEST_RATE, _HIGHEST_RETURN = 0.005, 0.17
"""Yearly. A ratio to a lower rate means nothing, and no index is expected to earn more."""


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
    earned, exact = drifts[variances.argmin()], False
    if discount is not None:
        earned, exact = -np.log(discount[:, -1].mean()) * steps_per_year / steps, True
    elif curve > _LOWEST_RATE and rate > 0 and _is_far(rate / curve):
        borne_out = (
            market.curve.quoted if variance is None else not _is_far(variance * curve / rate)
        )
        if borne_out:
            earned, rate, exact = rate, curve, True
    interest = earned / rate if rate > _LOWEST_RATE else None

    excessive = (drifts - STANDARD_ERRORS / 2 * noise > _HIGHEST_RETURN).any()
    if variance is None:
        # With nothing to bear it out, it must be beyond noise.
        margin = 0 if exact else 2 * noise[variances.argmin()]
        longer = excessive or (interest is not None and earned - margin > _FAR * rate)
        shorter = interest is not None and 0 < earned < rate / _FAR - margin
    else:
        exact &= interest is not None
        longer = variance > (_BEYOND if exact else _FAR) and (interest is None or interest > _FAR)
        longer |= excessive and variance > 1
        shorter = interest is not None and 0 < interest < 1 / _FAR and 0 < variance < 1 / _FAR
    if longer or shorter:
        step = "months" if steps_per_year == 12 else "years"
        moves = (
            f", and have {np.sqrt(variance):.2g} times the market's volatility" if variance else ""
        )
        raise InputError(
            f"{source}: the steps seem to be {'longer' if longer else 'shorter'} than {step}"
            f"{', as quarters are' * bool(longer and steps_per_year == 12)}. Taken as {step}, they "
            f"earn {earned:.1%} a year where the curve has {rate:.1%}{moves}. {cure}"
        )


def _is_far(ratio: float) -> bool:
    return not 1 / _FAR <= ratio <= _FAR
