"""The page and tables of `metava risk static-hedge`."""

from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from metava.reports.figures import RULE, add_legend, new_figure
from metava.reports.money import Unit
from metava.reports.page import Headline, Report
from metava.reports.tables import as_money, percent, published, tally, with_error
from metava.risk.static_hedge import StaticHedgeConfig
from metava.risk.static_hedge.valuation import KEYS

FIGURES = {
    "cost": "Hedge cost",
    "unhedged_mean": "Mean",
    "unhedged_cvar": "CVaR",
    "hedged_mean": "Hedged mean",
    "hedged_cvar": "Hedged CVaR",
}


def case_names(rows: pd.DataFrame) -> pd.Series:
    """Each row's model, allocation and rebalancing, in words."""
    names = [
        f"{row.model.capitalize()}, {row.allocation}, {'' if row.rebalanced else 'not '}rebalanced"
        for row in rows.itertuples()
    ]
    return pd.Series(names, index=rows.index, dtype=str)


def with_published(config: StaticHedgeConfig, values: pd.DataFrame) -> pd.DataFrame:
    """The paper's Tables 13 to 17 beside the rows that are its own cases."""
    paper = StaticHedgeConfig()
    grid = ["paths", "seed", "guaranteed_rates", "charges"]
    if replace(config, **{name: getattr(paper, name) for name in grid}) != paper:
        return values
    both = values.merge(published("static_hedge"), "left", KEYS[1:], suffixes=("", "_published"))
    theirs = [f"{name}_published" for name in FIGURES]
    charges = values["charge"].map(config.charges).round(8)
    both[theirs] = both[theirs].where(charges.isin([round(c, 8) for c in paper.charges.values()]))
    return both if both[theirs].notna().any(axis=None) else values


def model_table(given: StaticHedgeConfig, config: StaticHedgeConfig) -> pd.DataFrame:
    """A row for each series of each model, with its rows of phi and of the covariance."""
    count = len(config.assets.mean) - 1
    assets = given.history.assets if given.history else [f"asset {n + 1}" for n in range(count)]
    cases = pd.DataFrame(config.cases()).query("kind == 'fund'")
    labels = case_names(cases.drop(columns="model").rename(columns={"kind": "model"}))
    models = {"Assets": config.assets} | dict(zip(labels, cases["model"], strict=True))
    rows = []
    for label, model in models.items():
        for place, series in enumerate([*(assets if label == "Assets" else ["fund"]), "rate"]):
            row = {"model": label, "series": series, "mean": model.mean[place]}
            for name in ("phi", "covariance"):
                row |= {f"{name}{n}": x for n, x in enumerate(getattr(model, name)[place], 1)}
            rows.append(row)
    return pd.DataFrame(rows)


def headline(values: pd.DataFrame) -> pd.DataFrame:
    """The values as text, without their errors."""
    figures = {title: values[name].map("{:z,.0f}".format) for name, title in FIGURES.items()}
    return pd.DataFrame(_labels(values) | figures)[["Case", "Charge", "Rate", *figures]]


def answer(values: pd.DataFrame, level: float) -> tuple[str, list[Headline], pd.DataFrame]:
    """For the first charge and guaranteed rate: what they are, the main figures, and their rows."""
    charge, rate = values[["charge", "guaranteed_rate"]].iloc[0]
    rows = values[(values["charge"] == charge) & (values["guaranteed_rate"] == rate)]
    unit = Unit.of(rows[[*FIGURES]])
    unit = unit._replace(decimals=max(unit.decimals - 1, 0))
    tail = f"The mean of the worst {percent(1 - level)}"
    titles = {
        "cost": ("Cost of the hedge", "Paid at issue"),
        "unhedged_cvar": ("CVaR without it", tail),
        "hedged_cvar": ("CVaR with it", "After its cost"),
    }
    figures = [
        Headline(title, unit.text(rows[name].min(), rows[name].max()), note)
        for name, (title, note) in titles.items()
    ]
    better = tally(values["hedged_cvar"] > values["unhedged_cvar"])
    figures.append(Headline("Improves the CVaR in", better, "All charges and rates"))
    scope = (
        f"Present values to the insurer, so a loss is negative. Ranges are over the {len(rows)} "
        f"cases with the charge {charge!r} and a guaranteed rate of {percent(rate)}."
    )
    return scope, figures, rows


def build_report(config: StaticHedgeConfig, tables: dict[str, pd.DataFrame]) -> Report:
    """The counterparts of Tables 13 to 17 of Orlando and Parker (2018)."""
    values = tables["values"]
    report = Report(
        "A static hedge of death and maturity guarantees",
        f"After Orlando and Parker (2018). {config.paths:,} real-world paths; seed {config.seed}.",
    )
    scope, figures, first = answer(values, config.level)
    report.headlines(*figures)
    report.figure(_effect(first), scope)
    charges = "; ".join(f"{name}, {100 * rate:.4g}%" for name, rate in config.charges.items())
    report.text(
        f"{config.lives:,} lives aged {config.age:g} each pay {config.premium:,.10g} for "
        f"{config.months} months of cover. The insurer keeps {percent(config.initial_charge)} at "
        f"issue, and a monthly charge on the fund ({charges}). The hedge is a put for each life "
        "that is expected to die or mature in each month, bought at issue.\n\n"
        "A case is a model, an allocation and a rule for rebalancing. A fund model is of the whole "
        "fund's return and the rate. The assets model is of each asset's return and the rate."
    )
    for charge, rows in [*values.groupby("charge", sort=False)][1:]:
        rate = config.guaranteed_rates[0]
        figure = _effect(rows[rows["guaranteed_rate"] == rate])
        report.figure(figure, f"Charge: {charge}. Guaranteed rate: {percent(rate)}.")
    if "cost_published" in values:
        _compare(report, values.dropna(subset="cost_published"))
    report.heading("Every case")
    unit = Unit.of(values[[*FIGURES]])
    shown = pd.DataFrame(_labels(values) | as_money(values, FIGURES, page=True))
    report.table("values", values, f"Values{unit.words}; ± is a standard error.", shown=shown)
    report.heading("The basket's price")
    _basket(report, tables["basket"])
    report.heading("The models")
    caption = "Monthly parameters: each series' mean, then its row of phi over its covariances."
    report.table("models", tables["models"], caption, shown=_parameters(tables["models"]))
    return report


