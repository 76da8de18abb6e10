"""Portfolio totals in a summary."""

import math
from typing import TYPE_CHECKING, Any

from metava.cli.output import table

if TYPE_CHECKING:
    import pandas as pd

    from metava.workflows.totals import Totals


def totals_json(totals: "Totals") -> dict[str, Any]:
    """`totals: {column: {value, low, high, ...}}`, and the same for each product and group."""

    def nested(parts: "pd.DataFrame") -> dict[str, Any]:
        groups = parts.groupby(level=0, sort=False)
        return {name: rows.droplevel(0).to_dict("index") for name, rows in groups}

    summary = {"totals": totals.whole.to_dict("index"), "by_product": nested(totals.by_product)}
    by = {name: nested(parts) for name, parts in totals.by.items()}
    return summary | ({"by": by} if by else {})


def totals_text(totals: "Totals", score: dict[str, dict[str, float]] | None = None) -> str:
    """Each total and the half-width of its interval, beside any score; and then each group's."""
    whole = totals.whole
    specs = _specs(whole["value"])
    columns = _intervals(whole, specs)
    if "simulation_se" in whole:
        columns["simulation se"] = _money(whole["simulation_se"], specs)
    if score is not None:
        for title, form in {"PE": "{:+.3%}", "MSE": "{:.4g}", "CCC": "{:.5f}"}.items():
            found = {name: row[title.lower()] for name, row in score.items()}
            known = {name: "-" if math.isnan(x) else form.format(x) for name, x in found.items()}
            columns[title] = [known.get(name, "") for name in whole.index]
    tables = [table(["", *columns], [*zip(whole.index, *columns.values(), strict=True)])]
    for name, parts in totals.by.items():
        columns = _intervals(parts, specs)
        labels = [f"{group}  {column}" for group, column in parts.index]
        tables.append(table([name, *columns], [*zip(labels, *columns.values(), strict=True)]))
    return "\n\n".join(tables)


def _specs(values: "pd.Series") -> dict[str, str]:
    """Each result's format, shared by its kind, so that a small book's rhos do not print as 0."""
    from metava.greeks import kind_of
    from metava.reports.money import unscaled

    kinds = {name: kind_of(name) for name in values.index}
    return {
        name: unscaled(values[[other is kind for other in kinds.values()]])
        for name, kind in kinds.items()
    }


def _intervals(totals: "pd.DataFrame", specs: dict[str, str]) -> dict[str, Any]:
    """Any interval to the exact value leads. A full run has no other."""
    value, titles = totals["value"], {"high": "± (95%)"}
    if "exact_high" in totals:
        titles = {"exact_high": "± to exact (95%)", "high": "± to full run"}
        if totals["se"].equals(totals["simulation_se"]):
            del titles["high"]
    titles = {end: title for end, title in titles.items() if totals["se"].notna().any()}
    amounts = {"total": value} | {title: totals[end] - value for end, title in titles.items()}
    return {title: _money(column, specs) for title, column in amounts.items()}


def _money(amounts: "pd.Series", specs: dict[str, str]) -> list[str]:
    pairs = zip(amounts.index.get_level_values(-1), amounts, strict=True)
    return ["-" if math.isnan(x) else f"{x:z{specs[name]}}" for name, x in pairs]
