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
from metava.compute.rows import join
from metava.compute.threads import in_threads
from metava.engine import Engine, Simulation
from metava.engine.contract.terms import Contracts
from metava.engine.short_paths import ending
from metava.engine.tiles import TILE_PATHS, Tiles, batch_sizes, tile_spans
from metava.engine.valuation import groups, standard_error
from metava.models.two_fidelity.traits import describe
from metava.sampling.weighted import capped_chances, serpentine, systematic

STACK = 8
"""The versions of a sample that `tile_sums` does well to be given at once."""
_HALVES = 2  # Each tile has two independent samples, whose gap measures the sampling error.
_LEAST_SIZE = 0.05  # Of the mean. It bounds the weight of a contract that only seems small.
_LEAST_IN_GROUP = 4  # Contracts on each tile, or a small group might show 0, with no error.
_BANDS = 3


class Draw(NamedTuple):
    """Some rows of a sample's table, for one `tile` or (None) for all.

    The `weights` are (rows, parts, 1 or the tiles). The parts are the two halves, and then the
    contracts that are always valued. `totals` has the numbers of those that each row counts in:
    0 is the portfolio's, and its `groups` follow.
    """

    rows: Ints
    weights: Floats
    tile: int | None
    totals: Ints
    groups: int


class Sample(NamedTuple):
    """The contracts that were drawn at all, and where."""

    table: pd.DataFrame
    draws: list[Draw]


class Population:
    """A portfolio, on a line where neighbours are alike, to draw samples from.

    For totals by group, `codes` numbers each contract's from 0: (contracts,) or, for several
    groupings that are numbered through, (contracts, groupings). Every sample then has some of each.
    For a total that is not in proportion to the contracts' size, `sizes` are what it goes by.
    """

    def __init__(
        self,
        table: pd.DataFrame,
        simulation: Simulation,
        codes: Ints | None = None,
        sizes: Floats | None = None,
    ) -> None:
        self._table, self._simulation = table, simulation
        traits = describe(table, simulation.market, ["fmv"], simulation.catalogue)
        sizes = traits.size if sizes is None else sizes
        self._sizes = sizes + _LEAST_SIZE * sizes.mean() + 1e-100
        groupings = [] if codes is None else [1 + codes.astype(int)]
        self._totals = np.column_stack([np.zeros(len(table), int), *groupings])
        self._least = np.zeros(len(table))
        for own in self._totals.T[1:]:
            shares = self._sizes / np.bincount(own, self._sizes)[own]
            self._least = np.maximum(self._least, _LEAST_IN_GROUP * shares).clip(max=1)
        distance, _, years, volatility = traits.variables.T[:4]
        self._line = serpentine(traits.product.codes, _band(years), _band(volatility), distance)
        soon = np.flatnonzero((table["matDate"] - table["currentDate"]).dt.days <= 366)
        self._endings = np.zeros(len(table), int)
        self._endings[soon] = ending(Engine(simulation).encode(table.iloc[soon]).terms)

    def __len__(self) -> int:
        return len(self._table)

    def draw(self, size: int, rng: np.random.Generator) -> Sample:
        """About `size` contracts for each tile, at even steps along the line."""
        chances, endings = np.maximum(capped_chances(self._sizes, size), self._least), self._endings
        count = tile_spans(batch_sizes(self._simulation))[-1, 1]
        always, line = (self._line[(chances[self._line] == 1) == sure] for sure in (True, False))
        # Paths to the day are made for each date of maturity, so its contracts go together, once.
        short = np.flatnonzero(endings)[np.argsort(endings[endings > 0], kind="stable")]
        places, on_tiles = np.zeros(len(self), int), np.zeros((len(short), _HALVES + 1, count))
        places[short], on_tiles[chances[short] == 1, _HALVES] = np.arange(len(short)), 1
        always, parts = always[endings[always] == 0], np.eye(_HALVES + 1)[..., None]
        cuts = _cut(always, parts[[_HALVES] * len(always)], None, self._simulation.paths, 16)
        for tile in range(count):
            halves = [systematic(chances[line] / _HALVES, 1 - rng.random()) for _ in range(_HALVES)]
            rows = line[np.concatenate([own for own, _ in halves])]
            weights = [x[:, None, None] * parts[n] / _HALVES for n, (_, x) in enumerate(halves)]
            weight, soon = np.concatenate(weights), endings[rows] > 0
            np.add.at(on_tiles[..., tile], places[rows[soon]], weight[soon, :, 0])
            cuts += _cut(rows[~soon], weight[~soon], tile, TILE_PATHS, 1)
        held = on_tiles.any(axis=(1, 2))
        cuts += _cut(short[held], on_tiles[held], None, self._simulation.paths, STACK)
        used = np.unique(np.concatenate([rows for rows, *_ in cuts]))
        last = int(self._totals.max())
        draws = [
            Draw(np.searchsorted(used, rows), weights, tile, self._totals[rows], last)
            for rows, weights, tile in cuts
        ]
        return Sample(self._table.iloc[used].reset_index(drop=True), draws)


