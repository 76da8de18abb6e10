"""From the funds' growth to each step's unit account, and its slope back to the funds.

A fund's fee is taken as the fund is read, so a contract's own fees cost no more than shared ones.
"""

from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np

from metava._types import Floats
from metava.engine.compiler.derived import add
from metava.engine.compiler.kinds import LONGEST
from metava.engine.compiler.schedules import Schedules
from metava.engine.compiler.workspace import Run
from metava.lanes.jit import pasted
from metava.lanes.tracing import each, in_blocks, in_parts, length, plus, register, scratch, traced
from metava.lanes.vectors import Lanes, accumulate, add_totals, fill, load, prefetch, store


@pasted  # A lean function may not return an array.
def all_held(schedule: Schedules) -> np.ndarray:
    """The holdings that are in the account, or get slopes."""
    holdings, readings = schedule.holdings, schedule.readings
    return readings if len(readings) > len(holdings) else holdings


@traced
def unit_account(schedule: Schedules, growth: Floats, step: int) -> Lanes:
    """`Scenario.unit` on a tile."""
    return _units(schedule, growth, [step])[0]


def _units(schedule: Schedules, growth: Floats, steps: list[Any]) -> list[Lanes]:
    held = scratch(len(steps))
    for _, holding in each(schedule.holdings):
        left, grown = schedule.decay[holding.decay :], growth[holding.row]
        add(held, *(fill(holding.value) * left[step] * load(grown[step]) for step in steps))
    return [schedule.kept[step] * load(held[n]) for n, step in enumerate(steps)]


class Block:
    """Up to 4 steps of a run, which share a loop over the holdings and stay in registers.

    Attributes:
        units: A row for each step: its unit account, until the slope in that takes its place.
        d_interest: Likewise, the slope in the interest up to it.
    """

    def __init__(self, run: Run, steps: list[Any], units: Any, d_interest: Any) -> None:
        self._run, self._steps, self.units, self.d_interest = run, steps, units, d_interest

    @classmethod
    def on_pages(cls, run: Run, steps: list[Any], page: Any) -> "Block":
        """With the workspace's rows, from a `page` on."""
        return cls(run, steps, run.work.units[page:], run.work.d_interest[page:])

    def read(self) -> None:
        """Write the unit accounts."""
        units = _units(self._run.schedule, self._run.growth, self._steps)
        for n, unit in enumerate(units):
            store(self.units[n], unit)

    def fetch_ahead(self) -> None:
        """Start to bring into the cache what the rules will want of the schedule, two years on."""
        for step in self._steps:
            prefetch(self._run.schedule.steps[step:][2 * LONGEST :])
        prefetch(self._run.d.interest[self._steps[0] :][2 * LONGEST :])

    def pull_back(self) -> None:
        """Pass on the slopes in those accounts to the holdings, and add up those in interest."""
        run, steps = self._run, [*enumerate(self._steps)]
        add_totals(*chain(*((run.d.interest[at:], load(self.d_interest[n])) for n, at in steps)))
        d_units = [run.schedule.kept[step] * load(self.units[n]) for n, step in steps]
        for number, holding in each(run.schedule.readings):
            left, grown = run.schedule.decay[holding.decay :], run.growth[holding.row]
            pairs = [(left[step], d_units[n] * load(grown[step])) for n, step in steps]
            accumulate(run.work.d_funds[number], *chain(*pairs))


def _in_a_row(run: Run, start: Any, count: Any) -> Iterator[Block]:
    for first, size in in_blocks(count, (4, 1)):
        page = plus(start, first, -1)
        yield Block.on_pages(run, [plus(page, 1 + n) for n in range(size)], page)


def _at_events(run: Run) -> Iterator[Block]:
    for first, size in in_blocks(length(run.schedule.events), (4, 2, 1)):
        yield Block.on_pages(run, [run.schedule.events[first:][n].step for n in range(size)], first)


@traced
def read_units(run: Run, start: int, count: int) -> None:
    """Write the unit accounts of so many of a modern contract's steps."""
    for block in _in_a_row(run, start, count):
        in_parts(4 * register(), block.read)
        block.fetch_ahead()


@traced
def pull_units_back(run: Run, start: int, count: int) -> None:
    """The adjoint of `read_units`."""
    for block in _in_a_row(run, start, count):
        block.pull_back()


@traced
def read_events(run: Run) -> None:
    """Write those of all a classic contract's events. One by one, each would wait for memory."""
    for block in _at_events(run):
        in_parts(4 * register(), block.read)


@traced
def pull_events_back(run: Run) -> None:
    """The adjoint of `read_events`."""
    for block in _at_events(run):
        block.pull_back()
