"""The curves of swap, zero and par rates, and the forward rates of the projection's steps."""

import datetime
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import ClassVar, Self

import numpy as np

from metava._types import Floats
from metava.errors import InputError, look_up
from metava.market.curves.bootstrap import Discounts, bootstrap

HORIZON_YEARS = 30
LONGEST_TENOR = 150
BASIS_POINT = 1e-4
MONTH_DAYS = 365.25 / 12
_AS_CONTINUOUS: dict[str, Callable[[Floats], Floats]] = {"continuous": np.array, "annual": np.log1p}

Quotes = tuple[float, ...]


@dataclass(frozen=True)
class Curve(ABC):
    """Quoted `rates` (0.01 is 1%) at `tenors` in years. Discount factors are log-linear."""

    kind: ClassVar[str]
    quoted: ClassVar[bool] = True
    """False for a swap curve that was given no rates, and so has those of 2014."""
    date: datetime.date
    tenors: tuple[float, ...]
    rates: tuple[float, ...]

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
        if self.tenors[-1] > 80 and not any(tenor % 6 for tenor in self.tenors if tenor > 12):
            raise InputError(
                f"The tenors, up to {self.tenors[-1]:g}, look like months. Give them in years."
            )
        # QuantLib's dates end with 2199.
        longest = (
            min(LONGEST_TENOR, 2198 - self.date.year) if self.kind == "swap" else LONGEST_TENOR
        )
        previous = 0.0
        for tenor, rate in zip(self.tenors, self.rates, strict=True):
            if not previous < tenor <= longest or abs(12 * tenor - round(12 * tenor)) > 1e-6:
                raise InputError(
                    f"Tenor {tenor:g} is out of place: tenors are whole months given in years, "
                    f"in rising order, up to {longest}."
                )
            if not -0.05 <= rate <= 0.25:
                raise InputError(
                    f"The {tenor:g}-year {self.kind} rate is {rate:g}, outside -0.05 to 0.25. "
                    "Rates are fractions: write 2.73% as 0.0273."
                )
            previous = tenor

    @abstractmethod
    def nodes(self, rates: Quotes) -> Discounts:
        """The discount factors that these quotes fix, in place of the curve's own."""

    @property
    def labels(self) -> list[str]:
        """The tenors as they appear in column names: `6m`, `1y`, `30y`."""
        months = (round(12 * tenor) for tenor in self.tenors)
        return [f"{count}m" if count % 12 else f"{count // 12}y" for count in months]

    def shifted(self, basis_points: float) -> Self:
        """The curve with every quote moved by the same amount."""
        return replace(self, rates=tuple(rate + basis_points * BASIS_POINT for rate in self.rates))

    def forwards(self, steps_per_year: int = 12) -> Floats:
        """The forward rate over each step of the 30-year horizon.

        A swap curve's are those of Gan and Valdez: simple Actual/365 rates over steps that end on
        business days. Other curves have no calendar, and give their continuous rates.
        """
        return simple_forwards(self, self.rates, steps_per_year)


@dataclass(frozen=True)
class SwapCurve(Curve):
    """Par swap `rates` (0.01 is 1%) at `tenors` in years. The default is the US on 2014-06-11.

    Both legs are semi-annual, Actual/365 Fixed and modified following, with two settlement days
    on the Federal Reserve calendar. Discount factors are log-linear and extrapolated.

    Examples:
        Each quote gets a rho:

        >>> from metava.market import Market, SwapCurve
        >>> curve = SwapCurve(tenors=(1, 10, 30), rates=(0.02, 0.03, 0.035))
        >>> Market(curve=curve).rho_columns
        ['rho1y', 'rho10y', 'rho30y']
        >>> curve.forwards(steps_per_year=1)[[0, 5, 20]].round(3).tolist()
        [0.02, 0.032, 0.04]
    """

    kind = "swap"
    date: datetime.date = datetime.date(2014, 6, 11)
    tenors: tuple[float, ...] = (1, 2, 3, 4, 5, 7, 10, 30)
    rates: tuple[float, ...] = (0.0028, 0.0058, 0.0101, 0.0142, 0.0176, 0.0227, 0.0273, 0.0342)

    def __post_init__(self) -> None:
        object.__setattr__(self, "quoted", self.rates is not SwapCurve.rates)
        super().__post_init__()

    def nodes(self, rates: Quotes) -> Discounts:
        return bootstrap(self.date, self.tenors, rates, None)


