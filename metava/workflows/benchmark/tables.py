"""A benchmark's results as tables: every cell, the leaderboard, and the published records."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from metava.workflows.benchmark.cache import Outcome
from metava.workflows.benchmark.cells import STAGES
from metava.workflows.benchmark.experiment import Cell

ENTRY = ["model", "sampler", "size", "paths"]
"""What tells one line of a leaderboard from another."""
MEASURES = ["abs_pe", "mse", "ccc", "r2", "seconds"]

_QUOTED = "Quan, Gan and Valdez, as quoted by others"
PUBLISHED = pd.DataFrame(
    [
        ("interactions", 340, 0.0036, 0.944, 0.970, "Gan (2018)"),
        ("interactions", 680, 0.0023, 0.959, 0.979, "Gan (2018)"),
        ("linear", 340, 0.021, 0.799, 0.896, "Gan (2018)"),
        ("gb2", None, 0.002, 0.879, 0.930, _QUOTED),
        ("kriging", None, 0.012, 0.857, 0.912, _QUOTED),
    ],
    columns=["model", "size", "abs_pe", "r2", "ccc", "source"],
).astype({"size": "Int64"})
"""For the value of the authors' own 190,000 contracts. Two sources do not give the size."""


def cell_table(outcomes: Mapping[Cell, Outcome]) -> pd.DataFrame:
    """A row for each cell and target; or one row, with its `error`, for a cell that failed."""
    rows: list[dict] = []
    for cell, outcome in outcomes.items():
        row = cell._asdict() | {"error": outcome.error, "warnings": "\n".join(outcome.warnings)}
        if outcome.error is None:
            row["seconds"] = outcome.seconds["total"]
            row |= {f"{stage}_seconds": outcome.seconds.get(stage, 0.0) for stage in STAGES}
        rows += [row | {"target": name, **score} for name, score in outcome.scores.items()] or [row]
    numbers = ["pe", "mse", "ccc", "r2", "seconds", *(f"{stage}_seconds" for stage in STAGES)]
    table = pd.DataFrame(rows, columns=[*Cell._fields, "target", *numbers, "warnings", "error"])
    return table.astype({"size": "Int64", "paths": "Int64"} | dict.fromkeys(numbers, float))


def leaderboard(cells: pd.DataFrame, targets: Sequence[str], full_seconds: float) -> pd.DataFrame:
    """Each measure's median, least and greatest over the seeds; each target's lowest MSE first."""
    finished = cells[cells["error"].isna()].assign(abs_pe=cells["pe"].abs())
    summaries = {
        measure + suffix: (measure, statistic)
        for measure in MEASURES
        for suffix, statistic in (("", "median"), ("_min", "min"), ("_max", "max"))
    }
    entries = finished.groupby(["target", *ENTRY], dropna=False, sort=False)
    board = entries.agg(seeds=("seed", "count"), **summaries).reset_index()
    board["full_run_seconds"] = full_seconds
    order = np.lexsort([board["mse"], pd.Index(targets).get_indexer(board["target"])])
    return board.iloc[order].reset_index(drop=True)


def beside_published(board: pd.DataFrame) -> pd.DataFrame:
    """Each published record, then the best line here with its model and, if known, its size."""
    values, rows = board[board["target"] == "fmv"], []
    for record in PUBLISHED.to_dict("records"):
        ours = values[values["model"] == record["model"]]
        if pd.notna(record["size"]):
            ours = ours[ours["size"] == record["size"]]
        rows.append(record)
        for line in ours.head(1).to_dict("records"):
            rows.append(line | {"source": f"this run, with {line['sampler']}"})
    return pd.DataFrame(rows, columns=PUBLISHED.columns).astype({"size": "Int64"})
