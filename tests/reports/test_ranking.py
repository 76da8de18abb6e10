"""Paired tests, and tables for a paper."""

from collections import defaultdict

import numpy as np
import pandas as pd
import pytest

from metava.reports import latex
from metava.reports.benchmark import ranking
from metava.reports.benchmark.tables import near_one


def experiment(rng, sizes):
    """Twenty seeds of two methods, each a line fitted to its own sample of a skewed portfolio."""
    x = np.random.default_rng(0).lognormal(size=150)
    truth, ratios = np.maximum(x - 1, 0), defaultdict(list)
    for _ in range(20):
        methods = {}
        for name, size in zip("ab", sizes, strict=True):
            rows = rng.permutation(len(x))[:size]
            methods[name] = x * (x[rows] @ truth[rows]) / (x[rows] @ x[rows]) - truth, rows
        for pair, ratio in ranking.mse_ratios(methods).items():
            ratios[pair].append(ratio)
    return ranking.paired_tests("ab", ratios).iloc[0]


@pytest.mark.slow
def test_one_method_on_other_seeds_is_called_different_about_one_time_in_twenty():
    rng = np.random.default_rng(1)
    found = pd.DataFrame([experiment(rng, (20, 20)) for _ in range(600)])
    assert (found["p"] < 0.05).mean() == pytest.approx(0.05, abs=0.02)
    assert ((found["low"] <= 1) & (found["high"] >= 1)).mean() == pytest.approx(0.959, abs=0.02)
    assert experiment(rng, (60, 3))["p"] < 0.05


def test_holm_the_interval_and_the_ranks_on_figures_worked_by_hand():
    rising = np.arange(1, 11) / 20  # One wins on all ten seeds: p is 2 in 1,024.
    ratios = {("b", "a"): 1 / rising, ("a", "c"): rising, ("b", "c"): [0.5, 2.1] * 5}
    pairs = ranking.paired_tests("abc", ratios)
    assert pairs.iloc[0].tolist() == pytest.approx(["a", "b", 0.275, 0.1, 0.45, 3 * 2 / 1024])
    assert pairs["p"][1] == pairs["p"][0] and pairs["p"][2] > 0.05
    assert ranking.ranks(pd.Series(20, [*"abc"]), pairs) == [1, 2, 2]
    # Failed runs lose a tie, and take away no win.
    assert ranking.ranks(pd.Series([19, 6, 20], [*"abc"]), pairs) == [1, 3, 2]
    assert [ranking.seeds_needed(count) for count in (1, 3, 105)] == [6, 7, 13]


def test_a_ccc_that_would_print_as_one_shows_its_distance():
    assert [*map(near_one, (0.99999, 1 - 3.2e-6, 1.0))] == ["0.99999", "1 - 3.2e-06", "1.00000"]


def test_latex_keeps_a_users_text_as_text_and_continues_a_long_table():
    rows = pd.DataFrame({"Method": r"[a]_1 & \input{x} 5% --", "MSE": ["1 - 3.2e-06"] * 40})
    text = latex.tables([("t", "#1 <b>", {"": rows})], ["Method"])
    row = r"{[}a{]}\_1 \& \textbackslash{}input\{x\} 5\% -{}- & $1 - 3.2\times10^{-6}$ \\"
    assert text.count(row) == 40 and text.count(r"\begin{table}") == 2
    assert r"\caption{\#1 \textless{}b\textgreater{}\label{tab:t}}" in text
    assert (
        latex.escape("\N{GREEK CAPITAL LETTER DELTA}\N{GREEK CAPITAL LETTER RHO}") == r"$\Delta$P"
    )
