"""The inner and the outer paths, as the tables that `nested.follow` reads."""

from typing import NamedTuple

import numpy as np

from metava._types import Floats, Ints
from metava.engine.valuation import Engine
from metava.lanes.vectors import WIDTH, aligned
from metava.market import Market
from metava.market.curves.curve import HORIZON_YEARS
from metava.market.paths import streams
from metava.market.paths.model import Paths
from metava.market.paths.scenarios import blend, risk_neutral

HORIZON = 12 * HORIZON_YEARS


class Inner(NamedTuple):
    """Risk-neutral paths for valuing at any of some dates. Their steps count from that date.

    Attributes:
        table: Each fund's growth on a curve of zeros; the discount factor; the Hull-White factor:
            (paths, steps, funds + 2).
        convexity, durations: A (dates, steps) and B (steps,) of `HullWhite.bond_terms`.
        speed: The mean reversion, a step.
    """

    table: Floats
    convexity: Floats
    durations: Floats
    speed: float


def inner_paths(market: Market, dates: Ints, paths: int, steps: int, seed: int) -> Inner:
    """They follow one Sobol sequence, so that any run of them is spread evenly."""
    model, near = risk_neutral(market, np.zeros(steps)), min(steps, HORIZON)
    table = np.empty((paths, steps + 1, len(market.fund_map) + 2))
    if paths:
        within = streams.sobol(market, np.array([paths]), near, seed, WIDTH)
        beyond = streams.extension(market, streams.pieces([paths], WIDTH), steps - near, seed)
        for first, *normals in zip(range(0, paths, WIDTH), within, beyond, strict=True):
            table[first : first + WIDTH] = _table(market, model.paths(np.hstack(normals)))
    if not market.rates:
        return Inner(table, np.zeros((1, 1)), np.zeros(1), 0.0)
    convexity, durations = market.rates.bond_terms(dates[:, None] / 12, np.arange(steps + 1) / 12)
    return Inner(table, convexity, durations[0], market.rates.mean_reversion / 12)


def outer_tiles(engine: Engine, paths: Paths) -> Floats:
    """The same table for whole tiles of paths on the curve: (tiles, funds + 2, steps, WIDTH)."""
    market, (count, steps) = engine.simulation.market, paths.interest.shape
    tiles = aligned(count // WIDTH, len(market.fund_map) + 2, steps + 1, WIDTH)
    for number, tile in enumerate(tiles):
        own = Paths(*(part[WIDTH * number : WIDTH * (number + 1)] for part in paths))
        tile[:] = _table(market, own, engine.rates.interest).T
    return tiles


def _table(market: Market, paths: Paths, curve: Floats | None = None) -> Floats:
    """`Inner.table` for some paths, on a `curve` of accumulated interest."""
    count, steps = paths.interest.shape
    table = np.ones((count, steps + 1, len(market.fund_map) + 2))
    np.cumprod(blend(paths.factors, np.array(market.fund_map)), axis=1, out=table[:, 1:, :-2])
    expected = 0 if curve is None else curve[1 : steps + 1]
    table[:, 1:, -2] = np.exp(expected - paths.interest.cumsum(axis=1))
    table[:, 0, -1], table[:, 1:, -1] = 0, paths.states[..., 0] if market.rates else 0
    return table
