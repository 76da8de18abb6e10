"""The study's two portfolios, rebuilt and valued."""

import time
from dataclasses import dataclass
from typing import Any

import pandas as pd

from metava import io
from metava.engine import Engine, Simulation
from metava.engine.bumped import INDEX_BUMP
from metava.errors import look_up
from metava.models.copula.marginals import scalable_amounts, scaling_weights, study_features
from metava.workflows.generate import generate

MIXES = {"first": None, "second": {"DBRP": 0.2, "MB": 0.1, "WB": 0.2, "WBSU": 0.5}}
"""The paper's portfolio has equal shares; Appendix B's has these."""

DELTAS = [f"delta{index}" for index in range(1, 6)]
_RECIPE: dict[str, Any] = {"preset": "copula-study", "contracts": 10_000, "seed": 1}


@dataclass(frozen=True)
class Portfolio:
    """One portfolio and its Monte Carlo values.

    Attributes:
        contracts: The contract table.
        variables: All that the paper's Tables 1 and 3 summarise, under the paper's names.
        features: The scaled covariates, which the sampler sees.
        weights: The scaling weights of eq. 3.
        settings: How it was generated and valued.
        cpu_seconds: Of the eleven valuations, summed over threads, without compilation.
    """

    name: str
    contracts: pd.DataFrame
    variables: pd.DataFrame
    features: pd.DataFrame
    weights: pd.Series
    settings: dict[str, Any]
    cpu_seconds: float

    @property
    def deltas(self) -> pd.DataFrame:
        """The partial dollar deltas of eq. 1."""
        return self.variables[DELTAS]


def build_portfolio(name: str, threads: int | None = None) -> Portfolio:
    """Generate the `first` or `second` portfolio, and value it by the authors' released rules."""
    recipe: dict[str, Any] = _RECIPE | {"mix": look_up("portfolio", name, MIXES)}
    layout = generate(**recipe)
    contracts = io.read_portfolio(layout)
    simulation = Simulation.of(conventions="study")

    Engine(simulation).shocked_values(contracts.head(1), threads=threads)  # Compiles the kernels.
    started = time.process_time()
    values = Engine(simulation).shocked_values(contracts, threads=threads)
    cpu_seconds = time.process_time() - started

    for index, delta in enumerate(DELTAS, 1):
        values[delta] = (values[f"fmv{index}u"] - values[f"fmv{index}d"]) / (2 * INDEX_BUMP)
    amounts = scalable_amounts(contracts, simulation.market)
    return Portfolio(
        name,
        contracts,
        pd.concat([layout, amounts.filter(like="AV"), values], axis=1),
        study_features(contracts),
        pd.Series(scaling_weights(amounts, amounts.mean().to_numpy())),
        {"generate": recipe, "value": simulation.settings()},
        cpu_seconds,
    )
