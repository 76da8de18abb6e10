"""Portfolio totals in a summary."""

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
    columns = _intervals(whole)
    if "simulation_se" in whole:
        columns["simulation se"] = _money(whole["simulation_se"])
    if score is not None:
        for title, form in {"PE": "{:+.3%}", "MSE": "{:.4g}", "CCC": "{:.5f}"}.items():
            known = {name: form.format(row[title.lower()]) for name, row in score.items()}
            columns[title] = dict.fromkeys(whole.index, "") | known
    rows = [[name, *(cells[name] for cells in columns.values())] for name in whole.index]
    tables = [table(["", *columns], rows)]
    for name, parts in totals.by.items():
        columns = _intervals(parts)
        labels = [f"{group}  {column}" for group, column in parts.index]
        tables.append(table([name, *columns], [*zip(labels, *columns.values(), strict=True)]))
    return "\n\n".join(tables)


def _intervals(totals: "pd.DataFrame") -> dict[str, Any]:
    """Any interval to the exact value leads. A full run has no other."""
    value, titles = totals["value"], {"high": "± (95%)"}
    if "exact_high" in totals:
        titles = {"exact_high": "± to exact (95%)", "high": "± to full run"}
        if totals["se"].equals(totals["simulation_se"]):
            del titles["high"]
    return {"total": _money(value)} | {t: _money(totals[end] - value) for end, t in titles.items()}


def _money(amounts: "pd.Series") -> "pd.Series":
    return amounts.map("{:z,.0f}".format).where(amounts.notna(), "-")
