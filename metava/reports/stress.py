"""The page of `metava stress`: the pictures, and then the grid."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from metava._types import Bools
from metava.estimators.stress.shocks import UNSHOCKED
from metava.greeks import POINT, VEGA
from metava.market import Market
from metava.market.curves.curve import BASIS_POINT
from metava.reports.figures import COLOURS, INK, RULE, add_legend, new_figure
from metava.reports.money import Unit, money, with_minus
from metava.reports.page import Headline, Report
from metava.reports.tables import as_money
from metava.reports.trades import add_trades

_AXES = {
    "equity": ("Equity, %", 100),
    "rates": ("Rates, basis points", 1),
    "volatility": ("Volatility, points", 100),
    "mortality": ("Mortality, %", 100),
    "lapse": ("Lapses, %", 100),
}
_MOVES = {
    "equity": "equity {:+g}%",
    "rates": "rates {:+g} bp",
    "volatility": "volatility {:+g} points",
    "mortality": "{:g}% of mortality",
    "lapse": "{:g}% of lapses",
}
_NO_SHOCK = UNSHOCKED._asdict()
_FIGURES = {"fmv": "Value", "change": "Change", "net_change": "Net change"}
_CHANGES = {1: ("+", "A loss"), 0: ("", "No change"), -1: ("", "A gain")}
_ROWS, _COLUMNS = 45, 21  # The most that the heat map labels, which bounds its size.


def is_shocked(points: pd.DataFrame) -> pd.DataFrame:
    """For each point and axis."""
    return points[[*_AXES]] != [*UNSHOCKED]


def layout(grid: pd.DataFrame, *, page: bool) -> pd.DataFrame:
    """The shocks, the value and its change, as text. An assumption shows only if it is shocked."""
    shocks = {
        title: (scale * grid[name]).map("{:z.6g}".format)
        for name, (title, scale) in _AXES.items()
        if _NO_SHOCK[name] == 0 or is_shocked(grid)[name].any()
    }
    words = Unit.of(grid.filter(_FIGURES)).words * page
    titles = {name: title + words for name, title in _FIGURES.items() if name in grid}
    return pd.DataFrame(shocks | as_money(grid, titles, page=page))


def method(summary: dict[str, Any]) -> str:
    """Whether the contracts were sampled."""
    if summary["size"] < summary["contracts"]:
        return f"Each path has a weighted sample of about {summary['size']:,} contracts."
    return "Every contract was revalued on every path."


def moved(summary: dict[str, Any]) -> str:
    """Which indices the shocks move."""
    durations = summary.get("durations", {})
    bonds = [f"{name} ({years:g} years)" for name, years in durations.items() if years]
    sentences = [
        f"The equity indices are: {', '.join(summary['equity_indices']) or 'none stated'}."
    ]
    if durations:
        sentences.append(f"Rates move these by their durations: {', '.join(bonds) or 'none'}.")
    return " ".join(sentences)


def build_report(
    summary: dict[str, Any],
    grid: pd.DataFrame,
    by_product: pd.DataFrame,
    points: pd.DataFrame,
    market: Market,
    nudge: float,
) -> Report:
    """`points` has the grid's, those along each axis, and equity moves of `nudge` each way."""
    subtitle = "{contracts:,} contracts on {paths:,} paths.".format(**summary)
    report = Report("The portfolio under stress", subtitle, summary)
    report.headlines(*_headlines(summary, grid, points))
    equities = np.isin(market.indices, summary["equity_indices"])
    points = points.assign(delta=points[np.array(market.delta_columns)[equities]].sum(axis=1))
    if shocked := [name for name in _AXES if summary[name] != [_NO_SHOCK[name]]]:
        report.figure(
            _along_axes(summary, points, shocked, market, equities, nudge),
            "Each shock alone. A higher value is a loss to the insurer, before any hedge. The "
            "delta is the equity indices' together, for a move of 1%.",
        )
    if len(grid) > 1:
        report.figure(_heat(grid, "change"), "The change in value under every combination.")
        if "net_change" in grid:
            caption = "The same, less the gain on the hedges that are held, before any trade."
            report.figure(_heat(grid, "net_change"), caption)
    report.text(
        f"{moved(summary)} Shocks are instant: no time passes, and no benefit base moves before "
        "its next date. The gamma drawn is that of all the equity indices moving together, so it "
        "includes their cross terms. The line for rates adds the bond indices' deltas to the rhos."
        f"\n\n{method(summary)} All points share the same random numbers. ± is a standard error, "
        f"and a 95% interval, as the bars show, is {summary['interval']:.2f} of them either way."
    )
    add_trades(report, summary, summary["unshocked"], market.indices)
    report.heading("By product")
    _add_products(report, grid, by_product)
    report.heading("The grid")
    report.table("grid", grid, "The file has the Greeks too.", shown=layout(grid, page=True))
    return report


