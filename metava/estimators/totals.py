"""Tables of totals with their 95% intervals, and whether those are narrow enough.

The *exact* value is what `metava value` tends to with ever more paths.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from metava import greeks
from metava._types import Floats
from metava.engine import Simulation
from metava.engine.tiles import batch_sizes
from metava.estimators.groups import ALL

PATHS_SHARE = 0.8
"""Of a tolerance to the exact value. If the paths' own error takes more, there must be more."""


def interval_table(
    products: Sequence[str],
    columns: Sequence[str],
    value: Floats,
    se: Floats,
    freedom: ArrayLike,
) -> pd.DataFrame:
    """Totals by product and column, from arrays of that shape and Student's degrees of freedom."""
    half_width = se * stdtrit(freedom, 0.975)
    fields = {"value": value, "se": se, "low": value - half_width, "high": value + half_width}
    index = pd.MultiIndex.from_product([products, columns], names=["product", "column"])
    return pd.DataFrame({name: array.ravel() for name, array in fields.items()}, index)


def with_exact(
    totals: pd.DataFrame, se: pd.Series, half_width: pd.Series, simulation: Simulation
) -> pd.DataFrame:
    """Add the interval to the exact value, given the `se` and `half_width` to a full run.

    The two errors are uncorrelated. Each keeps its own Student's t, since eight scrambles that
    agree by luck would win a pooled one too many degrees of freedom (Banerjee, 1961).

    Given scenarios get none: they need not be independent draws, nor free of bias.
    """
    if simulation.scenarios is not None:
        return totals
    value, paths_se = totals["value"], totals["simulation_se"]
    reach = np.hypot(half_width, paths_se * stdtrit(len(batch_sizes(simulation)) - 1, 0.975))
    exact_se = np.hypot(se, paths_se).where(reach.notna())
    return totals.assign(exact_se=exact_se, exact_low=value - reach, exact_high=value + reach)


@dataclass(frozen=True)
class Goal:
    """A `tolerance` on the intervals of the `targets`: to a full run, or to the `exact` value."""

    tolerance: float
    exact: bool
    targets: Sequence[str] | None

    def overshoot(self, totals: pd.DataFrame) -> Floats:
        """For each column, the interval over what is allowed; 0 for one that is not a target."""
        return self._overshoot(totals.loc[ALL], "exact_high" if self.exact else "high")

    def parts(self, totals: pd.DataFrame) -> tuple[Floats, Floats]:
        """The same for its two parts in an estimate: the cheap values', and the paths'."""
        own = self._overshoot(totals.loc[ALL], "high")
        return own, np.sqrt(np.maximum(self.overshoot(totals) ** 2 - own**2, 0))

    def _overshoot(self, whole: pd.DataFrame, high: str) -> Floats:
        """One rho, vega or gamma can total near 0, so the largest of its kind is its yardstick."""
        reference = whole["value"].abs()
        for kind in (greeks.RHO, *greeks.EXTRAS.values()):
            own = np.array([greeks.kind_of(name) is kind for name in whole.index])
            reference[own] = reference[own].max()
        wanted = whole.index.isin(self.targets or [*whole.index])
        half_width = (whole[high] - whole["value"]) * wanted
        return (half_width / (self.tolerance * reference)).fillna(0).to_numpy()
