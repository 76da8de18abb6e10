"""The moves at which a proxy's samples are valued. Those in a list share a market's paths."""

from itertools import chain

import numpy as np
from scipy.stats import qmc

from metava._types import Floats
from metava.estimators.proxy.region import APART, TWIST, VOLATILITY_APART, Move, Region
from metava.estimators.proxy.surface import IN_EACH

Design = list[list[Move]]
"""The first move of all is none."""

_MARKETS = 64
_REACH = 0.9  # Of each axis, so that little lies beyond.


def along_axes(region: Region) -> Design:
    """The equities, the curve and the volatilities, each alone, down and up."""
    none, equity, ways = _no_move(region), region.is_equity, (-_REACH, _REACH)
    returns = [none._replace(returns=x * (region.equity + APART / 2) * equity) for x in ways]
    rates = [[none._replace(curve=np.array([x * region.rates, 0]))] for x in ways]
    volatilities = [[none._replace(volatilities=x * region.volatility * equity)] for x in ways]
    return [
        [none, *returns * bool(equity.any())],
        *rates * bool(region.rates),
        *volatilities * bool(region.volatility),
    ]


def throughout(region: Region) -> Design:
    """Sobol points over the whole range, more of them near its edges, where a fit is weakest."""
    equity, count, most = region.is_equity, len(region.is_equity), region.volatility
    markets = _MARKETS * (1 + (count > 10))
    funds = _spread(markets * IN_EACH, 1 + count)
    returns = funds[:, :1] * region.equity * equity + funds[:, 1:] * APART
    design = [[_no_move(region)]]
    for at, own in zip(_spread(markets, 3 + count), np.split(returns, markets), strict=True):
        curve = at[:2] * [region.rates, TWIST * region.shapes[:, 1].any()]
        volatilities = most * (at[2] + VOLATILITY_APART * at[3:]).clip(-1, 1) * equity
        design.append([Move(each, curve, volatilities) for each in own])
    # With these too, a kink at one of them does not pass for the small sample's error.
    for move, other in zip([*chain(*along_axes(region))][1:], returns, strict=False):
        design.append([move, move._replace(returns=other)])
    return design


def _no_move(region: Region) -> Move:
    return Move(np.zeros(len(region.is_equity)), np.zeros(2), np.zeros(len(region.is_equity)))


def _spread(count: int, dimensions: int) -> Floats:
    return np.sin(np.pi * (qmc.Sobol(dimensions, rng=count).random(count) - 0.5))
