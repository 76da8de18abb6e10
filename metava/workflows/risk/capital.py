"""`metava risk capital`: compute, report and record."""

from dataclasses import asdict
from typing import Any

from metava._types import FilePath
from metava.reports.risk.capital import build_report, calibration, layout, with_published
from metava.reports.tables import percent
from metava.risk import capital
from metava.risk.capital import CapitalConfig
from metava.risk.checks import warn_of_thin_tail
from metava.tracking.runs import tracked
from metava.workflows.folder import check_folder, publish
from metava.workflows.risk.common import RiskResult, load

TABLES = ["calibration", "capital", "methods", "sensitivities"]


def run_capital(
    output: FilePath, config: CapitalConfig | FilePath | None = None, *, track: bool | str = False
) -> RiskResult:
    """The economic capital of a one-year pure endowment, allocated to interest and survival.

    The capital is the expected shortfall of the liability less its best estimate, for a benefit of
    1, by formula and by simulation. Returns a `RiskResult`, whose `tables` are `calibration`
    (the risk factors), `capital` and its parts, other `methods` of splitting it, and each
    parameter's `sensitivities`. Its `summary` has the `analytical` and `simulated` capital, each
    split `interest_first` and `survival_first`.

    Args:
        output: The folder for the report and its tables.
        config: A `CapitalConfig` or its TOML file; by default the case of Pretorius (2023).
        track: Record the run in MLflow: True for the default store, or a store's URI.

    Examples:
        >>> from metava.risk.capital import CapitalConfig
        >>> from metava.workflows.risk import run_capital
        >>> summary = run_capital("capital", CapitalConfig(paths=20_000)).summary
        >>> {name: round(summary[name]["capital"], 4) for name in ("analytical", "simulated")}
        {'analytical': 0.015, 'simulated': 0.0149}
    """
    page = check_folder(output, TABLES, config)
    config = load(config, CapitalConfig)
    warn_of_thin_tail(config.paths, config.level)
    with tracked("risk", track, name="capital", contracts=True) as run:  # It reads none.
        results = {
            "analytical": capital.analytical_capital(config),
            "simulated": capital.simulated_capital(config),
        }
        tables = {
            "calibration": calibration(config),
            "capital": with_published(config, results),
            "methods": capital.compare_methods(config),
            "sensitivities": capital.sensitivities(config),
        }
        summary: dict[str, Any] = {
            "level": config.level,
            "best_estimate": config.best_estimate,
            "survival_sd": config.survival.sd,
            "accumulation_sd": config.accumulation.sd,
        }
        for name, table in results.items():
            parts = table.filter(regex="interest|survival").to_dict("index")
            summary[name] = table.filter(like="capital").iloc[0].to_dict() | parts
        publish(run, page, lambda: build_report(config, tables), asdict(config), summary)
    note = (
        f"Capital for a benefit of 1: the {percent(config.level)} expected shortfall less the "
        f"best estimate, {config.best_estimate:.8f}."
    )
    headline = layout(tables["capital"], page=False)
    return RiskResult(summary, headline, note, tables, page, run.id)
