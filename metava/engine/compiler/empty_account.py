"""A shortcut: once its account is empty, a lifetime benefit is an annuity.

The rules take a `line` of lanes at a time, and leave such a part of a tile once all its accounts
are empty. A row, `until`, has the step from which each lane is an annuity. That spares up to half
of the steps. `shortcuts.allows_annuity` says whether the rules allow it.
"""

from typing import Any

import numpy as np

from metava._types import Floats
from metava.engine.compiler.schedules import Schedules
from metava.engine.contract.rules import State, Terms
from metava.lanes.jit import lean_inline
from metava.lanes.tracing import in_parts, line, traced, when
from metava.lanes.vectors import Lanes, everywhere, fill, load, minimum, store, total, where

NOT_YET = 1e6
_SCALE, _FUNDED, _WAITING, _DEATH_BASE = map(
    State._fields.index, ("scale", "funded", "waiting", "death_base")
)
_PERSISTENCY, _AMOUNT, _SHARE = map(State._fields.index, ("persistency", "amount", "empty_share"))


@lean_inline
def goes_on(terms: Terms, stretch: Any, page: Floats, until: Floats) -> bool:
    """Mark the parts for which only lifetime withdrawals are left. Whether any other remains."""
    _mark(terms, stretch, page, until)
    return total(load(until[0])) >= NOT_YET


@traced
def _mark(terms: Terms, stretch: Any, page: Floats, until: Floats) -> None:
    def mark() -> None:
        left = load(page[_SCALE]) + load(page[_FUNDED]) + load(page[_WAITING])
        insured = np.where(terms.own_death_base, load(page[_DEATH_BASE]), 1.0)
        left += np.where(terms.ends_when_empty, 0.0, np.where(terms.death_benefit, insured, 0.0))
        when(everywhere(left <= 0.0), store, until[0], minimum(load(until[0]), stretch.start))

    in_parts(line(), mark)


def unless_left(stretch: Any, until: Floats, function: Any, *arguments: Any) -> None:
    """Call a function on a part of a tile, if that still needs the rules."""
    when(everywhere(load(until[0]) > stretch.start), function, *arguments)


@lean_inline
def add_value(
    schedule: Schedules, until: Floats, deflators: Floats, page: Floats, paid: Floats
) -> None:
    """Add the annuity's present value to the row `paid`."""
    price = fill(0.0)
    for number in range(schedule.terms.last_step, _first(until) - 1, -1):  # Small amounts first.
        if schedule.payments[number]:
            price += _payment(schedule, number, until, deflators)
    amount = load(page[_AMOUNT]) * load(page[_SHARE])
    store(paid, load(paid) + price * load(page[_PERSISTENCY]) * amount)


@lean_inline
def add_slopes(
    schedule: Schedules,
    until: Floats,
    deflators: Floats,
    page: Floats,
    d_page: Floats,
    d_interest: Floats,
) -> None:
    """Start the sweep back, with the annuity's slopes in the state and in each step's interest."""
    staying, amount, share = load(page[_PERSISTENCY]), load(page[_AMOUNT]), load(page[_SHARE])
    price, paid = fill(0.0), staying * amount * share
    for number in range(_first(until), schedule.terms.last_step + 1):
        if schedule.payments[number]:
            payment = _payment(schedule, number, until, deflators)
            price += payment
            d_interest[number] -= total(paid * payment)
    store(d_page[_PERSISTENCY], price * amount * share)
    store(d_page[_AMOUNT], price * staying * share)
    store(d_page[_SHARE], price * staying * amount)


@lean_inline
def _first(until: Floats) -> int:
    first = NOT_YET
    for step in until[0]:
        first = min(first, step)
    return int(first)


@lean_inline
def _payment(schedule: Schedules, number: int, until: Floats, deflators: Floats) -> Lanes:
    """The present value of a step's part of 1 a year, in the lanes that are annuities by then."""
    deflator = load(deflators[number]) if schedule.terms.by_path else fill(1.0)
    paid = schedule.payments[number] * deflator
    return where(load(until[0]) > number, 0.0, paid)
