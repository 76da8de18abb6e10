"""What the paper leaves open: with marginals that fit well, what does a copula add?"""

import pandas as pd
from matplotlib.figure import Figure

from metava.models.copula.joint import LEVEL
from metava.reports.figures import COLOURS, INK, RULE, add_legend, new_figure
from metava.reports.money import with_minus
from metava.reports.page import Report
from metava.reports.study.findings import Finding, verdict
from metava.reports.study.outcomes import NOISE, accuracy, joint_draws, on_main
from metava.reports.study.results import MODELS, Runs
from metava.reports.tables import tally

WELL = 0.95
"""The CCC from which marginals fit well."""
LEFT = 0.3
"""The correlation from which dependence counts as left: the usual line for a moderate one."""
ANSWERS = {True: "Yes", False: "No", None: "Mixed"}

_ACCURACY = {
    "ccc": ("CCC", ".3f"),
    "correlation": ("Errors' correlation", ".2f"),
    "least_correlation": ("Least pair", ".2f"),
    "greatest_correlation": ("Greatest pair", ".2f"),
    "mse": ("MSE", ",.2f"),
    "mse_change": ("MSE with a copula", "+.1%"),
    "pe": ("Absolute PE", ".2%"),
    "pe_joined": ("PE with a copula", ".2%"),
}
_DRAWS = {
    "sn_ranks": ("Cramér-von Mises, on ranks", ".3f"),
    "single_coverage": ("Each delta", ".1%"),
    "joint_coverage": ("All together", ".1%"),
    "sum_coverage": ("Their sum", ".1%"),
    "log_score": ("Log score", "z.2f"),
}


def answer(runs: Runs) -> list[Finding]:
    """For the marginals with the least MSE."""
    name, best = _best(_outcomes(runs))
    usual = best.median(numeric_only=True)
    dependent = best[["least_correlation", "greatest_correlation"]].abs().max(axis=1) >= LEFT
    left = (
        f"The {name} marginals have a median CCC of {usual['ccc']:.3f}. On the contracts without "
        f"labels, the rank correlation of their errors averages {usual['correlation']:.2f} over "
        f"the pairs of deltas, and runs from {usual['least_correlation']:.2f} to "
        f"{usual['greatest_correlation']:.2f}. For some pair it is {LEFT} or more in size in "
        f"{tally(dependent)} runs."
    )
    prediction = (
        f"Some copula lowers the MSE beyond the noise of its draws in {tally(best['mse_gain'])} "
        f"runs. The median change is {usual['mse_change']:+.1%}."
    )
    total = (
        f"Some copula lowers the absolute PE beyond that noise in {tally(best['pe_gain'])} runs. "
        f"Its median is {usual['pe']:.2%} without a copula and {usual['pe_joined']:.2%} with one."
    )
    chosen = best["copula"].mode()[0]
    draws = (
        f"The likeliest copula ({MODELS[chosen]} in {tally(best['copula'] == chosen)} runs) makes "
        f"the true deltas more probable than independence does in {tally(best['log_score'] > 0)}. "
        f"Its {LEVEL:.0%} intervals for the sum of a contract's deltas hold "
        f"{usual['sum_coverage']:.1%} of contracts, against {usual['sum_coverage_alone']:.1%} "
        f"without it. Its {LEVEL:.0%} boxes for all the deltas together hold "
        f"{usual['joint_coverage']:.1%}, against {usual['joint_coverage_alone']:.1%}."
    )
    claims = [
        ("left", "Dependence is left among the errors", dependent, left),
        ("prediction", "A copula improves a prediction", best["mse_gain"], prediction),
        ("total", "A copula improves a total", best["pe_gain"], total),
        ("draws", "A copula improves the joint draws", best["log_score"] > 0, draws),
    ]
    return [
        Finding(key, claim, verdict(true), with_minus(text)) for key, claim, true, text in claims
    ]


