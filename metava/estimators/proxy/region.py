"""The markets that a proxy is fitted over, and where among them a given one lies."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from metava._types import Bools, Floats
from metava.errors import InputError, located
from metava.market import Market
from metava.market.curves.curve import BASIS_POINT

APART = 0.05
"""How far an index may move from the equities' common move or, if it is no equity, from 0."""
TWIST = 30.0
"""In basis points: the most at the last tenor, and the opposite at the first."""
VOLATILITY_APART = 0.4
"""How far an equity's volatility may move from their common move, as a share of its range."""
REMAINDER = 25.0
"""In basis points: how far a quote may lie from the shifted and twisted curve."""
DAYS = 7
_ROUNDING = 1e-9
_REFIT = "Fit a proxy in the new market, or run `metava estimate`."


class Move(NamedTuple):
    """From a proxy's market to another.

    Attributes:
        returns: Of each index, as fractions.
        curve: The shift and the twist, in basis points.
        volatilities: Added to each index's.
    """

    returns: Floats
    curve: Floats
    volatilities: Floats


@dataclass(frozen=True)
class Region:
    """A `market`, and how far the equities, the curve and the volatilities may move either way."""

    market: Market
    equity: float
    rates: float
    volatility: float

    @cached_property
    def is_equity(self) -> Bools:
        """By index."""
        return self.market.is_equity

    @cached_property
    def shapes(self) -> Floats:
        """What a basis point of shift, and one of twist, add to each quote: (tenors, 2)."""
        tenors = np.array(self.market.curve.tenors)
        twist = 2 * (tenors - tenors[0]) / np.ptp(tenors) - 1 if len(tenors) > 1 else [0]
        return np.column_stack([np.ones(len(tenors)), twist])

    def moved(self, move: Move) -> Market:
        """The market after a move. Its returns are for the funds."""
        market, (shift, twist) = self.market, move.curve
        with located(f"With the curve shifted by {shift:+.0f} bp and twisted by {twist:+.0f}"):
            quotes = market.curve.rates + self.shapes @ move.curve * BASIS_POINT
            market = replace(market, curve=replace(market.curve, rates=tuple(quotes)))
        return market.with_volatility(move.volatilities) if move.volatilities.any() else market

    def check_returns(self, returns: Floats) -> None:
        """Refuse any that are outside the range."""
        for name, move, equity in zip(self.market.indices, returns, self.is_equity, strict=True):
            if abs(move) > (limit := APART + self.equity * equity) + _ROUNDING:
                cure = "Fit a proxy with a larger --equity." if equity else _REFIT
                raise InputError(
                    f"The move of {name!r}, {move:+g}, is outside the fitted range of "
                    f"±{limit:g}. {cure}"
                )
        self._check_together(returns, APART, "moves")

    def quote_moves(self, market: Market) -> Floats:
        """In basis points. Refuses another basis, and a curve outside the range."""
        old, new = self.market.curve, market.curve
        free = "curve", "volatilities", "term_volatilities", "durations"  # No value uses the last.
        changed = _differences(self.market, market, *free)
        if old.kind != new.kind:
            changed.append("curve kind")
        else:
            changed += [f"curve {name}" for name in _differences(old, new, "date", "rates")]
        if changed == ["skew"] and (skew := self.market.skew) and market.skew:
            lines = "; ".join(f"{key} = {value}" for key, value in vars(skew).items())
            raise InputError(
                "its skew is not the proxy's, which cannot follow a change in it. A surface is "
                "calibrated anew to each curve, so even the same one gives another skew. To hold "
                f"the skew still, give these under [skew], with no surface: {lines}. "
                "To follow it, run `metava estimate`."
            )
        if changed:
            raise InputError(
                f"this differs from the proxy's market in: {', '.join(changed)}. A proxy can "
                f"follow only the curve's quotes and the equity volatilities. {_REFIT}"
            )
        if abs(days := (new.date - old.date).days) > DAYS:
            way = "later" if days > 0 else "earlier"
            raise InputError(
                f"the curve of {new.date} is {abs(days):,} days {way} than the proxy's, of "
                f"{old.date}, and the limit is {DAYS} days. {_REFIT}"
            )
        moves = np.subtract(new.rates, old.rates) / BASIS_POINT
        shift, twist = fitted = np.linalg.lstsq(self.shapes, moves)[0]
        left = moves - self.shapes @ fitted
        worst = np.abs(left).argmax()
        for what, move, limit, cure in [
            ("the curve's shift", shift, self.rates, "Fit a proxy with a larger --rates."),
            ("the curve's twist", twist, TWIST, _REFIT),
            (
                f"beyond a shift and twist, the {new.labels[worst]} quote's move",
                left[worst],
                REMAINDER,
                _REFIT,
            ),
        ]:
            if abs(move) > limit + 1e-6:
                raise InputError(
                    f"{what} is {move:+.1f} bp, outside the fitted range of ±{limit:g} bp. {cure}"
                )
        return moves

    def volatility_moves(self, market: Market) -> Floats:
        """By index, in a market of the same basis. Refuses any that are outside the range."""
        by_term = market.implied_volatilities - self.market.implied_volatilities
        for name, moves, equity in zip(market.indices, by_term, self.is_equity, strict=True):
            move, start = moves.mean(), f"the volatility of {name!r} has moved by"
            if np.ptp(moves) > _ROUNDING:
                raise InputError(
                    f"{start} {moves.min():+g} at one tenor and {moves.max():+g} at another, but a "
                    f"proxy can follow only the same move at all of them. {_REFIT}"
                )
            if abs(move) > _ROUNDING and not equity:
                raise InputError(f"{start} {move:+g}, but only equities' may move. {_REFIT}")
            if abs(move) > self.volatility + _ROUNDING:
                raise InputError(
                    f"{start} {move:+g}, outside the fitted range of ±{self.volatility:g}. "
                    "Fit a proxy with a larger --volatility."
                )
        moves = by_term.mean(axis=1)
        self._check_together(moves, VOLATILITY_APART * self.volatility, "volatilities' moves")
        return moves

    def _check_together(self, moves: Floats, apart: float, what: str) -> None:
        own, names = moves[self.is_equity], self.market.equities
        if names and np.ptp(own) > 2 * apart + _ROUNDING:
            raise InputError(
                f"The {what} of {names[own.argmin()]!r} and {names[own.argmax()]!r}, "
                f"{own.min():+g} and {own.max():+g}, are outside the fitted range, in which "
                f"equities are at most {2 * apart:g} apart. {_REFIT}"
            )


def _differences(old: Any, new: Any, *free: str) -> list[str]:
    """The fields of a dataclass that differ, but for those that are `free` to."""
    names = (each.name for each in fields(old) if each.compare and each.name not in free)
    return [name for name in names if getattr(old, name) != getattr(new, name)]
