"""The totals at every node: the outer paths' places in tiles, their tasks, and the sum of those.

Each tile has its own sample of contracts and inner paths, so no error is common to all the nodes.
Four of its lanes are spent on those errors. Three have the `Anchors`, which take out a part of
them. The other *repeats* a path of the next tile, and so measures the error that is left.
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
from metava.estimators.hedge.anchors import LEVELS, MIDDLE, Anchors
from metava.estimators.hedge.sample import Frame, Task, relative
from metava.lanes.vectors import WIDTH
from metava.market.paths.model import Paths
from metava.sampling.weighted import systematic

_REPEAT, _OWN = len(LEVELS), len(LEVELS) + 1  # Lanes, after the anchors'.
_FEWEST_TILES, _MOST_SAMPLES = 4, 64
_FEWEST_DRAWS, _USUAL_DRAWS = 2048, 31_000
_TAPER = 128  # Times the square of the contracts: it lowers both of those for under sixteen.
_FREE_COST = 2e6  # Microseconds, which nobody would miss.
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
        on_middle: Each sample's discounted value and Greeks on the middle anchor.
    """

    values: Floats
    repeated: Ints
    again: Floats
    errors: Floats
    samples: Ints
    cash: Floats
    on_middle: Floats

    def noise_of_mean(self, chosen: Ints, errors: Floats) -> Floats:
        """The standard error of the mean of some nodes' `errors`.

        Nodes with one sample err together, and all have the samples' mean error on the anchors.
        """
        held, places = np.unique(self.samples[chosen[:, 0]], return_inverse=True)
        if len(held) < 2:
            return np.full(errors.shape[1], np.nan)
        (own,) = add_up(places, len(held), errors - errors.mean(axis=0))
        shared = np.einsum("snc,n->sc", self.on_middle[:, chosen[:, 1]], self.cash[*chosen.T])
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
        self._anchors = Anchors(paths, frame.mix)
        self._paths = self._anchors.paths

        tiles = max(-(-count // (WIDTH - _OWN)), _FEWEST_TILES)
        self._samples = np.arange(tiles) % _MOST_SAMPLES
        self._lanes = np.full((tiles, WIDTH), count + MIDDLE)
        self._lanes[:, :_REPEAT] = count + np.arange(_REPEAT)
        self._lanes[:, _REPEAT] = (1 + np.arange(tiles)) % min(tiles, count)
        self._homes = np.arange(count) % tiles, _OWN + np.arange(count) // tiles
        self._lanes[self._homes] = np.arange(count)
        self._totals = np.zeros((tiles, WIDTH, len(dates), len(frame.limits)))
        self._flows = np.zeros((-(-count // WIDTH), WIDTH, len(dates), 2))  # On the paths in order.
        self.draws, self.pace = self._size(threads)

    def seed(self, *place: int) -> int:
        """An independent one for each place."""
        return int(np.random.default_rng([self._engine.simulation.seed, *place]).integers(2**32))

    def take(self, paths: Ints) -> Paths:
        """Some of the outer paths. After the last come the anchors."""
        return Paths(*(part[paths] for part in self._paths))

    def tasks(self) -> Iterator[Following]:
        """Every contract's claims and charges, and then each sample's values."""
        frame, dates = self._frame, self._dates
        costs = frame.costs(dates, valued=False)
        for first in range(0, len(self._flows), _MOST_SAMPLES):
            tiles = np.arange(len(self._flows))[first : first + _MOST_SAMPLES]
            outer = self.take((WIDTH * tiles[:, None] + np.arange(WIDTH)).ravel() % self._count)
            for rows in (slice(start, start + _CHUNK) for start in range(0, len(costs), _CHUNK)):
                cost, weights = len(tiles) * costs[rows].sum(), np.ones(len(costs[rows]))
                yield Following(cost, frame.contracts.take(rows), weights, tiles, outer, dates)
        for sample in np.unique(self._samples):
            (tiles,) = np.nonzero(self._samples == sample)
            yield self._sample(tiles, self._lanes[tiles], dates, self.draws, self.seed(4, sample))

    def add(self, task: Following, totals: Floats) -> None:
        """Take in a task's result."""
        (self._totals if task.inner else self._flows)[task.tiles] += totals

    def nodes(self) -> Nodes:
        """Once all the results are in."""
        totals, repeated = self._totals, self._lanes[:, _REPEAT]
        middle, known = totals[:, MIDDLE].copy(), totals[:, :_REPEAT] - totals[:, :_REPEAT].mean(0)
        pairs = zip(known, self._lanes, strict=True)
        spread = np.array([self._anchors.spread(*pair, self._dates) for pair in pairs])
        flows = self._flows.reshape(-1, *self._flows.shape[2:])[self._lanes % self._count]
        cash = self._cash(self._lanes.ravel(), self._dates).reshape(*totals.shape[:3], 1)
        totals = np.concatenate([totals - spread, flows], axis=-1) * cash
        values, samples = totals[self._homes], self._samples[self._homes[0]]
        apart = self._samples != samples[repeated]
        first, again = values[repeated[apart]], totals[apart, _REPEAT]
        own = relative((first - again)[..., :-2] / 2**0.5, first[..., :-2])
        shared = relative((spread * cash)[self._homes], first[..., :-2])
        errors = np.hypot(own, shared / np.sqrt(self._samples.max()))
        noise = samples, cash[self._homes][..., 0], middle[:_MOST_SAMPLES]
        return Nodes(values, repeated[apart], again, errors, *noise)

    def _cash(self, paths: Ints, dates: Ints) -> Floats:
        return np.exp(np.insert(self._paths.interest[paths].cumsum(axis=1), 0, 0, axis=1)[:, dates])

    def _sample(self, tiles: Ints, lanes: Ints, dates: Ints, draws: int, seed: int) -> Following:
        frame, funds = self._frame, len(self._engine.simulation.market.fund_map)
        # Unlike contracts can share an inner path at little cost in noise.
        sharing = min(12, 1 / np.linalg.norm(frame.chances))
        wanted = 2 ** np.ceil(np.log2(draws / sharing))
        inner = int(min(np.clip(wanted, min(draws / 2, _FEWEST_DRAWS), _MOST_INNER), draws))
        while inner * frame.reach * funds > _MOST_NUMBERS:
            inner //= 2
        rows, weights = systematic(draws * frame.chances, np.random.default_rng(seed).random())
        cost = len(lanes) * frame.costs(dates)[rows].sum() + frame.cost_of_paths(inner)
        contracts, outer = frame.contracts.take(rows), self.take(lanes.ravel())
        return Following(cost, contracts, weights, tiles, outer, dates, inner, frame.reach, seed)

    def _size(self, threads: int) -> tuple[int, float]:
        """The `draws` and the `pace`."""
        frame, dates = self._frame, self._dates
        enough = _TAPER * len(frame.sizes) ** 2
        tried = min(enough, _FEWEST_DRAWS // 2)
        excess, pace = self._pilot(tried, threads)
        if frame.rebalance(excess):
            excess, pace = self._pilot(tried, threads)
        at_limit = tried * excess.max() ** 2
        # A book that is slow to value gets fewer draws, and so does one of a few contracts, unless
        # they cost next to nothing or it needs them. A quiet one stops at an eighth of the limits.
        cost = frame.chances @ frame.costs(dates)
        usual = _USUAL_DRAWS / np.sqrt(max(cost / len(dates), 1))
        free = _FREE_COST / len(self._lanes) / (cost + frame.cost_of_paths(1))
        wanted = np.clip(min(usual, max(enough, free)), 1.8 * at_limit, 64 * at_limit)
        return max(int(min(wanted, 6 * usual)), min(enough, _FEWEST_DRAWS)), pace

    def _pilot(self, draws: int, threads: int) -> tuple[Floats, float]:
        """The errors over their limits, from pairs of samples at a few dates; and the pace."""
        frame, dates = self._frame, self._dates
        running = dates[dates < frame.reach]
        places = (np.arange(_PILOT_DATES) + 0.5) * len(running) / _PILOT_DATES
        few, results, paces = np.union1d(0, running[places.astype(int)]), [], []
        for number in range(2 * _PILOT_PAIRS):
            lanes = (number // 2 * WIDTH + np.arange(WIDTH)) % self._count
            lanes[:_REPEAT] = self._count + np.arange(_REPEAT)
            task = self._sample(np.zeros(1, int), lanes[None], few, draws, self.seed(5, number))
            started = time.process_time()
            (totals,) = task.run(self._engine, threads, unwatched)[0]
            paces.append((time.process_time() - started) / len(task))
            gaps = totals - self._anchors.spread(totals[:_REPEAT], lanes, few)
            results.append((np.array([totals, gaps]) * self._cash(lanes, few)[..., None])[:, _OWN:])
        totals, gaps = np.swapaxes(results, 0, 1)
        own, shared = (
            relative((x[0::2] - x[1::2]) / 2**0.5, totals) for x in (gaps, totals - gaps)
        )
        return np.hypot(own, shared / np.sqrt(self._samples.max())) / frame.limits, float(
            np.median(paces)
        )
