"""The funds' cumulative growth on every path, which all contracts share, cut into tiles.

A tile is `WIDTH` paths. With ten funds and 360 steps it fits a core's second-level cache, so the
kernels run many contracts over one tile before they move to the next.
"""

from bisect import bisect
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from metava._types import Floats, Ints
from metava.compute.memory import room
from metava.engine.layout import Layout
from metava.engine.simulation import Simulation
from metava.errors import InputError
from metava.greeks import POINT, VEGA
from metava.lanes.jit import lean_kernel
from metava.lanes.vectors import WIDTH, aligned, fill, load, padded, store, total
from metava.market import Market
from metava.market.paths import streams
from metava.market.paths.scenarios import risk_neutral

MAX_TABLE_BYTES = 8 * 2**30
WINDOW = 32
"""The tiles that `in_windows` holds at a time."""
_SCRAMBLES = 8
_BATCHES = 32
_WORKING_COPIES = 16  # Of one tile's normals, while a stream makes them.


class TooManyPaths(InputError):
    """Their table would not fit in memory."""


class Tiles(NamedTuple):
    """Paths in tiles, and tiles in statistically independent batches.

    Attributes:
        growth: What 1 in a fund grows to, before fees: (tiles, rows, steps + 1, WIDTH).
            After the funds' rows come any others of the `Layout`.
        live: 1 for a path, and 0 for a lane that only fills up its tile: (tiles, WIDTH).
        spans: Each batch's first tile, and the one after its last: (batches, 2).
        summed: `growth` times the deflator, added over each batch's paths: (batches, rows, steps).
        rates: `Layout.rates`.
    """

    growth: Floats
    live: Floats
    spans: Ints
    summed: Floats
    rates: int = 0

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
        for number, own in enumerate(summed):
            _add_up(self.growth[number], self.live[number], self.rates, own)
        return self._replace(spans=np.arange(len(summed))[:, None] + np.arange(2), summed=summed)

    def merged(self, starts: Ints) -> "Tiles":
        """The same paths, with a batch from each of these batches up to the next."""
        spans = np.column_stack([self.spans[starts, 0], self.spans[np.roll(starts, -1) - 1, 1]])
        return self._replace(spans=spans, summed=np.add.reduceat(self.summed, starts))

    def only(self, batches: Ints) -> "Tiles":
        """Just these batches."""
        return self._replace(spans=self.spans[batches], summed=self.summed[batches])


def simulate(
    simulation: Simulation, forwards: Floats, steps: int, numbers_of: Market | None = None
) -> Tiles:
    """Risk-neutral paths for at least `steps` steps. `forwards[j]` is the rate of step j.

    Sobol points follow a market's volatilities. A shocked one takes the `numbers_of` another.
    """
    steps = max(steps, simulation.horizon)
    check_size(simulation, steps, room())
    layout = Layout(simulation)
    tiles = _blank(batch_sizes(simulation), layout.count, steps)._replace(rates=layout.rates)
    for number, piece in enumerate(_pieces(simulation, forwards, steps, numbers_of)):
        _fill_rows(tiles.growth[number], layout, piece)
    return _summed(tiles)


def in_windows(
    simulation: Simulation, forwards: Floats, steps: int, numbers_of: Market | None = None
) -> Iterator[Tiles]:
    """The tiles of `simulate`, separated, `WINDOW` at a time. Each overwrites the one before."""
    steps, layout = max(steps, simulation.horizon), Layout(simulation)
    pieces, live = _pieces(simulation, forwards, steps, numbers_of), _live(batch_sizes(simulation))
    blank = _blank(np.full(WINDOW, WIDTH), layout.count, steps)
    for first in range(0, len(live), WINDOW):
        own = live[first : first + WINDOW]
        growth, summed = blank.growth[: len(own)], blank.summed[: len(own)]
        summed[:] = 0
        for number, piece in enumerate(islice(pieces, len(own))):
            _fill_rows(growth[number], layout, piece)
            _add_up(growth[number], own[number], layout.rates, summed[number])
        yield Tiles(growth, own, blank.spans[: len(own)], summed, layout.rates)


