"""The totals at each point of a grid: moves in equities, in rates and in volatilities."""

from dataclasses import dataclass
from itertools import groupby

import numpy as np
import pandas as pd

from metava.compute.dispatch import Advance, Arrays, Compute, Dispatch
from metava.engine import Engine, Simulation
from metava.estimators.stress.sample import Sample, draw_sample, mean_and_error, tile_sums
from metava.estimators.stress.shocks import shock_funds, shock_market
from metava.models.two_fidelity.traits import describe
from metava.portfolio.table import content_hash

Point = tuple[float, ...]
UNSHOCKED = (0.0, 0.0, 0.0)
_LEVEL = 8  # The unshocked point's sample is this many times as large.


def revalue(
    contracts: pd.DataFrame,
    simulation: Simulation,
    points: list[Point],
    size: int,
    compute: Compute,
) -> pd.DataFrame:
    """One sample gives the changes from the unshocked point, and a larger one gives its level."""
    traits = describe(contracts, simulation.market, ["fmv"], simulation.catalogue)
    rng = np.random.default_rng([simulation.seed, size])
    sample = draw_sample(contracts, traits, size, simulation, rng)
    order = sorted(points, key=lambda point: point[1:])
    tasks = [
        _EquityMoves(sample, [point[0] for point in own], shock)
        for shock, own in groupby(order, lambda point: point[1:])
    ]
    if sampled := len(contracts) > size:
        larger = draw_sample(contracts, traits, _LEVEL * size, simulation, rng)
        tasks.append(_EquityMoves(larger, [0.0], UNSHOCKED[1:]))
    dispatch = Dispatch(Engine(simulation), len(points) + sampled, compute, "revaluing")
    results = np.concatenate([sums for _, (sums,) in dispatch.map(enumerate(tasks))])

    base = results[order.index(UNSHOCKED)]
    changes = results[: len(order)] - base
    sums = np.insert(changes + (results[-1] if sampled else base), 1, changes[:, 0], axis=1)
    names = np.insert(simulation.target_columns, 1, "change")
    return pd.DataFrame(
        np.dstack(mean_and_error(sums, simulation)).reshape(len(order), -1),
        pd.MultiIndex.from_tuples(order, names=["equity", "rates", "volatility"]),
        [name + suffix for name in names for suffix in ("", "_se")],
    ).sort_index()


@dataclass(frozen=True)
class _EquityMoves:
    """The `tile_sums` of the value and Greeks after each move, at one `shock` of the other axes."""

    sample: Sample
    moves: list[float]
    shock: Point

    def __len__(self) -> int:
        return len(self.moves)

    def key(self, salt: str) -> str:
        return content_hash(self.sample.table, f"stress {self.moves} {self.shock} {salt}")

    def run(self, engine: Engine, threads: int | None, advance: Advance) -> Arrays:
        market, sums = engine.simulation.market, []
        shocked = Engine(shock_market(engine.simulation, *self.shock), numbers_of=market)
        contracts, tiles = shocked.prepare(self.sample.table)
        tiles = tiles.separated()
        for move in self.moves:
            moved = shock_funds(contracts, market, move, self.shock[0])
            found = tile_sums(shocked, moved, tiles, self.sample.draws, threads)
            sums.append(found[shocked.target_places])
            advance(1)
        return (np.array(sums),)
