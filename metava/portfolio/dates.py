"""Counting a contract's months, where the day counts. Dates are NumPy `datetime64` arrays.

Policy month m ends on the issue date plus m months, or on that month's last day. Step j of a
projection completes the j-th policy month that is still open on the valuation date.
"""

import numpy as np

from metava._types import Ints
from metava.portfolio.validation import MAX_AGE

_DAY = np.timedelta64(1, "D")


def _in_unit(dates: np.ndarray, unit: str) -> np.ndarray:
    """From days to months or back. NumPy's calendar is slow, so many dates share a table."""
    if np.size(dates) > 1000:
        counts = dates.view(np.int64)
        if (last := int(counts.max())) - (first := int(counts.min())) < counts.size:
            table = np.arange(first, last + 1).view(dates.dtype).astype(f"datetime64[{unit}]")
            return table[counts - first]
    return dates.astype(f"datetime64[{unit}]")


def _month(dates: np.ndarray) -> np.ndarray:
    return _in_unit(dates.astype("datetime64[D]"), "M")


def month_number(dates: np.ndarray) -> Ints:
    """Each date's calendar month, as a running count."""
    return _month(dates).astype(np.int64)


def open_month(dates: np.ndarray) -> Ints:
    """The first month whose return is not yet known on each date. Its last day closes a month."""
    return month_number(dates + _DAY)


def add_months(dates: np.ndarray, months: Ints) -> np.ndarray:
    """The same day of a later month, or that month's last day."""
    month = _month(dates)
    later = month + months.astype("timedelta64[M]")
    now, then, following = (_in_unit(each, "D") for each in (month, later, later + 1))
    return np.minimum(then + (dates - now), following - _DAY)


def whole_months(start: np.ndarray, end: np.ndarray) -> Ints:
    """The months from `start` that have ended by `end`: 11 from 31 July to 30 June."""
    months = month_number(end) - month_number(start)
    return months - (add_months(start, months) > end)


def age_last_birthday(born: np.ndarray, on: np.ndarray) -> Ints:
    """Whole years of age. A 29 February birthday falls on 1 March in other years."""
    day_born, day_on = (dates - dates.astype("datetime64[M]") for dates in (born, on))
    return (month_number(on) - month_number(born) - (day_on < day_born)) // 12


def step_ends(today: np.ndarray, months: Ints) -> np.ndarray:
    """The dates so many months after `today`; month ends, if it is one."""
    tomorrow = today + _DAY
    month_end = open_month(today) > month_number(today)
    return np.where(month_end, add_months(tomorrow, months) - _DAY, add_months(today, months))


def months_run_and_left(
    issue: np.ndarray, today: np.ndarray, maturity: np.ndarray
) -> tuple[Ints, Ints]:
    """The whole months since issue, and the step of maturity, which is 0 or less once it is past.

    That is the first step that ends on or after the maturity date. A maturity on an anniversary
    takes the anniversary's step, so that it never comes before its last roll-up. A contract for
    life, whose maturity is NaT, gets a step that nobody lives to see.
    """
    if (for_life := np.isnat(maturity)).any():
        maturity = np.where(for_life, today + 366 * MAX_AGE * _DAY, maturity)
    run, term = whole_months(issue, today), month_number(maturity) - month_number(issue)
    left = month_number(maturity) - month_number(today)
    left += step_ends(today, left) < maturity
    on_anniversary = (term % 12 == 0) & (add_months(issue, term) == maturity)
    return run, np.where(on_anniversary, term - run, left)