class _Piece(NamedTuple):
    """One tile's paths. Each array is (paths, steps, ...), from step 1."""

    factors: Floats  # of the indices
    rates: Floats | None = None  # the two rows of `Layout.rates`
    slopes: Floats | None = None  # of the factors' logs, in each index's volatility


def _pieces(
    simulation: Simulation, forwards: Floats, steps: int, numbers_of: Market | None = None
) -> Iterator[_Piece]:
    """One tile at a time, so that little but the tiles takes memory."""
    if simulation.scenarios is None:
        return _draw(simulation, forwards, steps, numbers_of or simulation.market)
    return _given(simulation, forwards, steps)


def _draw(simulation: Simulation, forwards: Floats, steps: int, like: Market) -> Iterator[_Piece]:
    market, convention, horizon = simulation.market, simulation.convention, simulation.horizon
    batches, seed = batch_sizes(simulation), simulation.seed
    stream = streams.STREAMS[simulation.stream](like, batches, horizon, seed, WIDTH)
    beyond = streams.extension(market, streams.pieces(batches, WIDTH), steps - horizon, seed)
    model = risk_neutral(market, forwards[1:], convention.steps_per_year)
    decimals = convention.factor_decimals
    for within, later in zip(stream, beyond, strict=True):
        normals = np.empty((len(within), steps, market.shocks), order="F")
        normals[:, :horizon], normals[:, horizon:] = within, later
        paths = model.paths(normals)
        piece = _Piece(paths.factors if decimals is None else paths.factors.round(decimals))
        if market.rates:
            deflators = np.exp(np.cumsum(forwards[1 : steps + 1] / 12 - paths.interest, axis=1))
            piece = piece._replace(rates=np.dstack([deflators, paths.states]))
        if VEGA.name in simulation.extra:
            piece = piece._replace(slopes=model.volatility_slopes(normals))
        yield piece


def _given(simulation: Simulation, forwards: Floats, steps: int) -> Iterator[_Piece]:
    scenarios = simulation.scenarios
    assert scenarios is not None
    for rows in _by_tile(np.arange(simulation.paths), batch_sizes(simulation)):
        piece = _Piece(scenarios.factors[rows, :steps])
        if scenarios.discount is not None:
            deflators = scenarios.discount[rows, :steps] * np.exp(
                forwards.cumsum()[1 : steps + 1] / 12
            )
            piece = piece._replace(rates=np.dstack([deflators, 0 * deflators]))
        yield piece


