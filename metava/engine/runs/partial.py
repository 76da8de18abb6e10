"""Valuing each contract on only a few of the simulation's tiles, drawn at random for it.

Whatever the tiles, the mean over a contract's few is an unbiased estimate of its full value.
Contracts draw independently, so their errors cancel in a total, which they would not if all used
the same few paths.

Tiles must hold equally many paths, or the luck of drawing a fuller one would swamp all other
noise. So the paths of partly filled tiles are packed into whole ones. The remainder, under a tile,
goes to a contract with the same chance as any tile, and is weighted by the inverse of that chance.

The tiles go by once, a window at a time, and each contract meets its own as they pass.
"""

import hashlib
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from metava._types import Bools, Floats, Ints
from metava.compute.rows import content
from metava.compute.threads import in_threads
from metava.engine.contract.terms import Contracts
from metava.engine.short_paths import ending
from metava.engine.simulation import Simulation
from metava.engine.tiles import (
    TILE_PATHS,
    WINDOW,
    Tiles,
    batch_sizes,
    blank,
    tile_spans,
    without_paths,
)
from metava.engine.valuation import KEPT_PATHS, Engine, groups, like_together
from metava.greeks import RHO, kind_of
from metava.portfolio.catalogue import Living

_SUMS, _SQUARES, _REMAINDER = range(3)
_SPARED = 64  # Schedules that a task of several tiles must spare, to be worth its own start.
_CROWDED = 64  # Contracts that end on one day.
_Task = tuple[Ints, Ints]  # Some contracts' rows, and the batches that they are valued on.


class TileAssignment(NamedTuple):
    """Where contracts are in a `TileOrder`.

    Attributes:
        place: That of the first tile.
        turn: The remainder comes along with the contract's tile of this number, counting from 1.
        lottery: A uniform number, independent of the tiles.
        used: How many tiles each has had.
    """

    place: Ints
    turn: Ints
    lottery: Floats
    used: Ints


class TileOrder:
    """A simulation's tiles, shuffled. A contract takes them in turn from its own random place.

    Without `pack`, the tiles are taken as the engine fills them, as by the models of metava 0.1.

    Attributes:
        tile_count: The tiles to draw from.
        spare: The paths of the remainder.
        turns: Each tile's place in the order.
    """

    def __init__(self, simulation: Simulation, seed: int, pack: bool = True) -> None:
        self.paths, self.seed, self.pack = simulation.paths, seed, pack
        filled = int(tile_spans(batch_sizes(simulation))[-1, 1])
        self.tile_count, self.spare = divmod(self.paths, TILE_PATHS) if pack else (filled, 0)
        rng = np.random.default_rng(seed)
        self.turns = np.argsort(rng.permutation(self.tile_count))
        self._salt = rng.integers(2**63, dtype=np.uint64)

    def draw(self, keys: np.ndarray) -> np.ndarray:
        """A random 64-bit number for each key, which no other key changes."""
        return pd.util.hash_array(pd.util.hash_array(keys, categorize=False) ^ self._salt)

    def enter(self, identifiers: pd.Series) -> TileAssignment:
        """Contracts that have had no tile yet. Their draws follow the `recordID`."""
        draw = self.draw(identifiers.to_numpy())
        place = ((draw >> 32) % self.tile_count).astype(int)
        turn = 1 + (pd.util.hash_array(draw) % self.tile_count).astype(int)
        return TileAssignment(place, turn, (draw % 2**32) / 2**32, np.zeros(len(draw), int))

    def means(self, assigned: TileAssignment, sums: Floats) -> Floats:
        """Each contract's estimates, from all its `TilePass`s' sums: (contracts, columns)."""
        return sums[:, _SUMS] / assigned.used[:, None] + self._correction(assigned, sums)

    def variances(self, assigned: TileAssignment, sums: Floats) -> Floats:
        """Between a contract's tiles: 0 unless it has had two, and NaN on paths of its own."""
        variances, rows = np.zeros_like(sums[:, _SUMS]), np.flatnonzero(assigned.used > 1)
        used, sums = assigned.used[rows, None], sums[rows]
        variances[rows] = np.maximum(sums[:, _SQUARES] - sums[:, _SUMS] ** 2 / used, 0) / (used - 1)
        return variances

    def remainder_noise(self, assigned: TileAssignment, sums: Floats) -> Floats:
        """An unbiased estimate of the variance that the remainder's draw adds to `means`."""
        unused = 1 - assigned.used / self.tile_count
        return self._correction(assigned, sums) ** 2 * unused[:, None]

    def _correction(self, assigned: TileAssignment, sums: Floats) -> Floats:
        if not self.spare:
            return np.zeros((len(sums), 1))
        used = assigned.used[:, None]
        weight = (assigned.turn[:, None] <= used) * self.spare / self.paths * self.tile_count / used
        return weight * (sums[:, _REMAINDER] - sums[:, _SUMS] / used)


