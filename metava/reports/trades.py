"""The proposed trades and the Greeks that they leave, as tables and as part of a page."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from metava.greeks import KINDS, RHO, kind_of
from metava.reports.money import unscaled
from metava.reports.tables import result_name

if TYPE_CHECKING:
    from metava.reports.page import Report

UNITS = "Futures are in contracts, negative if short. A positive swap notional receives fixed."
TABLES = {"trades": "name,held,target,trade", "left": "column,left"}
"""The files that `add_trades` gives a report, each with its headings."""


def trades_table(summary: Mapping[str, Any]) -> pd.DataFrame:
    """A summary's `trades`, as text."""
    trades = pd.DataFrame(summary["trades"]).set_index("name")
    shown = trades.map("{:z,.0f}".format)
    shown["trade"] = trades["trade"].map(lambda x: f"{x:+,.0f}" if round(x) else "0")
    return shown.reset_index()


def left_table(summary: Mapping[str, Any], totals: Mapping[str, float]) -> pd.DataFrame:
    """Each Greek of the `totals` beside what is `left` of it, as text, and the rhos' sum."""
    left = summary["left"]
    table = pd.DataFrame({"unhedged": {name: totals[name] for name in left}, "left": left})
    parts = []
    for kind in KINDS.values():
        rows = table[[kind_of(name) is kind for name in table.index]]
        if kind is RHO and len(rows) > 1:
            rows = pd.concat([rows, rows.sum().to_frame("all rhos").T])
        parts.append(rows.map(f"{{:z{unscaled(rows)}}}".format))
    return pd.concat(parts).reset_index(names="Greek")


def add_trades(
    report: "Report",
    summary: Mapping[str, Any],
    totals: Mapping[str, float],
    indices: Sequence[str],
) -> None:
    """A section for the trades, if the summary has any."""
    if "trades" not in summary:
        return
    report.heading("Trades")
    shown = trades_table(summary).rename(columns=str.capitalize)
    caption = f"After these, the hedge gains what the liability gains. {UNITS}"
    report.table("trades", pd.DataFrame(summary["trades"]), caption, shown=shown)
    shown = left_table(summary, totals).rename(columns=str.capitalize)
    shown["Greek"] = [result_name(name, indices) for name in shown["Greek"]]
    left = pd.Series(summary["left"]).rename_axis("column").to_frame("left")
    kinds = dict.fromkeys(filter(None, map(kind_of, left.index)))
    caption = "What the trades leave." + "".join(f" A {x.name} is for {x.unit}." for x in kinds)
    report.table("left", left, caption, shown=shown)
