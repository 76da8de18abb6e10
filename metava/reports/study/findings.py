"""A verdict on each of the paper's three findings, from the runs."""

from dataclasses import dataclass

import pandas as pd

from metava.reports.study.comparison import CASE
from metava.reports.study.results import DRAWS, MODELS
from metava.reports.tables import published, tally

STRONG = 0.7
"""The usual line for a strong correlation. It is a Kendall's tau of about one half."""
HOLDS, FAILS = 0.9, 0.5
"""A finding holds if it is true in at least this share of runs, and fails below the other."""

RUN = [*CASE, "seed"]


@dataclass(frozen=True)
class Finding:
    """A claim, whether it holds (None if the evidence is mixed), and the evidence in words."""

    name: str
    claim: str
    holds: bool | None
    evidence: str


def judge(fits: pd.DataFrame, scores: pd.DataFrame) -> list[Finding]:
    """The three findings. They are judged on the first portfolio, which is the authors' own."""
    return [_dependence(fits), _best_copula(fits), _no_gain(scores)]


def noise_ratio(scores: pd.DataFrame) -> tuple[float, float]:
    """The copulas' excess MSE over what theory expects, and its standard error.

    Cells with the same seed share random numbers, so the error comes from the spread of seeds.
    """
    sums = scores.groupby("seed")[["excess_mse", "expected_excess_mse"]].sum()
    ratios = sums["excess_mse"] / sums["expected_excess_mse"]
    return float(ratios.mean()), float(ratios.sem())


def _dependence(fits: pd.DataFrame) -> Finding:
    def rhos(table: pd.DataFrame) -> pd.Series:
        return table[table["copula"] == "gaussian"].set_index("portfolio")["rho"]

    ours, theirs = rhos(fits), rhos(published("study_fits"))
    first, second = ours.loc[["first"]], ours.loc[["second"]]
    evidence = (
        f"The Gaussian copula's correlation is {STRONG} or more in {tally(first >= STRONG)} runs, "
        f"with a median of {first.median():.2f} (paper: {theirs['first'].min():.2f} to "
        f"{theirs['first'].max():.2f}). On the second portfolio the median is "
        f"{second.median():.2f} (paper: {theirs['second']:.2f})."
    )
    return Finding("dependence", "The dependence is strong", _verdict(first >= STRONG), evidence)


def _best_copula(fits: pd.DataFrame) -> Finding:
    wide = fits.set_index([*RUN, "copula"]).unstack("copula")
    raw, ranks = (wide[measure].idxmin(axis=1) == "t" for measure in ("sn", "sn_ranks"))
    likeliest = wide["log_likelihood"].idxmax(axis=1) == "t"
    theirs = published("study_fits").query("portfolio == 'second'").set_index("copula")["sn"]
    evidence = (
        f"Its Cramér-von Mises statistic is the least of the four in {tally(raw['first'])} runs, "
        f"or {tally(ranks['first'])} on ranks, and its likelihood is the greatest in "
        f"{tally(likeliest['first'])}. On the second portfolio its statistic is the least in "
        f"{tally(raw['second'])}, where the paper's own table favours the "
        f"{MODELS[theirs.idxmin()]} copula."
    )
    verdicts = {_verdict(raw["first"]), _verdict(ranks["first"])}
    holds = verdicts.pop() if len(verdicts) == 1 else None
    return Finding("best_copula", "The t copula fits best", holds, evidence)


def _no_gain(scores: pd.DataFrame) -> Finding:
    by_model = scores.assign(pe=scores["pe"].abs()).groupby([*RUN, "model"])[["mse", "pe"]].mean()
    mse, pe = (by_model[measure].unstack("model") for measure in ("mse", "pe"))
    change = mse.div(mse.pop("marginals"), axis=0) - 1
    no_gain = (change >= 0).all(axis=1)
    ratio, error = noise_ratio(scores)
    margin = "" if pd.isna(error) else f" (standard error {error:.2f})"
    errors = pe.loc["first"].median()
    evidence = (
        f"The marginals alone have a lower MSE than all five copulas in {tally(no_gain['first'])} "
        f"runs, and {tally(no_gain['second'])} on the second portfolio. A copula changes the MSE "
        f"by a median of {change.loc['first'].stack().median():+.1%}, and the error of a total "
        f"from {errors.pop('marginals'):.1%} to {errors.median():.1%}. Its prediction is the "
        f"marginal mean plus the noise of {DRAWS} draws; the excess MSE is {ratio:.2f} times the "
        f"variance of that noise{margin}."
    )
    claim = "No copula improves on the marginals"
    return Finding("no_gain", claim, _verdict(no_gain["first"]), evidence)


def _verdict(outcomes: pd.Series) -> bool | None:
    share = outcomes.mean()
    return True if share >= HOLDS else False if share < FAILS else None
