"""The page of `metava hedge`: what the hedge removes, what it leaves, and how sure that is."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from metava._types import Floats
from metava.market import Market
from metava.reports.basis import rates_are_fixed
from metava.reports.figures import COLOURS, INK, RULE, add_legend, new_figure
from metava.reports.money import Unit, with_minus
from metava.reports.page import Report
from metava.reports.tables import result_name, with_error

STRATEGIES = {"none": "No hedge", "delta": "Delta hedge", "delta_rho": "Delta and rho hedge"}
FEW_PATHS = (
    "CTE98 needs 50 paths and the value at risk 200. With under ten times as many, they and their "
    "errors are rough."
)
_COLOURS = dict(zip(STRATEGIES, (COLOURS[1], COLOURS[0], COLOURS[2]), strict=True))
_TAILS = {"cte70": "CTE70", "cte98": "CTE98", "var_1y": "One-year VaR 99.5%"}
_MONEY = {"mean": "Mean", "sd": "Standard deviation", **_TAILS}
_SHARES = {
    "variance_removed": "Variance removed",
    "period_variance_removed": "The same, of single periods",
}


def headline(summary: dict[str, Any], measures: pd.DataFrame) -> str:
    """The answer, in a sentence."""
    shares = measures["variance_removed"].iloc[1:]
    if shares.isna().all():
        return "The losses are the same on every path, so there is no risk to hedge."
    first, *second = (
        f"removes {share:.1%} of" if share >= 0 else f"adds {-share:.1%} to" for share in shares
    )
    with_rho = f"; with rho, it {second[0].rsplit(' ', 1)[0]}" if second else ""
    fixed = ", with interest rate risk left out" * rates_are_fixed(summary["basis"])
    return f"The delta hedge {first} the variance of the losses{with_rho}{fixed}."


def accuracy(summary: dict[str, Any], errors: pd.DataFrame) -> str:
    """The check's result, in a sentence."""
    found = errors["error" if summary["checked"] else "sampling_error"]
    against = f"Against brute force at {_nodes(summary['checked'])}"
    return (
        f"{against if summary['checked'] else 'Unchecked by brute force; between samples'}, "
        f"the error is {found['fmv']:.2%} for the value and at most "
        f"{found.filter(like='delta').max():.2%} for a delta."
    )


def _nodes(count: int) -> str:
    return f"{count:,} node{'s' * (count != 1)}"


def layout(measures: pd.DataFrame, *, page: bool) -> pd.DataFrame:
    """The measures as text, with a column for each strategy."""
    spec = ",.0f" if measures["sd"].max() >= 1000 else ",.3f"
    unit = Unit.of(measures["sd"])
    if unit.name:
        amounts = [name + end for name in _MONEY for end in ("", "_se")]
        spec = f",.{unit.decimals}f"
        measures = measures.assign(**(measures[amounts] / unit.size))
    rows = {
        title: with_error(measures[name], measures[f"{name}_se"], own, "\n" if page else " ").mask(
            measures[name].isna(), "-"
        )
        for titles, own in ((_MONEY, spec), (_SHARES, ".2%"))
        for name, title in titles.items()
    }
    shown = pd.DataFrame(rows).T.rename(columns=STRATEGIES)
    shown.iloc[-len(_SHARES) :, 0] = "-"
    return shown.reset_index(names=f"Loss{unit.words}")


def build_report(
    summary: dict[str, Any],
    tables: dict[str, pd.DataFrame],
    nodes: pd.DataFrame,
    market: Market,
    volatilities: Floats,
) -> Report:
    """`tables` has `paths`, `measures`, `errors`, `check` and `calibration`.

    The `volatilities` are the indices' on the real-world paths.
    """
    subtitle = (
        "{contracts:,} contracts on {outer:,} real-world paths to year {years}, rebalanced every "
        "{every} at a cost of {cost:g} bp."
    ).format(**summary)
    report, measures = Report("What the hedge removes", subtitle, summary), tables["measures"]
    report.attach("paths", tables["paths"])
    unit = Unit.of(measures["sd"])
    label = (
        "Errors too high" if summary["poor"] else "Checked" if summary["checked"] else "Unchecked"
    )
    report.verdict(
        headline(summary, measures),
        _what_is_left(measures) + accuracy(summary, tables["errors"]),
        False if summary["poor"] else True if summary["checked"] else None,
        label=label,
    )
    report.figure(
        _losses(tables["paths"], measures, unit.size, unit.words),
        "Losses beyond today's value, as present values. The lines on the bars are 95% intervals.",
    )
    report.table(
        "measures",
        measures,
        "CTE70 and CTE98 are the means of the worst 30% and 2% of the paths, and ± is a standard "
        f"error. {FEW_PATHS}",
        shown=layout(measures, page=True),
    )
    report.text(
        "A period's loss is the change in value, less interest on it, plus claims, less charges, "
        "less the hedge's gain after costs. These are the guarantees' figures alone, and no "
        "statutory reserve."
    )

    report.heading("Through time")
    report.figure(
        _fans(nodes, market),
        "The median, and the middle 50%, 90% and 98% of the paths, in each date's money.",
    )
    _add_errors(report, summary, tables, market)
    report.heading("The real-world paths")
    pairs = zip(market.indices, volatilities, market.volatilities, strict=True)
    report.text(
        "The yearly volatilities on these paths, with the market's, which value the guarantees, in "
        f"brackets: {'; '.join(f'{name} {real:.1%} ({own:.1%})' for name, real, own in pairs)}."
    )
    if len(tables["calibration"]):
        report.table(
            "calibration",
            tables["calibration"],
            f"What 1 in {market.indices[market.is_equity.argmax()]} grows to, beside the American "
            "Academy of Actuaries' points (2005) for large US stocks. Its left tail is to be at "
            "least so low, and its right at least so high.",
            dict.fromkeys(tables["calibration"].columns[2:], ".2f"),
        )
    else:  # An empty file, in place of any that an earlier run left.
        report.attach("calibration", tables["calibration"])
    return report


