"""A shortcut: once its account is empty on all of a tile's paths, a lifetime benefit is an annuity.

That spares about half of its steps. `shortcuts.allows_annuity` says whether the rules allow it.
"""

from metava._types import Floats
from metava.engine.compiler.schedules import Schedules
from metava.engine.contract.rules import State
from metava.lanes.jit import lean_inline
from metava.lanes.vectors import Lanes, fill, load, store, total

_SCALE, _FUNDED, _WAITING, _DEATH_BASE = map(
    State._fields.index, ("scale", "funded", "waiting", "death_base")
)
_PERSISTENCY, _AMOUNT, _SHARE = map(State._fields.index, ("persistency", "amount", "empty_share"))


@lean_inline
def is_annuity(schedule: Schedules, page: Floats) -> bool:
    """Whether, from the state on `page`, only lifetime withdrawals are left."""
    terms, left = schedule.terms, load(page[_SCALE]) + load(page[_FUNDED]) + load(page[_WAITING])
    if terms.death_benefit and not terms.ends_when_empty:
        left += load(page[_DEATH_BASE]) + (0.0 if terms.own_death_base else 1.0)
    return total(left) == 0


@lean_inline
def add_value(
    schedule: Schedules, step: int, deflators: Floats, page: Floats, paid: Floats
) -> None:
    """Add the annuity's present value to the row `paid`."""
    price = fill(0.0)
    for number in range(step, schedule.terms.last_step + 1):
        if schedule.steps[number].withdraws:
            price += _payment(schedule, number, deflators)
    amount = load(page[_AMOUNT]) * load(page[_SHARE])
    store(paid, load(paid) + price * load(page[_PERSISTENCY]) * amount)


@lean_inline
def add_slopes(
    schedule: Schedules,
    step: int,
    deflators: Floats,
    page: Floats,
    d_page: Floats,
    d_interest: Floats,
) -> None:
    """Start the sweep back, with the annuity's slopes in the state and in each step's interest."""
    staying, amount, share = load(page[_PERSISTENCY]), load(page[_AMOUNT]), load(page[_SHARE])
    price, paid = fill(0.0), staying * amount * share
    for number in range(step, schedule.terms.last_step + 1):
        if schedule.steps[number].withdraws:
            payment = _payment(schedule, number, deflators)
            price += payment
            d_interest[number] -= total(paid * payment)
    store(d_page[_PERSISTENCY], price * amount * share)
    store(d_page[_AMOUNT], price * staying * share)
    store(d_page[_SHARE], price * staying * amount)


@lean_inline
def _payment(schedule: Schedules, number: int, deflators: Floats) -> Lanes:
    """The present value of a step's part of 1 a year."""
    deflator = load(deflators[number]) if schedule.terms.by_path else fill(1.0)
    return schedule.steps[number].living_weight * schedule.terms.instalment * deflator
