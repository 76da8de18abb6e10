"""The page and table of `metava risk portfolio`."""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from metava.reports.figures import RULE, new_figure
from metava.reports.page import Report
from metava.reports.tables import with_errors

_FIGURES = {
    "mean": "Mean",
    "value_at_risk": "Value at risk",
    "expected_shortfall": "Expected shortfall",
    "standalone": "Shortfall alone",
}


def layout(table: pd.DataFrame, *, page: bool) -> pd.DataFrame:
    """The allocation as text."""
    figures = with_errors(table, _FIGURES, ",.0f", page=page)
    return pd.DataFrame({"Product": table["product"], **figures})


def build_report(
    settings: dict[str, Any], note: str, losses: pd.DataFrame, table: pd.DataFrame
) -> Report:
    """`losses` are by path and product, and `table` allocates them, with the total last."""
    subtitle = "{contracts:,} contracts, under the {conventions} conventions.".format(**settings)
    report = Report("A portfolio's risk, by product", subtitle)
    report.text(
        f"{note}\n\nEach path is one course of the markets to the last maturity. Deaths are "
        "averaged over, and there is no hedge."
    )
    report.figure(_figure(losses, table), "The total on each path, and each product's part in it.")
    report.table(
        "allocation",
        table,
        "Euler allocations, which add up to the total; ± is a standard error. The last column is "
        "each product's expected shortfall on its own: their sum, less the portfolio's, is the "
        "benefit of diversification.",
        shown=layout(table, page=True),
    )
    return report


def _figure(losses: pd.DataFrame, table: pd.DataFrame) -> Figure:
    products = table.iloc[:-1].sort_values("expected_shortfall")
    figure, axes = new_figure(1, 2, height=max(3, 1 + 0.19 * len(products)))
    left, right = axes[0]
    total = losses.sum(axis=1)
    tail = total > table["value_at_risk"].iloc[-1]
    left.hist([total[~tail] / 1e6, total[tail] / 1e6], 60, stacked=True, label=["Rest", "Tail"])
    left.set(xlabel="Loss, in millions", ylabel="Paths")
    right.axvline(0, color=RULE, linewidth=0.8)
    right.plot(products["mean"] / 1e6, products["product"], "o", markersize=4, label="Mean")
    shortfall = products["expected_shortfall"] / 1e6
    right.plot(shortfall, products["product"], "o", markersize=4, label="Expected shortfall")
    right.set(xlabel="Allocated loss, in millions")
    right.grid(axis="y", color=RULE, linewidth=0.4)
    for panel in (left, right):
        panel.legend(frameon=False, fontsize=9)
    return figure
