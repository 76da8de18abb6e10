"""The funds' cumulative growth on every path, which all contracts share, cut into tiles.

A tile is `TILE_PATHS` paths, in rows of `WIDTH` lanes. With ten funds and 360 steps it fits a
core's second-level cache, so the kernels run many contracts over one before they move to the next.
"""

from bisect import bisect
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import islice, pairwise
from typing import Any, NamedTuple

import numpy as np

from metava._types import Floats, Ints
from metava.compute.memory import room
from metava.engine.layout import Layout
from metava.engine.simulation import Simulation
from metava.errors import InputError
from metava.greeks import POINT, VEGA
from metava.lanes.jit import lean_kernel
from metava.lanes.machine import DOUBLE, WIDTH
from metava.lanes.vectors import aligned, fill, load, padded, store, total
from metava.market import Market
from metava.market.paths import streams
from metava.market.paths.scenarios import BlackScholes, risk_neutral

TILE_PATHS = 32
"""The unit of sampling. Results depend on it, and not on `WIDTH`, which must be no less."""
MAX_TABLE_BYTES = 8 * 2**30
WINDOW = 32
"""The tiles that `in_windows` holds at a time."""
_SCRAMBLES = 8
_BATCHES = 32
_RANGE = 1e20  # Times any amount of money, it is still a number in single precision.
_KEPT_NORMALS = 2**23  # 64 MB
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
        first: The first tile's number in its simulation.
    """

    growth: Floats
    live: Floats
    spans: Ints
    summed: Floats
    rates: int = 0
    first: int = 0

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
        spans = np.arange(len(self.growth))[:, None] + np.arange(2)
        summed = aligned(len(spans), *self.summed.shape[1:])
        return _summed(self._replace(spans=spans, summed=summed))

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
    tiles = blank(batch_sizes(simulation), layout.count, steps, layout.rates, simulation.number)
    for number, piece in enumerate(_pieces(simulation, forwards, steps, numbers_of)):
        _fill_rows(tiles.growth[number], layout, piece)
    return _summed(tiles)


def in_windows(
    simulation: Simulation, forwards: Floats, steps: int, numbers_of: Market | None = None
) -> Iterator[Tiles]:
    """The tiles of `simulate`, separated, `WINDOW` at a time. Each overwrites the one before."""
    steps, layout = max(steps, simulation.horizon), Layout(simulation)
    pieces, live = _pieces(simulation, forwards, steps, numbers_of), _live(batch_sizes(simulation))
    growth = aligned(WINDOW, layout.count, steps + 1, WIDTH, dtype=simulation.number)
    like = blank([], layout.count, steps, layout.rates)
    for first in range(0, len(live), WINDOW):
        own = live[first : first + WINDOW]
        for number, piece in enumerate(islice(pieces, len(own))):
            _fill_rows(growth[number], layout, piece)
        yield like._replace(growth=growth[: len(own)], live=own, first=first).separated()


class _Piece(NamedTuple):
    """One tile's paths. Each array is (paths, steps, ...), from step 1."""

    factors: Floats  # of the indices
    deflators: Floats | None  # for `Layout.rates`
    states: Floats | None = None  # for `Layout.states`
    slopes: Floats | None = None  # of the factors' logs, in each index's volatility

    def joined(self, parts: int) -> "_Piece":
        """With every so many steps as one."""
        if parts == 1:
            return self
        factors, deflators, states, slopes = self
        starts = np.arange(0, factors.shape[1], parts)
        return _Piece(
            np.multiply.reduceat(factors, starts, axis=1),
            None if deflators is None else deflators[:, starts + parts - 1],
            None if states is None else states[:, starts + parts - 1],
            None if slopes is None else np.add.reduceat(slopes, starts, axis=1),
        )


def _pieces(
    simulation: Simulation, forwards: Floats, steps: int, numbers_of: Market | None = None
) -> Iterator[_Piece]:
    """One tile at a time, so that little but the tiles takes memory."""
    if simulation.scenarios is None:
        return _draw(simulation, forwards, steps, numbers_of or simulation.market)
    return _given(simulation, forwards, steps)


def _draw(simulation: Simulation, forwards: Floats, steps: int, like: Market) -> Iterator[_Piece]:
    market, batches = simulation.market, tuple(batch_sizes(simulation))
    model = risk_neutral(market, forwards[1:], simulation.convention.steps_per_year)
    shared = like is not market and simulation.paths * steps * market.shocks <= _KEPT_NORMALS
    draw: Any = _kept_normals if shared else _all_normals
    for own in draw(simulation.stream, like, batches, simulation.horizon, steps, simulation.seed):
        yield _modelled(simulation, model, own)