@dataclass(frozen=True)
class ZeroCurve(Curve):
    """Zero `rates` (0.01 is 1%) at `tenors` in years, with `continuous` or `annual` `compounding`.

    A tenor of t years falls on month 12t, whatever the `date`. One tenor is a flat curve.

    Examples:
        3% for one year and 4% for two make 5% for the second:

        >>> from datetime import date
        >>> from metava.market import ZeroCurve
        >>> curve = ZeroCurve(date(2026, 6, 30), tenors=(1, 2), rates=(0.03, 0.04))
        >>> curve.forwards(steps_per_year=1)[:2].round(4).tolist()
        [0.03, 0.05]
    """

    kind = "zero"
    compounding: str = "continuous"

    def __post_init__(self) -> None:
        super().__post_init__()
        look_up("compounding", self.compounding, _AS_CONTINUOUS)

    def nodes(self, rates: Quotes) -> Discounts:
        months = np.round(12 * np.array([0, *self.tenors]))
        continuous = _AS_CONTINUOUS[self.compounding](np.array([0, *rates]))
        return Discounts(months * MONTH_DAYS, np.exp(-continuous * months / 12))


@dataclass(frozen=True)
class ParCurve(Curve):
    """The yields, as `rates` (0.01 is 1%), of government bonds at par with half-yearly coupons.

    A tenor of t years falls on month 12t, whatever the `date`. Coupons count back from maturity,
    and the first may be short, so a bill of up to six months earns simple interest.

    Examples:
        A flat par yield of 4% is a force of interest of 2 log(1.02):

        >>> from datetime import date
        >>> from metava.market import ParCurve
        >>> curve = ParCurve(date(2026, 6, 30), tenors=(2, 10), rates=(0.04, 0.04))
        >>> curve.forwards(steps_per_year=1)[:3].round(4).tolist()
        [0.0396, 0.0396, 0.0396]
    """

    kind = "par"

    def __post_init__(self) -> None:
        super().__post_init__()
        self.nodes(self.rates)

    def nodes(self, rates: Quotes) -> Discounts:
        return _par_nodes(self.tenors, rates)


@lru_cache(maxsize=256)
def _par_nodes(tenors: tuple[float, ...], rates: Quotes) -> Discounts:
    months, interest = [0], [0.0]

    def premium(forward: float, end: int, coupon: float) -> float:
        paid = np.arange(end, 0, -6)
        beyond = forward * np.maximum(paid - months[-1], 0) / 12
        discount = np.exp(-np.interp(paid, months, interest) - beyond)
        return float(discount[0] + coupon * (np.minimum(paid, 6) / 12 * discount).sum() - 1)

    for tenor, rate in zip(tenors, rates, strict=True):
        bond = round(12 * tenor), rate
        if premium(-1, *bond) * premium(1, *bond) > 0:
            raise InputError(
                f"No curve fits the {tenor:g}-year par rate of {rate:g} after the shorter ones: "
                "no forward rate within 100% a year prices that bond at par. Check them for a slip."
            )
        # By the secant method: importing SciPy's solver would add half to the time of `reprice`.
        forward, step, old = rate, 1e-3, premium(rate, *bond)
        for _ in range(500):
            forward += step
            if abs(step) < 1e-15 or (new := premium(forward, *bond)) == old:
                break
            step, old = min(max(step * new / (old - new), -0.02), 0.02), new
        interest.append(interest[-1] + forward * (bond[0] - months[-1]) / 12)
        months.append(bond[0])
    return Discounts(np.array(months) * MONTH_DAYS, np.exp(-np.array(interest)))


CURVES: dict[str, type[Curve]] = {"swap": SwapCurve, "zero": ZeroCurve, "par": ParCurve}


def simple_forwards(curve: Curve, rates: Quotes, steps_per_year: int) -> Floats:
    """`Curve.forwards`, with `rates` in place of the curve's."""
    step = 12 // steps_per_year
    if not isinstance(curve, SwapCurve):
        return exact_forwards(curve, rates, 12 * HORIZON_YEARS).reshape(-1, step).mean(axis=1)
    months = range(step, 12 * HORIZON_YEARS + 1, step)
    days, discount = bootstrap(curve.date, curve.tenors, rates, months)
    return (discount[:-1] / discount[1:] - 1) / (np.diff(days) / 365)


def exact_forwards(curve: Curve, rates: Quotes, months: int) -> Floats:
    """Continuous yearly rates, one for each month, that give the curve's own discount factors.

    A month is a twelfth of 365.25 days. Past the last quote, the last forward rate continues.
    """
    days, discount = curve.nodes(rates)
    interest, ends = -np.log(discount), np.arange(months + 1) * MONTH_DAYS
    last_rate = (interest[-1] - interest[-2]) / (days[-1] - days[-2])
    beyond = last_rate * np.maximum(ends - days[-1], 0)
    return 12 * np.diff(np.interp(ends, days, interest) + beyond)


def shocked(
    curve: Curve,
    basis_points: float,
    forwards: Callable[[Curve, Quotes, int], Floats],
    steps: int,
) -> Floats:
    """Either of those, with one quote at a time moved up, then down: (tenors, 2, steps)."""
    moves = np.eye(len(curve.rates)) * basis_points * BASIS_POINT
    return np.array(
        [
            [forwards(curve, tuple(curve.rates + signed), steps) for signed in (move, -move)]
            for move in moves
        ]
    )
