"""Named tasks: a portfolio, its basis and its simulation, on which anyone's figures compare.

A change that moves a task's totals makes a new task: raise its version, and store the new totals.
"""

import math
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from metava.errors import warn
from metava.workflows.benchmark.sources import PortfolioSource, SimulationSettings

TOLERANCE = 1e-4
"""Of a total. It leaves room for single precision, which rounds differently by processor."""


@dataclass(frozen=True)
class Task:
    """What `task = NAME` stands for.

    Attributes:
        totals: Of the full run, in money.
        defaults: For the lists that an experiment leaves out.
        as_study: The protocol of Gan and Valdez (2017b). Samplers see the study's features, and
            scores are of the model's own predictions for all contracts, with MSE in thousands².
    """

    name: str
    version: int
    portfolio: PortfolioSource
    simulation: SimulationSettings
    totals: dict[str, float]
    defaults: dict[str, tuple] = field(default_factory=dict)
    as_study: bool = False

    def check(self, values: pd.DataFrame) -> dict[str, Any]:
        """The task's part of a summary, with a warning if the full run's `values` are not its."""
        totals = {
            column: {"stored": stored, "found": float(values[column].sum())}
            for column, stored in self.totals.items()
        }
        off = [c for c, t in totals.items() if not math.isclose(*t.values(), rel_tol=TOLERANCE)]
        if off:
            warn(
                f"These are not the labels of version {self.version} of the task {self.name}, so "
                f"do not compare the scores with others': the total {off[0]} is "
                f"{totals[off[0]]['found']:,.0f}, not {self.totals[off[0]]:,.0f}. Install the "
                "versions in metava's requirements.txt, and delete the cache."
            )
        return {"name": self.name, "version": self.version, "matches": not off, "totals": totals}


_STANDARD: dict[str, Any] = {"stream": "sobol", "paths": 1024, "seed": 1}
_COPULAS = ["independence", "gaussian", "t", "gumbel", "clayton"]
TASKS = {
    task.name: task
    for task in (
        Task(
            "classic",
            1,
            PortfolioSource(preset="gan-valdez", contracts=190_000, seed=1),
            SimulationSettings(**_STANDARD),
            {"fmv": 15_505_589_203, "delta1": -4_618_549_132, "rho30y": -61_534_616},
        ),
        Task(
            "modern",
            1,
            PortfolioSource(preset="modern", contracts=20_000, seed=1),
            SimulationSettings(**_STANDARD, behaviour="typical"),
            {"fmv": 241_279_922, "delta1": -220_423_033, "rho30y": -895_568},
        ),
        Task(
            "copula-study",
            1,
            PortfolioSource(preset="copula-study", contracts=10_000, seed=1),
            SimulationSettings(conventions="study"),
            {"fmv": 32_033_911, "delta1": -109_739_866, "delta5": -61_242_220},
            {
                "samplers": ("tfcm",),
                "models": ("gamma", *(f"copula-{family}" for family in _COPULAS)),
                "sizes": (160, 320),
                "targets": tuple(f"delta{index}" for index in range(1, 6)),
            },
            as_study=True,
        ),
    )
}
