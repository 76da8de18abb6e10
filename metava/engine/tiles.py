"""The funds' cumulative growth on every path, which all contracts share, cut into tiles.

A tile is `WIDTH` paths. With ten funds and 360 steps it fits a core's second-level cache, so the
kernels run many contracts over one tile before they move to the next.
"""

from typing import NamedTuple

import numpy as np

from metava._jit import lean_kernel
from metava._lanes import WIDTH, aligned, fill, load, padded, store, total
from metava._types import Floats, Ints
from metava.engine.simulation import Simulation
from metava.errors import InputError
from metava.market import Market, streams
from metava.market.scenarios import index_factors

MAX_TABLE_BYTES = 4 * 2**30
_SCRAMBLES = 8
_BATCHES = 32


class Tiles(NamedTuple):
    """Paths in tiles, and tiles in statistically independent batches.

    Attributes:
        growth: What 1 in a fund grows to, before fees: (tiles, funds, steps + 1, WIDTH).
        live: 1 for a path, and 0 for a lane that only fills up its tile: (tiles, WIDTH).
        spans: Each batch's first tile, and the one after its last: (batches, 2).
        summed: `growth` added over each batch's paths: (batches, funds, steps + 1, padded).
    """

    growth: Floats
    live: Floats
    spans: Ints
    summed: Floats

    @property
    def steps(self) -> int:
        """How far the paths reach."""
        return self.growth.shape[2] - 1

    @property
    def batch_paths(self) -> Floats:
        """The number of paths in each batch."""
        return np.array([self.live[start:stop].sum() for start, stop in self.spans])

    def separated(self) -> "Tiles":
        """The same paths, with each tile a batch of its own."""
        summed = aligned(len(self.growth), *self.summed.shape[1:])
        summed[..., : self.steps + 1] = np.einsum("tfsp,tp->tfs", self.growth, self.live)
        return self._replace(spans=np.arange(len(summed))[:, None] + np.arange(2), summed=summed)

    def only(self, batches: Ints) -> "Tiles":
        """Just these batches."""
        return self._replace(spans=self.spans[batches], summed=self.summed[batches])


def simulate(simulation: Simulation, forwards: Floats, steps: int) -> Tiles:
    """Risk-neutral paths for at least `steps` steps. `forwards[j]` is the rate of step j."""
    market, paths, horizon = simulation.market, simulation.paths, simulation.horizon
    steps = max(steps, horizon)
    _check_size(paths, steps, market)
    batches = batch_sizes(simulation)
    if simulation.scenarios is not None:
        return tile(simulation.scenarios.factors[:paths, :steps], market, batches)

    normals = streams.STREAMS[simulation.stream](market, batches, horizon, simulation.seed)
    if steps > horizon:
        beyond = streams.extension(market, paths, steps - horizon, simulation.seed)
        normals = np.concatenate([normals, beyond], axis=1)
    step_years = 1 / simulation.convention.steps_per_year
    factors = index_factors(market, forwards[1 : steps + 1, None], normals, step_years)
    del normals
    if simulation.convention.factor_decimals is not None:
        factors.round(simulation.convention.factor_decimals, out=factors)
    return tile(factors, market, batches)


def batch_sizes(simulation: Simulation) -> Ints:
    """Paths in each batch. Sobol points do best in a few large ones; two is the least."""
    scrambled = simulation.stream == "sobol" and simulation.scenarios is None
    count = np.clip(padded(simulation.paths) // WIDTH, 2, _SCRAMBLES if scrambled else _BATCHES)
    return np.array([len(batch) for batch in np.array_split(range(simulation.paths), count)])


def tile(factors: Floats, market: Market, batches: Ints) -> Tiles:
    """Tiles from index factors (paths, steps, indices), with `batches` paths in each batch."""
    funds, steps = len(market.fund_map), factors.shape[1]
    live = np.concatenate([np.arange(padded(size)) < size for size in batches]).reshape(-1, WIDTH)
    first_tile = np.cumsum([0, *(padded(size) // WIDTH for size in batches)])
    tiles = Tiles(
        aligned(len(live), funds, steps + 1, WIDTH),
        live.astype(float),
        np.column_stack([first_tile[:-1], first_tile[1:]]),
        aligned(len(batches), funds, padded(steps + 1)),
    )
    fund_map, path = np.array(market.fund_map), 0
    for number, paths in enumerate(live.sum(axis=1)):
        by_lane = np.ones((*factors.shape[1:], WIDTH))
        by_lane[..., :paths] = factors[path : path + paths].transpose(1, 2, 0)
        batch = np.searchsorted(first_tile, number, side="right") - 1
        _compound(by_lane, fund_map, tiles.live[number], tiles.growth[number], tiles.summed[batch])
        path += paths
    return tiles


@lean_kernel
def _compound(
    factors: Floats, fund_map: Floats, live: Floats, growth: Floats, summed: Floats
) -> None:
    for fund in range(len(fund_map)):
        grown = fill(1.0)
        store(growth[fund, 0], grown)
        for step in range(len(factors)):
            blended = fill(0.0)
            for index in range(fund_map.shape[1]):
                blended += fund_map[fund, index] * load(factors[step, index])
            grown *= blended
            store(growth[fund, step + 1], grown)
            summed[fund, step + 1] += total(grown * load(live))


def _check_size(paths: int, steps: int, market: Market) -> None:
    per_path = 8 * steps * max(len(market.fund_map), len(market.indices))
    if paths * per_path > MAX_TABLE_BYTES:
        raise InputError(
            f"{paths:,} paths of {steps} steps and {len(market.fund_map)} funds need "
            f"{paths * per_path / 2**30:.1f} GB, over the limit of {MAX_TABLE_BYTES >> 30} GB. "
            f"Use at most {MAX_TABLE_BYTES // per_path:,} paths, and several seeds if need be."
        )
