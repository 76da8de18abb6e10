"""The estimate that is no estimate: a full valuation, where a metamodel would not pay."""

import numpy as np
import pandas as pd

from metava.engine import Engine
from metava.portfolio.table import results_frame
from metava.workflows.estimate.result import Estimation
from metava.workflows.groups import Groups
from metava.workflows.settings import Compute
from metava.workflows.value import value_table


def value_in_full(
    engine: Engine, contracts: pd.DataFrame, compute: Compute, groups: Groups | None
) -> Estimation:
    """Every contract's value in the columns of `auto`. The intervals are the simulation's own."""
    values, totals = value_table(engine, contracts, compute, groups)
    columns = engine.simulation.target_columns
    numbers = values[columns].to_numpy()
    totals = totals[totals.index.isin(columns, level="column")]
    return Estimation(
        results_frame(contracts, numbers, columns, se=np.zeros_like(numbers)),
        totals.assign(simulation_se=totals["se"]),
        np.arange(len(contracts)),
        None,
    )
