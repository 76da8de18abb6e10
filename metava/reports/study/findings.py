"""A verdict on each of the paper's three findings, from the runs of one marginal model."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from metava.reports.study.outcomes import RUN, accuracy, on_main
from metava.reports.study.results import DRAWS, MODELS
from metava.reports.tables import published, tally

STRONG = 0.7
"""The usual line for a strong correlation. It is a Kendall's tau of about one half."""
HOLDS, FAILS = 0.9, 0.5
"""A finding holds if it is true in at least this share of runs, and fails below the other."""


@dataclass(frozen=True)
class Finding:
    """A claim, whether it holds (None if the evidence is mixed), and the evidence in words."""

    name: str
    claim: str
    holds: bool | None
    evidence: str


def judge(fits: pd.DataFrame, scores: pd.DataFrame) -> list[Finding]:
    """The three findings. The second portfolio has no vote: it brings the paper's figures in."""
    return [_dependence(fits), _best_copula(fits), _no_gain(scores)]


def verdict(outcomes: pd.Series) -> bool | None:
    """From whether a claim is true in each run."""
    share = outcomes.mean()
    return True if share >= HOLDS else False if share < FAILS else None


def noise_ratio(scores: pd.DataFrame) -> tuple[float, float]:
    """The copulas' excess MSE over what theory expects, and its standard error.

    Cells with the same seed share random numbers, so the error comes from the spread of seeds.
    A GB2's variance may be infinite, and the theory then says nothing.
    """
    sums = scores.groupby("seed")[["excess_mse", "expected_excess_mse"]].sum()
    ratios = sums["excess_mse"] / sums["expected_excess_mse"].replace(np.inf, np.nan)
    return float(ratios.mean()), float(ratios.sem())


def _dependence(fits: pd.DataFrame) -> Finding:
    def rhos(table: pd.DataFrame) -> pd.Series:
        return table[table["copula"] == "gaussian"].set_index("portfolio")["rho"]

    main, ours, theirs = rhos(on_main(fits)), rhos(fits), rhos(published("study_fits"))
    evidence = (
        f"The Gaussian copula's correlation is {STRONG} or more in {tally(main >= STRONG)} runs, "
        f"with a median of {main.median():.2f}"
    )
    if "second" in ours:
        evidence += (
            f" (paper: {theirs['first'].min():.2f} to {theirs['first'].max():.2f}). On the second "
            f"portfolio the median is {ours[['second']].median():.2f} "
            f"(paper: {theirs['second']:.2f})"
        )
    claim = "The dependence is strong"
    return Finding("dependence", claim, verdict(main >= STRONG), f"{evidence}.")


def _best_copula(fits: pd.DataFrame) -> Finding:
    wide = fits.set_index([*RUN, "copula"]).unstack("copula")
    least = pd.DataFrame({name: wide[name].idxmin(axis=1) == "t" for name in ("sn_ranks", "sn")})
    main = on_main(least.assign(likeliest=wide["log_likelihood"].idxmax(axis=1) == "t"))
    evidence = (
        f"On ranks, its Cramér-von Mises statistic is the least of the four in "
        f"{tally(main['sn_ranks'])} runs, and without them in {tally(main['sn'])}. Its likelihood "
        f"is the greatest in {tally(main['likeliest'])}."
    )
    if len(main) < len(least):
        theirs = published("study_fits").query("portfolio == 'second'").set_index("copula")["sn"]
        evidence += (
            " On the second portfolio its statistic on ranks is the least in "
            f"{tally(least.loc['second', 'sn_ranks'])}, where the paper's own table favours the "
            f"{MODELS[theirs.idxmin()]} copula."
        )
    verdicts = {verdict(main["sn_ranks"]), verdict(main["sn"])}
    holds = verdicts.pop() if len(verdicts) == 1 else None
    return Finding("best_copula", "The t copula fits best", holds, evidence)


def _no_gain(scores: pd.DataFrame) -> Finding:
    runs = accuracy(scores)
    main, (ratio, error) = on_main(runs), noise_ratio(scores)
    lowest = f"{tally(main['lowest_mse'])} runs"
    if len(main) < len(runs):
        lowest += f", and {tally(runs.loc['second', 'lowest_mse'])} on the second portfolio"
    evidence = (
        f"Beyond the noise of its draws, some copula lowers the error of the totals (PE) in "
        f"{tally(main['pe_gain'])} runs, and the MSE in {tally(main['mse_gain'])}. The median "
        f"absolute PE is {main['pe'].median():.2%} without a copula and "
        f"{main['pe_joined'].median():.2%} with one. The marginals alone have a lower MSE than all "
        f"five copulas in {lowest}; a copula changes it by a median of "
        f"{main['mse_change'].median():+.1%}."
    )
    if pd.notna(ratio):
        margin = "" if pd.isna(error) else f" (standard error {error:.2f})"
        evidence += (
            f" Its prediction is the marginal mean plus the noise of {DRAWS} draws; the excess MSE "
            f"is {ratio:.2f} times the variance of that noise{margin}."
        )
    holds = verdict(~(main["pe_gain"] | main["mse_gain"]))
    return Finding("no_gain", "No copula improves on the marginals", holds, evidence)
