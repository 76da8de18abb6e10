"""A weighted sample's totals at each move of a design, on the same random numbers."""

import hashlib
from dataclasses import dataclass, replace

import numpy as np

from metava.compute.dispatch import Advance, Arrays
from metava.engine import Engine
from metava.engine.tiles import TILE_PATHS, batch_sizes, tile_spans
from metava.estimators.proxy.region import Move, Region
from metava.estimators.stress.sample import Sample, tile_sums
from metava.estimators.stress.shocks import in_market, move_funds
from metava.portfolio.table import content_hash


@dataclass(frozen=True)
class Revaluation:
    """Of a `sample` on so many `paths`, after `moves` that differ only in the indices' returns.

    Each batch gives an estimate of its own: (moves, columns of each total in turn, batches).
    """

    sample: Sample
    paths: int
    region: Region
    moves: list[Move]

    def __len__(self) -> int:
        """The valuations of a contract on a path, in thousands."""
        each = sum(
            len(x.rows) * (self.paths if x.tile is None else TILE_PATHS) for x in self.sample.draws
        )
        return -(-each * len(self.moves) // 1000)

    def key(self, salt: str) -> str:
        digest = hashlib.sha256(np.hstack([*map(np.hstack, self.moves)]).tobytes())
        for draw in self.sample.draws:
            digest.update(draw.rows.tobytes() + draw.weights.tobytes() + draw.totals.tobytes())
        return content_hash(self.sample.table, f"proxy {self.paths} {digest.hexdigest()} {salt}")

    def run(self, engine: Engine, threads: int | None, advance: Advance) -> Arrays:
        simulation, market = replace(engine.simulation, paths=self.paths), self.region.market
        moved = Engine(in_market(simulation, self.region.moved(self.moves[0])), numbers_of=market)
        contracts, tiles = moved.prepare(self.sample.table)
        versions = [move_funds(contracts, market, move.returns) for move in self.moves]
        sums = tile_sums(moved, versions, tiles.separated(), self.sample.draws, threads)
        batches = batch_sizes(simulation)
        advance(len(self))
        return (np.add.reduceat(sums.sum(axis=-2), tile_spans(batches)[:, 0], axis=-1) / batches,)
