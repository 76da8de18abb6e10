"""The proposed trades in a summary."""

from collections.abc import Mapping
from typing import Any

from metava.cli.output import frame_text


def trades_lines(summary: Mapping[str, Any], totals: Mapping[str, float]) -> list[str]:
    """Any `trades`, and what they leave of the Greeks among the `totals`."""
    if "trades" not in summary:
        return []
    from metava.reports.trades import UNITS, left_table, trades_table

    trades, left = map(frame_text, [trades_table(summary), left_table(summary, totals)])
    return ["", f"Trades. {UNITS}", trades, "", left, ""]
