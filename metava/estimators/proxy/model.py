"""The portfolio's totals in any market of a region, with their errors."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from metava._types import Floats
from metava.estimators.proxy.region import APART, TWIST, Move, Region
from metava.estimators.proxy.surface import Surface

_NUDGE = 1.0  # In basis points, for the slopes in the curve's shift.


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
        level, level_se, count = self.level[totals], self.level_se[totals], len(returns)
        greeks = slice(1, 1 + count + len(quotes))
        move = Move(returns, self._shift_and_twist(quotes), volatilities)
        nudged = move._replace(curve=np.add(move.curve, [_NUDGE, 0]))
        points = features(self.region, self.level[0], [move, nudged])
        (changes, further), (variance, _) = self.surface.at(points, totals)
        by_shift = np.abs(further - changes).mean(axis=-1) / _NUDGE

        steps, left = steps_of(self.region, move), quotes - self.region.shapes @ move.curve
        # The trapezoid rule takes half of each Greek's change; what is `left` takes the new rhos.
        on_level = steps + np.append(np.zeros(count), left)
        on_change = on_level - steps / 2
        changes[:, 0] += (level[:, greeks] @ on_level)[:, None] + on_change @ changes[:, greeks]

        # The Greeks' errors may all have one sign, so in the value they are simply added.
        fit_se, level_se = np.sqrt(variance), level_se.copy()
        fit_se[:, 0] = np.hypot(fit_se[:, 0], fit_se[:, greeks] @ np.abs(on_change))
        level_se[:, 0] += level_se[:, greeks] @ np.abs(on_level)
        # What is left of the curve's move may change a Greek as much as a shift of its size does.
        curve_se = by_shift * np.abs(left).max() / self.interval
        curve_se[:, 0] = curve_se[:, greeks] @ np.abs(on_level - steps) / 2
        sample_variance = changes.var(axis=-1, ddof=1) / changes.shape[-1]
        se = np.sqrt(level_se**2 + sample_variance + fit_se**2 + curve_se**2)
        return level + changes.mean(axis=-1), se

    def _shift_and_twist(self, quotes: Floats) -> Floats:
        """By least squares, weighted by the rhos, so that what is left moves the Greeks least."""
        rhos = np.abs(self.level[0, 1 + len(self.region.is_equity) :][: len(quotes)])
        roots, limits = np.sqrt(rhos + 0.01 * rhos.mean()), np.array([self.region.rates, TWIST])
        fitted = np.linalg.lstsq(self.region.shapes * roots[:, None], quotes * roots)[0]
        return fitted.clip(-limits, limits)


def steps_of(region: Region, move: Move) -> Floats:
    """How far a move goes in the units of each delta and rho."""
    return np.append(np.log1p(move.returns), region.shapes @ move.curve)


def features(region: Region, level: Floats, moves: Sequence[Move]) -> Floats:
    """The equities' common move, weighted by the deltas in `level`, and each index's own.

    Then the same for the volatilities; and the curve's shift and twist. All are about 1 at most.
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
            curve / max(region.rates, TWIST),
        ]
    )
