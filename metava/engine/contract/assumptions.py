"""Each product's tables and its holders' behaviour, as the kernels read them."""

from collections.abc import Sequence

import numpy as np

from metava._types import Floats
from metava.lanes.jit import record
from metava.portfolio.behaviour import MAX_POINTS, Exercise, Lapse
from metava.portfolio.catalogue import Catalogue

NEVER = 255
"""An age that nobody reaches."""


def _curve_fields(name: str) -> list[tuple[str, type]]:
    """A curve is its intercept, plus each slope times the moneyness held between its two points."""
    slopes, points = range(MAX_POINTS - 1), range(MAX_POINTS)
    parts = [
        "segments",
        "intercept",
        *map("slope{}".format, slopes),
        *map("point{}".format, points),
    ]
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
    slopes, spare = np.diff(values) / np.diff(points), [0.0] * (MAX_POINTS - len(points))
    return len(slopes), values[0] - slopes @ np.array(points[:-1]), *slopes, *spare, *points, *spare


def rates_by_age(catalogue: Catalogue) -> Floats:
    """The yearly income for 1 of base, at each whole age: (products, 2, ages).

    A lifetime benefit has its rate, and that once the account is empty; 0 before its first age. An
    income benefit has its `annuity_rates` for women, and for men.
    """
    table, ages = np.zeros((len(catalogue), 2, NEVER + 1)), np.arange(NEVER + 1)
    for own, product in zip(table, catalogue.values(), strict=True):
        for band in product.living.rates if product.living else ():
            own[:, ages >= band[0]] = [[band[1]], [band[-1]]]
        if product.living and product.living.annuity_rates:
            given = np.transpose(product.living.annuity_rates)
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
