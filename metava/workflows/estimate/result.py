"""What every way of estimating is given and hands back, and the clock that times its stages."""

import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from metava._types import Ints
from metava.engine import Engine
from metava.workflows.estimate.guiding import Guidance
from metava.workflows.groups import Groups
from metava.workflows.settings import Compute


@dataclass
class Estimation:
    """A portfolio's estimated values.

    Attributes:
        values: `recordID` and the columns covered; for `auto`, also each one's `_se`.
        totals: By product and column, with intervals; empty until they have been worked out.
        representatives: The rows of the contracts with full values or labels.
        model: The fitted `TwoFidelityModel` or `Metamodel`; None if all were valued in full.
        held_out: Some contracts' `predicted` and `simulated` results, under those two keys, where
            the fit did not see the latter.
        errors: The `audit.Errors` behind the intervals of a model that has none of its own.
        guide: For the guided model, how its rough values are made.
        inputs: For a `Metamodel`, the contracts as it reads them: with any rough values.
        details: Facts for the summary that only some methods have.
    """

    values: pd.DataFrame
    totals: pd.DataFrame
    representatives: Ints
    model: Any
    held_out: dict[str, pd.DataFrame] = field(default_factory=dict)
    errors: Any = None
    guide: Guidance | None = None
    inputs: pd.DataFrame = field(default_factory=pd.DataFrame)
    details: dict[str, Any] = field(default_factory=dict)


def how(summary: Mapping[str, Any]) -> str:
    """What was done to the contracts, in a sentence."""
    if summary["method"] == "full":
        text = "Valued all {contracts:,} contracts in full, as {reason}."
    elif summary["method"] == "labels":
        text = "Estimated {contracts:,} contracts by {model} from {representatives:,} labels" + (
            ", guided by {guide_paths} paths or more of each."
            if "guide_paths" in summary
            else " alone."
        )
    elif "mean_paths" in summary:
        text = (
            "Simulated all {contracts:,} contracts, on {mean_paths:,.0f} of the {paths:,} paths on "
            "average, and {representatives:,} of them on every path."
        )
    else:
        text = (
            "Estimated {contracts:,} contracts by {model} from {representatives:,} representatives "
            "on {paths:,} paths"
        ) + (", and valued {audit:,} more to measure its errors." if summary["audit"] else ".")
    return text.format(**summary)


class Stopwatch:
    """The process's CPU seconds in each named stage."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = {}

    @contextmanager
    def __call__(self, stage: str) -> Iterator[None]:
        started = time.process_time()
        yield
        self.seconds[stage] = self.seconds.get(stage, 0.0) + time.process_time() - started


@dataclass(frozen=True)
class Workload:
    """The contracts to estimate, and what values them."""

    engine: Engine
    contracts: pd.DataFrame
    compute: Compute
    groups: Groups
    clock: Stopwatch = field(default_factory=Stopwatch)
