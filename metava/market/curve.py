"""The swap curve, bootstrapped by QuantLib into the forward rates of the projection's steps."""

import datetime
import os
import threading
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from metava._types import Floats
from metava.errors import InputError

HORIZON_YEARS = 30
BASIS_POINT = 1e-4

# QuantLib's evaluation date is a global: one thread at a time may set it, and none may be
# holding it across a fork.
_QUANTLIB = threading.Lock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_QUANTLIB.acquire,
        after_in_parent=_QUANTLIB.release,
        after_in_child=_QUANTLIB.release,
    )


@dataclass(frozen=True)
class SwapCurve:
    """Par swap `rates` (0.01 is 1%) at `tenors` in years. The default is the US on 2014-06-11.

    Both legs are semi-annual, Actual/365 Fixed and modified following, with two settlement days
    on the Federal Reserve calendar. Discount factors are log-linear and extrapolated.
    """

    date: datetime.date = datetime.date(2014, 6, 11)
    tenors: tuple[float, ...] = (1, 2, 3, 4, 5, 7, 10, 30)
    rates: tuple[float, ...] = (0.0028, 0.0058, 0.0101, 0.0142, 0.0176, 0.0227, 0.0273, 0.0342)

    def __post_init__(self) -> None:
        object.__setattr__(self, "tenors", tuple(float(tenor) for tenor in self.tenors))
        object.__setattr__(self, "rates", tuple(float(rate) for rate in self.rates))
        if not self.tenors or len(self.tenors) != len(self.rates):
            raise InputError(
                f"The curve has {len(self.tenors)} tenors and {len(self.rates)} rates; "
                "give one rate for each tenor."
            )
        if not 1950 <= self.date.year <= 2099:
            raise InputError(f"The curve's date {self.date} must lie between 1950 and 2099.")
        previous = 0.0
        for tenor, rate in zip(self.tenors, self.rates, strict=True):
            if not previous < tenor <= 80 or abs(12 * tenor - round(12 * tenor)) > 1e-6:
                raise InputError(
                    f"Tenor {tenor:g} is out of place: tenors are whole months given in years, "
                    "in rising order, up to 80."
                )
            if not -0.05 <= rate <= 0.25:
                raise InputError(
                    f"The {tenor:g}-year swap rate is {rate:g}, outside -0.05 to 0.25. "
                    "Rates are fractions: write 2.73% as 0.0273."
                )
            previous = tenor

    @property
    def labels(self) -> list[str]:
        """The tenors as they appear in column names: `6m`, `1y`, `30y`."""
        months = (round(12 * tenor) for tenor in self.tenors)
        return [f"{count}m" if count % 12 else f"{count // 12}y" for count in months]

    def shifted(self, basis_points: float) -> "SwapCurve":
        """The curve with every swap rate moved by the same amount."""
        return replace(self, rates=tuple(rate + basis_points * BASIS_POINT for rate in self.rates))

    def forwards(self, steps_per_year: int = 12) -> Floats:
        """The simple Actual/365 forward rate over each step of the 30-year horizon."""
        return _bootstrap(self.date, self.tenors, self.rates, steps_per_year).copy()

    def shocked_forwards(self, basis_points: float, steps_per_year: int = 12) -> Floats:
        """Forwards with one swap rate at a time moved up, then down: (tenors, 2, steps)."""
        moves = np.eye(len(self.rates)) * basis_points * BASIS_POINT
        return np.array(
            [
                [
                    _bootstrap(self.date, self.tenors, tuple(self.rates + signed), steps_per_year)
                    for signed in (move, -move)
                ]
                for move in moves
            ]
        )


@lru_cache(maxsize=256)
def _bootstrap(
    date: datetime.date, tenors: tuple[float, ...], rates: tuple[float, ...], steps_per_year: int
) -> Floats:
    import QuantLib as ql

    with _QUANTLIB:
        today = ql.Date(date.day, date.month, date.year)
        calendar = ql.UnitedStates(ql.UnitedStates.FederalReserve)
        day_count, roll = ql.Actual365Fixed(), ql.ModifiedFollowing
        grid = [today] + [
            calendar.adjust(today + ql.Period(months, ql.Months), roll)
            for months in range(12 // steps_per_year, 12 * HORIZON_YEARS + 1, 12 // steps_per_year)
        ]
        with ql.SavedSettings():
            ql.Settings.instance().evaluationDate = today
            floating = ql.IborIndex(
                "floating", ql.Period("6M"), 2, ql.USDCurrency(), calendar, roll, False, day_count
            )
            terms = (calendar, ql.Semiannual, roll, day_count, floating)
            swaps = [
                ql.SwapRateHelper(float(rate), ql.Period(round(12 * tenor), ql.Months), *terms)
                for tenor, rate in zip(tenors, rates, strict=True)
            ]
            curve = ql.PiecewiseLogLinearDiscount(today, swaps, day_count)
            try:
                discount = np.array([curve.discount(day, True) for day in grid])
            except RuntimeError as error:
                raise InputError(
                    f"No curve fits the swap rates {[float(rate) for rate in rates]}; "
                    f"check them for a slip. ({error})"
                ) from None
            finally:
                del curve, swaps, floating  # They watch the global date: let go under the lock.
    years = np.diff([day.serialNumber() for day in grid]) / 365
    return (discount[:-1] / discount[1:] - 1) / years
