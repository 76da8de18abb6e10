"""QuantLib's bootstrap of a swap curve, kept apart from a caller's own use of QuantLib.

Its settings, its calendars' holidays and its indices' fixings belong to the whole process. None of
them may move our curve, and we leave them as we found them.
"""

import datetime
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np

from metava._types import Floats
from metava.errors import InputError

# One thread at a time may change the settings, and none may be holding them across a fork.
_QUANTLIB = threading.Lock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_QUANTLIB.acquire,
        after_in_parent=_QUANTLIB.release,
        after_in_child=_QUANTLIB.release,
    )


class Discounts(NamedTuple):
    """Discount factors, at so many days after the curve's date. The first is 1, on day 0."""

    days: Floats
    factors: Floats


@lru_cache(maxsize=256)
def bootstrap(
    date: datetime.date, tenors: tuple[float, ...], rates: tuple[float, ...], months: range | None
) -> Discounts:
    """The curve on the business days `months` after `date`, or else at its own nodes."""
    import QuantLib as ql

    today = ql.Date(date.day, date.month, date.year)
    with _QUANTLIB, _own_settings(today):
        calendar, day_count, roll = _calendar(), ql.Actual365Fixed(), ql.ModifiedFollowing
        # Fixings are stored under an index's name, so ours has one that no caller's has.
        floating = ql.IborIndex(
            __name__, ql.Period("6M"), 2, ql.USDCurrency(), calendar, roll, False, day_count
        )
        terms = (calendar, ql.Semiannual, roll, day_count, floating)
        # The defaults, in order: the last argument, par coupons, cannot be given by name.
        terms_up_to_coupons = (
            *(*terms, ql.QuoteHandle(), ql.Period(0, ql.Days), ql.YieldTermStructureHandle()),
            *(ql.nullInt(), ql.Pillar.LastRelevantDate, ql.Date(), False),
        )
        swaps = [
            ql.SwapRateHelper(
                float(rate), ql.Period(round(12 * tenor), ql.Months), *terms_up_to_coupons, False
            )
            for tenor, rate in zip(tenors, rates, strict=True)
        ]
        curve = ql.PiecewiseLogLinearDiscount(today, swaps, day_count)
        try:
            if months is None:
                grid = curve.dates()
            else:
                later = (today + ql.Period(count, ql.Months) for count in months)
                grid = [today, *(calendar.adjust(day, roll) for day in later)]
            factors = np.array([curve.discount(day, True) for day in grid])
        except RuntimeError as error:
            raise InputError(
                f"No curve fits the swap rates {[float(rate) for rate in rates]}; "
                f"check them for a slip. ({error})"
            ) from None
        finally:  # They watch the global date: let go under the lock.
            del curve, swaps, floating, terms, terms_up_to_coupons
    return Discounts(np.array([day - today for day in grid], float), factors)


@contextmanager
def _own_settings(today: Any) -> Iterator[None]:
    import QuantLib as ql

    settings = ql.Settings.instance()
    follows_the_clock = _follows_the_clock()
    try:
        with ql.SavedSettings():
            settings.evaluationDate = today
            settings.enforcesTodaysHistoricFixings = False
            settings.includeReferenceDateEvents = False
            settings.includeTodaysCashFlows = False
            yield
    finally:
        if follows_the_clock:  # `SavedSettings` would leave it fixed at today.
            settings.resetEvaluationDate()


def _follows_the_clock() -> bool:
    """Whether the evaluation date is unset. Only then is fixing it announced as a change."""
    import QuantLib as ql

    changes: list[bool] = []
    moving = ql.FlatForward(0, ql.NullCalendar(), 0.0, ql.Actual365Fixed())
    observer = ql.Observer(lambda: changes.append(True))
    observer.registerWith(ql.YieldTermStructureHandle(moving))
    moving.discount(1.0)  # A curve passes a change on only once it has been calculated.
    ql.Settings.instance().anchorEvaluationDate()
    return bool(changes)


@cache
def _calendar() -> Any:
    """The Federal Reserve's. QuantLib's own is shared, so this copy undoes a caller's changes."""
    import QuantLib as ql

    shared, calendar = ql.UnitedStates(ql.UnitedStates.FederalReserve), ql.BespokeCalendar(__name__)
    calendar.addWeekend(ql.Saturday)
    calendar.addWeekend(ql.Sunday)
    holidays = shared.holidayList(ql.Date(1, 1, 1949), ql.Date(31, 12, 2198))
    for day in {*holidays, *shared.removedHolidays()} - {*shared.addedHolidays()}:
        calendar.addHoliday(day)
    return calendar
