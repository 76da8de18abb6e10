"""The portfolio's totals in any market of a region, with their errors."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from metava._types import Floats
from metava.estimators.proxy.region import APART, TWIST, Move, Region
from metava.estimators.proxy.surface import Surface

_NUDGE = 0.01  # Of an index, for the rhos' slopes in it.
_DOUBT = 0.25  # Of a delta's correction, which rests on such slopes.
_ROUNDING = 1e-6  # In basis points.


@dataclass(frozen=True, eq=False)
class MarketModel:
    """The totals before any move, and a `surface` of their changes.

    Columns are the value, the deltas, the rhos and any other Greeks. The value's change is mostly
    the Greeks' own integral: the surface has only what they leave, such as the volatilities' part.

    Attributes:
        level, level_se: (totals, columns). The portfolio's total is the first.
        interval: The standard errors in half of a 95% interval.
    """

    region: Region
    level: Floats
    level_se: Floats
    surface: Surface
    interval: float

    def at(
        self, returns: Floats, quotes: Floats, volatilities: Floats, totals: slice
    ) -> tuple[Floats, Floats]:
        """The `totals` and their standard errors, with `quotes` moved by so many basis points."""
        level, level_se = self.level[totals], self.level_se[totals].copy()
        greeks = slice(1, self._rhos.stop)
        move = Move(returns, self._shift_and_twist(quotes), volatilities)
        points = features(self.region, self.level[0], [move])
        (changes,), (variance,) = self.surface.at(points, totals)
        fit_se, steps = np.sqrt(variance), steps_of(self.region, move)
        changes[:, 0] += steps @ (level[:, greeks, None] + changes[:, greeks] / 2)
        # The Greeks' errors may all have one sign, so in the value they are simply added.
        fit_se[:, 0] = np.hypot(fit_se[:, 0], fit_se[:, greeks] @ np.abs(steps) / 2)
        level_se[:, 0] += level_se[:, greeks] @ np.abs(steps)
        found, se = level[..., None] + changes, np.hypot(level_se, fit_se)
        if np.abs(left := quotes - self.region.shapes @ move.curve).max() > _ROUNDING:
            found, se = self._with_remainder(found, se, move, left, totals)
        return found.mean(axis=-1), np.sqrt(se**2 + found.var(axis=-1, ddof=1) / found.shape[-1])

    @property
    def _rhos(self) -> slice:
        first = 1 + len(self.region.is_equity)
        return slice(first, first + len(self.region.shapes))

    @property
    def _weights(self) -> Floats:
        return _rho_shares(self.region, self.level[0])

    def _shift_and_twist(self, quotes: Floats) -> Floats:
        """By least squares, weighted by the rhos, so that what is left moves the Greeks least."""
        roots, limits = np.sqrt(self._weights), np.array([self.region.rates, TWIST])
        fitted = np.linalg.lstsq(self.region.shapes * roots[:, None], quotes * roots)[0]
        return fitted.clip(-limits, limits)

    def _with_remainder(
        self, found: Floats, se: Floats, move: Move, left: Floats, totals: slice
    ) -> tuple[Floats, Floats]:
        """Price what a shift and a twist have `left` of the quotes' moves, by the rhos.

        A delta's slope in a quote is that rho's slope in the index. No slope of one rho in another
        quote is known, so a Greek's error grows by what a shift of about that size would do.
        """
        nudges = _NUDGE * np.diag(1 + move.returns)
        moves = [move, move._replace(curve=np.add(move.curve, [1, 0]))]
        moves += [move._replace(returns=move.returns + nudge) for nudge in nudges]
        near, _ = self.surface.at(features(self.region, self.level[0], moves), totals)
        slopes, rhos, deltas = near[1:] - near[0], self._rhos, slice(1, self._rhos.start)
        added = np.zeros_like(found)
        added[:, 0] = left @ found[:, rhos]
        added[:, deltas] = (left @ slopes[1:, :, rhos]).swapaxes(0, 1) / _NUDGE

        sizes = np.full(found.shape[1], self._weights @ np.abs(left))
        sizes[rhos] += np.abs(left) * 2 / 3
        doubt = np.abs(slopes[0].mean(axis=-1)) * sizes + _DOUBT * np.abs(added.mean(axis=-1))
        doubt[:, 0] = (se + doubt / 2)[:, rhos] @ np.abs(left)
        return found + added, np.hypot(se, doubt)


def _rho_shares(region: Region, level: Floats) -> Floats:
    """Each quote's share of the rhos, and never quite 0."""
    rhos = np.abs(level[1 + len(region.is_equity) :][: len(region.shapes)]) + 1e-100
    return (rhos + 0.01 * rhos.mean()) / (1.01 * rhos.sum())


def steps_of(region: Region, move: Move) -> Floats:
    """How far a move goes in the units of each delta and rho."""
    return np.append(np.log1p(move.returns), region.shapes @ move.curve)


def features(region: Region, level: Floats, moves: Sequence[Move]) -> Floats:
    """The equities' common move, weighted by the deltas in `level`, and each index's own.

    Then the same for the volatilities; and the quotes' move, weighted by the rhos, and the twist.
    """
    returns, curve, volatilities = map(np.array, zip(*moves, strict=True))
    equity = region.is_equity
    weights = (np.abs(level[1 : 1 + len(equity)]) + 1e-100) * equity

    def parted(moves: Floats) -> Floats:
        common = moves @ weights[:, None] / (weights.sum() or 1)
        return np.hstack([common, moves - common * equity])

    return np.hstack(
        [
            parted(np.log1p(returns)) / max(region.equity, APART),
            parted(volatilities)[:, np.append(True, equity)] / (region.volatility or 1),
            np.c_[curve @ (_rho_shares(region, level) @ region.shapes), curve[:, 1]]
            / max(region.rates, TWIST),
        ]
    )
