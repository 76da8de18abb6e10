"""What each run shows, in one row. The verdicts and the summary tables are read from these."""

import pandas as pd

from metava.reports.study.comparison import CASE

RUN = [*CASE, "marginal", "seed"]
NOISE = 3
"""A gain counts if it is this many standard deviations of what the draws' noise could give."""


def accuracy(scores: pd.DataFrame) -> pd.DataFrame:
    """By `RUN`, over the deltas: the marginals' accuracy, and what the five copulas do to it."""
    measures = ["mse", "pe", "ccc", "mse_noise", "pe_noise"]
    means = scores.assign(pe=scores["pe"].abs()).groupby([*RUN, "model"])[measures].mean()
    alone = means.xs("marginals", level="model")
    joined = means.drop(index="marginals", level="model").groupby(RUN)
    best, usual = joined.min(), joined.median()
    return alone[["ccc", "mse", "pe"]].assign(
        mse_change=usual["mse"] / alone["mse"] - 1,
        pe_joined=usual["pe"],
        lowest_mse=alone["mse"] <= best["mse"],
        mse_gain=alone["mse"] - best["mse"] > NOISE * usual["mse_noise"],
        pe_gain=alone["pe"] - best["pe"] > NOISE * usual["pe_noise"],
    )


def joint_draws(fits: pd.DataFrame, draws: pd.DataFrame) -> pd.DataFrame:
    """By `RUN`: the draws of the copula that is likeliest on the representatives, and `_alone`."""
    likeliest = fits.sort_values("log_likelihood", ascending=False).drop_duplicates(RUN)
    chosen = draws.merge(likeliest[[*RUN, "copula"]]).set_index(RUN)
    alone = draws[draws["copula"] == "independence"].set_index(RUN)
    return chosen.join(alone[["joint_coverage", "sum_coverage"]], rsuffix="_alone")


def on_main(table: pd.DataFrame) -> pd.DataFrame:
    """Without the runs on the portfolio of Appendix B, which may be a column or an index level."""
    return table.query("portfolio != 'second'")
