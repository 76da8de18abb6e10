"""The funds' cumulative growth on every path, which all contracts share, cut into tiles.

A tile is `WIDTH` paths. With ten funds and 360 steps it fits a core's second-level cache, so the
kernels run many contracts over one tile before they move to the next.
"""

from bisect import bisect
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from metava._jit import lean_kernel
from metava._lanes import WIDTH, aligned, fill, load, padded, store, total
from metava._memory import room
from metava._types import Floats, Ints
from metava.engine.simulation import Simulation
from metava.errors import InputError
from metava.market import Market, streams
from metava.market.scenarios import BlackScholes

MAX_TABLE_BYTES = 8 * 2**30
_SCRAMBLES = 8
_BATCHES = 32
_WORKING_COPIES = 16  # Of one tile's normals, while a stream makes them.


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
    steps = max(steps, simulation.horizon)
    check_size(simulation, steps, room())
    batches = batch_sizes(simulation)
    if simulation.scenarios is not None:
        factors = simulation.scenarios.factors[: simulation.paths, :steps]
        return tile(factors, simulation.market, batches)
    return _tile(_draw(simulation, forwards, steps, batches), steps, simulation.market, batches)


def _draw(simulation: Simulation, forwards: Floats, steps: int, batches: Ints) -> Iterator[Floats]:
    """Index factors for one tile at a time, so that little but the tiles takes memory."""
    market, convention, horizon = simulation.market, simulation.convention, simulation.horizon
    stream = streams.STREAMS[simulation.stream](market, batches, horizon, simulation.seed, WIDTH)
    beyond = streams.extension(market, simulation.paths, steps - horizon, simulation.seed)
    model = BlackScholes(market, forwards[1:], convention.steps_per_year)
    decimals = convention.factor_decimals
    for within, later in zip(stream, _by_tile(beyond, batches), strict=True):
        factors = model.paths(np.concatenate([within, later], axis=1)).factors
        yield factors if decimals is None else factors.round(decimals)


def batch_sizes(simulation: Simulation) -> Ints:
    """Paths in each batch. Sobol points do best in a few large ones; two is the least."""
    scrambled = simulation.stream == "sobol" and simulation.scenarios is None
    count = np.clip(padded(simulation.paths) // WIDTH, 2, _SCRAMBLES if scrambled else _BATCHES)
    return simulation.paths // count + (np.arange(count) < simulation.paths % count)


def tile(factors: Floats, market: Market, batches: Ints) -> Tiles:
    """Tiles from index factors (paths, steps, indices), with `batches` paths in each batch."""
    return _tile(_by_tile(factors, batches), factors.shape[1], market, batches)


def _by_tile(paths: Floats, batches: Ints) -> list[Floats]:
    return np.split(paths, np.cumsum(streams.pieces(batches, WIDTH))[:-1])


def _tile(pieces: Iterable[Floats], steps: int, market: Market, batches: Ints) -> Tiles:
    funds = len(market.fund_map)
    live = np.concatenate([np.arange(padded(size)) < size for size in batches]).reshape(-1, WIDTH)
    first_tile = np.cumsum([0, *(padded(size) // WIDTH for size in batches)])
    tiles = Tiles(
        aligned(len(live), funds, steps + 1, WIDTH),
        live.astype(float),
        np.column_stack([first_tile[:-1], first_tile[1:]]),
        aligned(len(batches), funds, padded(steps + 1)),
    )
    fund_map = np.array(market.fund_map)
    for number, factors in enumerate(pieces):
        by_lane = np.ones((*factors.shape[1:], WIDTH))
        by_lane[..., : len(factors)] = factors.transpose(1, 2, 0)
        batch = np.searchsorted(first_tile, number, side="right") - 1
        _compound(by_lane, fund_map, tiles.live[number], tiles.growth[number], tiles.summed[batch])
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


def bytes_needed(simulation: Simulation, steps: int) -> int:
    """The most memory that paths of `steps` steps take at any one time."""
    funds, indices = len(simulation.market.fund_map), len(simulation.market.indices)
    batches = batch_sizes(simulation)
    tiles, row = len(streams.pieces(batches, WIDTH)), funds * padded(steps + 1)
    table = tiles * WIDTH * funds * (steps + 1) + len(batches) * row
    beyond = 0 if simulation.scenarios else simulation.paths * (steps - simulation.horizon)
    drawing = (beyond + _WORKING_COPIES * WIDTH * steps) * indices
    separating = 2 * tiles * row
    return 8 * (table + max(drawing, separating))


def check_size(simulation: Simulation, steps: int, free: float = np.inf) -> None:
    """Refuse paths that need more than the limit, or than the `free` bytes of this machine."""
    needed, limit = bytes_needed(simulation, steps), min(MAX_TABLE_BYTES, free)
    if needed <= limit:
        return
    counts = range(2, simulation.paths)
    fit = bisect(counts, limit, key=lambda n: bytes_needed(replace(simulation, paths=n), steps))
    which = "the limit of {:.3g} GB" if limit < free else "the {:.3g} GB left on this machine"
    cure = f"Use at most {counts[fit - 1]:,} paths, and several seeds if need be." if fit else ""
    reason = " (for the longest contract)" if steps > simulation.horizon else ""
    raise InputError(
        f"{simulation.paths:,} paths of {steps} steps{reason} and "
        f"{len(simulation.market.fund_map)} funds need {needed / 2**30:.3g} GB, over "
        f"{which.format(max(limit, 0) / 2**30)}. {cure or 'Allow the process more memory.'}"
    )
