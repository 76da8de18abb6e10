"""Valuing each contract on only a few of the simulation's tiles, drawn at random for it.

Whatever the tiles, the mean over a contract's few is an unbiased estimate of its full value.
Contracts draw independently, so their errors cancel in a total, which they would not if all used
the same few paths.
"""

import numpy as np
import pandas as pd

from metava._threads import in_threads
from metava._types import Floats, Ints, Progress
from metava.engine.valuation import Engine, groups


class PartialValuation:
    """Running sums over the tiles that each contract has been valued on so far.

    Attributes:
        columns: `fmv` and the Greeks.
        tile_count: The tiles of the full simulation.
        used: How many of them each contract has had.
        lottery: A uniform number for each contract, independent of its tiles.
    """

    def __init__(self, engine: Engine, table: pd.DataFrame, seed: int, threads: int | None) -> None:
        self._engine, self._threads = engine, threads
        self._contracts, tiles = engine.prepare(table)
        self._tiles = tiles.separated()
        self.tile_count = len(tiles.growth)
        self.columns = engine.simulation.target_columns
        self._kept = [engine.columns.index(name) for name in self.columns]

        # A contract takes the tiles in turn from its own random place in one shuffled ring, so
        # many take the same ones and can share the cache. The draw follows the recordID.
        rng = np.random.default_rng(seed)
        self._ring = rng.permutation(self.tile_count)
        identity = pd.util.hash_array(table["recordID"].to_numpy(), categorize=False)
        draw = pd.util.hash_array(identity ^ rng.integers(2**63, dtype=np.uint64))
        self._place = ((draw >> 32) % self.tile_count).astype(int)
        self.lottery = (draw % 2**32) / 2**32

        self.used = np.zeros(len(table), int)
        self._sums = np.zeros((len(table), len(self.columns)))
        self._squares = np.zeros_like(self._sums)

    def top_up(self, wanted: Ints, progress: Progress | None = None) -> None:
        """Value each contract on further tiles, until it has had at least `wanted` of them."""
        todo = np.flatnonzero(wanted > self.used)
        extra = (wanted - self.used)[todo]
        itinerary = extra * self.tile_count + (self._place + self.used)[todo] % self.tile_count
        order = np.lexsort((self._contracts.terms["product"][todo], itinerary))
        kinds, starts = np.unique(itinerary[order], return_index=True)
        tasks: list[tuple[Ints, int, int]] = [
            (rows[part], kind // self.tile_count, kind % self.tile_count)
            for kind, rows in zip(kinds, np.split(todo[order], starts[1:]), strict=False)
            for part in groups(len(rows), self._tiles.live.shape[1] * kind // self.tile_count, 1)
        ]
        done = 0
        for count in in_threads(self._run, tasks, self._threads):
            done += count
            if progress:
                progress("valuing on a few paths", done, len(todo))

    def adopt(self, rows: Ints, other: "PartialValuation") -> None:
        """Take over the sums of another valuation, whose contracts are these `rows`."""
        self.used[rows] = other.used
        self._sums[rows], self._squares[rows] = other._sums, other._squares

    def means(self) -> Floats:
        """Each contract's estimates: (contracts, columns)."""
        return self._sums / self.used[:, None]

    def variances(self, rows: Ints) -> Floats:
        """The variance between the tiles of contracts that have had two or more."""
        used = self.used[rows, None]
        return np.maximum(self._squares[rows] - self._sums[rows] ** 2 / used, 0) / (used - 1)

    def _run(self, task: tuple[Ints, int, int]) -> int:
        rows, count, place = task
        chosen = self._ring[(place + np.arange(count)) % self.tile_count]
        sums = self._engine.batch_sums(self._contracts.take(rows), self._tiles.only(chosen))
        estimates = sums[..., self._kept] * (self.tile_count / self._engine.simulation.paths)
        self._sums[rows] += estimates.sum(axis=1)
        self._squares[rows] += np.square(estimates).sum(axis=1)
        self.used[rows] += count
        return len(rows)
