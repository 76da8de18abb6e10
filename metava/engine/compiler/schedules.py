"""All that is the same on every path, worked out once for each contract.

A contract's life is cut at its *events*: the steps where the rules change its state or pay a living
benefit. The *quiet* steps between them only pay death benefits and charges.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from metava._types import Bools, Floats, Ints
from metava.engine.compiler import kinds
from metava.engine.compiler.derived import classic_effects, modern_effects
from metava.engine.compiler.kinds import CHARGES, DATES, LONGEST, STRETCH, has_event
from metava.engine.compiler.rule_set import RuleSet
from metava.engine.contract.annuities import (
    buys_annuity,
    factor_at,
    place_of,
    price_annuity,
    ratio_at,
)
from metava.engine.contract.calendar import mark_bases, mark_choices, mark_years
from metava.engine.contract.lives import Basis, alive_at, lives_of
from metava.engine.contract.rules import STEP, Terms
from metava.engine.contract.starts import start_ages
from metava.engine.contract.terms import Contracts
from metava.engine.layout import Mix
from metava.engine.rates import Rates
from metava.lanes.jit import F, copy_of, lean_inline, lean_kernel, pasted, record, with_floats
from metava.lanes.machine import SINGLE, WIDTH
from metava.lanes.vectors import Lanes, aligned, fill, load, padded, store
from metava.portfolio.catalogue import Living

HOLDING = record(("value", float), ("row", np.uint32), ("decay", np.uint32))


class Schedules(NamedTuple):
    """The schedules of some contracts. All but `decay`, `durations` and `usual` have a row each.

    Attributes:
        terms: With the product's `CURVES`, and those of the `RuleSet`.
        holdings: Amounts in rows of the growth table. The first `counts[row, 0]` are the account.
        readings: The same array, of which the first `counts[row, 2]` get slopes.
        decay: What a fund's fee leaves of 1 at each step, for one distinct fee after another.
        kept: The share of the account that the fees on it have left at each step.
        steps: `STEP` records, from an unused step 0.
        stretches: `STRETCH` records, in the first `counts[row, 1]` places.
        events: The steps of a classic contract's, in the first `counts[row, 3]`.
        charges: The present value of each step's risk charge, for 1 in the funds before fees.
            The account is linear in the funds between events, so quiet steps need no rule for it.
        early_charges: The same for the steps until `scale` first changes, whose `charge_rate`
            is then 0: the sum of the growth over the paths is enough for them.
        payments: The present value of each step's part of 1 a year, for `empty_account.py`.
        annuity_ratios, durations: For an income benefit; see `annuities.py`.
        starts: For a lifetime benefit; see `starts.py`.
        usual: Whether to take the code for `kinds.USUAL`.
    """

    terms: Terms
    holdings: np.ndarray
    readings: np.ndarray
    decay: Floats
    kept: Floats
    steps: np.ndarray
    stretches: np.ndarray
    events: np.ndarray
    charges: Floats
    early_charges: Floats
    payments: Floats
    annuity_ratios: Floats
    durations: Floats
    counts: Ints
    starts: np.ndarray
    usual: bool


@pasted  # Numba cannot return a record inside a tuple from a real call.
def schedule_at(schedules: Schedules, row: int, slopes: bool = True) -> Schedules:
    """One contract's row of each array. Without `slopes`, it has no readings."""
    return Schedules(
        schedules.terms[row],
        schedules.holdings[row, : schedules.counts[row, 0]],
        schedules.readings[row, : schedules.counts[row, 2] * slopes],
        schedules.decay,
        schedules.kept[row],
        schedules.steps[row],
        schedules.stretches[row, : schedules.counts[row, 1]],
        schedules.events[row, : schedules.counts[row, 3]],
        schedules.charges[row],
        schedules.early_charges[row],
        schedules.payments[row],
        schedules.annuity_ratios[row],
        schedules.durations,
        schedules.counts[row],
        schedules.starts[row],
        schedules.usual,
    )


@pasted
def steps_of(stretch: Any) -> range:
    """Its steps' numbers. They are unsigned, which spares the test for a negative index."""
    return range(stretch.start, stretch.start + stretch.length)


@lean_inline
def quiet_charges(schedule: Schedules, growth: Floats, holding: Any, stretch: Any) -> Lanes:
    """The present value of a stretch's charges on a tile, for 1 in a holding."""
    charges, left, grown = fill(0.0), schedule.decay[holding.decay :], growth[holding.row]
    if schedule.terms.by_path:  # Tested outside the loops, which the compiler does not do.
        for step in steps_of(stretch):
            deflator = load(growth[schedule.terms.rates_row, step])
            charges += schedule.charges[step] * left[step] * load(grown[step]) * deflator
    else:
        for step in steps_of(stretch):
            charges += schedule.charges[step] * left[step] * load(grown[step])
    return charges


@lean_inline
def annuity_ratio(schedule: Schedules, growth: Floats, step: int, curve: int) -> Lanes:
    """`Scenario.annuity_ratio` on a tile, on the curve itself (0) or on a shocked one."""
    terms, ratios = schedule.terms, schedule.annuity_ratios[place_of(schedule.terms, step), curve]
    return ratio_at(terms, ratios, schedule.durations, factor_at(terms, growth, step))


