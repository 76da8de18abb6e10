"""`metava risk static-hedge`: read, fit, simulate, report and record."""

from dataclasses import asdict, replace
from importlib.resources import files

import pandas as pd

from metava._types import FilePath, Progress
from metava.errors import located, warn
from metava.io import read_mortality, read_returns
from metava.io.tables.header import key
from metava.risk.checks import warn_of_thin_tail
from metava.risk.static_hedge import StaticHedgeConfig, check_basket, fit_models, value_block
from metava.risk.static_hedge.valuation import KEYS
from metava.tracking.runs import tracked
from metava.workflows.risk.common import RiskResult, check_folder, load, percent, publish
from metava.workflows.risk.static_hedge_report import FIGURES, build_report, case_names

TABLES = ["values", "basket", "models"]


def run_static_hedge(
    output: FilePath,
    config: StaticHedgeConfig | FilePath | None = None,
    *,
    track: bool | str = False,
    progress: Progress | None = None,
) -> RiskResult:
    """Value the block with and without its hedge, and write a report in the folder `output`.

    Args:
        config: A `StaticHedgeConfig` or its TOML file; by default the case of Orlando and Parker
            (2018).
    """
    given = load(config, StaticHedgeConfig)
    history = given.history
    page = check_folder(output, TABLES, config, given.mortality_file, history and history.file)
    table = read_mortality(given.mortality_file or given.mortality)
    config = _fitted(given)
    warn_of_thin_tail(config.paths, config.level)
    with tracked("risk", track, name="static-hedge") as run:
        values = value_block(config, table, progress=progress)
        tables = {
            "values": _with_published(config, values),
            "basket": check_basket(config, table),
            "models": _models(given, config),
        }
        names = values["charge"] + "." + case_names(values).str.replace(",", "")
        labels = names + values["guaranteed_rate"].map(".{}".format)
        metrics = dict(zip(labels, values[list(FIGURES)].to_dict("records"), strict=True))
        publish(run, build_report(config, tables), page, asdict(given), metrics)
    summary = {
        "level": config.level,
        "paths": config.paths,
        **{name: tables[name].to_dict("records") for name in ("values", "basket")},
    }
    note = (
        "The hedge's cost, and the block's value to the insurer without and with it: the mean, "
        f"and the mean of the lowest {percent(1 - config.level)}."
    )
    return RiskResult(summary, _headline(values), note, tables, page, run.id)


def _fitted(config: StaticHedgeConfig) -> StaticHedgeConfig:
    if (history := config.history) is None:
        return config
    names = {key(name): name for name in (*history.assets, history.rate)}
    returns = read_returns(history.file, names=list(names.values()))
    if returns.attrs["logarithmic"] and not history.log_returns:
        warn(f"{history.file} says that it has log returns. Set log_returns = true.")
    # The reader finds a column whatever its case and spacing.
    returns = returns.rename(columns=lambda label: names.get(key(label), label))
    with located(history.file):
        return fit_models(config, returns)


def _with_published(config: StaticHedgeConfig, values: pd.DataFrame) -> pd.DataFrame:
    """The paper's Tables 13 to 17 beside the rows that are its own cases."""
    paper = StaticHedgeConfig()
    grid = ["paths", "seed", "guaranteed_rates", "charges"]
    if replace(config, **{name: getattr(paper, name) for name in grid}) != paper:
        return values
    with files("metava.workflows.risk").joinpath("static_hedge_published.csv").open() as file:
        published = pd.read_csv(file)
    both = values.merge(published, "left", KEYS[1:], suffixes=("", "_published"))
    theirs = [f"{name}_published" for name in FIGURES]
    charges = values["charge"].map(config.charges).round(8)
    both[theirs] = both[theirs].where(charges.isin([round(c, 8) for c in paper.charges.values()]))
    return both if both[theirs].notna().any(axis=None) else values


def _models(given: StaticHedgeConfig, config: StaticHedgeConfig) -> pd.DataFrame:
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


def _headline(values: pd.DataFrame) -> pd.DataFrame:
    shown = {
        "Case": case_names(values),
        "Charge": values["charge"],
        "Rate": values["guaranteed_rate"].map(percent),
    }
    figures = {title: values[name].map("{:z,.0f}".format) for name, title in FIGURES.items()}
    return pd.DataFrame(shown | figures)
