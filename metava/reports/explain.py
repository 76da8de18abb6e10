"""The page of `metava explain`: a waterfall, and then the lines."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from metava.reports.figures import COLOURS, INK, RULE, add_legend, new_figure
from metava.reports.money import Unit, unscaled, with_minus
from metava.reports.page import Headline, Report

_ENDS = ["opening", "closing"]
_MOST_GROUPS = 30  # Of a column, on the page.
_MOST_BARS = 16  # With more lines, an index that did not move has none.
_NOTHING = 0.005  # Of money.


def titles(summary: dict[str, Any]) -> dict[str, str]:
    """What a reader calls the lines whose names say too little."""
    moves = enumerate(summary["moves"].items(), 1)
    return {
        f"index{n}": f"{name} {100 * move:+z.4g}%".replace("+0%", "0%") for n, (name, move) in moves
    } | {
        "exits": f"Exits ({summary['exits']:,})",
        "new_business": f"New business ({summary['new_business']:,})",
    }


def layout(summary: dict[str, Any], lines: pd.DataFrame) -> pd.DataFrame:
    """The lines as text."""
    spec, names = _spec(lines), titles(summary)
    shown = {"Line": [names.get(line, line.capitalize()) for line in lines["line"]]}
    figures = lines[["amount", "se", "predicted"]].assign(gap=lines["amount"] - lines["predicted"])
    headings = ["Amount", "Standard error", "Predicted", "Not predicted"]
    for heading, (_, column) in zip(headings, figures.items(), strict=True):
        shown[heading] = ["" if np.isnan(x) else f"{x:z{spec}}" for x in column]
    return pd.DataFrame(shown)


def group_layout(rows: pd.DataFrame) -> pd.DataFrame:
    """One column's groups as text, with the indices' lines together."""
    lines = rows["line"].str.replace(r"index\d+", "indices", regex=True)
    table = rows.groupby(["group", lines], sort=False)["amount"].sum().unstack()
    table = table.loc[rows["group"].unique(), lines.unique()]
    table = table.loc[:, table.any() | table.columns.isin(_ENDS)].map(f"{{:z{_spec(rows)}}}".format)
    table.columns = table.columns.str.replace("_", " ").str.capitalize()
    return table.reset_index(names=rows["by"].iloc[0], allow_duplicates=True)


def cash_text(summary: dict[str, Any]) -> str:
    """What was paid meanwhile, and who left."""
    cash = summary["cash"]
    return (
        f"Cash is in no line. By the contracts' rules, and death benefits aside, the insurer paid "
        f"{cash['living_benefit']:,.2f} in benefits meanwhile, and earned "
        f"{cash['risk_charge']:,.2f} in charges. Deaths and lapses were expected to take "
        f"{summary['expected_exits']:,.2f} contracts, and {summary['exits']:,} left."
    )


def method(summary: dict[str, Any]) -> str:
    """Whether the contracts were sampled."""
    if summary["size"] < summary["old"]["control_totals"]["contracts"]:
        return "Each line has a weighted sample of its own, which holds its largest contracts."
    return "Every old contract was revalued on every path."


def build_report(summary: dict[str, Any], lines: pd.DataFrame, by_group: pd.DataFrame) -> Report:
    """It opens on the waterfall."""
    old, new = (day["basis"]["valuation_date"] for day in (summary["old"], summary))
    subtitle = f"From {old} to {new}. A value is a liability, so a rise is a loss before any hedge."
    report, shown = Report("Why the value changed", subtitle, summary), layout(summary, lines)
    shown["Line"] = shown["Line"].map(with_minus)
    report.figure(
        _waterfall(lines.set_axis(shown["Line"]), summary["change"]),
        "Each bar starts where the one above ends. A diamond shows where it was predicted to end.",
    )
    report.headlines(*_headlines(summary, lines))
    report.table("lines", lines, "The lines add up to the closing value.", shown=shown)
    report.text(
        f"{cash_text(summary)}\n\n{method(summary)} All lines share the same {summary['paths']:,} "
        f"paths. A 95% interval is {summary['interval']:.2f} standard errors either way. The "
        "market's lines are Shapley values, which share out the cross terms. Their predictions "
        "are first-order: by the opening deltas, rhos and vegas."
    )
    if len(by_group):
        report.attach("by_group", by_group)
    for name, rows in by_group.groupby("by", sort=False):
        report.heading(f"By {name}")
        table = group_layout(rows)
        which = "all the groups, " * (len(table) > _MOST_GROUPS)
        caption = f"The file has {which}each index, the standard errors and the predictions."
        report.excerpt("by_group", table[:_MOST_GROUPS], caption)
    return report


def _headlines(summary: dict[str, Any], lines: pd.DataFrame) -> list[Headline]:
    change, market = summary["change"], lines["line"].str.match("index|rates|volatility")
    moved, predicted = lines.loc[market, ["amount", "predicted"]].sum(skipna=False)
    unit, changes = Unit.of(lines["amount"]).to_show(change, 3), Unit.of([change, moved])
    what = {1: "A loss", 0: "No change", -1: "A gain"}[np.sign(change)]
    ends = [
        Headline(title, unit.text(amount), f"{day['control_totals']['contracts']:,} contracts")
        for title, amount, day in [
            ("Opening", lines["amount"].iloc[0], summary["old"]),
            ("Closing", lines["amount"].iloc[-1], summary),
        ]
    ]
    error = f"{what}; standard error {changes.error(summary['change_se'])}"
    greeks = "" if np.isnan(predicted) else f"By the Greeks, {_signed(predicted, changes)}"
    return [
        ends[0],
        Headline("Change", f"{_signed(change, changes)} {changes.name}", error),
        Headline("From the market", f"{_signed(moved, changes)} {changes.name}", greeks),
        ends[1],
    ]


def _signed(amount: float, unit: Unit) -> str:
    if abs(amount) < _NOTHING:
        return "0"
    return with_minus("+" * int(amount > 0) + unit.error(amount))


def _spec(lines: pd.DataFrame) -> str:
    changes = lines["amount"][~lines["line"].isin(_ENDS)]
    return unscaled(changes if changes.abs().max() >= _NOTHING else lines["amount"])


def _waterfall(lines: pd.DataFrame, change: float) -> Figure:
    """By the lines' titles. It starts from 0, as a day's would not show beside the whole value."""
    steps = lines.iloc[1:-1]
    if len(steps) > _MOST_BARS:
        steps = steps[(steps["amount"] != 0) | ~steps["line"].str.startswith("index")]
    amounts = np.append(steps["amount"], change)
    ends = np.append(steps["amount"].cumsum(), change)
    unit, rows = Unit.of(np.append(amounts, ends)), np.arange(len(amounts))
    starts, ends, last = (ends - amounts) / unit.size, ends / unit.size, rows == rows[-1]
    marks = starts + np.append(steps["predicted"].replace(0, np.nan), np.nan) / unit.size

    figure, axes = new_figure(height=0.9 + 0.26 * len(rows))
    panel, widths = axes[0, 0], ends - starts
    for own, colour, label in [
        ((amounts > 0) & ~last, COLOURS[1], "A loss"),
        ((amounts < 0) & ~last, COLOURS[2], "A gain"),
        (last, COLOURS[0], "All lines"),
    ]:
        if own.any():
            panel.barh(rows[own], widths[own], 0.62, starts[own], color=colour, label=label)
    panel.vlines(ends[:-1], rows[:-1] - 0.31, rows[1:] + 0.31, INK, linewidth=0.5)
    panel.plot(marks, rows, "D", color=INK, mfc="white", markersize=4.5, label="Predicted")
    style: dict[str, Any] = {"va": "center", "color": INK, "size": 8.5}
    for row, right in enumerate(np.fmax.reduce([starts, ends, marks])):
        text, weight = _signed(amounts[row], unit), "bold" if last[row] else "normal"
        panel.annotate(text, (right, row), (6, 0), "data", "offset points", weight=weight, **style)
    panel.axvline(0, color=RULE, linewidth=0.8, zorder=0)
    panel.use_sticky_edges = False
    panel.margins(x=0.07)
    panel.set_yticks(rows, [*steps.index, "Change"], fontsize=9, parse_math=False)
    panel.tick_params(axis="y", length=0)
    panel.spines["left"].set_visible(False)
    opening, closing = lines["amount"].iloc[[0, -1]]
    whole = Unit.of([opening, closing]).to_show(change, 3)
    title = f"From {whole.text(opening)} to {whole.text(closing)}: the changes{unit.words}"
    panel.set(title=with_minus(title), ylim=(len(rows) - 0.4, -0.6))
    add_legend(figure, panel, "outside lower center", ncols=4)
    return figure