@dataclass(frozen=True)
class TilePass:
    """One pass over the tiles, which brings each contract up to the number `wanted`.

    Attributes:
        steps: The paths' length: enough for the longest contract.
        watched: The rows, in order, of contracts that are also valued on every path.
    """

    order: TileOrder
    steps: int
    contracts: Contracts
    assigned: TileAssignment
    wanted: Ints
    watched: Ints

    def __len__(self) -> int:
        return len(self.wanted)

    def key(self, salt: str) -> str:
        """A hash of all that the results depend on, given that of the simulation."""
        digest = hashlib.sha256(f"pass {salt} {self.order.seed} {self.order.pack}".encode())
        for array in (*self.contracts, *self.assigned, self.wanted, self.watched):
            digest.update(content(array))
        return digest.hexdigest()

    def run(
        self, engine: Engine, threads: int | None, advance: Callable[[int], None] | None = None
    ) -> tuple[Floats, Floats]:
        """The sums for a `TileOrder`, and the watched ones': (watched, batches, columns)."""
        order, columns = self.order, len(engine.target_places)
        ends = tile_spans(batch_sizes(engine.simulation))[:, 1]
        sums = np.zeros((len(self), 2 + bool(order.spare), columns))
        by_batch = np.zeros((len(self.watched), len(ends), columns))
        ranks = np.argsort(self._alike)

        def value(tiles: Tiles, tasks: list[_Task]) -> Iterator[tuple[Ints, Floats]]:
            def run(task: _Task) -> tuple[Ints, Floats]:
                rows = task[0][np.argsort(ranks[task[0]])]
                found = engine.batch_sums(self.contracts.take(rows), tiles.only(task[1]))
                return rows, found.take(engine.target_places, axis=-1)

            return in_threads(run, tasks, threads)

        def visit(tiles: Tiles, chosen: Ints, first: int) -> None:
            for rows, found in value(tiles, self._meetings(chosen, first)):
                found /= (order.paths - order.spare) / order.tile_count
                sums[rows, _SUMS] += np.einsum("ctg->cg", found)
                sums[rows, _SQUARES] += np.einsum("ctg,ctg->cg", found, found)

        passed, numbered, loose = 0, 0, []
        for tiles in engine.windows(self.steps):
            before, passed = passed, passed + len(tiles.live)
            batches = np.searchsorted(ends, np.arange(before, passed), "right")
            held, starts = np.unique(batches, return_index=True)
            tasks = _tasks(self.watched, np.arange(len(held)), TILE_PATHS * len(batches), 4)
            for rows, found in value(tiles.merged(starts), tasks):
                by_batch[np.searchsorted(self.watched, rows)[:, None], held] += found
            whole = (tiles.live.sum(axis=1) == TILE_PATHS) | (not order.pack)
            visit(tiles, np.flatnonzero(whole), numbered)
            numbered += int(whole.sum())
            tile, lane = np.nonzero(tiles.live * ~whole[:, None])
            loose.append(tiles.growth[tile, ..., lane])
            if advance:
                advance(int(len(self) * passed // ends[-1] - len(self) * before // ends[-1]))
        # A contract with paths of its own has their mean, as if on every tile, and no variance.
        _, turn, _, used = self.assigned
        short, more = self.contracts.terms["days_left"] > 0, self.wanted - used
        due, wanting = (used < turn) & (turn <= self.wanted), (short & (more > 0))[self._alike]
        for like, those in self._short_paths(engine.simulation, self._alike[wanting]):
            for rows, found in value(like, _tasks(those, np.arange(len(like.spans)), TILE_PATHS)):
                mean, counts = found.sum(axis=1) / like.live.sum(), np.c_[more, more, due][rows]
                parts = counts[..., None] * np.stack([mean, np.nan * mean, mean], axis=1)
                sums[rows] = parts[:, : sums.shape[1]]
        packed = _packed(np.concatenate(loose), tiles)
        visit(packed, np.arange(order.tile_count - numbered), numbered)
        if order.spare:
            tasks = _tasks(np.flatnonzero(due & ~short), np.array([-1]), TILE_PATHS)
            for rows, found in value(packed, tasks):
                sums[rows, _REMAINDER] = found[:, 0] / order.spare
        return sums, by_batch

    def _short_paths(self, simulation: Simulation, rows: Ints) -> Iterator[tuple[Tiles, Ints]]:
        """Which of their own paths the contracts that end soon take: as a rule, all of them.

        Many paths are too dear to make for every date of maturity, so a date draws one window of
        them. Its contracts then share a small error, which is lost in the others' noise unless they
        are many, or are large enough to want several tiles.
        """
        count, spare = divmod(simulation.paths, WINDOW * TILE_PATHS)
        dates, own, sizes = np.unique(ending(self.contracts.terms[rows]), False, True, True)
        some = (sizes[own] <= _CROWDED) & (self.assigned.used[rows] == 0)
        some &= (self.wanted[rows] < WINDOW // 4) & (simulation.paths > KEPT_PATHS and not spare)
        yield without_paths(simulation), rows[~some]
        drawn = self.order.draw(dates)[own] % max(count, 1)
        for number in np.unique(drawn[some]):
            like = blank([WINDOW * TILE_PATHS], 0, 0)._replace(first=int(number) * WINDOW)
            yield like, rows[some & (drawn == number)]

    @cached_property
    def _alike(self) -> Ints:
        return like_together(self.contracts)

    @cached_property
    def _runs(self) -> tuple[Ints, Ints, Ints, Ints]:
        """The rows, alike ones together; each one's run of tiles; each run's length and start."""
        place, _, _, used = self.assigned
        rows, count = self._alike, self.order.tile_count
        more = np.maximum(self.wanted - used, 0) * (self.contracts.terms["days_left"] == 0)
        each = more * count + (place + used) % count
        kinds, own = np.unique(each[rows], return_inverse=True)
        return rows, own, kinds // count, kinds % count

    def _meetings(self, chosen: Ints, first: int) -> list[_Task]:
        """Who takes which of a window's `chosen` tiles, which the order numbers from `first`."""
        if not len(chosen):
            return []
        rows, runs, lengths, starts = self._runs
        turns = self.order.turns[first : first + len(chosen)]
        takes = (turns - starts[:, None]) % self.order.tile_count < lengths[:, None]
        bits = np.packbits(takes, axis=1)
        _, firsts, route = np.unique(bits.view(f"V{bits.shape[1]}")[:, 0], True, True)
        routes = takes[firsts]
        present = np.flatnonzero(takes.max(axis=1)[runs])
        own = route[runs[present]]
        ends = np.bincount(own, minlength=len(routes)).cumsum()
        members = np.split(rows[present[np.argsort(own, stable=True)]], ends[:-1])
        tasks, singly = [], defaultdict(list)
        for taken, those in zip(routes, members, strict=True):
            if len(those) * (taken.sum() - 1) >= _SPARED:
                tasks += _tasks(those, chosen[taken], TILE_PATHS * taken.sum())
            else:
                for tile in chosen[taken]:
                    singly[tile].append(those)
        for tile in sorted(singly):
            tasks += _tasks(np.concatenate(singly[tile]), np.array([tile]), TILE_PATHS)
        return tasks


def certain(engine: Engine, contracts: Contracts) -> Bools:
    """The results that no path can change, by the contract's terms: (contracts, columns)."""
    terms, rates, columns = contracts.terms, engine.rates, engine.simulation.target_columns
    empty = (terms["scale"] == 0) & (terms["living"] != Living.ACCUMULATION)
    empty &= ~terms["by_path"]
    known = np.repeat((empty | (terms["last_step"] == 0))[:, None], len(columns), axis=1)
    bumped = (rates.shocked != rates.interest).reshape(-1, 2, len(rates.interest)).any(axis=1)
    moved = np.vstack([rates.slope != 0, bumped])
    # A swap rate that moves no step up to the last has no rho, unless an annuity follows.
    unmoved = ~np.logical_or.accumulate(moved, axis=1).T[terms["last_step"]]
    unmoved[terms["living"] == Living.INCOME] = False
    known[:, [kind_of(name) is RHO for name in columns]] |= unmoved
    return known


def _tasks(rows: Ints, batches: Ints, paths: int, at_least: int = 1) -> list[_Task]:
    return [(rows[part], batches) for part in groups(len(rows), paths, at_least)]


def _packed(paths: Floats, like: Tiles) -> Tiles:
    """Loose `paths` (paths, rows, steps) in new tiles, of which only the last may not be full."""
    tiles = blank([len(paths)], paths.shape[1], like.steps, like.rates, paths.dtype)
    tile, lane = np.nonzero(tiles.live)
    tiles.growth[:] = 1
    tiles.growth[tile, ..., lane] = paths
    return tiles.separated()
