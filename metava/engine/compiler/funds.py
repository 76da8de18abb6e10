"""From the funds' growth to each step's unit account, and its slope back to the funds."""

from itertools import chain
from typing import Any

import numpy as np

from metava._types import Floats
from metava.engine.compiler.derived import add
from metava.engine.compiler.schedules import Schedules
from metava.lanes.jit import pasted
from metava.lanes.tracing import each, in_blocks, scratch, traced
from metava.lanes.vectors import Lanes, accumulate, fill, load, store

_BLOCKS = 4, 1  # Steps that share a turn of the loop over holdings, and stay in registers.


@pasted  # A lean function may not return an array.
def all_held(schedule: Schedules) -> np.ndarray:
    """The holdings that are in the account, or get slopes."""
    holdings, readings = schedule.holdings, schedule.readings
    return readings if len(readings) > len(holdings) else holdings


class Funds:
    """A contract's holdings on a tile, from the step `start` on, in a traced function."""

    def __init__(self, schedule: Schedules, growth: Floats, start: Any) -> None:
        self._schedule, self._growth, self._start = schedule, growth, start

    def units(self, first: Any, count: int) -> list[Lanes]:
        """`Scenario.unit` in some steps, which count from the start."""
        held = scratch(count)
        for _, holding in each(self._schedule.holdings):
            value, (left, grown) = fill(holding.value), self._rows(holding, first)
            add(held, *(value * left[n] * load(grown[n]) for n in range(count)))
        return [self._kept(first, n) * load(held[n]) for n in range(count)]

    def pull_back(self, first: Any, d_units: list[Lanes], d_funds: Floats) -> None:
        """The adjoint of `units`: `accumulate` the slope in each holding's value, on its row."""
        slopes = [self._kept(first, n) * d_unit for n, d_unit in enumerate(d_units)]
        for number, holding in each(self._schedule.readings):
            left, grown = self._rows(holding, first)
            pairs = ((left[n], slope * load(grown[n])) for n, slope in enumerate(slopes))
            accumulate(d_funds[number], *chain(*pairs))

    def _kept(self, first: Any, n: int) -> Any:
        return self._schedule.steps[self._start :][first:][n].kept

    def _rows(self, holding: Any, first: Any) -> tuple[Floats, Floats]:
        """What the fund's fee leaves, and its growth."""
        rows = self._schedule.decay[holding.decay :], self._growth[holding.row]
        return rows[0][self._start :][first:], rows[1][self._start :][first:]


@traced
def unit_account(schedule: Schedules, growth: Floats, step: int) -> Lanes:
    """`Scenario.unit` on a tile."""
    return Funds(schedule, growth, step).units(0, 1)[0]


@traced
def read_units(schedule: Schedules, growth: Floats, start: int, count: int, units: Floats) -> None:
    """The same for so many steps from `start`, into their rows of `units`."""
    for first, size in in_blocks(count, _BLOCKS):
        for n, unit in enumerate(Funds(schedule, growth, start).units(first, size)):
            store(units[start:][first:][n], unit)


@traced
def pull_units_back(
    schedule: Schedules, growth: Floats, start: int, count: int, d_units: Floats, d_funds: Floats
) -> None:
    """The adjoint of `read_units`."""
    for first, size in in_blocks(count, _BLOCKS):
        slopes = [load(d_units[start:][first:][n]) for n in range(size)]
        Funds(schedule, growth, start).pull_back(first, slopes, d_funds)
