"""`metava risk static-hedge`: read, fit, simulate, report and record."""

from dataclasses import asdict

from metava._types import FilePath, Progress
from metava.errors import InputError, located
from metava.io import read_mortality, read_returns
from metava.io.tables.header import key
from metava.reports.risk import static_hedge as pages
from metava.reports.tables import percent
from metava.risk.checks import warn_of_thin_tail
from metava.risk.static_hedge import StaticHedgeConfig, check_basket, fit_models, value_block
from metava.tracking.runs import tracked
from metava.workflows.folder import check_folder, publish
from metava.workflows.risk.common import RiskResult, load

TABLES = ["values", "basket", "models"]


def run_static_hedge(
    output: FilePath,
    config: StaticHedgeConfig | FilePath | None = None,
    *,
    track: bool | str = False,
    progress: Progress | None = None,
) -> RiskResult:
    """Value a block of death and maturity guarantees, with and without puts bought at issue.

    The paths are real-world, as in Orlando and Parker (2018). Figures are present values to the
    insurer, so a loss is negative and the CVaR is the mean of the lowest values. Returns a
    `RiskResult`, whose `tables` are `values` (the hedge's cost, and the mean and CVaR with and
    without it), the `basket`'s prices, and the `models` that were used.

    Args:
        output: The folder for the report and its tables.
        config: A `StaticHedgeConfig` or its TOML file; by default the paper's case.
        track: Record the run in MLflow: True for the default store, or a store's URI.

    Examples:
        >>> from metava.risk.static_hedge import StaticHedgeConfig
        >>> from metava.workflows.risk import run_static_hedge
        >>> config = StaticHedgeConfig(guaranteed_rates=(0.014,), charges={"low": 2e-4}, paths=500)
        >>> first = run_static_hedge("puts", config).summary["values"][0]
        >>> {name: round(first[name], -4) for name in ("cost", "unhedged_cvar", "hedged_cvar")}
        {'cost': 60000.0, 'unhedged_cvar': -1080000.0, 'hedged_cvar': 200000.0}
    """
    given = load(config, StaticHedgeConfig)
    history = given.history
    page = check_folder(output, TABLES, config, given.mortality_file, history and history.file)
    table = read_mortality(given.mortality_file or given.mortality)
    config = _fitted(given)
    warn_of_thin_tail(config.paths, config.level)
    with tracked("risk", track, name="static-hedge", contracts=True) as run:  # It reads none.
        values = value_block(config, table, progress=progress)
        tables = {
            "values": pages.with_published(config, values),
            "basket": check_basket(config, table),
            "models": pages.model_table(given, config),
        }
        names = values["charge"] + "." + pages.case_names(values).str.replace(",", "")
        labels = names + values["guaranteed_rate"].map(".{}".format)
        metrics = dict(zip(labels, values[list(pages.FIGURES)].to_dict("records"), strict=True))
        publish(run, page, lambda: pages.build_report(config, tables), asdict(given), metrics)
    summary = {
        "level": config.level,
        "paths": config.paths,
        **{name: tables[name].to_dict("records") for name in ("values", "basket")},
    }
    note = (
        "The hedge's cost, and the block's value to the insurer without and with it: the mean, "
        f"and the mean of the lowest {percent(1 - config.level)}."
    )
    return RiskResult(summary, pages.headline(values), note, tables, page, run.id)


def _fitted(config: StaticHedgeConfig) -> StaticHedgeConfig:
    if (history := config.history) is None:
        return config
    names = {key(name): name for name in (*history.assets, history.rate)}
    returns = read_returns(history.file, names=list(names.values()))
    if returns.attrs["logarithmic"] and not history.log_returns:
        raise InputError(f"{history.file} says that it has log returns. Set log_returns = true.")
    # The reader finds a column whatever its case and spacing.
    returns = returns.rename(columns=lambda label: names.get(key(label), label))
    with located(history.file):
        return fit_models(config, returns)
