"""A weighted sample's totals at each move of a design, on the same random numbers."""

import hashlib
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from metava._types import Floats
from metava.compute.dispatch import Advance, Arrays
from metava.compute.threads import in_threads, thread_count
from metava.engine import Engine
from metava.engine.tiles import TILE_PATHS, batch_sizes, tile_spans
from metava.estimators.proxy.design import Design
from metava.estimators.proxy.region import Move, Region
from metava.estimators.stress.sample import Sample, tile_sums
from metava.estimators.stress.shocks import in_market, move_funds
from metava.portfolio.table import content_hash


@dataclass(frozen=True)
class Revaluation:
    """Of a `sample` on so many `paths`, in some markets of a design.

    Each batch gives an estimate of its own: (moves, totals, columns, batches).
    """

    sample: Sample
    paths: int
    region: Region
    markets: Design

    def __len__(self) -> int:
        return self._work * sum(map(len, self.markets))

    @property
    def _work(self) -> int:
        """At each move: the valuations of a contract on a path, in thousands."""
        paths = [self.paths if draw.tile is None else TILE_PATHS for draw in self.sample.draws]
        return 1 + int(np.dot(paths, [len(draw.rows) for draw in self.sample.draws])) // 1000

    def key(self, salt: str) -> str:
        digest = hashlib.sha256(np.hstack([*map(np.hstack, chain(*self.markets))]).tobytes())
        for draw in self.sample.draws:
            digest.update(draw.rows.tobytes() + draw.weights.tobytes() + draw.totals.tobytes())
        return content_hash(self.sample.table, f"proxy {self.paths} {digest.hexdigest()} {salt}")

    def run(self, engine: Engine, threads: int | None, advance: Advance) -> Arrays:
        simulation, market = replace(engine.simulation, paths=self.paths), self.region.market
        batches, columns = batch_sizes(simulation), len(simulation.target_columns)
        # One thread makes a market's paths, so the markets run side by side.
        each = -(-thread_count(threads) // len(self.markets))

        def revalue(moves: list[Move]) -> Floats:
            moved = Engine(in_market(simulation, self.region.moved(moves[0])), numbers_of=market)
            contracts, tiles = moved.prepare(self.sample.table)
            versions = [move_funds(contracts, market, move.returns) for move in moves]
            sums = tile_sums(moved, versions, tiles.separated(), self.sample.draws, each)
            sums = np.add.reduceat(sums.sum(axis=-2), tile_spans(batches)[:, 0], axis=-1)
            return (sums / batches).reshape(len(moves), -1, columns, len(batches))

        found = []
        for means in in_threads(revalue, self.markets, threads):
            found.append(means)
            advance(self._work * len(means))
        return (np.concatenate(found),)
