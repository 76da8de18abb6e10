"""From the funds' growth to a stretch's unit accounts, and their slopes back to the funds.

Holdings are taken a few at a time, with code for each number of them. Their amounts, addresses and
slopes then stay in registers over the stretch, and a step is little but multiply-adds.
"""

from collections.abc import Iterator
from typing import Any

from metava._jit import lean_inline
from metava._lanes import FOLDED, accumulate, add_folded, fill, load, store
from metava._tracing import loop, scratch, traced
from metava._types import Floats
from metava.engine.derived import STATE_ROWS
from metava.engine.schedules import Schedules

UNIT = STATE_ROWS
"""The row of a tape's page that has its step's unit account."""
_FEW = 5


@lean_inline
def read_funds(schedule: Schedules, growth: Floats, stretch: Any, pages: Floats) -> None:
    """Write each step's `Scenario.unit` on its page."""
    holdings, steps = schedule.holdings, schedule.steps
    for first in range(0, len(holdings), _FEW):
        count = min(len(holdings) - first, _FEW)
        _read(holdings[first:], count, schedule.decay, growth, steps, stretch, pages, min(first, 1))


@lean_inline
def spread_slopes(
    schedule: Schedules, growth: Floats, stretch: Any, d_steps: Floats, d_funds: Floats
) -> None:
    """The adjoint of `read_funds`. Each step's slope is the first row of its page in `d_steps`."""
    readings, steps = schedule.readings, schedule.steps
    for first in range(0, len(readings), _FEW):
        count, sums = min(len(readings) - first, _FEW), d_funds[FOLDED * first :]
        _spread(readings[first:], count, schedule.decay, growth, steps, stretch, d_steps, sums)


@traced
def _read(
    holdings: Any,
    count: Any,
    decay: Any,
    growth: Any,
    steps: Any,
    stretch: Any,
    pages: Any,
    add: Any,
) -> None:
    steps = steps[stretch.start :]
    for adding in (False, True):
        for _ in loop(add == int(adding)):
            for few in _each_count(holdings, count, decay, growth, stretch):
                amounts = [fill(holdings[number].value) for number in range(len(few))]
                for n in loop(stretch.length):
                    unit = sum(
                        amount * left[n] * load(grown[n])
                        for amount, (left, grown) in zip(amounts, few, strict=True)
                    )
                    unit *= steps[n].kept
                    store(pages[n][UNIT], unit + load(pages[n][UNIT]) if adding else unit)


@traced
def _spread(
    holdings: Any,
    count: Any,
    decay: Any,
    growth: Any,
    steps: Any,
    stretch: Any,
    d_steps: Any,
    d_funds: Any,
) -> None:
    steps = steps[stretch.start :]
    for few in _each_count(holdings, count, decay, growth, stretch):
        sums = scratch(len(few))
        for n in loop(stretch.length):
            d_unit = steps[n].kept * load(d_steps[n][0])
            for number, (left, grown) in enumerate(few):
                accumulate(sums[number], left[n], d_unit * load(grown[n]))
        for number in range(len(few)):
            add_folded(d_funds[FOLDED * number :], sums[number])


def _each_count(holdings: Any, count: Any, decay: Any, growth: Any, stretch: Any) -> Iterator[Any]:
    """Each holding's decay and growth from the stretch's start, for whichever `count` it is."""
    for size in range(1, _FEW + 1):
        for _ in loop(count == size):
            held = [holdings[number] for number in range(size)]
            start = stretch.start
            yield [(decay[h.decay :][start:], growth[h.row][start:]) for h in held]
