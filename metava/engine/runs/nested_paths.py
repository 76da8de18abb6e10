"""The inner and the outer paths, as the tables that `nested.follow` reads."""

from typing import NamedTuple

import numpy as np

from metava._types import Floats, Ints
from metava.engine.tiles import TILE_PATHS, by_lane, compound, deflators, keep_in_range
from metava.engine.valuation import Engine
from metava.lanes.vectors import WIDTH, aligned
from metava.market import Market
from metava.market.curves.curve import HORIZON_YEARS
from metava.market.paths import streams
from metava.market.paths.model import Paths
from metava.market.paths.scenarios import risk_neutral

HORIZON = 12 * HORIZON_YEARS
DEFLATOR, RATE_FACTOR = -2, -1
"""The rows after the funds'."""


class Inner(NamedTuple):
    """Risk-neutral paths for valuing at any of some dates. Their steps count from that date.

    With skew, the variance starts at 1 on every date, as each has today's volatilities.

    Attributes:
        table: Each fund's growth on a curve of zeros; `DEFLATOR`; `RATE_FACTOR`:
            (paths, steps, funds + 2).
        convexity, durations: A (dates, steps) and B (steps,) of `HullWhite.bond_terms`.
        speed: The mean reversion, a step.
    """

    table: Floats
    convexity: Floats
    durations: Floats
    speed: float


def inner_paths(
    market: Market, dates: Ints, paths: int, steps: int, seed: int, number: np.dtype
) -> Inner:
    """They follow one Sobol sequence, so that any run of them is spread evenly."""
    model, near = risk_neutral(market, np.zeros(steps)), min(steps, HORIZON)
    table = np.empty((paths, steps + 1, len(market.fund_map) + 2), number)
    if paths:
        counts, zeros = streams.pieces([paths], TILE_PATHS), np.zeros(steps + 1)
        within = streams.sobol(market, np.array([paths]), near, seed, TILE_PATHS)
        beyond = streams.extension(market, counts, steps - near, seed)
        for first, *normals in zip(range(0, paths, TILE_PATHS), within, beyond, strict=True):
            own = table[first : first + TILE_PATHS]
            own[:] = _tile(market, model.paths(np.hstack(normals)), zeros).T[: len(own)]
    if market.skew:
        keep_in_range(table[..., :DEFLATOR])
    if not market.rates:
        return Inner(table, np.zeros((1, 1)), np.zeros(1), 0.0)
    convexity, durations = market.rates.bond_terms(dates[:, None] / 12, np.arange(steps + 1) / 12)
    return Inner(table, convexity, durations[0], market.rates.mean_reversion / 12)


def outer_tiles(engine: Engine, paths: Paths) -> Floats:
    """The same table for whole tiles of paths on the curve: (tiles, funds + 2, steps, WIDTH)."""
    market, (count, steps) = engine.simulation.market, paths.interest.shape
    shape = count // WIDTH, len(market.fund_map) + 2, steps + 1, WIDTH
    tiles = aligned(*shape, dtype=engine.simulation.number)
    for number, tile in enumerate(tiles):
        own = Paths(*(part[WIDTH * number : WIDTH * (number + 1)] for part in paths))
        tile[:] = _tile(market, own, engine.rates.forwards)
    return tiles


def _tile(market: Market, paths: Paths, forwards: Floats) -> Floats:
    tile = aligned(len(market.fund_map) + 2, paths.interest.shape[1] + 1, WIDTH)
    compound(by_lane(paths.factors), np.array(market.fund_map), tile)
    tile[DEFLATOR, 0], tile[DEFLATOR, 1:] = 1, by_lane(deflators(paths.interest, forwards[1:] / 12))
    if market.rates:
        tile[RATE_FACTOR, 1:] = by_lane(paths.states[..., 0])
    return tile