def _add_products(report: Report, grid: pd.DataFrame, by_product: pd.DataFrame) -> None:
    worst = grid.loc[grid["change"].idxmax()]
    rows = by_product[(by_product[[*_AXES]] == worst[[*_AXES]]).all(axis=1)]
    rows = rows.sort_values("change", ascending=False)
    shown = layout(rows, page=True).iloc[:, -2:].set_axis(pd.Index(rows["product"], name="Product"))
    caption = f"Each product at the worst point: {_in_words(worst)}. The file has every point."
    report.table("by_product", by_product, caption, shown=shown)


def _in_words(point: Any) -> str:
    moves = [_MOVES[n].format(_AXES[n][1] * point[n]) for n in _AXES if point[n] != _NO_SHOCK[n]]
    return with_minus(", ".join(moves)) or "no shock"


def _headlines(summary: dict[str, Any], grid: pd.DataFrame, points: pd.DataFrame) -> list[Headline]:
    """Today's value, the grid's worst point, and the worst of each shock alone, on it or not."""
    value, points = points.loc[UNSHOCKED]["fmv"], points.reset_index()
    figures = [Headline("Value today", money(value), "A liability if positive")]
    shocked = is_shocked(grid)
    cases = {"Worst on the grid": (rows := grid[shocked.any(axis=1)])}
    if "net_change" in grid:
        cases["Worst net of hedges"] = rows.assign(change=rows["net_change"])
    if shocked.any().sum() > 1:
        alone = points[is_shocked(points).sum(axis=1) == 1]
        for name in _AXES:
            moves = {*summary[name]} - {_NO_SHOCK[name]}
            cases[f"{name.capitalize()} alone"] = alone[alone[name].isin(moves)]
    for title, rows in cases.items():
        if len(rows):
            worst = rows.loc[rows["change"].idxmax()]
            # In words too, or a fall would read as a value beside today's.
            sign, what = _CHANGES[np.sign(worst["change"])]
            note = f"{what}, at {_in_words(worst)}"
            figures.append(Headline(title, sign + money(worst["change"]), note))
    return figures


