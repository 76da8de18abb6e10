"""Fit the default regimes to the Academy's points: python experiments/hedge_regimes.py

Given its number of turbulent months, the growth is lognormal, so its quantiles are exact. A tail
that is too thin counts five times as much as one that is too thick.
"""

import numpy as np
from scipy.optimize import brentq, least_squares
from scipy.special import ndtr

from metava.market.paths.regimes import ACADEMY, ACADEMY_LEVELS, FITTED


def growth(parameters, years):
    drifts, volatilities, stays = np.reshape(parameters, (2, 3)).T
    leaving, months = 1 / stays, 12 * years
    chances = np.zeros(
        (2, months + 1)
    )  # By the next month's regime, and the turbulent ones so far.
    chances[:, 0] = stays / stays.sum()
    for _ in range(months):
        chances[1] = np.roll(chances[1], 1)
        chances += (leaving[:, None] * chances)[::-1] - leaving[:, None] * chances
    chances, turbulent = chances.sum(axis=0), np.arange(months + 1)
    spent = np.column_stack([months - turbulent, turbulent]) / 12
    centres, spreads = spent @ (drifts - volatilities**2 / 2), np.sqrt(spent @ volatilities**2)

    def below(log, level):
        return chances @ ndtr((log - centres) / spreads) - level

    quantiles = [brentq(below, -9, 9, level) for level in ACADEMY_LEVELS]
    return np.append(np.exp(quantiles), chances @ np.exp(spent @ drifts))


def misses(parameters):
    gaps = np.log([growth(parameters, years) / points for years, points in ACADEMY.items()])
    thin = gaps * [1, 1, 1, -1, -1, -1, 0] > 0
    return np.nan_to_num(gaps * (1 + 4 * thin) / np.sqrt([*ACADEMY])[:, None]).ravel()


shipped = [x for regime in FITTED for x in (regime.drifts, regime.volatilities, regime.months)]
fit = least_squares(misses, shipped, bounds=([-1, 0.05, 1.5] * 2, [1, 0.5, 200] * 2), x_scale="jac")
np.set_printoptions(precision=3, suppress=True)
print("Drift, volatility and months, calm and then turbulent:", fit.x)
for years, points in ACADEMY.items():
    print(
        f"{years:2} years, shipped {growth(shipped, years)}\n          Academy {np.array(points)}"
    )
