"""Survival and life annuities, inside the kernels."""

import math
from typing import NamedTuple

import numpy as np

from metava._jit import lean_inline
from metava._types import Floats
from metava.engine.conventions import Convention
from metava.engine.rates import Rates
from metava.market import Market
from metava.portfolio.products import GUARANTEED_ANNUITY_RATE


class Basis(NamedTuple):
    """The life tables, and the convention's rules that the schedules need.

    Attributes:
        survivors: The share alive at each whole age from 0, ending in zeros: (genders, ages).
    """

    survivors: Floats
    steps_per_year: int
    fees_on_anniversaries: bool
    annuity_at_forward_rates: bool
    annuity_cutoff: float


def build_basis(market: Market, convention: Convention) -> Basis:
    """Ages below a table count as its first; only aging, which ignores deaths, meets them."""
    tables = (market.female, market.male)
    ages = np.arange(max(table.first_age + len(table.q) for table in tables) + 3)
    survivors = np.array([table.survival(0, ages) for table in tables])
    return Basis(survivors, *(getattr(convention, name) for name in Basis._fields[1:]))


@lean_inline
def alive_at(survivors: Floats, age: float) -> float:
    """The share alive at an exact age, with deaths uniform within each year."""
    whole = min(int(age), len(survivors) - 2)
    return survivors[whole] + (age - whole) * (survivors[whole + 1] - survivors[whole])


@lean_inline
def price_annuity(basis: Basis, rates: Rates, terms: np.record, ratios: Floats) -> None:
    """The market price of a life annuity-due at the last step, over its guaranteed price.

    `ratios` gets that, then its value on each shocked curve, then its slope in each swap rate.
    """
    survivors, step = basis.survivors[terms.gender], terms.last_step
    shocks = len(rates.shocked)
    at_start = alive_at(survivors, terms.annuity_age)
    if at_start == 0:
        return
    guaranteed, year, survival = 0.0, 0, 1.0
    while survival > 0:
        guaranteed += survival * math.exp(-GUARANTEED_ANNUITY_RATE * year)
        payment = survival * math.exp(-_interest(basis, rates.interest, step, year))
        ratios[0] += payment
        for curve in range(shocks):
            interest = _interest(basis, rates.shocked[curve], step, year)
            ratios[1 + curve] += survival * math.exp(-interest)
        for tenor in range(len(rates.slope)):
            ratios[1 + shocks + tenor] -= payment * _interest(basis, rates.slope[tenor], step, year)
        if survival < basis.annuity_cutoff:
            break
        year += 1
        survival = alive_at(survivors, terms.annuity_age + year) / at_start
    for column in range(len(ratios)):
        ratios[column] /= guaranteed


@lean_inline
def _interest(basis: Basis, accumulated: Floats, step: int, years: int) -> float:
    """The interest that discounts a payment made `years` after `step` back to it."""
    paid = step + years * basis.steps_per_year
    if basis.annuity_at_forward_rates:
        return years * basis.steps_per_year * (accumulated[paid] - accumulated[paid - 1])
    return accumulated[paid] - accumulated[step]
