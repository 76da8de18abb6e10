"""Totals from a sample of the contracts on each tile of paths.

As in the estimator, each contract is valued on a few tiles of its own, so that the noise cancels in
a total. Only totals are wanted here, so a small contract may get no tile at all. A contract's
chance is in proportion to its size, and its weight is the inverse: the totals have no bias.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from metava._types import Floats, Ints
from metava.compute.threads import in_threads
from metava.engine import Engine, Simulation
from metava.engine.contract.terms import Contracts
from metava.engine.tiles import Tiles, batch_sizes, tile_spans
from metava.engine.valuation import groups, standard_error
from metava.lanes.vectors import WIDTH
from metava.models.two_fidelity.traits import Traits
from metava.sampling.weighted import capped_chances, systematic

_HALVES = 2  # Each tile has two independent samples, whose gap measures the sampling error.
_LEAST_SIZE = 0.05  # Of the mean. It bounds the weight of a contract that only seems small.
_BANDS = 4


class Draw(NamedTuple):
    """Some rows of a sample's table, with their weights, for one tile or (None) for all."""

    rows: Ints
    weights: Floats
    tile: int | None
    part: int  # 0 or 1 for a half, and 2 for the contracts that are always valued


class Sample(NamedTuple):
    """The contracts that were drawn at all, and where."""

    table: pd.DataFrame
    draws: list[Draw]


def draw_sample(
    table: pd.DataFrame, traits: Traits, size: int, simulation: Simulation, rng: np.random.Generator
) -> Sample:
    """About `size` contracts for each tile, at even steps along a line of like neighbours."""
    chances = capped_chances(traits.size + _LEAST_SIZE * traits.size.mean() + 1e-100, size)
    distance, _, years, volatility = traits.variables.T[:4]
    line = np.lexsort((distance, _band(years), _band(volatility), traits.product.codes))
    # Paths to the day are made for each date of maturity, so its contracts go together, once.
    days = (table["matDate"] - table["currentDate"]).dt.days.to_numpy()
    soon = np.flatnonzero(days <= 366)
    short = soon[Engine(simulation).encode(table.iloc[soon]).terms["days_left"] > 0]
    chances[short], line = 1, line[~np.isin(line, short)]
    always = np.append(line[chances[line] == 1], short[np.argsort(days[short], kind="stable")])
    line = line[chances[line] < 1]
    draws = [
        Draw(always[part], chances[always[part]], None, _HALVES)
        for part in groups(len(always), simulation.paths)
    ]
    for tile in range(tile_spans(batch_sizes(simulation))[-1, 1]):
        for half in range(_HALVES):
            places, weights = systematic(chances[line] / _HALVES, 1 - rng.random())
            parts = groups(len(places), WIDTH, 1)
            draws += [Draw(line[places[p]], weights[p] / _HALVES, tile, half) for p in parts]
    used = np.unique(np.concatenate([draw.rows for draw in draws]))
    draws = [draw._replace(rows=np.searchsorted(used, draw.rows)) for draw in draws]
    return Sample(table.iloc[used].reset_index(drop=True), draws)


def _band(values: Floats) -> Ints:
    return np.digitize(values, np.quantile(values, np.arange(1, _BANDS) / _BANDS))


def tile_sums(
    engine: Engine, contracts: Contracts, tiles: Tiles, draws: Sequence[Draw], threads: int | None
) -> Floats:
    """`Engine.columns`, weighted and added over each separated tile: (columns, parts, tiles)."""

    def run(draw: Draw) -> Floats:
        own = tiles if draw.tile is None else tiles.only(np.array([draw.tile]))
        sums = engine.batch_sums(contracts.take(draw.rows), own)
        return np.einsum("r,rtc->ct", draw.weights, sums)

    totals = np.zeros((len(engine.columns), _HALVES + 1, len(tiles.live)))
    for draw, sums in zip(draws, in_threads(run, draws, threads), strict=True):
        totals[:, draw.part, slice(None) if draw.tile is None else [draw.tile]] += sums
    return totals


def mean_and_error(sums: Floats, simulation: Simulation) -> tuple[Floats, Floats]:
    """From `tile_sums`, or any sum or difference of them.

    The batches have independent paths and samples, so their spread holds both errors. They are
    few, and the halves measure the sampling error far better: the whole is never less than that.
    """
    batches = batch_sizes(simulation)
    by_batch = np.add.reduceat(sums.sum(axis=-2), tile_spans(batches)[:, 0], axis=-1)
    sampling = np.linalg.norm(sums[..., 0, :] - sums[..., 1, :], axis=-1) / simulation.paths
    whole = standard_error(by_batch, batches.astype(float))
    return by_batch.sum(axis=-1) / simulation.paths, np.maximum(whole, sampling)
