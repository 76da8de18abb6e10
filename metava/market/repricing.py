"""The volatilities at which an equity index has its quoted prices, under skew and random rates.

A quote is the Black volatility of a put struck at the forward. The index's own volatility is
constant between tenors, and is found for one after the other.
"""

from collections.abc import Callable
from functools import cache, lru_cache, partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander
from scipy.special import erf, erfinv

from metava._types import Floats
from metava.errors import InputError
from metava.market.paths.heston import Heston, parts_of_a_step
from metava.market.paths.hull_white import HullWhite, quadrature

_HIGHEST = 2.0
_ROUNDING = 1e-4  # Of a price.
# A bond's volatility is taken at its mean over some steps: at most so many, and a part of its term.
_HELD, _PIECES = 36, 6
_TIMES, _SCORES, _WAVES, _VARIANCES = quadrature(16), quadrature(16), quadrature(20), 32

Past = list[tuple[float, float, float]]
"""From one year to another, the index's own volatility."""


class Setting(NamedTuple):
    """All that an index's options depend on, but its volatility.

    Attributes:
        with_index, with_variance: The short rate's correlations.
    """

    skew: Heston | None
    rates: HullWhite | None
    with_index: float
    with_variance: float


@lru_cache(maxsize=4096)
def own_volatilities(
    setting: Setting, tenors: tuple[float, ...], quotes: tuple[float, ...]
) -> tuple[float, ...]:
    """From the tenor before to each tenor."""
    past: Past = []
    for (start, term), quote in zip(pairwise([0, *tenors]), quotes, strict=True):
        fit = _fit_skewed if setting.skew else _fit_lognormal
        past.append((start, term, fit(setting, past, start, term, quote)))
    return tuple(volatility for *_, volatility in past)


def _bond(setting: Setting, term: float, start: float, end: float) -> tuple[float, float]:
    """The mean and the mean square, between two years, of the volatility of 1 due at `term`."""
    if not (rates := setting.rates):
        return 0.0, 0.0
    volatilities = rates.volatility * rates.duration(term - start - (end - start) * _TIMES[0])
    return volatilities @ _TIMES[1], volatilities**2 @ _TIMES[1]


def _fit_lognormal(setting: Setting, past: Past, start: float, term: float, quote: float) -> float:
    """The forward price is still lognormal, with a variance that is a quadratic."""
    least = 0.0
    for since, until, own in [*past, (start, term, 0.0)]:
        mean, square = _bond(setting, term, since, until)
        least += (own**2 + 2 * own * setting.with_index * mean + square) * (until - since)
    if (left := quote**2 * term - least) <= 0:
        raise _too_low(setting, start, term, quote, np.sqrt(least / term))
    shared = setting.with_index * mean
    return float(np.sqrt(shared**2 + left / (term - start)) - shared)


def _fit_skewed(setting: Setting, past: Past, start: float, term: float, quote: float) -> float:
    from scipy.optimize import brentq

    assert setting.skew is not None
    spread = max(quote * np.sqrt(term), 1e-9)
    price, excess = erf(spread / 8**0.5), cache(_Put(setting, term, spread).after(past, start))

    def implied(volatility: float) -> float:
        return erfinv(np.clip(price + excess(volatility), 0, 1 - 1e-12)) * np.sqrt(8 / term)

    if excess(0.0) > max(_ROUNDING * price, 1e-8):
        raise _too_low(setting, start, term, quote, implied(0.0))
    if excess(0.0) >= 0 or not quote:
        return 0.0
    low, high, highest = 0.0, quote, min(_HIGHEST, 0.999 * setting.skew.highest_volatility)
    while excess(high := min(1.5 * high, highest)) < 0:
        if high == highest:
            raise InputError(
                f"the quote of {quote:g} at tenor {term:g} is out of reach. With this [skew], the "
                f"highest volatility allowed, {highest:.3g} from year {start:g} on, gives only "
                f"{implied(highest):.4f}. Lower the quote, or skew.volatility."
            )
        low = high
    # In variances it is nearly a straight line.
    return brentq(lambda x: implied(x**0.5) ** 2 - quote**2, low**2, high**2, xtol=1e-12) ** 0.5


def _too_low(setting: Setting, start: float, term: float, quote: float, least: float) -> InputError:
    causes = ["the earlier quotes"] * bool(start) + ["the moves of [rates]"] * bool(setting.rates)
    return InputError(
        f"the quote of {quote:g} at tenor {term:g} is too low. Even if the index stood still from "
        f"year {start:g} on, {' and '.join(causes)} would give that put a volatility of "
        f"{np.ceil(1e4 * least) / 1e4:g}. Raise the quote above that, or lower those."
    )