def add_question(report: Report, runs: Runs, answers: list[Finding]) -> None:
    """The answers, and the figures of every marginal model that was run."""
    outcomes = _outcomes(runs)
    name, best = _best(outcomes)
    text = "The paper ends by saying that the marginal models matter more than the copula. "
    if best["ccc"].median() >= WELL:
        report.heading("What a copula adds to good marginals")
        text += f"These answers are for {name}, the marginals with the least MSE."
    else:
        report.heading("What a copula adds")
        text += f"These answers are for {name}, which does not fit well: its CCC is under {WELL}."
        if "unit-gp" not in outcomes.index.unique("marginal"):
            text += " For marginals that fit better, add --marginals gamma unit-gp."
    report.text(text)
    for each in answers:
        report.verdict(each.claim, each.evidence, each.holds, label=ANSWERS[each.holds])
    size = outcomes.index.get_level_values("size").max()
    caption = f"Each marginal model with {size:,} representatives. A dot is one seed."
    report.figure(_overview(outcomes.xs(size, level="size")), caption)

    caption = (
        "The marginals alone and joined, as medians over the seeds of means over the deltas. MSE "
        "is in thousands, squared. Scores are of all contracts, as in the paper, and kriging "
        "reproduces its labels. A copula's gain counts if it is over "
        f"{NOISE} standard deviations of its draws' noise."
    )
    _add_medians(report, "marginals", outcomes.reset_index(), [], _ACCURACY, caption)
    draws = on_main(runs.draws).merge(runs.fits, how="left")
    caption = (
        f"The share of contracts inside the draws' central {LEVEL:.0%}: for each delta, for a box "
        "around all of them, and for their sum, which is the delta to all indices at once. The log "
        "score is the gain over independence in the true deltas' log-density. These are medians "
        f"over the seeds, on {draws['contracts'].median():,.0f} contracts that have every delta "
        "and no label. The Cramér-von Mises statistic is of the representatives; less is better."
    )
    _add_medians(report, "joint_draws", draws, ["copula"], _DRAWS, caption)
    report.text(
        "Draws are not added over contracts. They leave out the fit's own error, which contracts "
        "share, so their totals would be far too sure. For totals with intervals, use "
        "metava estimate."
    )


def _outcomes(runs: Runs) -> pd.DataFrame:
    """The marginals keep the order in which they were run."""
    table = on_main(accuracy(runs.scores).join(joint_draws(runs.fits, runs.draws)))
    return table.reindex(runs.scores["marginal"].unique(), level="marginal")


def _best(outcomes: pd.DataFrame) -> tuple[str, pd.DataFrame]:
    name = outcomes.groupby("marginal")["mse"].median().idxmin()
    return name, outcomes.xs(name, level="marginal")


def _add_medians(
    report: Report,
    name: str,
    rows: pd.DataFrame,
    keys: list[str],
    columns: dict[str, tuple[str, str]],
    caption: str,
) -> None:
    table = rows.groupby(["size", "marginal", *keys], sort=False)[[*columns]].median().reset_index()
    titles = {key: columns[key][0] if key in columns else key.title() for key in table}
    shown = table.replace({"copula": MODELS}).rename(columns=titles)
    report.table(name, table, caption, dict(columns.values()), shown=shown)


def _overview(outcomes: pd.DataFrame) -> Figure:
    figure, axes = new_figure(1, 3, height=3.3)
    left, accurate, drawn = axes[0]
    for (name, own), colour in zip(outcomes.groupby("marginal", sort=False), COLOURS, strict=False):
        style = {"color": colour, "markersize": 4, "alpha": 0.7, "markeredgewidth": 0}
        left.plot(own["ccc"], own["correlation"], "o", label=name, **style)
        accurate.plot(100 * own["pe"], 100 * own["pe_joined"], "o", **style)
        drawn.plot(100 * own["sum_coverage_alone"], 100 * own["sum_coverage"], "o", **style)
    left.set(title="Dependence that is left", xlabel="The marginals' CCC")
    left.set(ylabel="Errors' mean correlation", ylim=(min(0, outcomes["correlation"].min()), 1))
    accurate.set(title="Error of the totals (%)")
    drawn.set(title=f"Sums inside their {LEVEL:.0%} intervals (%)")
    drawn.axhline(100 * LEVEL, color=INK, linewidth=0.8, linestyle="--")
    for panel in (accurate, drawn):
        ends = [*panel.get_xlim(), *panel.get_ylim()]
        limits = min(ends), max(ends)
        panel.plot(limits, limits, color=RULE, linewidth=1, zorder=0)
        panel.set(xlabel="Without a copula", ylabel="With one", xlim=limits, ylim=limits)
    add_legend(figure, left, "outside lower center", labelcolor=INK, ncols=4)
    return figure
