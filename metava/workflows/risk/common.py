"""What the risk commands share: their configuration, their folder and their result."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd

from metava._types import FilePath
from metava.io.config import read_config
from metava.io.storage.output import check_output
from metava.tracking.runs import Run
from metava.workflows.report import Report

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


def check_folder(output: FilePath, tables: Iterable[str], *inputs: object) -> Path:
    """The report's path, once it is known that it and the named tables can be written safely."""
    page = Path(output) / "report.html"
    for path in (page, *(page.with_name(f"{name}.csv") for name in tables)):
        check_output(path, *inputs, suffixes=None)
    return page


def publish(
    run: Run, report: Report, page: Path, params: Mapping[str, Any], metrics: Mapping[str, Any]
) -> None:
    """Write the page and its tables, and record them in the run."""
    files = report.write(page)
    run.log(params=params, metrics=metrics)
    for file in files:
        run.log_file(file)


def with_error(values: pd.Series, errors: pd.Series, spec: str, between: str = " ") -> pd.Series:
    """Figures as text, each with its standard error if it has one."""
    texts = [
        f"{value:z{spec}}" + (f"{between}± {se:{spec}}" if pd.notna(se) else "")
        for value, se in zip(values, errors, strict=True)
    ]
    return pd.Series(texts, index=values.index)


def percent(level: float) -> str:
    """0.995 as `99.5%`."""
    return f"{100 * level:.10g}%"
