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
from metava.workflows.risk.common import RiskResult, check_folder, load, publish

TABLES = ["calibration", "capital", "methods", "sensitivities"]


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
