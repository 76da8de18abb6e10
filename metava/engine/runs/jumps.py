"""Whether the pathwise Greeks see all the jumps in a user's rules. Bumps always do."""

from dataclasses import replace

import numpy as np
import pandas as pd

from metava.engine.simulation import Simulation
from metava.engine.valuation import Engine
from metava.greeks import DELTA, RHO, kind_of

CONTRACTS = 12
"""Of each product, to compare the two on."""
TOLERANCE = 0.015
"""With a larger gap, a product's Greeks are bumped."""
_PATHS = 4096


def gaps_to_bumps(sample: pd.DataFrame, simulation: Simulation) -> dict[str, float]:
    """By product: how far its pathwise deltas or rhos are from bumped ones, as a share of those."""
    paths = simulation.paths if simulation.scenarios else _PATHS
    # Noise counts as a gap too, so one seed decides for every run.
    trial = replace(simulation, paths=paths, stream="sobol", seed=0, extra=())
    pathwise, bumped = (
        Engine(replace(trial, greeks=greeks)).value(sample).values
        for greeks in ("pathwise", "bump")
    )
    products, shares = sample["productType"].astype(str).to_numpy(), []
    for kind in (DELTA, RHO):
        columns = [name for name in bumped if kind_of(name) is kind]
        gaps, sizes = (
            np.abs(table).sum(axis=1).groupby(products).sum()
            for table in (pathwise[columns] - bumped[columns], bumped[columns])
        )
        shares.append(gaps / (sizes + 1e-6))
    return dict(pd.concat(shares, axis=1).max(axis=1))
