"""The totals at each point of a grid: shocks to the market and to the assumptions."""

from dataclasses import dataclass, replace
from itertools import groupby
from typing import NamedTuple

import numpy as np
import pandas as pd

from metava._types import Floats
from metava.compute.dispatch import Advance, Arrays, Compute, Dispatch
from metava.engine import Engine, Simulation
from metava.estimators.stress.sample import STACK, Population, Sample, mean_and_errors, tile_sums
from metava.estimators.stress.shocks import UNSHOCKED, Point, index_returns, move_funds, shock_basis
from metava.estimators.stress.sizing import IN_FULL, Errors, first_size
from metava.estimators.totals import ALL
from metava.portfolio.table import content_hash

_LEVEL = 8  # The unshocked point's sample is this many times as large.
_LEAST_LEVEL = 4000  # Unless a size is given: a grid of small changes still needs its level.


class Revalued(NamedTuple):
    """The totals at each point; each product's value and change there; the contracts on a path."""

    whole: pd.DataFrame
    by_product: pd.DataFrame
    size: int


def revalue(
    contracts: pd.DataFrame,
    simulation: Simulation,
    points: list[Point],
    size: int | None,
    compute: Compute,
) -> Revalued:
    """The totals at the `points`, from `size` contracts on each path, or as many as are needed.

    One sample gives the changes from the unshocked point, and a larger one gives its level.
    """
    products = contracts["productType"].cat.remove_unused_categories().cat
    population = Population(contracts, simulation, products.codes.to_numpy())
    order, names = sorted(points, key=_basis_shock), simulation.target_columns
    values = [0, *range(len(names), len(names) + len(products.categories))]

    def on_sample(size: int, level: int, number: int = 1) -> Floats:
        draw = size, level * (size < len(population)), number
        changes, base = _sums(population, simulation, order, draw, compute, "revaluing")
        return np.concatenate([changes[:, values], changes + base], axis=1)

    if size:
        sums = on_sample(size, _LEVEL * size)
    else:
        size, number = _pilot(population, simulation, order, compute), 1
        sums = on_sample(size, max(_LEVEL * size, _LEAST_LEVEL))
        while (
            size < len(population) and (errors := Errors.of(sums[:, 0], simulation)).call_for_more
        ):
            more, number = max(errors.size(size) - size, size // 2), number + 1
            if size + more < len(population):
                sums = (size * sums + more * on_sample(more, _LEVEL * more, number)) / (size + more)
            else:
                sums = on_sample(size + more, 0)
            size += more
    labels = [(product, "change") for product in (ALL, *products.categories)]
    labels += [(ALL, name) for name in names] + [(each, "fmv") for each in products.categories]
    table = pd.DataFrame(
        np.dstack(mean_and_errors(sums, simulation)[:2]).reshape(len(order), -1),
        pd.MultiIndex.from_tuples(order, names=Point._fields),
        pd.MultiIndex.from_tuples([(x, name + end) for x, name in labels for end in ("", "_se")]),
    ).sort_index()
    first = ["fmv", "fmv_se", "change", "change_se"]
    by_product = pd.concat({x: table[x][first] for x in products.categories}, names=["product"])
    whole = table[ALL][[*dict.fromkeys([*first, *table[ALL]])]]
    return Revalued(whole, by_product, min(size, len(contracts)))


def _basis_shock(point: Point) -> Point:
    return point._replace(equity=0.0)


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
        _EquityMoves(sample, [point.equity for point in own], shock)
        for shock, own in groupby(points, _basis_shock)
    ]
    if level:
        tasks.append(_EquityMoves(population.draw(level, rng), [0.0], UNSHOCKED))
    dispatch = Dispatch(Engine(simulation), sum(map(len, tasks)), compute, stage)
    results = np.concatenate([sums for _, (sums,) in dispatch.map(enumerate(tasks))])
    base = results[points.index(UNSHOCKED)]
    return results[: len(points)] - base, results[-1] if level else base


@dataclass(frozen=True)
class _EquityMoves:
    """After each move, at one `shock` of the other axes: the `tile_sums` of the value and Greeks.

    Those of each product's value follow. Its Greeks would be too many to hold for a large grid.
    """

    sample: Sample
    moves: list[float]
    shock: Point

    def __len__(self) -> int:
        return len(self.moves)

    def key(self, salt: str) -> str:
        return content_hash(self.sample.table, f"stress {self.moves} {self.shock} {salt}")

    def run(self, engine: Engine, threads: int | None, advance: Advance) -> Arrays:
        market, sums = engine.simulation.market, []
        shocked = Engine(shock_basis(engine.simulation, self.shock), numbers_of=market)
        contracts, tiles = shocked.prepare(self.sample.table)
        tiles, width = tiles.separated(), len(engine.target_places)
        for first in range(0, len(self.moves), STACK):
            moves = self.moves[first : first + STACK]
            returns = (index_returns(market, move, self.shock.rates) for move in moves)
            moved = [move_funds(contracts, market, each) for each in returns]
            found = tile_sums(shocked, moved, tiles, self.sample.draws, threads)
            sums.append(np.concatenate([found[:, :width], found[:, width::width]], axis=1))
            advance(len(moves))
        return (np.concatenate(sums),)