def _what_is_left(measures: pd.DataFrame) -> str:
    before, after = measures.iloc[0], measures.iloc[-1]
    shares = {"cte70": "the worst 30% of the paths", "cte98": "the worst 2% of the paths"}
    name = measures[["mean", *shares]].dropna(axis=1).columns[-1]
    unit = Unit.of(measures[[name, "sd"]])
    hedged = ", ".join(
        f"{unit.text(loss)} with the {STRATEGIES[strategy].lower()}"
        for strategy, loss in measures[name].iloc[1:].items()
    )
    text = (
        f"The mean loss in {shares.get(name, 'these few paths')} is {hedged} and "
        f"{unit.text(before[name])} with none. "
    )
    if (price := after["mean"] - before["mean"]) > 2 * before["mean_se"]:
        text += (
            f"The {STRATEGIES[measures.index[-1]].lower()} adds {unit.text(price)} to the mean "
            "loss, in costs and returns given up. "
        )
    return with_minus(text)


def _add_errors(
    report: Report, summary: dict[str, Any], tables: dict[str, pd.DataFrame], market: Market
) -> None:
    report.heading("The check")
    hedged = tables["measures"].iloc[-1].fillna(0)
    report.text(
        f"Claims and charges are exact. Values and Greeks come from {summary['draws']:,} draws of "
        "a contract and a risk-neutral path. Their errors widen the losses, and so understate the "
        f"share of variance removed: by about {100 * hedged['noise']:.2g} percentage points over "
        f"the whole run, and by {100 * hedged['period_noise']:.2g} in single periods."
    )
    titles = {
        "error": "Against brute force",
        "bias": "Bias",
        "bias_se": "Its standard error",
        "own_error": "Brute force's own error",
        "sampling_error": "Between samples",
        "limit": "Limit",
    }
    errors = tables["errors"].rename_axis("column")
    report.table(
        "errors",
        errors,
        "Root mean square errors, as shares of the totals' root mean square. Brute force values "
        f"every contract with the ordinary engine, at {_nodes(summary['checked'])} chosen at "
        "random; check.csv lists them.",
        dict.fromkeys(titles.values(), "z.2%"),
        shown=errors.rename(
            index=lambda name: result_name(name, market.indices), columns=titles
        ).rename_axis("Total"),
    )
    report.attach("check", tables["check"])


def _losses(paths: pd.DataFrame, measures: pd.DataFrame, unit: float, words: str) -> Figure:
    figure, axes = new_figure(1, 2, height=3.5, width_ratios=[5, 4])
    (left, right), losses = axes[0], paths[measures.index] / unit
    low, high = np.quantile(losses, [0.001, 0.999], axis=0)
    bins = np.histogram_bin_edges([low.min(), high.max()], min(90, 10 + len(losses) // 4))
    shown = {key: title for key, title in _TAILS.items() if measures[key].notna().all()}
    decimals = max(Unit.of(measures["sd"]).decimals - 1, 0)
    height, places = 0.8 / len(measures), np.arange(len(shown))
    for number, (name, row) in enumerate(measures.iterrows()):
        style: dict[str, Any] = {"color": _COLOURS[name], "label": STRATEGIES[name]}
        left.hist(losses[name].clip(*bins[[0, -1]]), bins, alpha=0.65, **style)
        tails = row[[*shown]].to_numpy() / unit
        reach = 1.96 * row[[f"{key}_se" for key in shown]].to_numpy() / unit
        bars = right.barh(places + number * height, tails, height, xerr=reach, ecolor=INK, **style)
        texts = [with_minus(f"{tail:z,.{decimals}f}") for tail in tails]
        right.bar_label(bars, texts, padding=3, fontsize=8, color=INK)
    left.set(title="All the paths", xlabel=f"Loss{words}", ylabel="Paths")
    right.set_yticks(
        places + 0.4 - height / 2, [t.replace(" VaR", "\nVaR") for t in shown.values()]
    )
    right.set(title="What is left in the tail", xlabel=f"Loss{words}")
    right.axvline(0, color=RULE, linewidth=0.8)
    right.margins(x=0.25)
    right.invert_yaxis()
    add_legend(figure, right, "outside upper center", ncols=3)
    return figure


def _fans(nodes: pd.DataFrame, market: Market) -> Figure:
    figure, axes = new_figure(1, 2, height=3.2)
    months, delta = nodes["month"], nodes[market.delta_columns].sum(axis=1)
    _fan(axes[0, 0], nodes["fmv"], months, "Value")
    _fan(axes[0, 1], delta / 100, months, "Delta, for 1% on every index")
    return figure


def _fan(panel: Axes, values: pd.Series, months: pd.Series, title: str) -> None:
    unit = Unit.of(values)
    levels = values.groupby(months).quantile([0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99]).unstack()
    years, bands = levels.index / 12, levels.to_numpy().T / unit.size
    for low, high in zip(bands[:3], bands[:3:-1], strict=True):
        panel.fill_between(years, low, high, color=COLOURS[0], alpha=0.18, linewidth=0)
    panel.plot(years, bands[3], color=COLOURS[0])
    panel.grid(color=RULE, linewidth=0.4)
    panel.set(title=title + unit.words, xlabel="Years", xlim=(0, years[-1]))