def batch_sizes(simulation: Simulation) -> Ints:
    """Paths in each batch. Sobol points do best in a few large ones; two is the least."""
    scrambled = simulation.stream == "sobol" and simulation.scenarios is None
    count = np.clip(padded(simulation.paths) // WIDTH, 2, _SCRAMBLES if scrambled else _BATCHES)
    return simulation.paths // count + (np.arange(count) < simulation.paths % count)


def tile_spans(batches: Ints) -> Ints:
    """`Tiles.spans`, for `batches` paths in each batch."""
    first_tile = np.cumsum([0, *(padded(size) // WIDTH for size in batches)])
    return np.column_stack([first_tile[:-1], first_tile[1:]])


def tile(factors: Floats, market: Market, batches: Ints) -> Tiles:
    """Tiles from index factors (paths, steps, indices), with `batches` paths in each batch."""
    tiles = _blank(batches, len(market.fund_map), factors.shape[1])
    for growth, piece in zip(tiles.growth, _by_tile(factors, batches), strict=True):
        _compound(_by_lane(piece), np.array(market.fund_map), growth)
    return _summed(tiles)


def _by_tile(paths: np.ndarray, batches: Ints) -> list[np.ndarray]:
    return np.split(paths, np.cumsum(streams.pieces(batches, WIDTH))[:-1])


def _by_lane(by_path: Floats) -> Floats:
    by_lane = np.ones((*by_path.shape[1:], WIDTH))
    by_lane[..., : len(by_path)] = by_path.transpose(1, 2, 0)
    return by_lane


def _live(batches: Ints) -> Floats:
    live = np.concatenate([np.arange(padded(size)) < size for size in batches])
    return live.reshape(-1, WIDTH).astype(float)


def _blank(batches: Ints, rows: int, steps: int) -> Tiles:
    live = _live(batches)
    return Tiles(
        aligned(len(live), rows, steps + 1, WIDTH),
        live,
        tile_spans(batches),
        aligned(len(batches), rows, padded(steps + 1)),
    )


def _fill_rows(growth: Floats, layout: Layout, piece: _Piece) -> None:
    factors, fund_map = _by_lane(piece.factors), layout.fund_map
    _compound(factors, fund_map, growth)
    if piece.rates is not None:
        growth[layout.rates, 0] = 1
        growth[layout.rates : layout.rates + 2, 1:] = _by_lane(piece.rates).transpose(1, 0, 2)
    if len(layout.signed):
        growth[layout.signed] = growth[: len(fund_map)] * (-1) ** np.arange(WIDTH)
    if piece.slopes is None:
        return
    slopes = POINT * _by_lane(piece.slopes)
    for (fund, index), rows in zip(layout.pairs, layout.vegas.T, strict=True):
        grown, slope = growth[fund], slopes[:, index]
        share = fund_map[fund, index] * factors[:, index] * grown[:-1] / grown[1:]
        if layout.pathwise:
            growth[rows, 1:] = grown[1:] * np.cumsum(share * slope, axis=0)
        else:
            moves = np.expm1(np.multiply.outer([VEGA.shock, -VEGA.shock], slope))
            growth[rows] = grown
            growth[rows, 1:] *= np.cumprod(1 + share * moves, axis=1)


def _summed(tiles: Tiles) -> Tiles:
    for (start, stop), summed in zip(tiles.spans, tiles.summed, strict=True):
        for number in range(start, stop):
            _add_up(tiles.growth[number], tiles.live[number], tiles.rates, summed)
    return tiles


@lean_kernel
def _compound(factors: Floats, fund_map: Floats, growth: Floats) -> None:
    for fund in range(len(fund_map)):
        grown = fill(1.0)
        store(growth[fund, 0], grown)
        for step in range(len(factors)):
            blended = fill(0.0)
            for index in range(fund_map.shape[1]):
                blended += fund_map[fund, index] * load(factors[step, index])
            grown *= blended
            store(growth[fund, step + 1], grown)


@lean_kernel
def _add_up(growth: Floats, live: Floats, rates: int, summed: Floats) -> None:
    for row in range(len(growth)):
        for step in range(1, growth.shape[1]):
            weight = load(live) * load(growth[rates, step]) if rates else load(live)
            summed[row, step] += total(load(growth[row, step]) * weight)


def bytes_needed(simulation: Simulation, steps: int) -> int:
    """The most memory that paths of `steps` steps take at any one time."""
    rows, shocks = Layout(simulation).count, simulation.market.shocks
    batches = batch_sizes(simulation)
    tiles, summed = len(streams.pieces(batches, WIDTH)), rows * padded(steps + 1)
    table = tiles * WIDTH * rows * (steps + 1) + len(batches) * summed
    drawing = _WORKING_COPIES * WIDTH * steps * shocks
    separating = 2 * tiles * summed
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
    reason += f", with {' and '.join(simulation.extra)}," if simulation.extra else ""
    raise TooManyPaths(
        f"{simulation.paths:,} paths of {steps} steps{reason} and "
        f"{len(simulation.market.fund_map)} funds need {needed / 2**30:.3g} GB, over "
        f"{which.format(max(limit, 0) / 2**30)}. {cure or 'Allow the process more memory.'}"
    )
