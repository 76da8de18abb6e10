"""The totals at each point of a grid: moves in equities, in rates and in volatilities."""

from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np
import pandas as pd

from metava._types import Floats
from metava.compute.dispatch import Advance, Arrays, Compute, Dispatch
from metava.engine import Engine, Simulation
from metava.estimators.stress.sample import STACK, Population, Sample, mean_and_errors, tile_sums
from metava.estimators.stress.shocks import shock_funds, shock_market
from metava.estimators.stress.sizing import IN_FULL, Errors, first_size
from metava.portfolio.table import content_hash

Point = tuple[float, ...]
UNSHOCKED = (0.0, 0.0, 0.0)
_LEVEL = 8  # The unshocked point's sample is this many times as large.
_LEAST_LEVEL = 4000  # Unless a size is given: a grid of small changes still needs its level.


def revalue(
    contracts: pd.DataFrame,
    simulation: Simulation,
    points: list[Point],
    size: int | None,
    compute: Compute,
) -> tuple[pd.DataFrame, int]:
    """The totals at the `points`, and the contracts on each path: `size`, or as many as are needed.

    One sample gives the changes from the unshocked point, and a larger one gives its level.
    """
    population, order = Population(contracts, simulation), sorted(points, key=_market_shock)

    def on_sample(size: int, level: int, number: int = 1) -> Floats:
        draw = size, level * (size < len(population)), number
        changes, base = _sums(population, simulation, order, draw, compute, "revaluing")
        return np.insert(changes + base, 1, changes[:, 0], axis=1)

    if size:
        sums = on_sample(size, _LEVEL * size)
    else:
        size, number = _pilot(population, simulation, order, compute), 1
        sums = on_sample(size, max(_LEVEL * size, _LEAST_LEVEL))
        while (
            size < len(population) and (errors := Errors.of(sums[:, 1], simulation)).call_for_more
        ):
            more, number = max(errors.size(size) - size, size // 2), number + 1
            if size + more < len(population):
                sums = (size * sums + more * on_sample(more, _LEVEL * more, number)) / (size + more)
            else:
                sums = on_sample(size + more, 0)
            size += more
    names = np.insert(simulation.target_columns, 1, "change")
    table = pd.DataFrame(
        np.dstack(mean_and_errors(sums, simulation)[:2]).reshape(len(order), -1),
        pd.MultiIndex.from_tuples(order, names=["equity", "rates", "volatility"]),
        [name + suffix for name in names for suffix in ("", "_se")],
    )
    return table.sort_index(), min(size, len(contracts))


def _market_shock(point: Point) -> Point:
    return point[1:]


def _pilot(
    population: Population, simulation: Simulation, points: list[Point], compute: Compute
) -> int:
    """The size that the grid's corners call for, as they have its largest changes and errors."""
    if len(population) <= IN_FULL:
        return len(population)
    moves, size = np.array(points), first_size(simulation)
    at_an_end = ((moves == moves.min(axis=0)) | (moves == moves.max(axis=0))).all(axis=1)
    corners = [x for x, end in zip(points, at_an_end, strict=True) if end or x == UNSHOCKED]
    values_only = replace(simulation, greeks="none", extra=(), bumped=())
    here = replace(compute, scheduler=None)  # It is too small a job to start a cluster for.
    changes, _ = _sums(population, values_only, corners, (size, 0, 0), here, "sizing the sample")
    return Errors.of(changes[:, 0], simulation).size(size)


def _sums(
    population: Population,
    simulation: Simulation,
    points: list[Point],
    draw: tuple[int, int, int],
    compute: Compute,
    stage: str,
) -> tuple[Floats, Floats]:
    """The `tile_sums` of each point's changes, and of the unshocked point.

    `draw` has the size of the sample, that of any other for the unshocked point, and their number.
    """
    size, level, _ = draw
    rng = np.random.default_rng([simulation.seed, *draw])
    sample = population.draw(size, rng)
    tasks = [
        _EquityMoves(sample, [point[0] for point in own], shock)
        for shock, own in groupby(points, _market_shock)
    ]
    if level:
        tasks.append(_EquityMoves(population.draw(level, rng), [0.0], UNSHOCKED[1:]))
    dispatch = Dispatch(Engine(simulation), sum(map(len, tasks)), compute, stage)
    results = np.concatenate([sums for _, (sums,) in dispatch.map(enumerate(tasks))])
    base = results[points.index(UNSHOCKED)]
    return results[: len(points)] - base, results[-1] if level else base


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
        for first in range(0, len(self.moves), STACK):
            moves = self.moves[first : first + STACK]
            moved = [shock_funds(contracts, market, move, self.shock[0]) for move in moves]
            sums.append(tile_sums(shocked, moved, tiles, self.sample.draws, threads))
            advance(len(moves))
        return (np.concatenate(sums),)