def _cut(
    rows: Ints, weights: Floats, tile: int | None, paths: int, at_least: int
) -> list[tuple[Ints, Floats, int | None]]:
    return [(rows[own], weights[own], tile) for own in groups(len(rows), paths, at_least)]


def _band(values: Floats) -> Ints:
    return np.digitize(values, np.quantile(values, np.arange(1, _BANDS) / _BANDS))


def tile_sums(
    engine: Engine,
    versions: Sequence[Contracts],
    tiles: Tiles,
    draws: Sequence[Draw],
    threads: int | None,
) -> Floats:
    """The value and Greeks of some `versions` of a sample's contracts, weighted and added up.

    The `tiles` are separated. Returns (versions, columns, parts, tiles). If the population has
    groups, the portfolio's columns are followed by the same for each group in turn.
    """

    def run(draw: Draw) -> Floats:
        """Of the totals that it has a part in: (versions, totals, columns, parts, tiles)."""
        own = tiles if draw.tile is None else tiles.only(np.array([draw.tile]))
        taken = [contracts.take(draw.rows) for contracts in versions]
        # Together, those that end soon share the making of their paths.
        stacks = [join(taken)] if taken[0].terms["days_left"].any() else taken
        sums = np.concatenate([engine.batch_sums(stack, own) for stack in stacks])
        sums = sums.reshape(len(taken), -1, *sums.shape[1:])[..., engine.target_places]
        members = ((draw.totals == total).any(axis=1) for total in np.unique(draw.totals))
        added = [np.einsum("rpt,vrtc->vcpt", draw.weights[x], sums[:, x]) for x in members]
        return np.stack(added, axis=1)

    shape = len(engine.target_places), _HALVES + 1, len(tiles.spans)
    totals = np.zeros((len(versions), 1 + draws[0].groups, *shape))
    for draw, sums in zip(draws, in_threads(run, draws, threads), strict=True):
        own = slice(None) if draw.tile is None else slice(draw.tile, draw.tile + 1)
        totals[:, np.unique(draw.totals), ..., own] += sums
    return totals.reshape(len(versions), -1, *shape[1:])


def mean_and_errors(sums: Floats, simulation: Simulation) -> tuple[Floats, Floats, Floats]:
    """The mean, its standard error and the sampling's alone, from `tile_sums` or their differences.

    The batches have independent paths and samples, so their spread holds both errors. They are
    few, and the halves measure the sampling error far better: the whole is never less than that.
    """
    batches = batch_sizes(simulation)
    by_batch = np.add.reduceat(sums.sum(axis=-2), tile_spans(batches)[:, 0], axis=-1)
    sampling = np.linalg.norm(sums[..., 0, :] - sums[..., 1, :], axis=-1) / simulation.paths
    whole = standard_error(by_batch, batches.astype(float))
    return by_batch.sum(axis=-1) / simulation.paths, np.maximum(whole, sampling), sampling
