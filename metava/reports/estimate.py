"""The HTML report of an estimate: its totals, its held-out contracts, and where it errs."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from metava import metrics
from metava._types import FilePath
from metava.greeks import DELTA, KINDS, RHO, kind_of
from metava.portfolio.controls import describe
from metava.portfolio.table import fund_values, years_between
from metava.reports.figures import COLOURS, RULE, new_figure
from metava.reports.page import Report

_MOST_POINTS = 5000
_MONEY = ",.0f"
_MEANINGS = {
    "full": "the simulation's own error",
    "labels": "the distance to the total that the labels' engine would give",
    "metamodel": "the distance to the total of a full valuation on the same paths",
}
_EXACT = (
    "The exact value, which ever more paths would tend to, is between exact_low and exact_high "
    "with 95% confidence. The interval from low to high measures only"
)
_BRACKETS = ". Where that cannot be measured, the one from low to high is in brackets"


def write_report(
    path: FilePath,
    contracts: pd.DataFrame,
    summary: Mapping[str, Any],
    how: str,
    whole: pd.DataFrame,
    by: Sequence[tuple[str, pd.DataFrame]],
    held_out: Mapping[str, pd.DataFrame],
) -> None:
    """Write the page.

    Args:
        contracts: Those that are `held_out`.
        how: What was done, in a sentence.
        whole, by: The portfolio's totals, and those of its parts under each grouping's name.
        held_out: `predicted` and `simulated` results that the fit did not see; or empty.
    """
    report = Report("Portfolio estimate", f"{contracts.attrs['source']}: {how}")
    report.text(describe(summary["control_totals"]))
    _totals(report, whole, by, _MEANINGS[summary["method"]])
    columns = [name for name in whole.index if name in held_out.get("simulated", ())]
    if columns and len(held_out["predicted"]):
        predicted, simulated = (held_out[key][columns] for key in ("predicted", "simulated"))
        _held_out(report, predicted, simulated)
        _errors(report, predicted - simulated, contracts)
    report.write(path, csv=False)


def _totals(
    report: Report, whole: pd.DataFrame, by: Sequence[tuple[str, pd.DataFrame]], meaning: str
) -> None:
    report.heading("Totals")
    kinds = [kind for kind in KINDS.values() if kind in map(kind_of, whole.index)]
    exact = "exact_high" in whole
    report.text(
        (_EXACT if exact else "The 95% intervals measure")
        + f" {meaning}. A positive value is a liability. "
        + " ".join(f"A {kind.name} is money for {kind.unit}." for kind in kinds)
    )
    first = ["value", *(["exact_low", "exact_high", "exact_se"] if exact else [])]
    whole = whole[[*first, *whole.columns.drop(first)]]
    report.table("totals", whole, "The portfolio.", dict.fromkeys(whole, _MONEY))

    for name, parts in by:
        cells = parts["value"].map("{:,.0f}".format)
        own_reach = (parts["high"] - parts["value"]).map("± {:,.0f}".format)
        note = ""
        if exact:
            reach = parts["exact_high"] - parts["value"]
            own_reach = reach.map("± {:,.0f}".format).where(reach.notna(), "(" + own_reach + ")")
            note = " to the exact value" + _BRACKETS * bool(reach.isna().any())
        cells += "\n" + own_reach
        shown = cells.unstack(sort=False).rename_axis(name)
        for own in KINDS.values():
            kind = "The value and the deltas" if own is DELTA else f"The {own.name}s"
            part = shown.loc[:, [(kind_of(column) or DELTA) is own for column in shown]]
            if not part.empty:
                caption = f"{kind} by {name}, with their 95% intervals{note}."
                report.table(f"{kind} by {name}", part, caption)


def _held_out(report: Report, predicted: pd.DataFrame, simulated: pd.DataFrame) -> None:
    report.heading("Predicted against simulated")
    report.text(f"On {len(predicted):,} contracts whose full values the fit did not see.")
    across = min(predicted.shape[1], 5)
    down = -(-predicted.shape[1] // across)
    figure, axes = new_figure(down, across, width=max(1.92 * across, 4), height=max(2.0 * down, 3))
    shown = slice(None, None, -(-len(predicted) // _MOST_POINTS))
    for panel, name in zip(axes.flat, predicted, strict=False):
        unit, suffix = (1, "") if kind_of(name) == RHO else (1000, " (thousands)")
        x, y = simulated[name].iloc[shown] / unit, predicted[name].iloc[shown] / unit
        panel.plot([x.min(), x.max()], [x.min(), x.max()], color=RULE, linewidth=1, zorder=0)
        panel.scatter(x, y, s=5, alpha=0.6, linewidths=0)
        panel.set_title(f"{name}{suffix}\nCCC {metrics.ccc(simulated[name], predicted[name]):.4f}")
    for panel in axes.flat[predicted.shape[1] :]:
        panel.set_visible(False)
    figure.supxlabel("simulated", fontsize=9)
    figure.supylabel("predicted", fontsize=9)
    report.figure(figure, "Each point is a contract; on the line, the prediction is exact.")


def _errors(report: Report, errors: pd.DataFrame, contracts: pd.DataFrame) -> None:
    report.heading("Where the errors are")
    first = errors.columns[0]
    squares = np.square(errors)
    cover = fund_values(contracts).sum(axis=1) / np.maximum(contracts["gbAmt"].to_numpy(), 1)
    years = years_between(contracts, "currentDate", "matDate")
    views = {
        "product": contracts["productType"].array,
        "years to maturity": pd.cut(
            years, [-np.inf, 5, 10, 15, 20, np.inf], labels=["<5", "5-10", "10-15", "15-20", ">20"]
        ),
        "account / benefit base": pd.cut(
            cover,
            [-np.inf, 0.5, 0.8, 1, 1.25, np.inf],
            labels=["<0.5", "0.5-0.8", "0.8-1", "1-1.25", ">1.25"],
        ),
    }
    figure, axes = new_figure(1, 3, height=4)
    for panel, (title, labels) in zip(axes.flat, views.items(), strict=True):
        typical = np.sqrt(squares[first].groupby(labels, observed=True).mean())
        panel.barh(typical.index.astype(str), typical, color=COLOURS[0])
        panel.invert_yaxis()
        panel.set(title=f"by {title}", xlabel=f"error in {first}")
    report.figure(figure, "The root mean square error of one held-out contract.")

    by_product = np.sqrt(squares.groupby(views["product"], observed=True).mean())
    by_product = by_product.loc[:, [name == first or kind_of(name) == DELTA for name in errors]]
    caption = "The root mean square error of one held-out contract, by product."
    formats = dict.fromkeys(by_product, _MONEY)
    report.table("errors", by_product.rename_axis("product"), caption, formats)

    worst = np.argsort(-squares[first].to_numpy())[:10]
    columns = {
        "recordID": contracts["recordID"].astype(str).to_numpy()[worst],
        "product": np.asarray(views["product"])[worst],
        "years to maturity": years[worst],
        "account / base": cover[worst],
        "error": errors[first].to_numpy()[worst],
    }
    formats = {"years to maturity": ".1f", "account / base": ".2f", "error": _MONEY}
    caption = f"The held-out contracts with the largest error in {first}."
    report.table("worst", pd.DataFrame(columns), caption, formats)