@lru_cache(maxsize=1)
def _kept_normals(*arguments: Any) -> list[Floats]:
    """Shocks to one market come in their hundreds, and drawing is a quarter of each one's work."""
    return [*_all_normals(*arguments)]


def _all_normals(
    stream: str, like: Market, batches: tuple[int, ...], horizon: int, steps: int, seed: int
) -> Iterator[Floats]:
    sizes = np.array(batches)
    beyond = streams.extension(like, streams.pieces(sizes, TILE_PATHS), steps - horizon, seed)
    within = streams.STREAMS[stream](like, sizes, horizon, seed, TILE_PATHS)
    for first, later in zip(within, beyond, strict=True):
        joined = np.empty((len(first), steps, like.shocks), order="F")
        joined[:, :horizon], joined[:, horizon:] = first, later
        yield joined


def normals(simulation: Simulation, steps: int, like: Market) -> Iterator[Floats]:
    """The stream's, for each tile in turn: (paths, steps, shocks)."""
    stream = streams.STREAMS[simulation.stream]
    return stream(like, batch_sizes(simulation), steps, simulation.seed, TILE_PATHS)


def from_normals(
    simulation: Simulation, model: BlackScholes, normals: Floats, like: Tiles, parts: int = 1
) -> Tiles:
    """The batches of `like` with other paths, of a few steps. `normals` has the simulation's.

    The `model` and the `normals` take each step in so many `parts`.
    """
    layout, steps = Layout(simulation), normals.shape[1] // parts
    growth = aligned(len(like.live), layout.count, steps + 1, WIDTH, dtype=simulation.number)
    ends = np.cumsum([0, *streams.pieces(batch_sizes(simulation), TILE_PATHS)])[like.first :]
    ends = ends[: len(growth) + 1].tolist()
    whole = _modelled(simulation, model, normals[ends[0] : ends[-1]]).joined(parts)
    for number, (start, stop) in enumerate(pairwise(ends)):
        rows = slice(start - ends[0], stop - ends[0])
        _fill_rows(growth[number], layout, _Piece._make(x if x is None else x[rows] for x in whole))
    summed = aligned(len(like.spans), layout.count, padded(steps + 1))
    return _summed(like._replace(growth=growth, summed=summed, rates=layout.rates))


def without_paths(simulation: Simulation) -> Tiles:
    """All its batches, for contracts that have paths of their own."""
    return blank(batch_sizes(simulation), 0, 0)


def _modelled(simulation: Simulation, model: BlackScholes, normals: Floats) -> _Piece:
    paths, decimals = model.paths(normals), simulation.convention.factor_decimals
    return _Piece(
        paths.factors if decimals is None else paths.factors.round(decimals),
        deflators(paths.interest, model.rates / model.steps_per_year)
        if model.market.rates
        else None,
        paths.states[..., : bool(model.market.rates)],  # No rule reads a random variance.
        model.volatility_slopes(normals) if VEGA.name in simulation.extra else None,
    )


def deflators(interest: Floats, on_curve: Floats) -> Floats:
    """Each path's discount factors over the curve's, from the interest of each step on either."""
    return np.exp(np.cumsum(on_curve[: interest.shape[1]] - interest, axis=1))


def _given(simulation: Simulation, forwards: Floats, steps: int) -> Iterator[_Piece]:
    scenarios = simulation.scenarios
    assert scenarios is not None
    discount, on_curve = scenarios.discount, np.exp(forwards.cumsum()[1 : steps + 1] / 12)
    for rows in _by_tile(np.arange(simulation.paths), batch_sizes(simulation)):
        own = None if discount is None else discount[rows, :steps] * on_curve
        states = scenarios.bonds.factor[rows, :steps, None] if scenarios.bonds else None
        yield _Piece(scenarios.factors[rows, :steps], own, states)


