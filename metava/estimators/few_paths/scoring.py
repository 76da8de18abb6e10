"""What to score an estimate against, when a full run on all its paths would be too dear.

Each contract is valued on one window of those paths, drawn at random for it. That costs an ordinary
full run and is as accurate for the contract, and in a total the errors cancel.
"""

import numpy as np
import pandas as pd

from metava._types import Floats, Ints
from metava.compute.dispatch import Advance, Arrays, Dispatch
from metava.compute.threads import in_threads
from metava.engine import Engine
from metava.engine.tiles import TILE_PATHS, WINDOW, Tiles
from metava.engine.valuation import groups, like_together
from metava.estimators.chunks import OnChunk
from metava.estimators.work import Estimation, Workload
from metava.portfolio.table import results_frame

SCORE_PATHS = WINDOW * TILE_PATHS
_ROWS = 2**16  # In a task, each of which makes the paths again.


def nearly_in_full(work: Workload, result: Estimation) -> pd.DataFrame:
    """Each contract on `SCORE_PATHS` of the result's paths, or all if it was valued on them."""
    columns, rows = result.simulation.target_columns, result.representatives
    dispatch = Dispatch(Engine(result.simulation), len(work), work.compute, "scoring")
    tasks = ((None, OnChunk(_on_one_window, chunk)) for chunk in work.chunks(_ROWS))
    truth = np.concatenate([values for _, (values,) in dispatch.map(tasks)])
    table = results_frame(result.values, truth, columns)
    known = table.columns.intersection(result.values.columns).drop("recordID")
    table.loc[rows, known] = result.values.loc[rows, known]
    return table


def _on_one_window(
    engine: Engine, chunk: pd.DataFrame, threads: int | None, advance: Advance
) -> Arrays:
    contracts, values = engine.encode(chunk), np.empty((len(chunk), len(engine.target_places)))
    order, count = like_together(contracts), engine.simulation.paths // SCORE_PATHS
    drawn = pd.util.hash_array(chunk["recordID"].to_numpy(), categorize=False)[order] % count

    def value(task: tuple[Ints, Tiles]) -> Floats:
        return engine.batch_sums(contracts.take(task[0]), task[1])[:, 0, engine.target_places]

    for number, window in enumerate(engine.windows(int(contracts.terms["last_step"].max()))):
        rows, tiles = order[drawn == number], window.merged(np.zeros(1, int))
        tasks = [(rows[part], tiles) for part in groups(len(rows), SCORE_PATHS, 4)]
        for (own, _), sums in zip(tasks, in_threads(value, tasks, threads), strict=True):
            values[own] = sums / SCORE_PATHS
            advance(len(own))
    return (values,)
