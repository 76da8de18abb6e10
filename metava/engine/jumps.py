"""Whether the pathwise Greeks see all the jumps in a user's rules. Bumps always do."""

from dataclasses import replace

import numpy as np
import pandas as pd

from metava.engine.simulation import Simulation
from metava.engine.valuation import Engine
from metava.greeks import DELTA, RHO, kind_of

CONTRACTS = 12
"""Of each product, to compare the two on."""
_PATHS, _TOLERANCE = 4096, 0.015


def products_to_bump(sample: pd.DataFrame, simulation: Simulation) -> tuple[str, ...]:
    """Those of the `sample` whose pathwise deltas or rhos differ from the bumped ones."""
    paths = simulation.paths if simulation.scenarios else _PATHS
    # The noise of a bump across a jump would pass for a difference, so one seed decides for all.
    trial = replace(simulation, paths=paths, stream="sobol", seed=0, extra=())
    pathwise, bumped = (
        Engine(replace(trial, greeks=greeks)).value(sample).values
        for greeks in ("pathwise", "bump")
    )
    products, differ = sample["productType"].astype(str).to_numpy(), set()
    for kind in (DELTA, RHO):
        columns = [name for name in bumped if kind_of(name) is kind]
        gaps, sizes = (
            np.abs(table).sum(axis=1).groupby(products).sum()
            for table in (pathwise[columns] - bumped[columns], bumped[columns])
        )
        differ |= {*gaps.index[gaps > _TOLERANCE * sizes + 1e-9]}
    return tuple(sorted(differ))
