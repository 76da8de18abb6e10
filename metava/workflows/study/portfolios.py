"""The study's two portfolios, rebuilt and valued."""

import time
from typing import Any

import pandas as pd

from metava import io
from metava.engine import Engine, Simulation
from metava.errors import look_up
from metava.greeks import DELTA
from metava.models.copula.marginals import scalable_amounts, scaling_weights, study_features
from metava.reports.study.results import DELTAS, ValuedPortfolio
from metava.workflows.basis import describe_basis
from metava.workflows.generate import STUDY_DATE, generate

MIXES = {"first": None, "second": {"DBRP": 0.2, "MB": 0.1, "WB": 0.2, "WBSU": 0.5}}
"""The paper's portfolio has equal shares; Appendix B's has these."""

_RECIPE: dict[str, Any] = {"preset": "copula-study", "contracts": 10_000, "seed": 1}


def build_portfolio(name: str, threads: int | None = None) -> ValuedPortfolio:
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
        values[delta] = (values[f"fmv{index}u"] - values[f"fmv{index}d"]) / (2 * DELTA.shock)
    amounts = scalable_amounts(contracts, simulation.market)
    return ValuedPortfolio(
        name,
        contracts,
        pd.concat([layout, amounts.filter(like="AV"), values], axis=1),
        study_features(contracts),
        pd.Series(scaling_weights(amounts, amounts.mean().to_numpy())),
        {"generate": recipe, "value": simulation.settings()},
        cpu_seconds,
        describe_basis(simulation, (STUDY_DATE, STUDY_DATE)),
    )
