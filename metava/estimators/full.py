"""The full method: every contract on every path, where nothing cheaper would pay."""

import numpy as np
import pandas as pd

from metava._types import Bools
from metava.compute.rows import add_up, join
from metava.estimators.chunks import ChunkedRun, chunk_rows
from metava.estimators.few_paths.survey import examine
from metava.estimators.totals import ALL, with_exact
from metava.estimators.work import Estimation, Workload
from metava.portfolio.table import results_frame

MOST_WORTHLESS = 1 / 3  # Empirical: the intervals held at a fifth, and failed at two thirds.
_FEWEST_PATHS = 256


def in_full(work: Workload, reason: str) -> Estimation:
    """Every contract's value in the columns of `auto`. The intervals are the simulation's own."""
    simulation, frames, worthless = work.engine.simulation, work.new_list(), []
    columns = simulation.target_columns
    run = ChunkedRun(work.engine, len(work), work.compute, work.groups, work.checkpoint)
    with work.clock("simulation"):
        for values in run.values(work.chunks(chunk_rows(simulation))):
            numbers = values[columns].to_numpy()
            frames.append(results_frame(values, numbers, columns, se=np.zeros_like(numbers)))
            worthless.append(numbers[:, 0] == 0)
    totals = run.totals()
    totals = totals[totals.index.isin(columns, level="column")].assign(simulation_se=totals["se"])
    # The batches' spread says little of the exact value if few paths pay, or there are few paths.
    if simulation.paths >= _FEWEST_PATHS:
        rare = _rarely_paid(work, np.concatenate(worthless))
        if ALL not in rare:
            none = pd.Series(0.0, totals.index).mask(totals.index.isin(rare, level="product"))
            totals = with_exact(totals, none, none, simulation)
    return Estimation(
        simulation,
        frames,
        totals,
        np.arange(len(work)),
        details={"method": "full", "reason": reason, "resumed": run.dispatch.resumed},
        how="Valued all {contracts:,} contracts in full, as {reason}.",
        unused=(["size", "sampler", "model", "design_seed"], "every contract was valued in full"),
    )


def _rarely_paid(work: Workload, worthless: Bools) -> list[str]:
    """The totals in which too many of the contracts that depend on the paths are `worthless`."""
    if not worthless.any():
        return []
    traits = (examine(work.engine, chunk)[1] for chunk in work.chunks())
    parts = [(own.product, own.scales[:, 0] > 0) for own in traits]
    products, exposed = map(join, zip(*parts, strict=True))
    counts = 1.0 * np.column_stack([worthless & exposed, exposed])
    (by_product,) = add_up(products.codes, len(products.categories), counts)
    sums = np.vstack([counts.sum(axis=0), by_product, work.groups.add_up(counts)])
    names = zip([ALL, *products.categories, *work.groups.keys], sums, strict=True)
    return [name for name, (some, count) in names if some > MOST_WORTHLESS * count]
