"""A benchmark's cells, summarised over the seeds and ranked."""

import itertools
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from metava.reports.benchmark import ranking

FEWER_PATHS = "fewer-paths"
"""The rival to all metamodels: every contract valued on fewer paths."""
SIMULATING, CLOSED_FORMS, LABELS_ONLY = "simulating", "closed-forms", "labels-only"
TRACKS = {
    LABELS_ONLY: "Labels only",
    CLOSED_FORMS: "Labels and closed forms",
    SIMULATING: "Every contract simulated",
}
"""What is ranked apart, in the order shown."""

_LINE = ["target", "model", "sampler", "size", "paths", "method"]
_MEASURES = ["abs_pe", "mse", "ccc", "r2"]
_QUARTILES = {"q1": 0.25, "q3": 0.75}


class Lineup(NamedTuple):
    """What competed, and on what.

    Attributes:
        seeds: How many.
        targets: Each one's name in words.
        truth: The file of true values; or else None, and `full_seconds` are the full run's.
        as_study: Whether the scores are of all contracts, with MSE in thousands squared.
    """

    title: str
    models: Sequence[str]
    samplers: Sequence[str]
    seeds: int
    targets: Mapping[str, str]
    truth: Path | None
    full_seconds: float | None
    as_study: bool


class Standings(NamedTuple):
    """The tables of a `BenchmarkResult`."""

    lineup: Lineup
    leaderboard: pd.DataFrame
    cells: pd.DataFrame
    pairs: pd.DataFrame
    products: pd.DataFrame
    coverage: pd.DataFrame

    @classmethod
    def of(
        cls,
        lineup: Lineup,
        sizes: Sequence[int],
        cells: pd.DataFrame,
        by_product: pd.DataFrame,
        ratios: Mapping[tuple, Sequence[float]],
    ) -> Self:
        """From each seed's scores, and its `ratios` by target, size, first and second method."""
        lines = _by_line(cells[cells["error"].isna()], sizes)
        board, pairs = _ranked(_medians(lines, lineup), ratios)
        products = _by_line(by_product, sizes, "product")[_MEASURES].median().reset_index()
        coverage = lines.agg(
            contracts=("coverage", "mean"),
            totals=("total_covered", "mean"),
            half_width=("total_half_width", "median"),
        )
        coverage = coverage.dropna(how="all").reset_index()
        products, coverage = (board[_LINE].merge(table) for table in (products, coverage))
        return cls(lineup, board, cells, pairs, products, coverage)


def _by_line(
    scores: pd.DataFrame, sizes: Sequence[int], *more: str
) -> pd.api.typing.DataFrameGroupBy:
    """`fewer-paths` spends no labels, so it competes at every size."""
    free = scores["size"].isna()
    scores = pd.concat([scores[~free], *(scores[free].fillna({"size": size}) for size in sizes)])
    scores = scores.assign(**{f"abs_{pe}": scores[pe].abs() for pe in scores.filter(regex="pe$")})
    return scores.groupby([*_LINE, *more], dropna=False, sort=False)


def _medians(lines: pd.api.typing.DataFrameGroupBy, lineup: Lineup) -> pd.DataFrame:
    """Each measure's median, least and greatest; each target and size has its lowest MSE first."""
    summaries = {
        measure + suffix: (measure, statistic)
        for measure in (*_MEASURES, "seconds")
        for suffix, statistic in (("", "median"), ("_min", "min"), ("_max", "max"))
    }
    summaries |= {"abs_weighted_pe": ("abs_weighted_pe", "median"), "track": ("track", "first")}
    board = lines.agg(seeds=("seed", "count"), **summaries).reset_index()
    for measure, (name, share) in itertools.product(("abs_pe", "mse"), _QUARTILES.items()):
        board[f"{measure}_{name}"] = lines[measure].quantile(share).to_numpy()
    board["one_minus_ccc"] = 1 - board["ccc"]
    board["full_run_seconds"] = np.nan if lineup.full_seconds is None else lineup.full_seconds
    targets = pd.Index([*lineup.targets]).get_indexer(board["target"])
    order = np.lexsort([board["mse"], board["size"].to_numpy(int), targets])
    return board.iloc[order].reset_index(drop=True)


def _ranked(
    board: pd.DataFrame, ratios: Mapping[tuple, Sequence[float]]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    grouped: dict[tuple, dict] = defaultdict(dict)
    for key, found in ratios.items():
        grouped[key[:2]][key[2:]] = found
    pairs, ranks = [], []
    for (target, size), lines in board.groupby(["target", "size"], sort=False):
        own = ranking.paired_tests([*lines["method"]], grouped[target, size])
        pairs.append(own.assign(target=target, size=size)[ranking.COLUMNS])
        for _, track in lines.groupby("track"):
            seeds = track.set_index("method")["seeds"]
            ranks.append(pd.Series(ranking.ranks(seeds, own), track.index))
    board = board.assign(rank=pd.concat(ranks))
    board["tied"] = board.duplicated(["target", "size", "track", "rank"], keep=False)
    return board, pd.concat(pairs, ignore_index=True)
