"""Survival, inside the kernels."""

from typing import NamedTuple

import numpy as np

from metava._types import Floats, Ints
from metava.engine.contract import assumptions
from metava.engine.simulation import Simulation
from metava.lanes.jit import lean_inline, lean_kernel, pasted

_LAST_BIRTH_YEAR = 2300


class Basis(NamedTuple):
    """The life tables, the products' tables, and the convention's rules that the schedules need.

    Attributes:
        survivors: The share alive at each whole age from 0, ending in zeros:
            (genders, years of birth, ages). Other years have the nearest one's table.
        first_year: That of birth.
        lapse_rates, curves, rates_by_age, start_ages, start_shares: See `assumptions.py`.
    """

    survivors: Floats
    first_year: int
    lapse_rates: Floats
    curves: np.ndarray
    rates_by_age: Floats
    start_ages: Floats
    start_shares: Floats
    steps_per_year: int
    fees_on_anniversaries: bool
    annuity_at_forward_rates: bool
    annuity_cutoff: float


class Lives(NamedTuple):
    """The tables of a contract's one or two lives, and what makes each 1 today, or 0 for none."""

    first: Floats
    first_weight: float
    second: Floats
    second_weight: float
    age_gap: float  # the second's age, less the first's


def build_basis(simulation: Simulation) -> Basis:
    """Ages below a table count as its first; only aging, which ignores deaths, meets them."""
    market, years = simulation.market, range(1)
    if market.improvement:
        years = range(market.improvement.base_year - len(market.survivors(0, 0)), _LAST_BIRTH_YEAR)
    survivors = np.array([[market.survivors(gender, year) for year in years] for gender in (0, 1)])
    catalogue = simulation.catalogue
    return Basis(
        survivors,
        years[0],
        assumptions.lapse_rates(catalogue),
        assumptions.curves(catalogue),
        assumptions.rates_by_age(catalogue),
        *assumptions.start_tables(catalogue),
        *(getattr(simulation.convention, name) for name in Basis._fields[7:]),
    )


def steps_to_extinction(basis: Basis, terms: np.ndarray) -> Ints:
    """The step by which nobody is left, as the tables have ended."""
    end = (basis.survivors > 0).sum(axis=2).max(axis=1)
    second = end[terms["gender2"]] - terms["age_gap"]
    last_age = np.maximum(end[terms["gender"]], np.where(terms["gender2"] < 0, 0, second))
    return np.ceil((last_age - terms["age"]) * basis.steps_per_year).astype(int).clip(1)


def alone(terms: np.ndarray, life: int) -> np.ndarray:
    """The terms with only their first `life` (1), or only their second (2) where there is one."""
    terms, second = terms.copy(), (terms["gender2"] >= 0) & (life == 2)
    for name in ("gender", "birth_year"):
        terms[name] = np.where(second, terms[f"{name}2"], terms[name])
    for name in ("age", "annuity_age"):
        terms[name] += second * terms["age_gap"]
    terms["gender2"], terms["age_gap"] = -1, 0
    return terms


def survival(basis: Basis, terms: np.ndarray, steps: Ints | Floats) -> Floats:
    """The chance that a contract has a life left after each of some steps: (contracts, steps)."""
    chances = np.empty((len(terms), len(steps)))
    _survival(basis, terms, steps / basis.steps_per_year, chances)
    return chances


@lean_kernel
def _survival(basis: Basis, terms: np.ndarray, years: Floats, chances: Floats) -> None:
    for row in range(len(terms)):
        lives = lives_of(basis, terms[row])
        for column in range(len(years)):
            chances[row, column] = alive_at(lives, terms[row].age + years[column])


@pasted  # It is given records of two types, of which a call would warn.
def lives_of(basis: Basis, terms: np.record) -> Lives:
    """A contract's lives, which are independent, and all alive today."""
    first = _table(basis, terms.gender, terms.birth_year)
    second = _table(basis, max(terms.gender2, 0), terms.birth_year2)
    first_weight = 1 / max(_survivors_at(first, terms.age), 1e-300)
    joint = (terms.gender2 >= 0) / max(_survivors_at(second, terms.age + terms.age_gap), 1e-300)
    return Lives(first, first_weight, second, joint, terms.age_gap)


@lean_inline
def alive_at(lives: Lives, age: float) -> float:
    """The chance that someone is alive when the first life is, or would be, of an exact age."""
    alive = lives.first_weight * _survivors_at(lives.first, age)
    if lives.second_weight:
        alive += (
            (1 - alive) * lives.second_weight * _survivors_at(lives.second, age + lives.age_gap)
        )
    return alive


@pasted  # A lean function may not return an array.
def _table(basis: Basis, gender: int, year: int) -> Floats:
    return basis.survivors[
        gender, min(max(year - basis.first_year, 0), len(basis.survivors[0]) - 1)
    ]


@lean_inline
def _survivors_at(survivors: Floats, age: float) -> float:
    """Deaths are uniform within each year of age."""
    whole = min(int(age), len(survivors) - 2)
    return survivors[whole] + (age - whole) * (survivors[whole + 1] - survivors[whole])
