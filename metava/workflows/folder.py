"""The output folder of a job that writes a report and its tables."""

from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

import pandas as pd

from metava._types import FilePath
from metava.engine import Simulation
from metava.io.storage.output import check_output
from metava.portfolio.table import content_hash
from metava.reports.page import Report
from metava.tracking.runs import Run


def check_folder(output: FilePath | None, tables: Iterable[str], *inputs: object) -> Path | None:
    """The report's path, once it is known that it and the named tables can be written safely."""
    if output is None:
        return None
    for name in ("report.html", *(f"{name}.csv" for name in tables)):
        check_output(Path(output, name), *inputs, suffixes=None)
    return Path(output, "report.html")


def provenance(contracts: pd.DataFrame, simulation: Simulation) -> dict[str, str]:
    """The parameters that say what a tracked run was made from."""
    return {
        "input": contracts.attrs["source"],
        "input_hash": content_hash(contracts),
        "simulation_hash": simulation.fingerprint(),
    }


def publish(
    run: Run, page: Path | None, build: Callable[[], Report], params: Mapping, metrics: Mapping
) -> None:
    """Record the run, with the report and its tables if there is a `page` to write."""
    files = build().write(page) if page else []
    run.log(params=params, metrics=metrics)
    run.log_file(*files)
