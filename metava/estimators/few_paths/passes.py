"""Valuing each contract of a surveyed portfolio on the tiles that the model plans for it.

The plan is known beforehand, so many paths are made only once for a dozen chunks, and never kept.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from metava._types import Bools, Floats, Ints
from metava.compute.dispatch import Dispatch
from metava.compute.memory import give_back
from metava.compute.rows import join
from metava.engine.runs.partial import TileAssignment, TileOrder, TilePass
from metava.estimators.few_paths.survey import Part, Survey
from metava.estimators.work import Workload
from metava.models.two_fidelity.model import REPEATED, CheapValues, TwoFidelityModel
from metava.models.two_fidelity.traits import Traits

_PATHS_PER_CHUNK = 1024  # In one pass, so that making the paths is a small part of it.
_FEWEST_CHUNKS, _MOST_CHUNKS = 2, 12  # More would take too much memory.


class Valued(NamedTuple):
    """A chunk, and the `sums` that its contracts have found on their `visits` so far."""

    rows: Ints
    identifiers: np.ndarray
    traits: Traits
    tile_noise: Floats
    visits: TileAssignment
    sums: Floats

    def cheap(self, ring: TileOrder) -> CheapValues:
        """As the model reads it."""
        found = self.visits, self.sums
        means, other = ring.means(*found), ring.remainder_noise(*found)
        return CheapValues(self.traits, self.tile_noise, means, self.visits.used.copy(), other)


@dataclass
class Passes:
    """`resumed` counts the contracts that an interrupted run had valued."""

    work: Workload
    ring: TileOrder
    survey: Survey
    model: TwoFidelityModel
    resumed: int = 0

    def run(
        self,
        in_full: Callable[[Part], Bools],
        watched: Ints,
        before: Iterable[tuple[TileAssignment, Floats]] = (),
    ) -> Iterator[tuple[Valued, Floats]]:
        """Each chunk, with its `watched` rows' sums by batch. It goes on from any run `before`."""
        work, stage = self.work, "valuing on a few paths"
        checkpoint = work.checkpoint if work.is_large else None
        dispatch = Dispatch(work.engine, len(work), work.compute, stage, checkpoint)
        upcoming = partial(self._next, iter(self.survey.parts), iter(before), in_full, watched)
        for chunks, (sums, by_batch) in dispatch.map(iter(upcoming, None)):
            while chunks:
                chunk = chunks.pop(0)
                own, sums = np.split(sums, [len(chunk.rows)])
                seen, by_batch = np.split(by_batch, [np.isin(chunk.rows, watched).sum()])
                yield chunk._replace(sums=chunk.sums + own), seen
            del own, sums  # The next pass needs the room.
        self.resumed = max(self.resumed, dispatch.resumed)

    def _next(
        self,
        parts: Iterator[Part],
        before: Iterator[tuple[TileAssignment, Floats]],
        in_full: Callable[[Part], Bools],
        watched: Ints,
    ) -> tuple[list[Valued], TilePass] | None:
        """The next chunks, which lack only their pass's sums; or None after the last."""
        count = np.clip(self.ring.paths // _PATHS_PER_CHUNK, _FEWEST_CHUNKS, _MOST_CHUNKS)
        chunks, planned = [], []
        for part in islice(parts, count):
            visits, sums = next(before, (part.visits, np.zeros(())))
            noise, least = self.model.tile_noise(part.traits), 1 + (visits.lottery < REPEATED)
            wanted = np.maximum(self.model.plan(noise), np.maximum(visits.used, least))
            wanted[in_full(part)] = self.ring.tile_count
            after = visits._replace(used=wanted)
            chunks.append(Valued(part.rows, part.identifiers, part.traits, noise, after, sums))
            planned.append((part.contracts, visits, wanted, np.isin(part.rows, watched)))
        if not chunks:
            return None
        contracts, visits, wanted, marked = map(join, zip(*planned, strict=True))
        del planned, part
        give_back()
        steps = self.survey.steps
        return chunks, TilePass(self.ring, steps, contracts, visits, wanted, np.flatnonzero(marked))
