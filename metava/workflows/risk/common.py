"""What the risk commands share: their configuration and their result."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd

from metava._types import FilePath
from metava.io.config import read_config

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
