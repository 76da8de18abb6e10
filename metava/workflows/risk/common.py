"""What the risk commands share: their configuration, their folder and their result."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd

from metava._types import FilePath
from metava.io.config import read_config
from metava.io.storage.output import check_output
from metava.reports.page import Report
from metava.tracking.runs import Run

T = TypeVar("T")


@dataclass(frozen=True)
class RiskResult:
    """What a risk command found and wrote.

    Attributes:
        summary: The main figures, unrounded, as `--json` prints them.
        headline: The table that the command prints, as text.
        note: What the headline's figures are.
        tables: The unrounded tables, by the names of their CSV files.
        report: The page, if there is an output folder.
        run_id: The MLflow run, if tracked.
    """

    summary: dict[str, Any]
    headline: pd.DataFrame
    note: str
    tables: dict[str, pd.DataFrame]
    report: Path | None
    run_id: str | None


def load(config: T | FilePath | None, cls: type[T]) -> T:
    """The configuration itself, or the one in a TOML file, or the default."""
    if isinstance(config, cls):
        return config
    return cls() if config is None else read_config(config, cls)  # type: ignore[arg-type]


def check_folder(output: FilePath | None, tables: Iterable[str], *inputs: object) -> Path | None:
    """The report's path, once it is known that it and the named tables can be written safely."""
    if output is None:
        return None
    for name in ("report.html", *(f"{name}.csv" for name in tables)):
        check_output(Path(output, name), *inputs, suffixes=None)
    return Path(output, "report.html")


def publish(
    run: Run, page: Path | None, build: Callable[[], Report], params: Mapping, metrics: Mapping
) -> None:
    """Record the run, with the report and its tables if there is a `page` to write."""
    files = build().write(page) if page else []
    run.log(params=params, metrics=metrics)
    run.log_file(*files)
