"""The page and tables of `metava risk capital`."""

from dataclasses import replace

import pandas as pd
from matplotlib.figure import Figure

from metava.reports.figures import COLOURS, RULE, new_figure
from metava.reports.page import Headline, Report
from metava.reports.tables import percent, published, with_errors
from metava.risk.capital import CapitalConfig
from metava.risk.capital.simulation import draw_normals, liability, risk_factors
from metava.risk.measures import value_at_risk

PARTS = ["capital", "interest", "survival"]
_AXES = {
    "level": "Tail probability",
    "survival_variation": "Coefficient of variation of survival",
    "interest_variation": "Coefficient of variation of accumulation",
    "correlation": "Correlation of survival and accumulation",
}


def calibration(config: CapitalConfig) -> pd.DataFrame:
    """A row for each risk factor."""
    factors = {"survival": config.survival, "accumulation": config.accumulation}
    rows = [(name, *factor, factor.variation) for name, factor in factors.items()]
    return pd.DataFrame(rows, columns=["factor", "mean", "sd", "variation"])


def with_published(config: CapitalConfig, results: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """The approaches' results in one table, beside the paper's if this is its case."""
    table, paper = pd.concat(results, names=["approach"]), CapitalConfig()
    if replace(config, paths=paper.paths, seed=paper.seed) == paper:
        table = table.join(published("capital").set_index(table.index.names), rsuffix="_published")
    return table.reset_index()


def layout(table: pd.DataFrame, *, page: bool) -> pd.DataFrame:
    """That table as text."""
    names = table["approach"].str.capitalize() + ", " + table["order"].str.replace("_", " ")
    figures = with_errors(table, {part: part.capitalize() for part in PARTS}, ".8f", page=page)
    share = (table["interest"] / table["capital"]).map("{:.2%}".format)
    return pd.DataFrame({"Approach": names, **figures, "Interest's share": share})


def _words(names: pd.Series) -> pd.Series:
    return names.str.replace("_", " ").str.capitalize()


def _in_words(table: pd.DataFrame, *labels: str) -> pd.DataFrame:
    """With its headings, and the columns of `labels`, as a reader would write them."""
    table = table.assign(**{label: _words(table[label]) for label in labels})
    table = table.rename(columns={"sd": "standard deviation", "se": "standard error"})
    return table.rename(columns=str.capitalize)


def build_report(config: CapitalConfig, tables: dict[str, pd.DataFrame]) -> Report:
    """The page."""
    report = Report(
        "Economic capital of a pure endowment",
        f"After Pretorius (2023). {config.paths:,} real-world paths; seed {config.seed}.",
    )
    by_approach = tables["capital"].groupby("approach", sort=False).first()
    formula, paths = (row for _, row in by_approach.iterrows())
    report.headlines(
        Headline(
            f"Capital at {percent(config.level)}, for a benefit of 1",
            f"{paths['capital']:.5f}",
            f"Simulated; {formula['capital']:.5f} by formula",
        ),
        *(
            Headline(
                f"Due to {part}",
                f"{paths[part] / paths['capital']:z.1%}",
                "Of the simulated capital",
            )
            for part in PARTS[1:]
        ),
    )
    report.text(
        "The liability for a benefit of 1 in a year is survival divided by accumulation, which "
        f"are normal with correlation {config.correlation:g}. The capital is its "
        f"{percent(config.level)} expected shortfall less the best estimate, "
        f"{config.best_estimate:.8f}."
    )
    report.figure(_tail_figure(config), "Up to 20,000 of the paths, with those in the tail in red.")
    report.heading("Capital and its allocation")
    report.table(
        "capital",
        tables["capital"],
        "The analytical approach takes the liability as lognormal, and gives the factor that is "
        "conditioned on first whatever the other does not need alone. The simulation splits each "
        "path's loss and takes each part's mean over the tail; ± is a standard error.",
        shown=layout(tables["capital"], page=True),
    )
    factors = tables["calibration"]
    shown = _in_words(factors, "factor")
    report.table("calibration", factors, "The risk factors.", {"Mean": ".6g"}, shown=shown)
    if "capital_published" in tables["capital"]:
        _compare(report, config, tables["capital"])
    report.heading("Other methods")
    methods = tables["methods"]
    report.table(
        "methods",
        methods,
        "The simulated capital under each decomposition and allocation. The joint part is the "
        "interaction or remainder that some decompositions leave.",
        dict.fromkeys(["Interest", "Survival", "Joint"], "z.6f"),
        shown=_in_words(methods, *methods.columns[:2]),
    )
    report.heading("Sensitivities")
    moved = tables["sensitivities"]
    report.figure(_sensitivity_figure(moved), "The capital as one parameter at a time changes.")
    report.table(
        "sensitivities",
        moved,
        "The same figures. The simulations share their random numbers, and so their errors.",
        dict.fromkeys(["Analytical", "Simulated", "Standard error"], ".6f") | {"Value": ".6g"},
        shown=_in_words(moved, "parameter"),
    )
    return report


def _compare(report: Report, config: CapitalConfig, table: pd.DataFrame) -> None:
    report.heading("Against the paper")
    gaps = (table[PARTS] - table.filter(like="_published").to_numpy()).abs().to_numpy()
    report.verdict(
        "The analytical capital and its survival-first split are reproduced",
        f"The largest difference is {gaps[1].max():.1e}; the paper prints 8 decimals.",
        bool(gaps[1].max() < 1e-8),
    )
    # The paper's own million paths have an error too.
    errors = table.filter(like="_se").to_numpy()[2:] * (1 + config.paths / 1e6) ** 0.5
    distance = (gaps[2:] / errors).max()
    report.verdict(
        "The simulated capital and both its splits are reproduced",
        f"The largest difference is {distance:.1f} standard errors of the two runs together.",
        bool(distance < 4),
    )
    first = table.iloc[0]
    slip = config.survival.sd / config.accumulation.mean * (1 - config.level) / config.level
    report.verdict(
        "The analytical interest-first split is reproduced",
        f"The paper's own method gives survival {first['survival']:.8f}, but it prints "
        f"{first['survival_published']:.8f}. A normal expected shortfall with the distribution "
        "function in place of the density, and the level in place of the tail probability, gives "
        f"{slip:.8f}, so this appears to be a slip. The analytical split depends strongly on the "
        "order, and the simulated one hardly at all.",
        bool(gaps[0].max() < 1e-8),
    )


def _tail_figure(config: CapitalConfig) -> Figure:
    factors = risk_factors(config, draw_normals(config))
    losses = liability(**factors) - config.best_estimate
    edge = value_at_risk(losses, config.level).value
    losses, survival, interest = (
        x[:20_000] for x in (losses, factors["survival"], factors["interest"])
    )
    tail = losses > edge
    figure, axes = new_figure(1, 2, height=3.2)
    left, right = axes[0]
    left.hist([losses[~tail], losses[tail]], bins=70, stacked=True, color=COLOURS[:2])
    left.locator_params(axis="x", nbins=6)
    left.axvline(edge, color=RULE, linewidth=1)
    left.set(xlabel="Liability less its best estimate", ylabel="Paths")
    for rows, size in ((~tail, 1), (tail, 5)):
        right.plot(survival[rows], interest[rows], ".", markersize=size)
    right.set(xlabel="Survival", ylabel="Accumulation")
    return figure


def _sensitivity_figure(table: pd.DataFrame) -> Figure:
    figure, axes = new_figure(2, 2, height=5.6)
    for panel, (parameter, label) in zip(axes.flat, _AXES.items(), strict=True):
        rows = table[table["parameter"] == parameter]
        values = 1 - rows["value"] if parameter == "level" else rows["value"]
        panel.plot(values, rows["analytical"], label="Analytical")
        panel.errorbar(
            values, rows["simulated"], 1.96 * rows["se"], fmt="o", ms=3, label="Simulated, 95% bars"
        )
        panel.set(xlabel=label, ylabel="Capital")
    axes[0, 0].set_xscale("log")
    axes[0, 0].legend(frameon=False, fontsize=9)
    return figure
