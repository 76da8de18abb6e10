"""Our figures beside the published ones, as tidy tables."""

import numpy as np
import pandas as pd

from metava.reports.study.results import DELTAS, ValuedPortfolio
from metava.reports.tables import published

CASE = ["portfolio", "size"]
STATISTICS = ["min", "mean", "max"]


def published_scores() -> pd.DataFrame:
    """Tables 7, 10 and B.14, in the form of `CellResult.scores`."""
    table = published("study_scores").set_index([*CASE, "model", "measure"])
    cells = table.rename_axis(columns="delta").stack()
    return cells.unstack("measure").rename_axis(columns=None).reset_index()


def compare_counts(portfolio: ValuedPortfolio) -> pd.DataFrame:
    """Tables 1(a) and 4: contracts by gender and product, and zeros among the deltas."""
    variables = portfolio.variables
    ours = (variables[DELTAS] == 0).sum().to_dict()
    for category in ("gender", "productType"):
        ours |= variables[category].value_counts().to_dict()
    table = published("study_counts")
    return table.assign(ours=table["variable"].map(ours))


def compare_summaries(portfolio: ValuedPortfolio) -> pd.DataFrame:
    """Tables 1(b), 1(c) and 3.

    `gap` is the relative difference that rounding to the paper's `decimals` cannot explain.
    """
    printed = published("study_summaries", dtype=str).set_index(["table", "variable"])
    table = printed.rename_axis(columns="statistic").stack().reset_index(name="published")
    pairs = zip(table["variable"], table["statistic"], strict=True)
    ours = np.array([portfolio.variables[name].agg(statistic) for name, statistic in pairs]) + 0.0
    theirs = table["published"].astype(float)
    decimals = table["published"].str.partition(".")[2].str.len()
    beyond = np.maximum(np.abs(ours - theirs) - 0.5 * 10.0**-decimals, 0)
    gap = beyond / np.maximum(np.abs(ours), theirs.abs()).clip(lower=1)
    return table.assign(published=theirs, ours=ours, decimals=decimals, gap=gap)


def compare_fits(fits: pd.DataFrame) -> pd.DataFrame:
    """Tables 5, 6, 8, 9, B.12 and B.13. The one published S_n stands beside both of ours."""
    theirs = published("study_fits").assign(sn_ranks=lambda table: table["sn"])
    return _compare(fits, theirs, ["copula"], ["rho", "df", "theta", "sn_ranks", "sn"])


def compare_scores(scores: pd.DataFrame) -> pd.DataFrame:
    """Tables 7, 10 and B.14."""
    return _compare(scores, published_scores(), ["model", "delta"], ["pe", "mse", "ccc"])


def compare_spreads(scores: pd.DataFrame) -> pd.DataFrame:
    """The marginals' MSE / (1 - CCC), which is the denominator of the CCC.

    It is the truth's variance plus the predictions', and a small term for bias. So it shows how
    widely the authors' deltas were spread, though they were never released.
    """

    def spread(table: pd.DataFrame) -> pd.DataFrame:
        table = table[table["model"] == "marginals"]
        return table.assign(spread=table["mse"] / (1 - table["ccc"]))

    return _compare(spread(scores), spread(published_scores()), ["delta"], ["spread"])


def compare_noise(scores: pd.DataFrame) -> pd.DataFrame:
    """A copula model's MSE less the marginals', averaged over the copulas and the seeds."""
    keys = [*CASE, "delta"]
    theirs = published_scores().pivot(index=keys, columns="model", values="mse")
    excess = theirs.drop(columns="marginals").mean(axis=1) - theirs["marginals"]
    ours = scores[scores["model"] != "marginals"].groupby(keys)
    means = ours.agg(ours=("excess_mse", "mean"), theory=("expected_excess_mse", "mean"))
    return pd.DataFrame({"published": excess, **means}).reset_index()


def _compare(
    runs: pd.DataFrame, theirs: pd.DataFrame, keys: list[str], measures: list[str]
) -> pd.DataFrame:
    """The median and the 5-95% range over seeds, and whether the published figure is `inside`."""
    keys = [*CASE, *keys]
    values = runs.melt(keys, measures, "measure").dropna().groupby([*keys, "measure"], sort=False)
    quantiles = {"median": 0.5, "low": 0.05, "high": 0.95}
    ours = pd.DataFrame({name: values["value"].quantile(q) for name, q in quantiles.items()})
    printed = theirs.melt(keys, measures, "measure", "published").set_index([*keys, "measure"])
    table = printed.reindex(ours.index).join(ours).reset_index()
    inside = np.logical_and(table["low"] <= table["published"], table["published"] <= table["high"])
    return table.assign(inside=inside)
