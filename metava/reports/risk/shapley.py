"""The page and tables of `metava risk shapley`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import pandas as pd
from matplotlib.figure import Figure

from metava.reports.charts import bars
from metava.reports.figures import COLOURS, RULE, add_legend, new_figure
from metava.reports.page import Headline, Report
from metava.reports.tables import paper_line, percent, published, with_error
from metava.risk.shapley import LossSplit, ShapleyConfig
from metava.risk.shapley.nested import SOURCES

_SPECS = {"mean": ".4f", "variance": ".5f", "expected_shortfall": ".4f"}
TOTALS_DIFFER = (
    "The paper does not print the policyholder's age or the Lee-Carter a and b, so ours are "
    "stand-ins: age 55, and Canadian rates of 2007-09 less 13%. Its 20-year expected losses are "
    "0.02 to 0.06 above those of our default run, and no reading of its text is known to close "
    "that gap for all six contracts."
)
PARTS_DIFFER = (
    "Its equations give parts of about the size of the total, as here. It puts an expected gain of "
    "5.1 premiums on mortality for the 20-year mixed fund, where removing deaths altogether moves "
    "the expected loss by about 0.01. The noise of its inner paths, about 0.001 in a mean, is far "
    "too small to explain this, and the cause is not known."
)
FIGURE_DIFFERS = (
    "The paper's Figure 1 is for the 20-year mixed fund. There the shocks gain on average in the "
    "early years and time offsets them, which its equations do not give: here time is the one that "
    "gains, since it earns the equity risk premium."
)


def published_figures(config: ShapleyConfig, allocations: pd.DataFrame) -> list[float]:
    """The paper's figure for each row, or NaN where the model or the contract is not its own."""
    paper = ShapleyConfig()
    parts = ["rates", "indices", "mortality", "lapses", "ratchet"]
    same_model = all(getattr(config, part) == getattr(paper, part) for part in parts)
    same_hedge = replace(config.hedge, ratchet_effort=paper.hedge.ratchet_effort) == paper.hedge
    names = {
        ours.name: theirs.name
        for ours in config.contracts
        for theirs in paper.contracts
        if same_model
        and replace(ours, name=theirs.name, hedge=theirs.hedge) == theirs
        and config.fund_of(ours) == paper.fund_of(theirs)
    }
    table = published("shapley").rename_axis(columns="source")
    table = table[(table["measure"] != "expected_shortfall") | (config.level == paper.level)]
    table = table[~table["hedged"] | same_hedge]
    table = table.set_index(["contract", "hedged", "measure"]).stack()
    keys = allocations.assign(contract=[names.get(name, "") for name in allocations["contract"]])
    return table.reindex(keys.set_index(table.index.names).index).tolist()


