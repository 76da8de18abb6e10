"""The futures and swaps that a desk hedges with, and what they gain as the market moves."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Annotated, Self

import numpy as np

from metava._types import Floats
from metava.errors import InputError, suggest
from metava.keys import between, such_that
from metava.market.curves.curve import BASIS_POINT, LONGEST_TENOR, Curve, Quotes, exact_forwards
from metava.market.model import Market

_Positive = Annotated[float, such_that(lambda x: x > 0, "It must be above 0.")]
_WHOLE_MONTHS = such_that(
    lambda years: round(12 * years) > 0 and abs(12 * years - round(12 * years)) < 0.01,
    "A tenor is whole months given in years: write 18 months as 1.5.",
)


@dataclass(frozen=True)
class Future:
    """It moves by the same share as its `index`, and has no rho. `held` is negative if short."""

    name: Annotated[str, such_that(str.strip, "Give the future a name.")]
    index: str
    multiplier: _Positive
    price: _Positive
    held: int = 0


@dataclass(frozen=True)
class Swap:
    """A swap that starts today at par. `held` is its notional, positive if it receives fixed.

    Half-yearly payments count back from the end, so the first may be short.
    """

    tenor: Annotated[float, between(0, LONGEST_TENOR, "It is in years."), _WHOLE_MONTHS]
    held: float = 0.0

    @property
    def months(self) -> int:
        """To its end."""
        return round(12 * self.tenor)

    @property
    def name(self) -> str:
        """`swap10y`, or `swap18m`."""
        return f"swap{self.months}m" if self.months % 12 else f"swap{self.months // 12}y"

    def gain(self, curve: Curve, quotes: Quotes) -> float:
        """On 1 of notional, if the curve's quotes at once become these."""
        (annuity, floating), (new_annuity, new_floating) = (
            self._legs(curve, rates) for rates in (curve.rates, quotes)
        )
        return floating * (new_annuity / annuity) - new_floating

    def rhos(self, curve: Curve) -> Floats:
        """The gain on 1 of notional for a basis point on each quote."""
        moves = BASIS_POINT * np.eye(len(curve.rates))
        up, down = ([self.gain(curve, tuple(curve.rates + x)) for x in m] for m in (moves, -moves))
        return np.subtract(up, down) / 2

    def _legs(self, curve: Curve, quotes: Quotes) -> tuple[float, float]:
        """The values of a fixed rate of 1, and of the floating rate."""
        discount = np.exp(-np.cumsum(exact_forwards(curve, quotes, self.months)) / 12)
        paid = np.arange(self.months, 0, -6)
        return float(np.minimum(paid, 6) / 12 @ discount[paid - 1]), float(1 - discount[-1])


@dataclass(frozen=True)
class Hedges:
    """The instruments that may be traded, each with what is held of it."""

    futures: tuple[Future, ...] = ()
    swaps: tuple[Swap, ...] = ()

    @property
    def instruments(self) -> list[Future | Swap]:
        """The futures, and then the swaps."""
        return [*self.futures, *self.swaps]

    def check(self, market: Market) -> None:
        """Refuse instruments that the market lacks, or among which no trade could be shared."""
        if not self.instruments:
            raise InputError("there is no instrument. Add [[futures]] or [[swaps]].")
        on_index: dict[str, Future] = {}
        for future in self.futures:
            if future.index not in market.indices:
                raise InputError(
                    f"the future {future.name!r} is on {future.index!r}, which is not an index of "
                    f"the market. {suggest(future.index, market.indices)}"
                )
            if (first := on_index.setdefault(future.index, future)) is not future:
                raise InputError(
                    f"the futures {first.name!r} and {future.name!r} are both on {future.index!r}, "
                    "so either could hedge it. Keep the one that you trade, and count the other "
                    "in its held."
                )
        names = Counter(each.name for each in self.instruments)
        for name in (name for name, count in names.items() if count > 1):
            raise InputError(
                f"{names[name]} instruments are named {name!r}. Give each future a name of its "
                "own, and each tenor one swap, with all that is held of it."
            )

    def moved(self, market: Market, returns: Floats) -> Self:
        """With the futures' prices after each index's return, as a fraction."""
        factors = dict(zip(market.indices, 1 + np.asarray(returns), strict=True))
        futures = (replace(x, price=x.price * float(factors[x.index])) for x in self.futures)
        return replace(self, futures=tuple(futures))

    def gain(self, market: Market, returns: Floats, quotes: Quotes) -> float:
        """On what is held, from the indices' instant `returns` and the curve's new `quotes`."""
        by_index = dict(zip(market.indices, returns, strict=True))
        futures = sum(x.held * x.multiplier * x.price * by_index[x.index] for x in self.futures)
        return float(futures + sum(x.held * x.gain(market.curve, quotes) for x in self.swaps))
