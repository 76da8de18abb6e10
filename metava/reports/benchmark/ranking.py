"""Whether one method beats another, or only seems to. Methods share seeds, so tests are paired."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy import stats

from metava._types import Floats, Ints

LEVEL = 0.05
COLUMNS = ["target", "size", "first", "second", "ratio", "low", "high", "p"]
_TINY = 1e-150  # So that two exact methods have a ratio of 1.


def mse_ratios(methods: Mapping[str, tuple[Floats, Ints]]) -> dict[tuple[str, str], float]:
    """For one seed, each pair's first MSE over its second, on the contracts that neither labelled.

    Args:
        methods: Each one's error for every contract, and the rows that it labelled.
    """
    selections = {rows.tobytes(): rows for _, rows in methods.values()}
    sums, ratios = {}, {}
    for name, (errors, own) in methods.items():
        squares = np.square(errors, dtype=float)
        for key, theirs in selections.items():
            if len(left := np.delete(squares, np.r_[own, theirs])):
                sums[name, key] = left.sum() + _TINY
    for (first, (_, own)), (second, (_, theirs)) in itertools.combinations(methods.items(), 2):
        if top := sums.get((first, theirs.tobytes())):
            ratios[first, second] = top / sums[second, own.tobytes()]
    return ratios


def paired_tests(order: Sequence[str], ratios: Mapping[tuple[str, str], Sequence]) -> pd.DataFrame:
    """A row for each pair that shares a seed, from its `mse_ratios`. The `first` is so in `order`.

    It has the median `ratio`, its 95% interval, and Wilcoxon's two-sided `p` for the ratios' logs,
    with Holm's correction over these pairs.
    """
    from statsmodels.stats.multitest import multipletests

    rows = []
    for first, second in itertools.combinations(order, 2):
        found = np.r_[
            ratios.get((first, second), []), 1 / np.array(ratios.get((second, first), []))
        ]
        if len(found):
            logs = np.log(found[found != 1])
            p = stats.wilcoxon(logs).pvalue if len(logs) else 1.0
            rows.append([first, second, np.median(found), *_median_interval(found), p])
    table = pd.DataFrame(rows, columns=COLUMNS[2:]).astype(dict.fromkeys(COLUMNS[4:], float))
    if len(table) > 1:
        table["p"] = multipletests(table["p"], method="holm")[1]
    return table


def ranks(seeds: pd.Series, pairs: pd.DataFrame) -> list[int]:
    """One more than the number of methods that beat each. `seeds` has each one's finished runs.

    Failures leave the test too few seeds. So where it cannot decide, the one with more wins.
    """
    decided = pairs[pairs["p"] < LEVEL]
    wins = {
        (first, second) if ratio < 1 else (second, first)
        for first, second, ratio in decided[["first", "second", "ratio"]].to_numpy()
    }

    def beats(one: str, other: str) -> bool:
        return (one, other) in wins or ((other, one) not in wins and seeds[one] > seeds[other])

    return [1 + sum(beats(rival, name) for rival in seeds.index) for name in seeds.index]


def seeds_needed(pairs: int) -> int:
    """The fewest with which a method that wins on every seed is found to be better."""
    return int(np.log2(pairs / LEVEL)) + 2


def _median_interval(ratios: Floats) -> tuple[float, float]:
    """From the order statistics, so for any distribution. Under six seeds set no limit."""
    outside = int(stats.binom.ppf(LEVEL / 2, len(ratios), 0.5))
    ordered = np.r_[0, np.sort(ratios), np.inf]
    return ordered[outside], ordered[-1 - outside]
