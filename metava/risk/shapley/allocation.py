"""The allocation of a contract's risk to the sources of its loss (eqs. 2.13 and 2.14)."""

import math
from collections.abc import Iterable

import pandas as pd

from metava.risk import measures
from metava.risk.allocation import euler_allocation
from metava.risk.shapley.simulation import LossSplit

MEASURES = ["mean", "variance", "expected_shortfall"]


def allocate(splits: Iterable[LossSplit], level: float = 0.95) -> pd.DataFrame:
    """The loss's mean, variance and expected shortfall (CVaR) at `level`, in total and by source.

    Returns:
        `contract`, `hedged`, `measure`, `source`, `value` and `se`. The standard error covers the
        outer paths, the inner paths and the value at issue.
    """
    rows = []
    for split in splits:
        for measure in MEASURES:
            total = measures.MEASURES[measure](split.losses.to_numpy().sum(axis=1), level)
            parts = euler_allocation(split.losses, measure, level)
            for source, value, se in [("total", *total), *parts[["value", "se"]].itertuples()]:
                # An error in the value at issue shifts every path's loss alike, under time.
                if measure != "variance" and source in ("total", "time"):
                    se = math.hypot(se, split.value_se)
                rows.append((split.contract.name, split.hedged, measure, source, value, se))
    return pd.DataFrame(rows, columns=["contract", "hedged", "measure", "source", "value", "se"])
