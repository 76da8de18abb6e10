"""The page and table of `metava risk portfolio`."""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from metava.reports.charts import bars
from metava.reports.figures import new_figure
from metava.reports.money import Unit
from metava.reports.page import Headline, Report
from metava.reports.tables import as_money, percent

_FIGURES = {
    "mean": "Mean",
    "value_at_risk": "Value at risk",
    "expected_shortfall": "Expected shortfall",
    "standalone": "Shortfall alone",
}


def layout(table: pd.DataFrame, *, page: bool) -> pd.DataFrame:
    """The allocation as text."""
    return pd.DataFrame({"Product": table["product"], **as_money(table, _FIGURES, page=page)})


def build_report(
    settings: dict[str, Any], note: str, losses: pd.DataFrame, table: pd.DataFrame
) -> Report:
    """`losses` are by path and product, and `table` allocates them, with the total last."""
    subtitle = "{contracts:,} contracts, under the {conventions} conventions.".format(**settings)
    report = Report("A portfolio's risk, by product", subtitle, settings)
    total, unit = table.iloc[-1], Unit.of(table[[*_FIGURES]])
    products = table.iloc[:-1].set_index("product").sort_values("expected_shortfall")[::-1]
    figures, charts = [], []
    for name in ("expected_shortfall", "value_at_risk", "mean"):
        title = _FIGURES[name] + f" at {percent(settings['level'])}" * (name != "mean")
        se = total[f"{name}_se"]
        error = f"Standard error {unit.to_show(se).text(se)}" if pd.notna(se) else ""
        figures.append(Headline(title, unit.text(total[name]), error))
        charts.append(bars(_FIGURES[name], products[name], 1.96 * products[f"{name}_se"]))
    benefit = unit.text(total["standalone"] - total["expected_shortfall"])
    report.headlines(*figures, Headline("Diversification", benefit, "Off the expected shortfall"))
    report.charts(charts, f"{note} The bars are each product's part, and the lines 95% intervals.")
    report.text(
        "Each path is one course of the markets to the last maturity. Deaths are "
        "averaged over, and there is no hedge."
    )
    report.figure(_figure(losses.sum(axis=1), total["value_at_risk"]), "The total on each path.")
    report.table(
        "allocation",
        table,
        f"Euler allocations{unit.words}, which add up to the total; ± is a standard error. The "
        "last column is each product's expected shortfall on its own: their sum, less the "
        "portfolio's, is the benefit of diversification.",
        shown=layout(table, page=True),
    )
    return report


def _figure(total: pd.Series, value_at_risk: float) -> Figure:
    figure, axes = new_figure(height=2.6)
    panel, tail, unit = axes[0, 0], total > value_at_risk, Unit.of(total)
    parts = [total[~tail] / unit.size, total[tail] / unit.size]
    panel.hist(parts, 80, stacked=True, label=["Rest", "Tail"])
    panel.set(xlabel=f"Loss{unit.words}", ylabel="Paths")
    panel.legend(frameon=False, fontsize=9)
    return figure