def build_schedules(
    contracts: Contracts,
    mix: Mix,
    basis: Basis,
    rates: Rates,
    number: np.dtype,
    early: bool = True,
    every_step: bool = False,
) -> Schedules:
    """For lanes of this type of `number`. All is worked out in doubles, and rounded once.

    Without `early`, all charges are taken path by path. `every_step` makes each an event.
    """
    terms = np.ascontiguousarray(contracts.terms)
    shape = len(terms), padded(int(terms["last_step"].max(initial=0)) + 1)
    holdings, counts, fees = _holdings(contracts, mix, shape[1])
    parts = (
        terms.astype(with_floats(terms.dtype, number), copy=False),
        np.ascontiguousarray(contracts.own),
        basis.curves.astype(with_floats(basis.curves.dtype, number))[terms["entry"]],
    )
    kind = _side_by_side(*(part.dtype for part in parts))
    joined = np.empty((len(terms), kind.itemsize), np.uint8)
    each = [part.view(np.uint8).reshape(-1, part.itemsize) for part in parts]
    np.concatenate(each, axis=1, out=joined[:, : sum(part.itemsize for part in parts)])
    ends = terms["last_step"][terms["exercises"] | terms["no_lapse_guarantee"]]
    prices = 1 + -(-ends.max(initial=0) // 12), 1 + len(rates.shocked) + len(rates.slope)
    schedules = Schedules(
        joined.view(kind)[:, 0],
        holdings,
        holdings,
        aligned(len(fees) * shape[1], zeros=False, dtype=number),
        aligned(*shape, dtype=number),
        aligned(*shape, zeros=False, dtype=with_floats(STEP, number)),
        np.empty(shape, STRETCH),
        np.empty(shape, record(("step", np.uint32))),
        np.zeros(shape, number),
        np.zeros(shape),
        np.zeros(shape, number),
        np.zeros((len(terms), *prices, len(rates.durations))),
        rates.durations,
        counts,
        start_ages(terms, basis),
        number == SINGLE and kinds.is_usual(terms, basis.curves),  # Each kernel is slow to compile.
    )
    _compound(fees[:, None] ** np.arange(WIDTH + 1), schedules.decay.reshape(-1, shape[1]))
    for_rules(_fill, schedules)(schedules, terms, basis, rates, early, every_step)
    return schedules


def for_rules(kernel: F, schedules: Schedules) -> F:
    """The kernel, compiled for these schedules' rules and precision."""
    return copy_of(kernel, f"{RuleSet.of(schedules.terms).key}_{schedules.decay.dtype}")


@cache
def _side_by_side(*parts: np.dtype) -> np.dtype:
    """The type of records whose bytes were joined."""
    starts = np.cumsum([0, *(part.itemsize for part in parts)]).tolist()
    fields = {
        name: (own, start + offset)
        for part, start in zip(parts, starts, strict=False)
        for name, (own, offset, *_) in (part.fields or {}).items()
    }
    formats, offsets = zip(*fields.values(), strict=True)
    layout = {"names": [*fields], "formats": formats, "offsets": offsets}
    return np.dtype((np.record, np.dtype(layout, align=True)))  # type: ignore[call-overload]


def remixed(schedules: Schedules, contracts: Contracts, mix: Mix, wanted: Bools) -> Schedules:
    """The same with another `mix`. Contracts that are not `wanted` have nothing to run."""
    holdings, counts, _ = _holdings(contracts, mix, schedules.steps.shape[1])
    counts[:, 1::2] = schedules.counts[:, 1::2]
    return schedules._replace(holdings=holdings, readings=holdings, counts=counts * wanted[:, None])


def _holdings(contracts: Contracts, mix: Mix, steps: int) -> tuple[np.ndarray, Ints, Floats]:
    """`Schedules.holdings`; their `counts`, with room for a stretch at each step; and the fees."""
    held, decay = contracts.fund_values > 0, np.zeros(contracts.fund_decay.shape, int)
    fees, places = np.unique(contracts.fund_decay[held], return_inverse=True)
    decay[held] = steps * places
    holdings = np.empty((len(decay), len(mix.rows)), HOLDING)
    counts = np.tile([0, steps, 0, steps], (len(decay), 1))
    _hold(np.ascontiguousarray(contracts.fund_values), decay, mix, holdings, counts)
    return holdings, counts, fees


@lean_kernel
def _hold(values: Floats, decay: Ints, mix: Mix, holdings: np.ndarray, counts: Ints) -> None:
    for row in range(len(values)):
        held = 0
        for place, fund in enumerate(mix.funds):
            # A book may lack some of the market's funds.
            value = values[row, fund] * mix.shares[place] if fund < values.shape[1] else 0.0
            if value > 0:
                new, held = holdings[row, held], held + 1
                new.value, new.row, new.decay = value, mix.rows[place], decay[row, fund]
                counts[row, 0] += place < mix.counted
                counts[row, 2] += place < mix.read


@lean_kernel
def _compound(powers: Floats, decay: Floats) -> None:
    """Each fee's powers for all the steps, from the first `WIDTH` + 1."""
    for fee in range(len(decay)):
        left = load(powers[fee])
        for step in range(0, decay.shape[1], WIDTH):
            store(decay[fee, step:], left)
            left *= powers[fee, WIDTH]


@lean_kernel
def _fill(
    schedules: Schedules,
    exact: np.ndarray,
    basis: Basis,
    rates: Rates,
    early: bool,
    every_step: bool,
) -> None:
    for row in range(len(schedules.terms)):
        schedule, terms = schedule_at(schedules, row), exact[row]
        mark_years(terms, schedule.steps, basis.steps_per_year)
        _weigh(terms, schedule, basis, rates)
        if terms.classic:
            schedule.counts[1], schedule.counts[3] = _cut(
                schedule, terms.roll_up, early, every_step
            )
        else:
            mark_bases(terms, schedule.steps)
            mark_choices(terms, schedule.steps, schedule.starts, basis)
            schedule.counts[1], schedule.counts[3] = _cut_at_dates(schedule, every_step), 0
        for number in range(1, (terms.last_step + 1) * (terms.living == Living.INCOME)):
            if buys_annuity(schedule.terms, schedule.steps[number]):
                ratios = schedule.annuity_ratios[place_of(schedule.terms, number)]
                price_annuity(basis, rates, terms, number, schedule.steps[number].rate, ratios)


@lean_inline
def _weigh(terms: np.record, schedule: Schedules, basis: Basis, rates: Rates) -> None:
    """The fees on the account, deaths and discounting."""
    lives, step_years = lives_of(basis, terms), rates.step_years
    fee_years = 1.0 if basis.fees_on_anniversaries else step_years
    kept_by_fee = 1 - fee_years * terms.insurance_fee
    alive, charge_rate = terms.lives, fee_years * terms.rider_fee / kept_by_fee
    kept = schedule.kept[0] = 1.0
    for number in range(1, terms.last_step + 1):
        step = schedule.steps[np.uint32(number)]
        fees_due = step.anniversary or not basis.fees_on_anniversaries
        kept *= kept_by_fee if fees_due else 1.0
        schedule.kept[number], step.charge_rate = kept, charge_rate if fees_due else 0.0
        before, alive = alive, terms.lives * alive_at(lives, terms.age + number * step_years)
        step.death_weight = rates.discount[number] * (before - alive)
        step.living_weight = rates.discount[number] * alive


@lean_inline
def _cut(
    schedule: Schedules, yearly_roll_up: float, early: bool, every_step: bool
) -> tuple[int, int]:
    """List and count the stretches that need the paths, and the events. Share out the charges."""
    terms, stretches, count, page, roll_up = schedule.terms, schedule.stretches, 0, 0, 1.0
    for number in range(1, terms.last_step + 1):
        step = schedule.steps[number]
        charge = step.living_weight * step.charge_rate * schedule.kept[number]
        schedule.early_charges[number], schedule.charges[number] = (
            early * charge,
            (1 - early) * charge,
        )
        step.charge_rate *= not early
        roll_up *= yearly_roll_up if step.anniversary else 1.0
        step.roll_up = 1.0
        dated = step.anniversary or step.renews or step.last  # No other step is an event.
        acts, step.moves_money = classic_effects(terms, step) if dated else (False, False)
        early &= not step.moves_money
        if acts or every_step or step.last or (roll_up != 1 and terms.death_benefit):
            step.roll_up, roll_up = roll_up, 1.0
            kind = int(kinds.event_kind(terms, step, early))
        elif terms.death_benefit:
            kind = int(kinds.quiet_kind(terms, step, early))
        elif step.charge_rate:
            kind = CHARGES
        else:
            continue
        last = stretches[max(count - 1, 0)]
        is_full = last.length == LONGEST and kind != CHARGES
        if count == 0 or kind != last.kind or has_event(last) or is_full:
            last, count = stretches[count], count + 1
            last.kind, last.start, last.page = kind, number, page
        last.length = number + 1 - last.start
        schedule.events[page].step = number
        page += has_event(last)
    return count, page


@lean_inline
def _cut_at_dates(schedule: Schedules, every_step: bool) -> int:
    """The same for a contract that is not classic, whose state may change in any step."""
    stretches, count, terms, last = schedule.stretches, 0, schedule.terms, schedule.stretches[0]
    # The two months between quarters would not repay a stretch of their own.
    quarterly = max(terms.fees_a_year, terms.death_fees_a_year) > 2
    for number in range(1, schedule.terms.last_step + 1):
        step = schedule.steps[np.uint32(number)]
        step.moves_money = modern_effects(schedule.terms, step)[1]
        schedule.payments[number] = step.withdraws * step.living_weight * schedule.terms.instalment
        kind = int(kinds.modern_kind(schedule.terms, step, False))
        kind = kinds.MONTH if kind == kinds.LAPSING and quarterly else kind
        if count == 0 or every_step or kind in DATES or kind != last.kind:
            last, count = stretches[count], count + 1
            last.kind, last.start, last.page = kind, number, number - 1
        last.length = number + 1 - last.start
    return count
