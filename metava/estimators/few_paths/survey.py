"""The first pass over a portfolio: each chunk is made ready, and a few contracts are picked out."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from metava._types import Bools, Ints
from metava.compute.rows import join, take
from metava.compute.threads import in_threads
from metava.engine import Engine
from metava.engine.contract.terms import Contracts
from metava.engine.runs.partial import TileAssignment, TileOrder, certain
from metava.estimators.work import Workload
from metava.models.two_fidelity.traits import Traits, describe

_GIANT = 100  # A contract with more than one part in so many of the portfolio's size.
_MANY_PATHS = 4096
_RARE = 8  # Each column needs one representative in so many to be exposed to it.


class Part(NamedTuple):
    """Some contracts, by their `rows` in the portfolio."""

    rows: Ints
    identifiers: np.ndarray
    contracts: Contracts
    traits: Traits
    visits: TileAssignment


def examine(engine: Engine, table: pd.DataFrame) -> tuple[Contracts, Traits]:
    """The contracts as the kernels read them, and as the model does."""
    simulation, contracts = engine.simulation, engine.encode(table)
    traits = describe(table, simulation.market, simulation.target_columns, simulation.catalogue)
    # Only a contract's terms can make a result certain. A simulated value of 0 may be luck.
    traits.scales[certain(engine, contracts)] = 0
    return contracts, traits


class Survey:
    """The portfolio as the estimator reads it.

    Attributes:
        parts: Its chunks.
        outline: The `wanted` rows and the representatives, with some contracts of every product,
            and those at the ends of each variable.
        representatives: The rows to value on every path: those `chosen`, or half of them if the
            paths are many; the giants; and more where too few are exposed to a column.
        pilot: Those, and the rest of the `chosen`.
        giants: The rows of contracts so large that no other can stand for them.
        counts: The contracts of each product in the catalogue.
        steps: Those of the longest contract.
    """

    def __init__(self, work: Workload, ring: TileOrder, chosen: Ints, wanted: Ints) -> None:
        engine, simulation = work.engine, work.engine.simulation
        self.parts = work.new_list(bulky=True)  # A pass over many paths copies them all.
        self.counts, self.steps = np.zeros((), int), 0
        self._wanted, self._exposed = np.union1d(chosen, wanted), len(chosen) // _RARE
        outline: list[Part] = []
        first, size = 0, 0.0

        def look_at(table: pd.DataFrame) -> tuple[pd.Series, Contracts, Traits]:
            return table["recordID"], *examine(engine, table)

        chunks = in_threads(look_at, work.chunks(), work.compute.threads)
        for identifiers, contracts, traits in chunks:
            rows, first = first + np.arange(len(identifiers)), first + len(identifiers)
            part = Part(rows, identifiers.to_numpy(), contracts, traits, ring.enter(identifiers))
            self.parts.append(part)
            outline = [self._notable(join([*outline, self._notable(part)]))]
            products = traits.product
            self.counts = self.counts + np.bincount(products.codes, None, len(products.categories))
            self.steps = max(self.steps, int(contracts.terms["last_step"].max()))
            size += traits.size.sum()
        (self.outline,) = outline
        self.giants = self.outline.rows[self.outline.traits.size > size / _GIANT]
        kept = chosen[np.argsort(self.pick(chosen).traits.product.codes, stable=True)]
        kept = kept[:: 1 + (simulation.paths > _MANY_PATHS)]
        marked = np.isin(self.outline.rows, np.union1d(kept, self.giants))
        self.representatives = self.outline.rows[self._with_rare(marked)]
        self.pilot = np.union1d(chosen, self.representatives)

    def pick(self, rows: Ints) -> Part:
        """Some of the `outline`, by their rows in the portfolio."""
        return take(self.outline, np.searchsorted(self.outline.rows, rows))

    def _notable(self, part: Part) -> Part:
        traits, luckiest = part.traits, np.argsort(-part.visits.lottery)
        found = [
            np.flatnonzero(np.isin(part.rows, self._wanted)),
            np.unique(traits.product.codes, return_index=True)[1],
            traits.variables.argmin(axis=0),
            traits.variables.argmax(axis=0),
            np.argsort(traits.size)[-_GIANT:],
            *(luckiest[exposed][: self._exposed] for exposed in (traits.scales > 0)[luckiest].T),
        ]
        return take(part, np.unique(np.concatenate(found)))

    def _with_rare(self, chosen: Bools) -> Bools:
        luckiest = np.argsort(-self.outline.visits.lottery)
        for exposed in (self.outline.traits.scales > 0).T:
            lacking = max(self._exposed - (exposed & chosen).sum(), 0)
            chosen[luckiest[(exposed & ~chosen)[luckiest]][:lacking]] = True
        return chosen
