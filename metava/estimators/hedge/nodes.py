"""The totals at every node: the outer paths' places in tiles, their tasks, and the sum of those.

Each tile has its own sample of contracts and inner paths, so no error is common to all the nodes.
Two of its lanes are spent on those errors. One has the *median* path, which every tile values: a
tile's gap to their mean there is taken off all its lanes. The other *repeats* a path of the next
tile, and so measures the error that is left.
"""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from metava._types import Floats, Ints
from metava.compute.dispatch import Advance, Arrays, unwatched
from metava.compute.rows import add_up
from metava.compute.threads import in_threads
from metava.engine import Engine
from metava.engine.contract.terms import Contracts
from metava.engine.runs.nested import CLAIMS, FEES, FUNDS, RHO, VALUE, follow
from metava.engine.runs.nested_paths import inner_paths, outer_tiles
from metava.engine.valuation import groups
from metava.estimators.hedge.sample import Frame, Task, relative
from metava.lanes.vectors import WIDTH
from metava.market.paths.model import Paths
from metava.sampling.weighted import systematic

_MEDIAN, _REPEAT, _OWN = range(3)  # lanes
_FEWEST_TILES, _MOST_SAMPLES = 4, 64
_FEWEST_DRAWS, _USUAL_DRAWS = 2048, 42_000
_PILOT_PAIRS, _PILOT_DATES = 4, 5
_CHUNK = 2**14
_MOST_INNER = 8192  # paths
_MOST_NUMBERS = 2**27  # In a table of inner paths: 1 GB.


