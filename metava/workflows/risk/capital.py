"""`metava risk capital`: compute, report and record."""

from dataclasses import asdict, replace
from typing import TYPE_CHECKING

import pandas as pd

from metava._types import FilePath
from metava.risk import capital
from metava.risk.capital import CapitalConfig
from metava.risk.capital.simulation import draw_normals, liability, risk_factors
from metava.risk.checks import warn_of_thin_tail
from metava.risk.measures import value_at_risk
from metava.tracking.runs import tracked
from metava.workflows.report import COLOURS, RULE, Report, new_figure
from metava.workflows.risk.common import (
    RiskResult,
    check_folder,
    load,
    percent,
    publish,
    with_error,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TABLES = ["calibration", "capital", "methods", "sensitivities"]
PARTS = ["capital", "interest", "survival"]

# Tables 7 to 9 of Pretorius (2023), as printed.
_PUBLISHED = {
    ("analytical", "interest_first"): (0.01499224, 0.01498777, 0.00000447),
    ("analytical", "survival_first"): (0.01499224, 0.01476407, 0.00022817),
    ("simulated", "interest_first"): (0.01510735, 0.01466903, 0.00043832),
    ("simulated", "survival_first"): (0.01510735, 0.01466282, 0.00044452),
}
_AXES = {
    "level": "Tail probability",
    "survival_variation": "Coefficient of variation of survival",
    "interest_variation": "Coefficient of variation of accumulation",
    "correlation": "Correlation of survival and accumulation",
}


def run_capital(
    output: FilePath, config: CapitalConfig | FilePath | None = None, *, track: bool | str = False
) -> RiskResult:
    """Find and allocate the capital, and write a report and its tables in the folder `output`.

    Args:
        config: A `CapitalConfig` or its TOML file; by default the case of Pretorius (2023).
    """
    page = check_folder(output, TABLES, config)
    config = load(config, CapitalConfig)
    warn_of_thin_tail(config.paths, config.level)
    with tracked("risk", track, name="capital") as run:
        results = {
            "analytical": capital.analytical_capital(config),
            "simulated": capital.simulated_capital(config),
        }
        tables = {
            "calibration": _calibration(config),
            "capital": _stack(config, results),
            "methods": capital.compare_methods(config),
            "sensitivities": capital.sensitivities(config),
        }
        summary = {
            "level": config.level,
            "best_estimate": config.best_estimate,
            "survival_sd": config.survival.sd,
            "accumulation_sd": config.accumulation.sd,
        }
        approaches = {
            name: table.filter(like="capital").iloc[0].to_dict()
            | table.filter(regex="interest|survival").to_dict("index")
            for name, table in results.items()
        }
        publish(run, _report(config, tables), page, asdict(config), summary | approaches)
    note = (
        f"Capital for a benefit of 1: the {percent(config.level)} expected shortfall less the "
        f"best estimate, {config.best_estimate:.8f}."
    )
    headline = _layout(tables["capital"], " ")
    return RiskResult(summary | approaches, headline, note, tables, page, run.id)


def _calibration(config: CapitalConfig) -> pd.DataFrame:
    factors = {"survival": config.survival, "accumulation": config.accumulation}
    rows = [(name, *factor, factor.variation) for name, factor in factors.items()]
    return pd.DataFrame(rows, columns=["factor", "mean", "sd", "variation"])


def _stack(config: CapitalConfig, results: dict[str, pd.DataFrame]) -> pd.DataFrame:
    table = pd.concat(results, names=["approach"])
    paper = CapitalConfig()
    if replace(config, paths=paper.paths, seed=paper.seed) == paper:
        table[[f"{part}_published" for part in PARTS]] = [_PUBLISHED[key] for key in table.index]
    return table.reset_index()


def _layout(table: pd.DataFrame, between: str) -> pd.DataFrame:
    shown = {
        "Approach": table["approach"].str.capitalize() + ", " + table["order"].str.replace("_", " ")
    }
    for part in PARTS:
        cells = with_error(table[part], table[f"{part}_se"], ".8f", between)
        if between == "\n" and f"{part}_published" in table:
            cells += table[f"{part}_published"].map("\npaper {:.8f}".format)
        shown[part.capitalize()] = cells
    shown["Interest's share"] = (table["interest"] / table["capital"]).map("{:.2%}".format)
    return pd.DataFrame(shown)


def _words(names: pd.Series) -> pd.Series:
    return names.str.replace("_", " ").str.capitalize()


def _report(config: CapitalConfig, tables: dict[str, pd.DataFrame]) -> Report:
    report = Report(
        "Economic capital of a pure endowment",
        f"After Pretorius (2023). {config.paths:,} real-world paths; seed {config.seed}.",
    )
    report.text(
        "The liability for a benefit of 1 in a year is survival divided by accumulation, which "
        f"are normal with correlation {config.correlation:g}. The capital is its "
        f"{percent(config.level)} expected shortfall less the best estimate, "
        f"{config.best_estimate:.8f}."
    )
    report.table("calibration", tables["calibration"], "The risk factors.", {"mean": ".6g"})
    report.heading("Capital and its allocation")
    report.table(
        "capital",
        tables["capital"],
        "The analytical approach takes the liability as lognormal, and gives the factor that is "
        "conditioned on first whatever the other does not need alone. The simulation splits each "
        "path's loss and takes each part's mean over the tail; ± is a standard error.",
        shown=_layout(tables["capital"], "\n"),
    )
    report.figure(_tail_figure(config), "Up to 20,000 of the paths, with those in the tail in red.")
    if "capital_published" in tables["capital"]:
        _compare(report, config, tables["capital"])
    report.heading("Other methods")
    methods = tables["methods"]
    report.table(
        "methods",
        methods,
        "The simulated capital under each decomposition and allocation. The joint part is the "
        "interaction or remainder that some decompositions leave.",
        dict.fromkeys(["interest", "survival", "joint"], "z.6f"),
        shown=methods.assign(**{key: _words(methods[key]) for key in methods.columns[:2]}),
    )
    report.heading("Sensitivities")
    moved = tables["sensitivities"]
    report.figure(_sensitivity_figure(moved), "The capital as one parameter at a time changes.")
    report.table(
        "sensitivities",
        moved,
        "The same figures. The simulations share their random numbers, and so their errors.",
        dict.fromkeys(["analytical", "simulated", "se"], ".6f") | {"value": ".6g"},
        shown=moved.assign(parameter=_words(moved["parameter"])),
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


def _tail_figure(config: CapitalConfig) -> "Figure":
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
    left.axvline(edge, color=RULE, linewidth=1)
    left.set(xlabel="Liability less its best estimate", ylabel="Paths")
    for rows, size in ((~tail, 1), (tail, 5)):
        right.plot(survival[rows], interest[rows], ".", markersize=size)
    right.set(xlabel="Survival", ylabel="Accumulation")
    return figure


def _sensitivity_figure(table: pd.DataFrame) -> "Figure":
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