def _compare(report: Report, rows: pd.DataFrame) -> None:
    report.heading("Against the paper")
    report.text("The paper calls the fund models 2D, and the assets model 4D.")
    ratios = (rows["cost"] / rows["cost_published"]).groupby(rows["charge"], sort=False)
    spans = [
        f"{r.min():.1f} to {r.max():.1f} times the paper's under {name!r}" for name, r in ratios
    ]
    report.verdict(
        "The hedge costs of Table 13 are reproduced",
        f"Ours are {', and '.join(spans)}. The paper does not state the rate that prices its "
        "puts, and no one rate fits both allocations. Its basket is cheaper than its rebalanced "
        "fund, which moment matching cannot give. Our basket formula discounts the forward and "
        "takes the charge once; as printed, it gives a negative cost.",
        bool(np.allclose(rows["cost"], rows["cost_published"], rtol=0.01)),
    )
    names = list(FIGURES)[1:]
    gaps = (rows[names] - rows[[f"{name}_published" for name in names]].to_numpy()).abs()
    near = gaps.to_numpy() <= 4 * rows[[f"{name}_se" for name in names]].to_numpy()
    inflow = rows["hedged_mean_published"] + rows["cost_published"]
    ours = rows.groupby("charge", sort=False)["inflow"]
    spans = [f"{x.min():,.0f} to {x.max():,.0f} under {name!r}" for name, x in ours]
    report.verdict(
        "The values of Tables 14 to 17 are reproduced",
        f"{near.sum()} of {near.size} figures are within four of our standard errors. The hedged "
        "mean plus the cost is the expected inflow, which the paper's tables put at "
        f"{inflow.min():,.0f} to {inflow.max():,.0f}. Ours is {', and '.join(spans)}. The paper "
        "writes 0.25% a month, but its tables are nearer to 0.25% a year. It does not give the "
        "scenarios' starting point, which we take to be the mean.",
        bool(near.all()),
    )
    better = rows["hedged_cvar"] > rows["unhedged_cvar"]
    report.verdict(
        "Hedging raises the CVaR",
        f"It does in {better.sum()} of our {len(better)} cases.",
        bool(better.all()),
    )


def _labels(rows: pd.DataFrame) -> dict[str, pd.Series]:
    rates = rows["guaranteed_rate"].map(percent)
    return {"Charge": rows["charge"], "Case": case_names(rows), "Rate": rates}


def _parameters(models: pd.DataFrame) -> pd.DataFrame:
    shown = models[["model", "series", "mean"]].rename(columns=str.capitalize)
    for number, (_, phi) in enumerate(models.filter(like="phi").items(), 1):
        cells = phi.map("{:.4g}\n".format) + models[f"covariance{number}"].map("{:.4g}".format)
        shown[f"Series {number}"] = cells.where(phi.notna(), "")
    return shown


def _basket(report: Report, basket: pd.DataFrame) -> None:
    ratio = basket["cost"] / basket["simulated"].where(basket["simulated"] > 0)
    slack = 0.05 * basket["simulated"] + 3 * basket["se"] + 0.5
    near = (basket["cost"] - basket["simulated"]).abs() <= slack
    report.verdict(
        "Moment matching prices the basket well",
        f"It is within 5%, beyond simulation error, in {near.sum()} of {len(near)} cases. It takes "
        "the basket as lognormal, and so overprices puts that are out of the money when much of "
        "the basket hardly moves, as bonds do. The hedged figures above use it: for the simulated "
        "price, add the difference to the hedged mean and CVaR.",
        True if near.all() else None if near.any() else False,
    )
    figures = {
        "Moment matching": basket["cost"],
        "Simulated": with_error(basket["simulated"], basket["se"], ",.0f"),
        "Ratio": ratio,
    }
    report.table(
        "basket",
        basket,
        "The cost of hedging a fund that is not rebalanced, by formula and on risk-neutral paths.",
        {"Moment matching": ",.0f", "Ratio": ".2f"},
        shown=pd.DataFrame(_labels(basket) | figures),
    )


def _effect(rows: pd.DataFrame) -> Figure:
    figure, axes = new_figure(1, 2, height=1.2 + 0.26 * len(rows), sharey=True)
    places, unit = np.arange(len(rows)), Unit.of(rows[[*FIGURES]])
    for panel, measure, title in zip(axes[0], ["mean", "cvar"], ["Mean", "CVaR"], strict=True):
        panel.axvline(0, color=RULE, linewidth=0.8)
        for offset, strategy in ((0.19, "hedged"), (-0.19, "unhedged")):
            amounts = rows[f"{strategy}_{measure}"] / unit.size
            panel.barh(places + offset, amounts, 0.36, label=strategy.capitalize())
        panel.set(title=title, xlabel=f"Value{unit.words}")
        panel.locator_params(axis="x", nbins=5)
    axes[0, 0].set_yticks(places, case_names(rows), parse_math=False)
    axes[0, 0].invert_yaxis()
    add_legend(figure, panel)
    return figure