@dataclass(frozen=True)
class Following(Task):
    """Some contracts along some tiles, for their claims and charges or, `inner`, their values."""

    contracts: Contracts
    weights: Floats
    tiles: Ints
    outer: Paths
    dates: Ints
    inner: int = 0  # paths
    steps: int = 1
    seed: int = 0

    def run(self, engine: Engine, threads: int | None, advance: Advance) -> Arrays:
        """Discounted totals: (tiles, WIDTH, dates, columns)."""
        market, count = engine.simulation.market, len(self.weights)
        inner = inner_paths(
            market, self.dates, self.inner, self.steps, self.seed, engine.simulation.number
        )
        outer, paths = outer_tiles(engine, self.outer), np.arange(count) % max(self.inner, 1)

        def run(rows: slice) -> Floats:
            contracts, weights = self.contracts.take(rows), self.weights[rows]
            return follow(engine, contracts, self.dates, outer, inner, paths[rows], weights)

        tasks, totals = groups(count, WIDTH), np.zeros(1)
        for done, part in enumerate(in_threads(run, tasks, threads)):
            totals = totals + part
            advance((done + 1) * len(self) // len(tasks) - done * len(self) // len(tasks))
        totals = np.moveaxis(totals, 3, 1)
        if not self.inner:
            return (totals[..., [CLAIMS, FEES]],)
        deltas = np.einsum("...f,fi->...i", totals[..., FUNDS:], np.array(market.fund_map))
        return (np.concatenate([totals[..., [VALUE]], deltas, totals[..., [RHO]]], -1),)


class Nodes(NamedTuple):
    """The totals, in each date's money. Their columns: value, deltas, rho, claims and charges.

    Attributes:
        values: (paths, dates, columns).
        repeated, again: Some paths, and their values from another sample.
        errors: Of sampling, in the value and each Greek, as shares of their root mean square.
        samples: The number of each path's sample.
        cash: The cash account, (paths, dates).
        on_median: Each sample's discounted value and Greeks on the median path.
    """

    values: Floats
    repeated: Ints
    again: Floats
    errors: Floats
    samples: Ints
    cash: Floats
    on_median: Floats

    def noise_of_mean(self, chosen: Ints, errors: Floats) -> Floats:
        """The standard error of the mean of some nodes' `errors`.

        Nodes with one sample err together, and all have the samples' mean error on the median path.
        """
        held, places = np.unique(self.samples[chosen[:, 0]], return_inverse=True)
        if len(held) < 2:
            return np.full(errors.shape[1], np.nan)
        (own,) = add_up(places, len(held), errors - errors.mean(axis=0))
        shared = np.einsum("snc,n->sc", self.on_median[:, chosen[:, 1]], self.cash[*chosen.T])
        variance = len(own) * own.var(axis=0, ddof=1) + shared.var(axis=0, ddof=1) / len(shared)
        return np.sqrt(variance) / len(chosen)


class Design:
    """Run its `tasks` and `add` their results, and then ask for the `nodes`.

    Attributes:
        draws: In each tile's sample.
        pace: The CPU seconds that a unit of a task's length takes here.
    """

    def __init__(
        self, engine: Engine, frame: Frame, paths: Paths, dates: Ints, threads: int
    ) -> None:
        self._engine, self._frame, self._dates = engine, frame, dates
        self._count = count = len(paths.interest)
        middle = [np.median(part.cumsum(axis=1), axis=0, keepdims=True) for part in paths[:2]]
        median = *(np.diff(x, axis=1, prepend=0) for x in middle), np.median(paths.states, 0)[None]
        self._paths = Paths(*map(np.concatenate, zip(paths, median, strict=True)))

        tiles = max(-(-count // (WIDTH - _OWN)), _FEWEST_TILES)
        self._samples = np.arange(tiles) % _MOST_SAMPLES
        self._lanes = np.full((tiles, WIDTH), count)
        self._lanes[:, _REPEAT] = (1 + np.arange(tiles)) % min(tiles, count)
        self._homes = np.arange(count) % tiles, _OWN + np.arange(count) // tiles
        self._lanes[self._homes] = np.arange(count)
        self._totals = np.zeros((tiles, WIDTH, len(dates), len(frame.limits) + 2))
        self.draws, self.pace = self._pilot(threads)

    def seed(self, *place: int) -> int:
        """An independent one for each place."""
        return int(np.random.default_rng([self._engine.simulation.seed, *place]).integers(2**32))

    def take(self, paths: Ints) -> Paths:
        """Some of the outer paths. After the last comes the median one."""
        return Paths(*(part[paths] for part in self._paths))

    def tasks(self) -> Iterator[Following]:
        """Every contract's claims and charges, and then each sample's values."""
        frame, dates = self._frame, self._dates
        costs = frame.costs(dates, valued=False)
        for first in range(0, len(self._lanes), _MOST_SAMPLES):
            tiles = np.arange(len(self._lanes))[first : first + _MOST_SAMPLES]
            outer = self.take(self._lanes[tiles].ravel())
            for rows in (slice(start, start + _CHUNK) for start in range(0, len(costs), _CHUNK)):
                cost, weights = len(tiles) * costs[rows].sum(), np.ones(len(costs[rows]))
                yield Following(cost, frame.contracts.take(rows), weights, tiles, outer, dates)
        # Unlike contracts can share an inner path at little cost in noise.
        sharing = min(12, 1 / np.linalg.norm(frame.chances))
        wanted = 2 ** np.ceil(np.log2(self.draws / sharing))
        inner = int(np.clip(wanted, _FEWEST_DRAWS, _MOST_INNER))
        for sample in np.unique(self._samples):
            (tiles,) = np.nonzero(self._samples == sample)
            seed = self.seed(4, sample)
            yield self._sample(tiles, self._lanes[tiles], dates, self.draws, inner, seed)

    def add(self, task: Following, totals: Floats) -> None:
        """Take in a task's result."""
        self._totals[task.tiles, ..., slice(-2) if task.inner else slice(-2, None)] += totals

    def nodes(self) -> Nodes:
        """Once all the results are in."""
        totals, repeated = self._totals, self._lanes[:, _REPEAT]
        median = totals[:, _MEDIAN, :, :-2].copy()
        totals[..., :-2] -= (median - median.mean(axis=0))[:, None]
        cash = self._cash(self._lanes.ravel(), self._dates).reshape(*totals.shape[:3], 1)
        totals *= cash
        values, samples = totals[self._homes], self._samples[self._homes[0]]
        apart = self._samples != samples[repeated]
        first, again = values[repeated[apart]], totals[apart, _REPEAT]
        own = relative((first - again)[..., :-2] / 2**0.5, first[..., :-2])
        shared = relative((median - median.mean(axis=0)) * cash[:, _MEDIAN], first[..., :-2])
        errors = np.hypot(own, shared / np.sqrt(self._samples.max()))
        noise = samples, cash[self._homes][..., 0], median[:_MOST_SAMPLES]
        return Nodes(values, repeated[apart], again, errors, *noise)

    def _cash(self, paths: Ints, dates: Ints) -> Floats:
        return np.exp(np.insert(self._paths.interest[paths].cumsum(axis=1), 0, 0, axis=1)[:, dates])

    def _sample(
        self, tiles: Ints, lanes: Ints, dates: Ints, draws: int, inner: int, seed: int
    ) -> Following:
        frame, funds = self._frame, len(self._engine.simulation.market.fund_map)
        while inner * frame.reach * funds > _MOST_NUMBERS:
            inner //= 2
        rows, weights = systematic(draws * frame.chances, np.random.default_rng(seed).random())
        cost = len(lanes) * frame.costs(dates)[rows].sum() + frame.cost_of_paths(inner)
        contracts, outer = frame.contracts.take(rows), self.take(lanes.ravel())
        return Following(cost, contracts, weights, tiles, outer, dates, inner, frame.reach, seed)

    def _pilot(self, threads: int) -> tuple[int, float]:
        """Pairs of small samples at a few dates show how noisy the book is, and how slow."""
        frame, dates = self._frame, self._dates
        running = dates[dates < frame.reach]
        places = (np.arange(_PILOT_DATES) + 0.5) * len(running) / _PILOT_DATES
        few, results, paces = np.union1d(0, running[places.astype(int)]), [], []
        for number in range(2 * _PILOT_PAIRS):
            lanes = (number // 2 * WIDTH + np.arange(WIDTH)) % self._count
            lanes[_MEDIAN] = self._count
            draws, seed = _FEWEST_DRAWS, self.seed(5, number)
            task = self._sample(np.zeros(1, int), lanes[None], few, draws, draws // 2, seed)
            started = time.process_time()
            (totals,) = task.run(self._engine, threads, unwatched)[0]
            paces.append((time.process_time() - started) / len(task))
            cash = self._cash(lanes, few)[..., None]
            results.append((totals * cash, (totals - totals[_MEDIAN]) * cash))
        totals, gaps = np.swapaxes(results, 0, 1)
        errors = relative((gaps[0::2] - gaps[1::2]) / 2**0.5, totals)
        at_limit = _FEWEST_DRAWS * (errors / frame.limits).max() ** 2
        # A book that is slow to value gets fewer draws, unless it needs them. A quiet one stops
        # at an eighth of the limits.
        cost = (frame.chances * frame.costs(dates)).sum() / len(dates)
        usual = _USUAL_DRAWS / np.sqrt(max(cost, 1))
        draws = min(np.clip(usual, 1.5 * at_limit, 64 * at_limit), 4 * usual)
        return max(int(draws), _FEWEST_DRAWS), float(np.median(paces))
