"""From the funds' growth to a step's unit account, and its slope back to the funds.

A fee belongs to a fund, so most of a book's contracts pay the same ones. They are taken off a
tile once, and a holding is then one amount for all the steps.
"""

from typing import Any, NamedTuple

import numpy as np

from metava._types import Floats
from metava.engine.compiler.derived import add
from metava.engine.compiler.schedules import Schedules
from metava.engine.tiles import Tiles
from metava.lanes.jit import lean_inline, pasted, record
from metava.lanes.machine import FOLDED
from metava.lanes.tracing import each, scratch, traced
from metava.lanes.vectors import Lanes, accumulate, aligned, load, store

_TAKEN = record(("tile", np.int64), ("decay", np.int64), ("start", np.int64), ("stop", np.int64))


class AfterFees(NamedTuple):
    """A tile's growth after the funds' fees, and for each row whose fee, over which steps."""

    growth: Floats
    taken: np.ndarray

    @classmethod
    def blank(cls, tiles: Tiles) -> "AfterFees":
        """Room for any of these tiles."""
        shape = tiles.growth.shape[1:]
        return cls(aligned(*shape, zeros=False), np.full(shape[0], -1).astype(_TAKEN))


@lean_inline
def take_fees(schedule: Schedules, tiles: Tiles, tile: int, net: AfterFees) -> None:
    """Fill in all that a contract reads of `net`. What the contracts before it left may serve."""
    if len(schedule.stretches) == 0:
        return
    start, stop = np.int64(schedule.stretches[0].start), schedule.terms.last_step + 1
    for holding in all_held(schedule):
        taken, row = net.taken[holding.row], holding.row
        if taken.tile != tile or taken.decay != holding.decay:
            taken.tile, taken.decay, taken.start, taken.stop = tile, holding.decay, start, start
        if start < taken.start or stop > taken.stop:
            left, gross = schedule.decay[holding.decay :], tiles.growth[tile, row]
            for lacking in (range(start, taken.start), range(taken.stop, stop)):
                for step in lacking:
                    at = np.uint32(step)
                    store(net.growth[row, at], left[at] * load(gross[at]))
            taken.start, taken.stop = min(taken.start, start), max(taken.stop, stop)


@pasted  # A lean function may not return an array.
def all_held(schedule: Schedules) -> np.ndarray:
    """The holdings that are in the account, or get slopes."""
    holdings, readings = schedule.holdings, schedule.readings
    return readings if len(readings) > len(holdings) else holdings


class Funds:
    """A contract's holdings from the step `start` on, in a traced function. Steps count from there.

    `growth` is that of `AfterFees` or, if `gross`, of a tile.
    """

    def __init__(self, schedule: Schedules, growth: Floats, start: Any, gross: bool = False):
        self._schedule, self._growth, self._start, self._gross = schedule, growth, start, gross

    def unit(self, n: Any) -> Lanes:
        """`Scenario.unit`."""
        held = scratch(1)
        for _, holding in each(self._schedule.holdings):
            add(held, holding.value * self._grown(holding, n))
        return self._kept(n) * load(held[0])

    def pull_back(self, n: Any, d_unit: Lanes, d_funds: Floats) -> None:
        """The adjoint of `unit`: add to the slopes in the holdings' values."""
        kept = self._kept(n)
        for number, holding in each(self._schedule.readings):
            accumulate(d_funds[::FOLDED][number:], kept, d_unit * self._grown(holding, n))

    def _kept(self, n: Any) -> Any:
        return self._schedule.steps[self._start :][n].kept

    def _grown(self, holding: Any, n: Any) -> Lanes:
        grown = load(self._growth[holding.row][self._start :][n])
        if self._gross:
            return self._schedule.decay[holding.decay :][self._start :][n] * grown
        return grown


@traced
def unit_account(schedule: Schedules, growth: Floats, step: int) -> Lanes:
    """`Scenario.unit` on a tile, for a run that reads each step only once."""
    return Funds(schedule, growth, step, gross=True).unit(0)