class _Put:
    """One at the forward, priced on the very steps that make the paths, but with no sampling.

    No closed form allows for a rate that is correlated with the index, nor for the steps' bias.
    With S the discounted index and D the path's discount factor over the curve's, Lewis's (2001)
    formula needs the mean of S^w D^(1 - w) for w = 1/2 + iu. Given the variance's normals, all else
    is normal. So that mean is carried forward as weights on Chebyshev points of the variance.
    """

    def __init__(self, setting: Setting, term: float, spread: float) -> None:
        """`spread` is the standard deviation of the log that the quote stands for."""
        assert setting.skew is not None
        self._setting, self._skew, self._term, self._spread = setting, setting.skew, term, spread
        angles = 1.5 * _WAVES[0]
        self._powers = 0.5 + 2j * np.tan(angles) / spread
        self._squares = np.abs(self._powers) ** 2
        self._widths = 3 * _WAVES[1] / np.cos(angles) ** 2 / spread

        speed, xi = self._skew.mean_reversion, max(self._skew.volatility, 1e-3)
        tail, variance = (-(xi**2) * np.expm1(-n * speed * term) / (2 * speed) for n in (1, 2))
        ends = max(1 - 7 * variance**0.5, 0), 1 + 7 * variance**0.5 + 10 * tail
        low, high = np.log(np.add(ends, 0.2))
        self._middle, self._half, points = (low + high) / 2, (high - low) / 2, chebpts1(_VARIANCES)
        self._variances = np.exp(self._middle + self._half * points) - 0.2
        self._to_points = np.linalg.inv(chebvander(points, _VARIANCES - 1))

    def after(self, past: Past, start: float) -> Callable[[float], float]:
        """Its price over the quoted one, for the index's volatility from `start` on."""
        weights = np.tile(self._shares(np.ones(1)) + 0j, (len(self._powers), 1, 1))
        for stretch in past:
            weights = self._through(weights, *stretch)
        return partial(self._excess, weights, start)

    def _excess(self, weights: np.ndarray, start: float, volatility: float) -> float:
        ours = self._through(weights, start, self._term, volatility).real.sum(axis=(1, 2))
        quoted = np.exp(-self._squares * self._spread**2 / 2)
        return float(((quoted - ours) / self._squares) @ self._widths / np.pi)

    def _shares(self, variances: Floats) -> Floats:
        """Of each point, in a smooth function's value at these."""
        places = ((np.log(variances + 0.2) - self._middle) / self._half).clip(-1, 1)
        return chebvander(places, _VARIANCES - 1) @ self._to_points

    def _through(self, weights: np.ndarray, start: float, end: float, own: float) -> np.ndarray:
        from metava.market.paths.variance import advance

        setting, rho = self._setting, self._skew.correlation
        count = _steps(end - start) * int(parts_of_a_step(_steps(self._term)))
        years, powers = (end - start) / count, self._powers[:, None, None]
        scores, chances = self._scores(years)
        opening, moves = self._variances.repeat(scores.shape[1]), rho * scores.reshape(1, 1, -1)
        found = advance(self._skew, years, opening, scores.reshape(1, -1), np.array([[own]]), moves)
        closing, integrals, moves = (part.reshape(scores.shape) for part in (*found, moves))
        shares = self._shares(closing) * chances[..., None]
        alone, squares = own**2 * (1 - rho**2) * integrals, self._squares[:, None, None]
        shared = own * np.sqrt(integrals) * (setting.with_index - rho * setting.with_variance)
        held = int(np.ceil(min(self._term / years / _PIECES, _HELD)))
        held = held if setting.with_index or setting.with_variance else count
        for first in range(0, count, held):
            last = min(first + held, count)
            mean, square = _bond(setting, self._term, start + first * years, start + last * years)
            bond, pull = mean * np.sqrt(years), mean * np.sqrt(years) * setting.with_variance
            logs = powers * (moves + alone / 2) - (1 - powers) * pull * scores
            logs -= squares * (alone / 2 + shared * bond + square * years / 2)
            logs -= ((1 - powers) * pull) ** 2 / 2
            step = np.ascontiguousarray((np.exp(logs).swapaxes(0, 1) @ shares).swapaxes(0, 1))
            for _ in range(first, last):
                weights = weights @ step
        return weights

    def _scores(self, years: float) -> tuple[Floats, Floats]:
        """Values of a step's normal for each point, and their chances. They meet at its kink."""
        from metava.market.paths.variance import score_of_zero

        kink = score_of_zero(self._skew, years, self._variances)[:, None]
        kink = np.where(np.isfinite(kink), kink, 0)
        below, above = kink + 6, np.maximum(6.5 - kink, 3)
        scores = np.hstack([kink - below * _SCORES[0], kink + above * _SCORES[0]])
        chances = np.hstack([below * _SCORES[1], above * _SCORES[1]]) * np.exp(-(scores**2) / 2)
        return scores, chances / chances.sum(axis=1, keepdims=True)


def _steps(years: float) -> int:
    return max(int(np.ceil(12 * years - 0.01)), 1)
