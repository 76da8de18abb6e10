"""Portfolio totals in a summary."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from metava.cli.output import table

if TYPE_CHECKING:
    import pandas as pd


def totals_json(
    whole: "pd.DataFrame", by_product: "pd.DataFrame", by: Mapping[str, "pd.DataFrame"]
) -> dict[str, Any]:
    """`totals: {column: {value, low, high, ...}}`, and the same for each product and group."""

    def nested(parts: "pd.DataFrame") -> dict[str, Any]:
        groups = parts.groupby(level=0, sort=False)
        return {name: rows.droplevel(0).to_dict("index") for name, rows in groups}

    summary = {"totals": whole.to_dict("index"), "by_product": nested(by_product)}
    return summary | ({"by": {name: nested(parts) for name, parts in by.items()}} if by else {})


def groups_text(by: Mapping[str, "pd.DataFrame"]) -> list[str]:
    """For each column to total by, a row for each group and result."""
    lines = []
    for name, parts in by.items():
        rows = [
            [f"{group}  {column}", f"{row['value']:,.0f}", f"{row['high'] - row['value']:,.0f}"]
            for (group, column), row in parts.iterrows()
        ]
        lines += ["", table([name, "total", "± (95%)"], rows)]
    return lines


def totals_text(whole: "pd.DataFrame", score: dict[str, dict[str, float]] | None = None) -> str:
    """Each column's total and the half-width of its interval, beside its score if there is one."""
    columns = {
        "total": whole["value"].map("{:,.0f}".format),
        "± (95%)": (whole["high"] - whole["value"]).map("{:,.0f}".format),
    }
    if "simulation_se" in whole:
        columns["simulation se"] = whole["simulation_se"].map("{:,.0f}".format)
    if score is not None:
        for title, form in {"PE": "{:+.3%}", "MSE": "{:.4g}", "CCC": "{:.5f}"}.items():
            known = {name: form.format(row[title.lower()]) for name, row in score.items()}
            columns[title] = dict.fromkeys(whole.index, "") | known
    rows = [[name, *(cells[name] for cells in columns.values())] for name in whole.index]
    return table(["", *columns], rows)