def _along_axes(
    summary: dict[str, Any],
    points: pd.DataFrame,
    names: list[str],
    market: Market,
    equities: Bools,
    nudge: float,
) -> Figure:
    figure, axes = new_figure(2, len(names), height=4.6, sharex="col", sharey="row")
    scaled = Unit.of(points[["fmv", "change"]])
    unit, words, deltas = scaled.size, scaled.words, Unit.of(points["delta"] / 100)
    base = points.loc[UNSHOCKED]
    vegas = np.array(VEGA.by_index(len(market.indices)))[equities]
    durations = [*summary.get("durations", dict.fromkeys(market.indices, 0)).values()]
    slopes = {
        "equity": base["delta"],
        "rates": base[market.rho_columns].sum()
        - BASIS_POINT * base[market.delta_columns] @ durations,
        "volatility": base.reindex(vegas).sum(skipna=False) / POINT,
    }
    for name, (top, bottom) in zip(names, axes.T, strict=True):
        title, scale = _AXES[name]
        others = [other for other in _AXES if other != name]
        along = points.xs(tuple(_NO_SHOCK[other] for other in others), level=others)
        shown = along.loc[sorted({_NO_SHOCK[name], *summary[name]})]
        moves, x = shown.index * scale, np.linspace(shown.index[0], shown.index[-1])
        value, bars = base["fmv"] / unit, summary["interval"] * shown["change_se"] / unit
        top.errorbar(moves, shown["fmv"] / unit, bars, marker="o", markersize=4, label="Revalued")
        bottom.plot(moves, shown["delta"] / 100 / deltas.size, marker="o", markersize=4)
        if name in slopes:
            _predict(top, x * scale, value + slopes[name] * x / unit, 1)
        if name == "equity":
            down, up = along.loc[-nudge], along.loc[nudge]
            gamma = (up["change"] + down["change"]) / nudge**2
            _predict(top, x * scale, value + (slopes[name] * x + gamma * x**2 / 2) / unit, 2)
            # A delta is for a move of the shocked index, so it also grows with that.
            bend = (up["delta"] / (1 + nudge) - down["delta"] / (1 - nudge)) / (2 * nudge)
            delta = (1 + x) * (base["delta"] + bend * x)
            _predict(bottom, x * scale, delta / 100 / deltas.size, 2)
        bottom.set(xlabel=title)
        for panel in (top, bottom):
            panel.grid(color=RULE, linewidth=0.4)
    axes[0, 0].set(ylabel=f"Value{words}")
    axes[1, 0].set(ylabel=f"Delta{deltas.words}")
    if not equities.any():
        for top, bottom in axes.T:
            top.set(xlabel=bottom.get_xlabel())
            top.tick_params(labelbottom=True)
            bottom.remove()
    add_legend(figure, axes[0, 0], "outside upper center", ncols=3)
    return figure


def _predict(panel: Axes, x: np.ndarray, y: np.ndarray, order: int) -> None:
    label = "By delta, rho or vega" if order == 1 else "By delta and gamma"
    panel.plot(x, y, ":" if order == 1 else "--", color=COLOURS[order], label=label, zorder=3)


def _heat(grid: pd.DataFrame, figures: str) -> Figure:
    """Equity across, and a row for each combination of the other shocks."""
    unit, shocked = Unit.of(grid[figures]), is_shocked(grid).any()
    down = ["rates", "volatility", *(name for name in ("mortality", "lapse") if shocked[name])]
    changes = grid.pivot(index=down, columns="equity", values=figures)
    figure, axes = new_figure(height=1.1 + 0.22 * min(len(changes), _ROWS))
    panel, most = axes[0, 0], 1.7 * changes.abs().to_numpy().max() or 1  # Pale enough for text.
    panel.imshow(changes, cmap="RdBu_r", vmin=-most, vmax=most, aspect="auto")
    style: dict[str, Any] = {"ha": "center", "va": "center", "color": INK, "fontsize": 8}
    if len(changes) <= _ROWS and changes.shape[1] <= _COLUMNS:
        for (row, column), change in np.ndenumerate(changes.to_numpy()):
            panel.text(column, row, with_minus(unit.number(change)), **style)
    rows = [
        ", ".join([f"{rates:g} bp, {100 * points:.6g} points", *(f"{100 * x:.6g}%" for x in rest)])
        for rates, points, *rest in changes.index
    ]
    columns = [f"{100 * move:.6g}" for move in changes.columns]
    for axis, labels, room in (panel.yaxis, rows, _ROWS), (panel.xaxis, columns, _COLUMNS):
        places = range(0, len(labels), -(-len(labels) // room))
        axis.set_ticks(places, [with_minus(labels[place]) for place in places])
    panel.set(xlabel=_AXES["equity"][0], ylabel=", ".join(down).capitalize())
    panel.set(title=_FIGURES[figures] + unit.words)
    return figure
