"""Each product's tables and its holders' behaviour, as the kernels read them."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from metava._types import Floats
from metava.lanes.jit import record
from metava.portfolio.behaviour import MAX_POINTS, Exercise, Lapse
from metava.portfolio.catalogue import Catalogue

NEVER = 255
"""An age that nobody reaches."""


def _curve_fields(name: str) -> list[tuple[str, type]]:
    """A curve is its first value, plus each segment's rise times how far along that it is.

    That is the moneyness times a steepness, less a start. So even a step loses nothing to rounding.
    """
    each = product(("rise", "steepness", "start"), range(MAX_POINTS - 1))
    parts = ["segments", "first", *(f"{part}{n}" for part, n in each)]
    return [(f"{name}_{part}", float) for part in parts]


CURVES = record(
    *_curve_fields("lapse"),
    ("lapse_all", float),  # 1 if the multipliers could take a month's rate near 100%
    *_curve_fields("exercise"),
    ("exercise_when_empty", float),
)


def lapse_rates(catalogue: Catalogue) -> Floats:
    """Monthly, by policy year, of which the last repeats: (products, years)."""
    rates = [(catalogue.behaviour.lapse_of(name) or Lapse((0.0,))).rates for name in catalogue]
    years = np.arange(max(map(len, rates)))
    return 1 - (1 - np.array([np.take(own, years, mode="clip") for own in rates], float)) ** (
        1 / 12
    )


def curves(catalogue: Catalogue) -> np.ndarray:
    """`CURVES` for each product: the lapse rate's multiplier, and the share that exercises."""

    def both(name: str) -> tuple[float, ...]:
        lapse = catalogue.behaviour.lapse_of(name) or Lapse()
        exercise = catalogue.behaviour.exercise_of(name) or Exercise((0.0,), (0.0,))
        multiplier = _curve(lapse.moneyness or [0], lapse.multipliers or [1])
        most = max(lapse.multipliers or [1]) * max(lapse.while_withdrawing, 1)
        lapse_all = most * (1 - (1 - max(lapse.rates or [0])) ** (1 / 12)) > 0.99
        return (
            *multiplier,
            lapse_all,
            *_curve(exercise.moneyness, exercise.rates),
            exercise.rates[-1],
        )

    return np.array([*map(both, catalogue)], CURVES)


def _curve(points: Sequence[float], values: Sequence[float]) -> tuple[float, ...]:
    steepness, spare = 1 / np.diff(points), MAX_POINTS - len(points)
    parts = [np.diff(values), steepness, steepness * points[:-1]]
    return len(steepness), values[0], *np.pad(parts, [(0, 0), (0, spare)]).ravel()


def rates_by_age(catalogue: Catalogue) -> Floats:
    """The yearly income for 1 of base, at each whole age: (products, 2, ages).

    A lifetime benefit has its rate, and that once the account is empty; 0 before its first age. An
    income benefit has its `annuity_rates` for women, and for men.
    """
    table, ages = np.zeros((len(catalogue), 2, NEVER + 1)), np.arange(NEVER + 1)
    for own, each in zip(table, catalogue.values(), strict=True):
        for band in each.living.rates if each.living else ():
            own[:, ages >= band[0]] = [[band[1]], [band[-1]]]
        if each.living and each.living.annuity_rates:
            given = np.transpose(each.living.annuity_rates)
            own[:] = [np.interp(ages, given[0], given[sex]) for sex in (-1, 1)]
    return table


def start_tables(catalogue: Catalogue) -> tuple[Floats, Floats]:
    """The start ages and their shares: (products, ages). The last are those who never choose to."""
    tables = [catalogue.behaviour.withdrawals_of(name) for name in catalogue]
    shape = len(tables), 1 + max(len(table.start_ages) for table in tables)
    ages, shares = np.full(shape, float(NEVER)), np.zeros(shape)
    for row, table in enumerate(tables):
        ages[row, : len(table.start_ages)] = table.start_ages
        shares[row, : len(table.start_ages)] = table.start_shares
    shares[:, -1] = np.round(1 - shares.sum(axis=1), 9).clip(0)
    return ages, shares