def tabulate(splits: Sequence[LossSplit], allocations: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The unrounded tables, by the names of their files."""

    def stack(tables: list[pd.DataFrame]) -> pd.DataFrame:
        keys = [(split.contract.name, split.hedged) for split in splits]
        return pd.concat(tables, keys=keys, names=["contract", "hedged", "path"]).reset_index()

    contracts = [
        {
            "contract": split.contract.name,
            "hedged": split.hedged,
            "value": split.value,
            "value_se": split.value_se,
            **split.inner_error[SOURCES].add_suffix("_error"),
            "noise_share": split.noise_share,
        }
        for split in splits
    ]
    return {
        "unhedged": allocations[~allocations["hedged"]].reset_index(drop=True),
        "hedged": allocations[allocations["hedged"]].reset_index(drop=True),
        "contracts": pd.DataFrame(contracts),
        "monthly": stack([split.monthly for split in splits]).drop(columns="path"),
        "losses": stack([split.losses for split in splits]),
    }


def build_report(
    config: ShapleyConfig, splits: Sequence[LossSplit], tables: Mapping[str, pd.DataFrame]
) -> Report:
    """The counterparts of Tables 4 and 5 and Figure 1 of Godin et al. (2023)."""
    report = Report(
        "Shapley risk allocation",
        f"Maturity guarantees, after Godin et al. (2023). {config.outer_paths:,} outer paths, "
        f"each with {config.inner_paths:,} inner paths; seed {config.seed}.",
    )
    unhedged, hedged = tables["unhedged"], tables["hedged"]
    _answer(report, pd.concat([unhedged, hedged]), config.level)
    report.text(
        "Amounts are for a premium of 1, discounted to issue. The loss is the guarantee's value at "
        "issue less the insurer's cash flows and hedging gains, on real-world paths.\n\n"
        "Each month's loss is shared among the shocks to equity, rates and mortality by their "
        "Shapley values. Time is the loss that the month would bring with no shock. That is not "
        "neutral: it holds the risk premiums and the decay of the guarantee's convexity."
    )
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
    # An empty table is written too, or an earlier run's would pass for this one's.
    for name in ["monthly", "losses"] + ["hedged"] * hedged.empty:
        report.attach(name, tables[name])
    return report


def headline(allocations: pd.DataFrame, level: float) -> pd.DataFrame:
    """A line of text for each contract and measure: the total with its error, and the parts."""
    lines = []
    for (name, hedged), block in allocations.groupby(["contract", "hedged"], sort=False):
        for place, (measure, rows) in enumerate(block.groupby("measure", sort=False)):
            spec = _SPECS[measure]
            total = with_error(rows["value"], rows["se"], spec).iloc[0]
            parts = [f"{value:z{spec}}" for value in rows["value"].iloc[1:]]
            contract = "" if place else label(name, hedged)
            lines.append([contract, _title(measure, level), total, *parts])
    return pd.DataFrame(lines, columns=["contract", "measure", "total", *SOURCES])


def label(contract: str, hedged: bool) -> str:
    """The name of a contract with or without its hedge."""
    return f"{contract} hedged" if hedged else contract


def _answer(report: Report, allocations: pd.DataFrame, level: float) -> None:
    tails = allocations[allocations["measure"] == "expected_shortfall"]
    measure, figures, charts = _title("expected_shortfall", level), [], []
    for (name, hedged), block in tails.groupby(["contract", "hedged"], sort=False):
        rows = 100 * block.set_index("source")[["value", "se"]].rename(index=str.capitalize)
        total, parts = rows["value"].iloc[0], rows.iloc[1:]
        note = f"{measure}; most from {parts['value'].idxmax().lower()}"
        figures.append(Headline(label(name, hedged), f"{total:z.2f}% of premium", note))
        charts.append(bars(label(name, hedged), parts["value"], 1.96 * parts["se"]))
    report.headlines(*figures)
    report.charts(
        charts,
        f"Each source's part in the {measure}, the mean loss on the worst {percent(1 - level)} of "
        "the paths, in % of the premium. Lines are 95% intervals. Each chart has its own scale.",
    )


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
    usual, tiny = (with_error(rows["value"], rows["se"], s, between="\n") for s in (spec, ".6f"))
    return tiny.where(rows["source"] == "mortality", usual) + paper_line(rows["published"], "g")


def _title(measure: str, level: float) -> str:
    return {"mean": "Expected loss", "variance": "Variance"}.get(measure, f"CVaR {percent(level)}")


def _by_month(split: LossSplit) -> Figure:
    figure, axes = new_figure(1, 2, height=2.7)
    titles = {"mean": "Mean", "sd": "Standard deviation"}
    for panel, (column, title) in zip(axes[0], titles.items(), strict=True):
        panel.axhline(0, color=RULE, linewidth=0.8)
        for source, colour in zip(SOURCES, COLOURS, strict=False):
            months = split.monthly[split.monthly["source"] == source][["month", column]].to_numpy()
            years = months.reshape(-1, 12, 2).mean(axis=1)
            panel.plot(*months.T, color=colour, linewidth=0.6, alpha=0.35)
            panel.plot(*years.T, ".-", color=colour, markersize=4, label=source.capitalize())
        panel.set(title=title, xlabel="Month")
    add_legend(figure, panel)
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
