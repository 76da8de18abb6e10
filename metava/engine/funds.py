"""From the funds' growth to a stretch's unit accounts, and their slopes back to the funds.

Holdings are taken a few at a time, with code for each number of them. Their amounts, addresses and
slopes then stay in registers over the stretch, and a step is little but multiply-adds.
"""

from collections.abc import Iterator
from typing import Any

from metava._jit import lean_inline
from metava._lanes import FOLDED, Lanes, accumulate, add_folded, fill, load, store
from metava._tracing import loop, scratch, traced
from metava._types import Floats
from metava.engine.derived import STATE_ROWS
from metava.engine.schedules import Schedules

UNIT = STATE_ROWS
"""The row of a tape's page that has its step's unit account."""
_FEW = 5


class _Few:
    """Some holdings over one stretch, in a function that is traced. Steps count from its start."""

    def __init__(
        self, size: int, holdings: Any, decay: Any, growth: Any, steps: Any, stretch: Any
    ) -> None:
        held, start = [holdings[number] for number in range(size)], stretch.start
        self._amounts = [fill(holding.value) for holding in held]
        self._rows = [(decay[h.decay :][start:], growth[h.row][start:]) for h in held]
        self._steps, self._slopes = steps[start:], scratch(size)

    @classmethod
    def each(cls, count: Any, *given: Any) -> Iterator["_Few"]:
        """The first `count` holdings, up to `_FEW`. The loop's body is compiled for each size."""
        for size in range(1, _FEW + 1):
            for _ in loop(count == size if size < _FEW else count >= size):
                yield cls(size, *given)

    def unit(self, n: Any) -> Lanes:
        """Their part of `Scenario.unit`."""
        pairs = zip(self._amounts, self._rows, strict=True)
        return self._steps[n].kept * sum(x * left[n] * load(row[n]) for x, (left, row) in pairs)

    def pull_back(self, n: Any, d_unit: Lanes) -> None:
        """The adjoint of `unit`."""
        d_unit = self._steps[n].kept * d_unit
        for number, (left, row) in enumerate(self._rows):
            accumulate(self._slopes[number], left[n], d_unit * load(row[n]))

    def add_slopes(self, d_funds: Any) -> None:
        """Those in the holdings' values, from all the steps that were pulled back."""
        for number in range(len(self._rows)):
            add_folded(d_funds[FOLDED * number :], self._slopes[number])


@lean_inline
def read_funds(schedule: Schedules, growth: Floats, stretch: Any, pages: Floats) -> None:
    """Write each step's unit account on its page."""
    for first in range(0, len(schedule.holdings), _FEW):
        rest = schedule.holdings[first:]
        _read(first, pages, len(rest), rest, schedule.decay, growth, schedule.steps, stretch)


@lean_inline
def spread_slopes(
    schedule: Schedules, growth: Floats, stretch: Any, d_steps: Floats, d_funds: Floats
) -> None:
    """The adjoint of `read_funds`. Each step's slope is the first row of its page in `d_steps`."""
    for first in range(0, len(schedule.readings), _FEW):
        rest, sums = schedule.readings[first:], d_funds[FOLDED * first :]
        _spread(d_steps, sums, len(rest), rest, schedule.decay, growth, schedule.steps, stretch)


@traced
def _read(
    done: Any,
    pages: Any,
    count: Any,
    holdings: Any,
    decay: Any,
    growth: Any,
    steps: Any,
    stretch: Any,
) -> None:
    for adding in (False, True):
        for _ in loop(done > 0 if adding else done == 0):
            for few in _Few.each(count, holdings, decay, growth, steps, stretch):
                for n in loop(stretch.length):
                    unit, row = few.unit(n), pages[n][UNIT]
                    store(row, unit + load(row) if adding else unit)


@traced
def _spread(
    d_steps: Any,
    d_funds: Any,
    count: Any,
    holdings: Any,
    decay: Any,
    growth: Any,
    steps: Any,
    stretch: Any,
) -> None:
    for few in _Few.each(count, holdings, decay, growth, steps, stretch):
        for n in loop(stretch.length):
            few.pull_back(n, load(d_steps[n][0]))
        few.add_slopes(d_funds)
