"""Valuing each contract on only a few of the simulation's tiles, drawn at random for it.

Whatever the tiles, the mean over a contract's few is an unbiased estimate of its full value.
Contracts draw independently, so their errors cancel in a total, which they would not if all used
the same few paths.

Tiles must hold equally many paths, or the luck of drawing a fuller one would swamp all other
noise. So the paths of partly filled tiles are packed into whole ones. The remainder, under a tile,
goes to a contract with the same chance as any tile, and is weighted by the inverse of that chance.
"""

import numpy as np
import pandas as pd

from metava._lanes import WIDTH, aligned, padded
from metava._threads import in_threads
from metava._types import Bools, Floats, Ints, Progress
from metava.engine.tiles import Tiles
from metava.engine.valuation import Engine, groups
from metava.greeks import RHO, kind_of
from metava.portfolio.catalogue import Living


class PartialValuation:
    """Running sums over the tiles that each contract has been valued on so far.

    Without `pack`, the tiles are taken as the engine fills them, as by the models of metava 0.1.

    Attributes:
        columns: `fmv` and the Greeks.
        tile_count: The tiles to draw from.
        used: How many of them each contract has had.
        lottery: A uniform number for each contract, independent of its tiles.
    """

    def __init__(
        self, engine: Engine, table: pd.DataFrame, seed: int, threads: int | None, pack: bool = True
    ) -> None:
        self._engine, self._threads = engine, threads
        self._contracts, tiles = engine.prepare(table)
        self.columns = engine.simulation.target_columns

        paths = engine.simulation.paths
        whole = tiles.live.all(axis=1) | (not pack)
        self._tiles, self._packed = tiles.separated().only(np.flatnonzero(whole)), _packed(tiles)
        self.tile_count, self._spare = divmod(paths, WIDTH) if pack else (len(tiles.live), 0)
        self._tile_paths = (paths - self._spare) / self.tile_count

        # A contract takes the tiles in turn from its own random place in one shuffled ring, so
        # many take the same ones and can share the cache. The draw follows the recordID.
        rng = np.random.default_rng(seed)
        self._ring = rng.permutation(self.tile_count)
        identity = pd.util.hash_array(table["recordID"].to_numpy(), categorize=False)
        draw = pd.util.hash_array(identity ^ rng.integers(2**63, dtype=np.uint64))
        self._place = ((draw >> 32) % self.tile_count).astype(int)
        self.lottery = (draw % 2**32) / 2**32
        # The remainder comes along with the tile of this number, counting from 1.
        self._turn = 1 + (pd.util.hash_array(draw) % self.tile_count).astype(int)

        self.used = np.zeros(len(table), int)
        self._sums, self._squares, self._remainder = np.zeros((3, len(table), len(self.columns)))

    def certain(self) -> Bools:
        """The results that no path can change, by the contract's terms: (contracts, columns)."""
        terms, rates = self._contracts.terms, self._engine.rates
        empty = (terms["scale"] == 0) & (terms["living"] != Living.ACCUMULATION)
        empty &= ~terms["by_path"]
        certain = np.repeat((empty | (terms["last_step"] == 0))[:, None], len(self.columns), axis=1)
        bumped = (rates.shocked != rates.interest).reshape(-1, 2, len(rates.interest)).any(axis=1)
        moved = np.vstack([rates.slope != 0, bumped])
        # A swap rate that moves no step up to the last has no rho, unless an annuity follows.
        unmoved = ~np.logical_or.accumulate(moved, axis=1).T[terms["last_step"]]
        unmoved[terms["living"] == Living.INCOME] = False
        certain[:, [kind_of(name) is RHO for name in self.columns]] |= unmoved
        return certain

    def top_up(self, wanted: Ints, progress: Progress | None = None) -> None:
        """Value each contract on further tiles, until it has had at least `wanted` of them."""
        if self._spare:
            due = np.flatnonzero((self.used < self._turn) & (self._turn <= wanted))
            parts = [due[part] for part in groups(len(due), WIDTH, 1)]
            list(in_threads(self._run_remainder, parts, self._threads))
        todo = np.flatnonzero(wanted > self.used)
        extra = (wanted - self.used)[todo]
        itinerary = extra * self.tile_count + (self._place + self.used)[todo] % self.tile_count
        order = np.lexsort((self._contracts.terms["product"][todo], itinerary))
        kinds, starts = np.unique(itinerary[order], return_index=True)
        tasks: list[tuple[Ints, int, int]] = [
            (rows[part], kind // self.tile_count, kind % self.tile_count)
            for kind, rows in zip(kinds, np.split(todo[order], starts[1:]), strict=False)
            for part in groups(len(rows), WIDTH * kind // self.tile_count, 1)
        ]
        done = 0
        for count in in_threads(self._run, tasks, self._threads):
            done += count
            if progress:
                progress("valuing on a few paths", done, len(todo))

    def adopt(self, rows: Ints, other: "PartialValuation") -> None:
        """Take over the sums of another valuation, whose contracts are these `rows`."""
        self.used[rows], self._remainder[rows] = other.used, other._remainder
        self._sums[rows], self._squares[rows] = other._sums, other._squares

    def means(self) -> Floats:
        """Each contract's estimates: (contracts, columns)."""
        return self._sums / self.used[:, None] + self._correction()

    def variances(self, rows: Ints) -> Floats:
        """The variance between the tiles of contracts that have had two or more."""
        used = self.used[rows, None]
        return np.maximum(self._squares[rows] - self._sums[rows] ** 2 / used, 0) / (used - 1)

    def remainder_noise(self) -> Floats:
        """An unbiased estimate of the variance that the remainder's draw adds to `means`."""
        return np.square(self._correction()) * (1 - self.used / self.tile_count)[:, None]

    def _correction(self) -> Floats:
        correction = np.zeros(self._sums.shape)
        if self._spare:
            rows = np.flatnonzero(self._turn <= self.used)
            used = self.used[rows, None]
            weight = self._spare / self._engine.simulation.paths * self.tile_count / used
            correction[rows] = weight * (self._remainder[rows] - self._sums[rows] / used)
        return correction

    def _run(self, task: tuple[Ints, int, int]) -> int:
        rows, count, place = task
        chosen = self._ring[(place + np.arange(count)) % self.tile_count]
        own = len(self._tiles.spans)
        for tiles in (
            self._tiles.only(chosen[chosen < own]),
            self._packed.only(chosen[chosen >= own] - own),
        ):
            if len(tiles.spans):
                estimates = self._tile_sums(rows, tiles) / self._tile_paths
                self._sums[rows] += estimates.sum(axis=1)
                self._squares[rows] += np.square(estimates).sum(axis=1)
        self.used[rows] += count
        return len(rows)

    def _run_remainder(self, rows: Ints) -> None:
        last = self._packed.only(np.array([-1]))
        self._remainder[rows] = self._tile_sums(rows, last)[:, 0] / self._spare

    def _tile_sums(self, rows: Ints, tiles: Tiles) -> Floats:
        sums = self._engine.batch_sums(self._contracts.take(rows), tiles)
        return sums[..., self._engine.target_places]


def _packed(tiles: Tiles) -> Tiles:
    """The paths of the partly filled tiles, in new ones of which only the last may not be full."""
    tile, lane = np.nonzero(tiles.live * ~tiles.live.all(axis=1, keepdims=True))
    live = (np.arange(padded(len(tile))) < len(tile)).reshape(-1, WIDTH)
    growth = aligned(len(live), *tiles.growth.shape[1:])
    growth[:] = 1
    new_tile, new_lane = np.nonzero(live)
    growth[new_tile, ..., new_lane] = tiles.growth[tile, ..., lane]
    return tiles._replace(growth=growth, live=live.astype(float)).separated()
