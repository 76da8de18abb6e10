"""The life annuity that an income benefit buys, priced on each path's curve.

Its price is a sum over the years of its payments. Under Hull-White, each term is that of today's
curve times exp(A - B x), where only the factor x depends on the path.
"""

import math

import numpy as np

from metava._types import Floats
from metava.engine.contract.lives import Basis, alive_at, lives_of
from metava.engine.rates import Rates
from metava.lanes.elementary import small_exp
from metava.lanes.jit import lean_inline
from metava.lanes.vectors import Lanes, fill, load, total
from metava.portfolio.catalogue import Living


@lean_inline
def buys_annuity(terms: np.record, step: np.record) -> bool:
    """Whether the rules need an annuity's price in this step."""
    return terms.living == Living.INCOME and (step.last or step.annuitises)


@lean_inline
def place_of(terms: np.record, step: int) -> int:
    """Where such a step's price is kept: the last one's first, and then back year by year."""
    return (terms.last_step - np.int64(step) + 11) // 12


@lean_inline
def price_annuity(
    basis: Basis, rates: Rates, terms: np.record, step: int, rate: float, ratios: Floats
) -> None:
    """The market price at a step of the life annuity-due that 1 of base buys.

    `rate` is its yearly amount, if the product has `annuity_rates`. `ratios` gets a row for the
    price, then for each shocked curve, then for its slope in each quote. It has the terms at x = 0
    in a column for each year, or their sum if there is only one column.
    """
    lives, shocks = lives_of(basis, terms), len(rates.shocked)
    age = terms.annuity_age - (terms.annuity_step - step) * rates.step_years
    at_start = alive_at(lives, age)
    if at_start == 0:
        return
    guaranteed, year, chance = 0.0, 0, 1.0
    while chance > 0:
        guaranteed += chance * math.exp(-terms.annuity_force * year)
        place = min(year, ratios.shape[1] - 1)
        weight = chance * rates.convexity[step, place]
        payment = weight * math.exp(-_interest(basis, rates.interest, step, year))
        ratios[0, place] += payment
        for curve in range(shocks):
            interest = _interest(basis, rates.shocked[curve], step, year)
            ratios[1 + curve, place] += weight * math.exp(-interest)
        for tenor in range(len(rates.slope)):
            slope = _interest(basis, rates.slope[tenor], step, year)
            ratios[1 + shocks + tenor, place] -= payment * slope
        if chance < basis.annuity_cutoff:
            break
        year += 1
        chance = alive_at(lives, age + year) / at_start
    guaranteed = 1 / rate if terms.has_annuity_rates else guaranteed
    for row in range(len(ratios)):
        for place in range(min(year + 1, ratios.shape[1])):
            ratios[row, place] /= guaranteed


@lean_inline
def _interest(basis: Basis, accumulated: Floats, step: int, years: int) -> float:
    """The interest that discounts a payment made `years` after `step` back to it."""
    paid = step + years * basis.steps_per_year
    if basis.annuity_at_forward_rates:
        return years * basis.steps_per_year * (accumulated[paid] - accumulated[paid - 1])
    return accumulated[paid] - accumulated[step]


@lean_inline
def ratio_at(terms: np.record, ratios: Floats, durations: Floats, factor: Lanes) -> Lanes:
    """One row of `price_annuity`, added up given the step's Hull-White factor.

    `durations` is `Rates.durations`.
    """
    ratio, bond = fill(ratios[0]), fill(1.0)
    for year in range(1, len(ratios) * terms.by_path):
        if ratios[year] == 0:
            break
        bond *= _another_year(durations, year, factor)
        ratio += ratios[year] * bond
    return ratio


@lean_inline
def add_slopes(
    terms: np.record, ratios: Floats, durations: Floats, factor: Lanes, d_ratio: Lanes, d: Floats
) -> None:
    """The adjoint of `ratio_at`: add the slopes in `ratios` to `d`."""
    d[0] += total(d_ratio)
    for year in range(1, len(ratios) * terms.by_path):
        if ratios[year] == 0:
            break
        d_ratio *= _another_year(durations, year, factor)
        d[year] += total(d_ratio)


@lean_inline
def factor_at(terms: np.record, growth: Floats, step: int) -> Lanes:
    """The Hull-White factor on a tile, or 0 if rates are fixed."""
    return load(growth[terms.rate_factor_row, step]) if terms.by_path else fill(0.0)


@lean_inline
def _another_year(durations: Floats, year: int, factor: Lanes) -> Lanes:
    return small_exp((durations[year - 1] - durations[year]) * factor)