def batch_sizes(simulation: Simulation) -> Ints:
    """Paths in each batch. Sobol points do best in a few large ones; two is the least."""
    scrambled = simulation.stream == "sobol" and simulation.scenarios is None
    count = np.clip(-(-simulation.paths // TILE_PATHS), 2, _SCRAMBLES if scrambled else _BATCHES)
    return simulation.paths // count + (np.arange(count) < simulation.paths % count)


def tile_spans(batches: Ints) -> Ints:
    """`Tiles.spans`, for `batches` paths in each batch."""
    first_tile = np.cumsum([0, *(-(-size // TILE_PATHS) for size in batches)])
    return np.column_stack([first_tile[:-1], first_tile[1:]])


def tile(factors: Floats, market: Market, batches: Ints) -> Tiles:
    """Tiles from index factors (paths, steps, indices), with `batches` paths in each batch."""
    tiles = blank(batches, len(market.fund_map), factors.shape[1])
    for growth, piece in zip(tiles.growth, _by_tile(factors, batches), strict=True):
        compound(by_lane(piece), np.array(market.fund_map), growth)
    return _summed(tiles)


def _by_tile(paths: np.ndarray, batches: Ints) -> list[np.ndarray]:
    return np.split(paths, np.cumsum(streams.pieces(batches, TILE_PATHS))[:-1])


def by_lane(by_path: Floats) -> Floats:
    """One tile's array, with its first axis moved last, into lanes. Spare ones have 1."""
    lanes = np.ones((*by_path.shape[1:], WIDTH))
    lanes[..., : len(by_path)] = by_path.transpose(*range(1, by_path.ndim), 0)
    return lanes


def _live(batches: Any) -> Floats:
    return (np.arange(WIDTH) < np.c_[streams.pieces(batches, TILE_PATHS)]).astype(DOUBLE)


def blank(batches: Any, rows: int, steps: int, rates: int = 0, number: np.dtype = DOUBLE) -> Tiles:
    """Tiles of zeros, with `batches` paths in each batch."""
    live = _live(batches)
    growth = aligned(len(live), rows, steps + 1, WIDTH, dtype=number)
    summed = aligned(len(batches), rows, padded(steps + 1))
    return Tiles(growth, live, tile_spans(batches), summed, rates)


def _fill_rows(growth: Floats, layout: Layout, piece: _Piece) -> None:
    factors, fund_map = by_lane(piece.factors), layout.fund_map
    compound(factors, fund_map, growth)
    funds = growth[: len(fund_map)]
    if layout.skewed:
        keep_in_range(funds)
    if growth.dtype != DOUBLE and not 1 / _RANGE < funds.min() <= funds.max() < _RANGE:
        raise InputError(
            f"On some path a fund grows or shrinks by a factor of over {_RANGE:g}, which single "
            "precision cannot follow. Check the market or the scenarios, or use --precision double."
        )
    if piece.deflators is not None:
        growth[layout.rates, 0], growth[layout.rates, 1:] = 1, by_lane(piece.deflators)
    if piece.states is not None:
        growth[[*layout.states.values()], 1:] = by_lane(piece.states).swapaxes(0, 1)
    if len(layout.signed):
        growth[layout.signed] = growth[: len(fund_map)] * (-1) ** np.arange(WIDTH)
    if piece.slopes is None:
        return
    slopes = POINT * by_lane(piece.slopes)
    for (fund, index), rows in zip(layout.pairs, layout.vegas.T, strict=True):
        grown, slope = growth[fund], slopes[:, index]
        share = fund_map[fund, index] * factors[:, index] * grown[:-1] / grown[1:]
        if layout.pathwise:
            growth[rows, 1:] = grown[1:] * np.cumsum(share * slope, axis=0)
        else:
            moves = np.expm1(np.multiply.outer([VEGA.shock, -VEGA.shock], slope))
            growth[rows] = grown
            growth[rows, 1:] *= np.cumprod(1 + share * moves, axis=1)


def keep_in_range(funds: Floats) -> None:
    """Under skew a rare fund all but vanishes. It stops where single precision can still follow.

    Where such paths are common enough to matter, the market `is_wild`, and takes double precision.
    """
    if funds.dtype != DOUBLE:
        np.maximum(funds, 2 / _RANGE, out=funds)


def _summed(tiles: Tiles) -> Tiles:
    for (start, stop), summed in zip(tiles.spans, tiles.summed, strict=True):
        for number in range(start, stop):
            _add_up(tiles.growth[number], tiles.live[number], tiles.rates, summed)
    return tiles


@lean_kernel
def compound(factors: Floats, fund_map: Floats, growth: Floats) -> None:
    """Fill in the funds' rows of a tile, from index factors (steps, indices, WIDTH)."""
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
    tiles, summed = len(streams.pieces(batches, TILE_PATHS)), rows * padded(steps + 1)
    table = simulation.number.itemsize * tiles * WIDTH * rows * (steps + 1)
    drawing = _WORKING_COPIES * TILE_PATHS * steps * shocks
    separating = 2 * tiles * summed
    return table + DOUBLE.itemsize * (len(batches) * summed + max(drawing, separating))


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
