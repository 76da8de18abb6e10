"""The page and tables of `metava risk shapley`."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import pandas as pd

from metava.risk.shapley import LossSplit, ShapleyConfig
from metava.risk.shapley.nested import SOURCES
from metava.workflows.report import COLOURS, RULE, Report, new_figure
from metava.workflows.risk.common import percent, with_error
from metava.workflows.risk.shapley_published import FIGURE_DIFFERS, PARTS_DIFFER, TOTALS_DIFFER

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SPECS = {"mean": ".4f", "variance": ".5f", "expected_shortfall": ".4f"}


def build_report(
    config: ShapleyConfig, splits: Sequence[LossSplit], tables: Mapping[str, pd.DataFrame]
) -> Report:
    """The counterparts of Tables 4 and 5 and Figure 1 of Godin et al. (2023)."""
    report = Report(
        "Shapley risk allocation",
        f"Maturity guarantees, after Godin et al. (2023). {config.outer_paths:,} outer paths, "
        f"each with {config.inner_paths:,} inner paths; seed {config.seed}.",
    )
    report.text(
        "Amounts are for a premium of 1, discounted to issue. The loss is the guarantee's value at "
        "issue less the insurer's cash flows and hedging gains, on real-world paths.\n\n"
        "Each month's loss is shared among the shocks to equity, rates and mortality by their "
        "Shapley values. Time is the loss that the month would bring with no shock. That is not "
        "neutral: it holds the risk premiums and the decay of the guarantee's convexity."
    )
    unhedged, hedged = tables["unhedged"], tables["hedged"]
    paper = unhedged["published"].notna().any()
    if paper:
        _compare(report, pd.concat([unhedged, hedged]).dropna(subset="published"))

    def in_paper(place: str) -> str:
        return f" (the paper's {place})" if paper else ""

    legend = "Under each figure is its standard error" + (", then the paper's figure" * int(paper))
    report.heading("Without hedging")
    caption = f"The risk of the lifetime loss, and its allocation{in_paper('Table 4')}. {legend}."
    report.table("unhedged", unhedged, caption, shown=_layout(unhedged, config.level))
    if not hedged.empty:
        report.heading("With a delta hedge")
        both = pd.concat([unhedged[unhedged["contract"].isin(hedged["contract"])], hedged])
        caption = f"The same paths without and with index futures{in_paper('Table 5')}. {legend}."
        report.table("hedged", hedged, caption, shown=_layout(both, config.level))

    report.heading("Month by month")
    report.text(
        "The discounted gain from each source in each month, without hedging: its mean and "
        "standard deviation over the paths. Faint lines are months, and dots their yearly averages."
        + (f"\n\n{FIGURE_DIFFERS}" if paper else "")
    )
    for split in splits:
        if not split.hedged:
            report.figure(_by_month(split), split.contract.name)

    report.heading("Values and accuracy")
    _accuracy(report, tables["contracts"])
    return report


def headline(allocations: pd.DataFrame, level: float) -> pd.DataFrame:
    """A line of text for each contract and measure: the total with its error, and the parts."""
    lines = []
    for (name, hedged), block in allocations.groupby(["contract", "hedged"], sort=False):
        for place, (measure, rows) in enumerate(block.groupby("measure", sort=False)):
            spec = _SPECS[measure]
            lines.append(
                [
                    "" if place else label(name, hedged),
                    _title(measure, level),
                    with_error(rows["value"], rows["se"], spec).iloc[0],
                    *(f"{value:z{spec}}" for value in rows["value"].iloc[1:]),
                ]
            )
    return pd.DataFrame(lines, columns=["contract", "measure", "total", *SOURCES])


def label(contract: str, hedged: bool) -> str:
    """The name of a contract with or without its hedge."""
    return f"{contract} hedged" if hedged else contract


def _compare(report: Report, rows: pd.DataFrame) -> None:
    report.heading("Against the paper")
    totals, parts = rows[rows["source"] == "total"], rows[rows["source"] != "total"]
    # The paper's 1,000 paths have an error too, but it prints none.
    near = ((totals["value"] - totals["published"]).abs() <= 3 * totals["se"]).sum()
    report.verdict(
        "Agreement with the published totals",
        f"{near} of the {len(totals)} published totals are within three of our standard errors. "
        + TOTALS_DIFFER,
        True if near == len(totals) else None if near else False,
    )
    ours, theirs = parts["value"].abs().max(), parts["published"].abs().max()
    report.verdict(
        "Agreement with the published allocations",
        f"The paper's largest part is {theirs:.3g} times the premium, and ours {ours:.2g}. "
        + PARTS_DIFFER,
        bool(((parts["value"] - parts["published"]).abs() <= 3 * parts["se"]).all()),
    )


def _layout(rows: pd.DataFrame, level: float) -> pd.DataFrame:
    """A column for each contract and strategy, as in the paper."""
    columns = []
    for (name, hedged), block in rows.groupby(["contract", "hedged"], sort=False):
        cells = [_cells(part, _SPECS[key]) for key, part in block.groupby("measure", sort=False)]
        columns.append(pd.concat(cells, ignore_index=True).rename(label(name, hedged)))
    sources = [
        _title(measure, level) if source == "total" else f"\N{EM SPACE}{source.capitalize()}"
        for measure, source in zip(block["measure"], block["source"], strict=True)
    ]
    return pd.concat([pd.Series(sources, name="Measure and source"), *columns], axis=1)


def _cells(rows: pd.DataFrame, spec: str) -> pd.Series:
    paper = [
        f"\npaper {figure:g}".replace("-", "\N{MINUS SIGN}") if pd.notna(figure) else ""
        for figure in rows["published"]
    ]
    usual, tiny = (with_error(rows["value"], rows["se"], s, between="\n") for s in (spec, ".6f"))
    return tiny.where(rows["source"] == "mortality", usual) + paper


def _title(measure: str, level: float) -> str:
    return {"mean": "Expected loss", "variance": "Variance"}.get(measure, f"CVaR {percent(level)}")


def _by_month(split: LossSplit) -> "Figure":
    figure, axes = new_figure(1, 2, height=2.7)
    for panel, column, title in zip(
        axes[0], ["mean", "sd"], ["Mean", "Standard deviation"], strict=True
    ):
        panel.axhline(0, color=RULE, linewidth=0.8)
        for source, colour in zip(SOURCES, COLOURS, strict=False):
            months = split.monthly[split.monthly["source"] == source][["month", column]].to_numpy()
            years = months.reshape(-1, 12, 2).mean(axis=1)
            panel.plot(*months.T, color=colour, linewidth=0.6, alpha=0.35)
            panel.plot(*years.T, ".-", color=colour, markersize=4, label=source.capitalize())
        panel.set(title=title, xlabel="Month")
    handles, labels = panel.get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside right center", frameon=False, fontsize=9)
    return figure


def _accuracy(report: Report, table: pd.DataFrame) -> None:
    headers = ["Contract", "Hedged", "Value", "±", *map(str.capitalize, SOURCES), "Noise share"]
    report.table(
        "contracts",
        table,
        "The value to the insurer at issue, and the error that the inner paths leave in one "
        "path's loss from each source. That error averages out of the allocations. In a hedged "
        "total it does not: the noise share is the part of its variance that is due to error in "
        "the delta, and falls in proportion as inner_paths rises.",
        dict.fromkeys(headers, ".4f") | {"Noise share": ".1%"},
        shown=table.set_axis(headers, axis=1),
    )
