"""Parameters of deaths and lapses. The cohort is large, so only systematic risk is left."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from metava._types import Floats, Ints
from metava.errors import InputError, require
from metava.keys import between, check_keys
from metava.market.egarch.parameters import Pair, Triple
from metava.market.mortality import MortalityTable

HIGHEST_RATE = 0.75
"""The most that may die or lapse in a year: beyond it `monthly_force` loses accuracy."""

_STAND_IN_B = 0.01
_STAND_IN_IMPROVEMENT = 0.87  # A rough allowance for the years from 2008 to 2016.

_LapseRate = Annotated[float, between(0, HIGHEST_RATE, "Write 2% a year as 0.02.")]
_Penalty = Annotated[float, between(0, 1, "Write 7% as 0.07.")]


@dataclass(frozen=True)
class LeeCarter:
    """At age y the yearly death probability is `exp(a[y] + b[y] * index + noise)`, drawn monthly.

    The paper does not print its a and b. Without yours, b is 0.01, and a makes the rates at the
    start 0.87 times the average of the Canadian male and female tables of 2007-09.

    Attributes:
        first_age: The age of the first entries of `a` and `b`.
        index: The mortality index at the start: a random walk.
        drift: Its yearly change, on average.
        variance: The variance of its yearly change.
        noise: A year's noise has the standard deviation `n0 + n1 * y + n2 * y**2`.
    """

    a: tuple[float, ...] = ()
    b: tuple[float, ...] = ()
    first_age: Annotated[int, between(0, 120)] = 0
    index: float = -64.73868
    drift: float = -1.8325
    variance: Annotated[float, between(0, np.inf)] = 2.1957
    noise: Triple = (0.1856, -0.00405, 0.00002769)

    def __post_init__(self) -> None:
        check_keys(self, "mortality.")
        if len(self.a) != len(self.b):
            raise InputError(
                f"mortality.a has {len(self.a)} values and mortality.b has {len(self.b)}. "
                "Give both, with one value for each age."
            )
        if self.first_age and not self.a:
            raise InputError("mortality.first_age is the age of a and b. Give them, or omit it.")

    def at(self, ages: Ints) -> tuple[Floats, Floats, Floats]:
        """a, b and the standard deviation of a year's noise, at whole ages."""
        a, b = (np.array(self.a), np.array(self.b)) if self.a else self._stand_in()
        rows = ages - self.first_age
        if rows.min() < 0 or rows.max() >= len(a):
            raise InputError(
                f"it needs mortality from age {ages.min()} to {ages.max()}, and a and b run from "
                f"{self.first_age} to {self.first_age + len(a) - 1}. Change its age or the table."
            )
        noise = np.polynomial.polynomial.polyval(ages, self.noise)
        require("at its ages, the standard deviation from mortality.noise", noise, 0, 1)
        with np.errstate(over="ignore"):
            rates = np.exp(a[rows] + b[rows] * self.index)
        cure = "Check mortality.a, b and index, and the contract's age."
        require("at its ages, the yearly death probability", rates, 0, HIGHEST_RATE, cure)
        return a[rows], b[rows], noise

    def _stand_in(self) -> tuple[Floats, Floats]:
        tables = [MortalityTable.named(f"canada2009-{sex}").q for sex in ("male", "female")]
        rates = _STAND_IN_IMPROVEMENT * np.mean(tables, axis=0)
        return np.log(rates) - _STAND_IN_B * self.index, np.full(len(rates), _STAND_IN_B)


@dataclass(frozen=True)
class Lapses:
    """Policyholders leave more readily when the guarantee is worth little.

    Attributes:
        rates: The yearly lapse rates at the two values of `moneyness`: linear between, flat beyond.
        moneyness: The account divided by the guaranteed amount.
        penalties: The share of the account kept on a lapse in policy year 1, 2, ...; later none.
    """

    rates: tuple[_LapseRate, _LapseRate] = (0.02, 0.10)
    moneyness: Pair = (0.4434, 1.7420)
    penalties: tuple[_Penalty, ...] = (0.07, 0.06, 0.05, 0.04, 0.03, 0.02, 0.01)

    def __post_init__(self) -> None:
        check_keys(self, "lapses.")
        if not 0 <= self.moneyness[0] < self.moneyness[1]:
            raise InputError(
                f"lapses.moneyness is {list(self.moneyness)}. Give two ratios of the account to "
                "the guarantee, the lower first."
            )
