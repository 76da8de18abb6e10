"""Each product's lapse assumptions, as the kernels read them."""

import numpy as np

from metava._types import Floats
from metava.lanes.jit import record
from metava.portfolio.behaviour import MAX_POINTS, Lapse
from metava.portfolio.catalogue import Catalogue

CURVE = record(
    ("segments", float),
    ("intercept", float),  # the multiplier is this, plus each slope times the moneyness ...
    *((f"slope{n}", float) for n in range(MAX_POINTS - 1)),
    *((f"point{n}", float) for n in range(MAX_POINTS)),  # ... held between its two points
)


def lapse_tables(catalogue: Catalogue) -> tuple[Floats, np.ndarray]:
    """For each product: monthly rates by policy year, of which the last repeats; and a `CURVE`."""
    lapses = [catalogue.behaviour.lapse_of(name) or Lapse((0.0,)) for name in catalogue]
    years = np.arange(max(len(lapse.rates) for lapse in lapses))
    yearly = np.array([np.take(lapse.rates, years, mode="clip") for lapse in lapses], float)
    curves = {lapse: _curve(lapse) for lapse in set(lapses)}
    return 1 - (1 - yearly) ** (1 / 12), np.array([curves[lapse] for lapse in lapses], CURVE)


def _curve(lapse: Lapse) -> tuple[float, ...]:
    points, multipliers = np.array([lapse.moneyness or [0], lapse.multipliers or [1]], float)
    slopes, spare = np.diff(multipliers) / np.diff(points), [0.0] * (MAX_POINTS - len(points))
    return len(slopes), multipliers[0] - slopes @ points[:-1], *slopes, *spare, *points, *spare
