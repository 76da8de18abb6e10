"""The market of a later day: today's volatilities, on the curve that today's has become."""

from dataclasses import dataclass, replace

import numpy as np

from metava._types import Floats
from metava.market.curves.bootstrap import Discounts
from metava.market.curves.curve import MONTH_DAYS, Curve, Quotes
from metava.market.model import Market


@dataclass(frozen=True)
class RolledCurve(Curve):
    """The `interest` accumulated to each month from 0. Its one quote is a spread on every rate."""

    kind = "rolled"
    interest: tuple[float, ...] = ()

    def nodes(self, rates: Quotes) -> Discounts:
        months = np.arange(len(self.interest))
        return Discounts(months * MONTH_DAYS, np.exp(-(self.interest + rates[0] * months / 12)))


def zero_interest(
    market: Market, interest: Floats, month: int, factor: Floats | float, ahead: np.ndarray
) -> Floats:
    """Minus the log of the price, in `month`, of 1 so many months `ahead`: (..., ahead).

    `interest` is today's, to each month from 0, and `factor` is the Hull-White factor then.
    """
    rolled = interest[month + ahead] - interest[month]
    logs, durations = market.rates.bond_terms(month / 12, ahead / 12) if market.rates else (0, 0)
    return rolled - logs + np.asarray(factor)[..., None] * durations


def rolled(market: Market, interest: Floats, month: int = 0, factor: float = 0.0) -> Market:
    """The market in `month`. Its one rho is that of a parallel move of the continuous rates."""
    later = zero_interest(market, interest, month, factor, np.arange(len(interest) - month))
    return replace(market, curve=RolledCurve(market.curve.date, (1,), (0,), (*later.tolist(),)))
