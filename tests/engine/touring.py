"""Tours of one table, one after another."""

import numpy as np

from metava.engine.runs.partial import TileOrder, TilePass


class Touring:
    def __init__(self, engine, table, watched=()):
        self.engine, self.ring = engine, TileOrder(engine.simulation, 0)
        self.contracts, self.visits = engine.encode(table), self.ring.enter(table["recordID"])
        self.watched, self.sums = np.array(watched, int), 0

    def top_up(self, tiles):
        """The means after so many tiles each."""
        steps, wanted = self.contracts.terms["last_step"].max(), 0 * self.visits.used + tiles
        tour = TilePass(self.ring, steps, self.contracts, self.visits, wanted, self.watched)
        sums, self.by_batch = tour.run(self.engine, 1)
        self.visits, self.sums = self.visits._replace(used=wanted), self.sums + sums
        return self.ring.means(self.visits, self.sums)

    def variances(self):
        return self.ring.variances(self.visits, self.sums)
