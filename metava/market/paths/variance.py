"""Andersen's (2008) quadratic-exponential scheme for a `Heston` factor and its indices.

The variance at a step's end has its exact mean and variance. An index moves with the surprise in
it, and with a normal of its own. The martingale correction then makes its expected growth exact.

Where Andersen takes the trapezoid rule, the weights here give a step its exact expected variance.
They differ only in the square of κ times the step, so that ξ near 0 is lognormal whatever κ is.
"""

import math

import numpy as np

from metava._types import Floats
from metava.lanes.jit import lean_kernel
from metava.market.paths.heston import Heston

_SWITCH = 1.5  # The variance over the squared mean, above which a step may end at 0.


def advance(
    skew: Heston, years: float, opening: Floats, scores: Floats, volatilities: Floats, moves: Floats
) -> tuple[Floats, Floats]:
    """The factor at the end of each step of so many `years`, and its integral: (steps, paths).

    `scores` are its normals, (steps, paths). `moves` has the indices', (indices, steps, paths), and
    becomes their log returns over cash, at the `volatilities` (steps, indices).
    """
    variances, integrals = np.empty((len(scores) + 1, scores.shape[1])), np.empty(scores.shape)
    variances[0] = opening
    model = skew.mean_reversion, skew.volatility, skew.correlation
    given = np.ascontiguousarray(scores), np.ascontiguousarray(volatilities)
    _advance(*model, years, *given, moves, variances, integrals)
    return variances[1:], integrals


def score_of_zero(skew: Heston, years: float, opening: Floats) -> Floats:
    """The normal below which a step ends at a variance of 0, or minus infinity."""
    from scipy.special import ndtri

    speed, decay = skew.mean_reversion, math.exp(-skew.mean_reversion * years)
    spread = (1 - decay) / speed * (opening * decay + (1 - decay) / 2)
    ratio = skew.volatility**2 * spread / (1 + (opening - 1) * decay) ** 2
    return ndtri((ratio > _SWITCH) * (ratio - 1) / (ratio + 1))


@lean_kernel
def _advance(
    speed: float,
    xi: float,
    rho: float,
    years: float,
    scores: Floats,
    volatilities: Floats,
    moves: Floats,
    variances: Floats,
    integrals: Floats,
) -> None:
    decay, duration = math.exp(-speed * years), -math.expm1(-speed * years) / speed
    weight = math.tanh(speed * years / 2) / speed  # Of each end, in the integral.
    for step in range(len(scores)):
        for path in range(scores.shape[1]):
            opening, score = variances[step, path], scores[step, path]
            mean = 1 + (opening - 1) * decay
            spread = duration * (opening * decay + speed * duration / 2)  # The variance, over ξ².
            ratio = xi * xi * spread / (mean * mean)
            if ratio <= _SWITCH:  # The square of a normal, whose variance is `scale`.
                root = math.sqrt(1 - ratio / 2)
                scale, centre = mean * ratio / (2 + 2 * root), mean * root
                surprise = 2 * math.sqrt(scale * centre) * score + scale * (score * score - 1)
                closing = max(mean + surprise, 0.0)
            else:  # 0, or else exponential with the mean `scale`.
                scale, centre = mean * (ratio + 1) / 2, 0.0
                tail = math.erfc(score / math.sqrt(2)) * (ratio + 1) / 4
                closing = -scale * math.log(tail) if tail < 1 else 0.0
                surprise = closing - mean
            integral = weight * (opening + closing) + (years - 2 * weight)
            variances[step + 1, path], integrals[step, path] = closing, integral
            leverage = rho * math.sqrt((years + (opening - 1) * duration) / spread) / xi
            own = math.sqrt(integral)
            for index in range(len(moves)):
                sigma = volatilities[step, index]
                slope = sigma * (leverage - sigma * rho * rho * weight / 2)
                tilt = slope * scale
                # The log of the mean of exp(slope * surprise).
                if ratio <= _SWITCH:
                    mend = 2 * slope * tilt * centre / (1 - 2 * tilt) - tilt
                    mend -= math.log(1 - 2 * tilt) / 2
                else:
                    mend = math.log(1 + slope * mean / (1 - tilt)) - slope * mean
                move = sigma * own * (moves[index, step, path] - rho * score)
                move -= sigma * sigma * (1 - rho * rho) * integral / 2
                moves[index, step, path] = move + slope * surprise - mend
