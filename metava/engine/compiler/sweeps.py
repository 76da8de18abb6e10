"""One contract on one tile: a sweep forward for its value, and one back for its slopes.

The slope of the value in `unit` at a step gives everything. Spread over the funds' growth it gives
the deltas. A curve move scales all growth to that step by one number, and the discount factor by
its inverse, so the same slope gives the rhos.

Where rules can jump, the value comes from a sharp run, and the tape from a blended one beside it.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from metava._types import Floats
from metava.engine.compiler import derived, empty_account, kinds
from metava.engine.compiler.derived import SCALE, Stretch, add
from metava.engine.compiler.empty_account import NOT_YET, unless_left
from metava.engine.compiler.funds import (
    Block,
    all_held,
    pull_events_back,
    pull_units_back,
    read_events,
    read_units,
)
from metava.engine.compiler.kinds import CHARGES, CLASSIC_ROWS, DATES, LONGEST, has_event
from metava.engine.compiler.rule_set import STATE_ROWS, RuleSet
from metava.engine.compiler.schedules import Schedules, annuity_ratio, quiet_charges
from metava.engine.contract import annuities
from metava.engine.contract.rules import SIGNS, Flows, Scenario, State, Terms
from metava.engine.contract.starts import deal
from metava.lanes.jit import lean_inline, pasted
from metava.lanes.machine import WIDTH
from metava.lanes.tracing import each_way, in_blocks, loop, plus, scratch, traced, when
from metava.lanes.vectors import (
    Lanes,
    add_to,
    aligned,
    everywhere,
    fill,
    load,
    prefetch,
    store,
)

# The rows of `Workspace.own`: the value's parts, the annuity ratio and the slope in it.
_LIVING, CHARGE = map([*SIGNS].index, ("pv_living_benefit", "pv_risk_charge"))
_RATIO, _D_RATIO = len(SIGNS), len(SIGNS) + 1

# A page of the tape has the state that met a step, and the slopes in that state of the quiet steps
# before it.
_D_QUIET = STATE_ROWS


class Workspace(NamedTuple):
    """Where the sweeps work, on one contract after another."""

    state: Floats
    sharp: Floats  # the state in the sharp run
    d_state: Floats
    own: Floats
    until: Floats  # one row: see `empty_account.py`
    sharp_until: Floats
    units: Floats  # each step's unit account, until the slope in it takes its place
    d_interest: Floats  # for each step
    d_funds: Floats  # a row for each reading, whose sum is the slope in its value
    tape: Floats

    @classmethod
    def blank(cls, schedules: Schedules) -> "Workspace":
        """For any of these."""
        steps, held = schedules.steps.shape[1], schedules.holdings.shape[1]
        rows, number = (
            [*[STATE_ROWS] * 3, _D_RATIO + 1, 1, 1, steps, steps, held],
            schedules.decay.dtype,
        )
        tape = aligned(steps, _D_QUIET + CLASSIC_ROWS, WIDTH, zeros=False, dtype=number)
        return cls._make([*(aligned(count, WIDTH, dtype=number) for count in rows), tape])


class Slopes(NamedTuple):
    """A batch's so far: for all the contracts, or for one."""

    funds: Floats  # in each reading's value
    interest: Floats  # in the interest accumulated to each step
    annuity: Floats  # in each of the terms of each date's annuity ratio


class Run(NamedTuple):
    """One contract on one tile."""

    schedule: Schedules
    growth: Floats  # the tile's
    deflators: Floats
    work: Workspace
    d: Slopes
    greeks: bool


@lean_inline
def _price_annuity(run: Run, step: int) -> None:
    if step > 0 and annuities.buys_annuity(run.schedule.terms, run.schedule.steps[step]):
        store(run.work.own[_RATIO], annuity_ratio(run.schedule, run.growth, step, 0))
        store(run.work.own[_D_RATIO], 0.0)


@lean_inline
def _take_annuity_back(run: Run, step: int) -> None:
    schedule, terms = run.schedule, run.schedule.terms
    if step > 0 and annuities.buys_annuity(terms, schedule.steps[step]):
        place, factor = (
            annuities.place_of(terms, step),
            annuities.factor_at(terms, run.growth, step),
        )
        ratios, d_ratio = schedule.annuity_ratios[place, 0], load(run.work.own[_D_RATIO])
        d = run.d.annuity[place]
        annuities.add_slopes(terms, ratios, schedule.durations, factor, d_ratio, d)


@traced
def _open(terms: Terms, live: Floats, work: Workspace) -> None:
    def open_rows(rows: range) -> None:
        derived.write_opening_rows(work.state, terms, live, rows)
        for row in rows:
            store(work.d_state[row], fill(0.0))

    open_rows(range(CLASSIC_ROWS))
    modern = np.where(terms.classic, False, True)
    when(modern, open_rows, range(CLASSIC_ROWS, len(RuleSet.of(terms).state)))
    for row in range(len(SIGNS)):
        store(work.own[row], fill(0.0))


@traced
def net_value(own: Floats) -> Lanes:
    """Benefits less charges, from the parts that a sweep left."""
    return sum(sign * load(own[row]) for row, sign in enumerate(SIGNS.values()))


class _Over:
    """A run over one stretch, in a traced function. Steps count from its start."""

    def __init__(self, stretch: Any, run: Run) -> None:
        self.work, self.tape = run.work, run.work.tape[stretch.page :]
        self.units, self.d_interest = (
            run.work.units[stretch.page :],
            run.work.d_interest[stretch.page :],
        )
        self._by_path, self._deflators = run.schedule.terms.by_path, run.deflators[stretch.start :]
        self._row: Any = None  # of `units`, if not the step's own

    def scenario(self, n: Any) -> Scenario:
        """That of a step whose unit account has been read."""
        rates = each_way(lambda: {"deflator": load(self._deflators[n]) if self._by_path else 1.0})
        unit = self.units[n if self._row is None else self._row]
        return Scenario(load(unit), load(self.work.own[_RATIO]), **rates)

    def back(self, rules: Stretch, order: Iterator[Any] | None = None) -> Iterator[Flows]:
        """Each step's flows. The slope in its unit account takes that account's place."""
        state, d_state = self.work.state, self.work.d_state
        for n, flows, d in rules.back(state, self.scenario, self.tape, d_state, order):
            add(self.work.own[_D_RATIO:], d.annuity_ratio)
            row = n if self._row is None else self._row
            # More interest up to a step grows its unit account, and discounts what it pays.
            store(self.d_interest[row], d.unit * load(self.units[row]) - derived.net(flows))
            store(self.units[row], d.unit)
            yield flows

    def through_blocks(self, stretch: Any, run: Run) -> Iterator[Any]:
        """Quiet steps, whose funds are read just before them and pulled back just after."""
        for first, size in in_blocks(stretch.length, (4, 3, 1)):  # A year has 12, or 11.
            self.units, self.d_interest = scratch(size), scratch(size)
            steps = [plus(stretch.start, first, n) for n in range(size)]
            block = Block(run, steps, self.units, self.d_interest)
            block.read()
            for self._row in loop(size):
                yield plus(first, self._row)
                prefetch(run.schedule.steps[steps[0] :][self._row :][2 * LONGEST :])
            when(run.greeks, block.pull_back)

    def add_parts(self, each_step: Iterator[Flows]) -> None:
        """Add what the steps pay to the value."""
        paid = scratch(len(SIGNS))
        for flows in each_step:
            add(paid, *(getattr(flows, name) for name in SIGNS))
        add(self.work.own, *(load(paid[row]) for row in range(len(SIGNS))))


@pasted
def sweep_classic(run: Run, live: Floats) -> None:
    """Leave the value's parts on `run.work.own`, and add to the slopes `run.d`.

    Stretches that change no state give their slopes at once, while their funds are at hand.
    """
    terms, steps, stretches = run.schedule.terms, run.schedule.steps, run.schedule.stretches
    _open(terms, live, run.work)
    _price_annuity(run, terms.last_step)
    read_events(run)
    for stretch in stretches:
        if has_event(stretch):
            _take_event(terms, steps, stretch, run)
        elif stretch.kind != CHARGES:
            _take_quiet(terms, steps, stretch, run)
        else:
            _take_charges(stretch, run)
    for place in range(len(stretches) * run.greeks - 1, -1, -1):
        _take_event_back(terms, steps, stretches[np.uint32(place)], run)
    if run.greeks:
        pull_events_back(run)
    _take_annuity_back(run, terms.last_step)


@derived.compiled(*kinds.EVENTS)
def _take_event(terms: Terms, steps: Any, stretch: Any, run: Run) -> None:
    rules, over = Stretch(terms, steps, stretch), _Over(stretch, run)
    for row in map(State._fields.index, rules.changes):
        store(over.tape[0][_D_QUIET + row], load(run.work.d_state[row]))
        store(run.work.d_state[row], 0.0)
    over.add_parts(flows for _, flows in rules.forward(run.work.state, over.scenario, over.tape))


@derived.compiled(*kinds.EVENTS)
def _take_event_back(terms: Terms, steps: Any, stretch: Any, run: Run) -> None:
    rules, over = Stretch(terms, steps, stretch), _Over(stretch, run)
    for _ in over.back(rules):
        pass
    for row in map(State._fields.index, rules.changes):
        add(run.work.d_state[row:], load(over.tape[0][_D_QUIET + row]))


@derived.compiled(*kinds.QUIET_KINDS)
def _take_quiet(terms: Terms, steps: Any, stretch: Any, run: Run) -> None:
    over = _Over(stretch, run)
    over.add_parts(over.back(Stretch(terms, steps, stretch), over.through_blocks(stretch, run)))


@lean_inline
def _take_charges(stretch: Any, run: Run) -> None:
    schedule, work = run.schedule, run.work
    scale, charges = load(work.state[SCALE]), fill(0.0)
    for number, holding in enumerate(all_held(schedule)):
        on_one = quiet_charges(schedule, run.growth, holding, stretch)
        if number < len(schedule.holdings):
            charges += holding.value * on_one
        if run.greeks:
            add_to(work.d_funds[number], 0.0 - scale * on_one)
    store(work.own[CHARGE], load(work.own[CHARGE]) + scale * charges)
    store(work.d_state[SCALE], load(work.d_state[SCALE]) - charges)


@pasted
def sweep_modern(run: Run, live: Floats, tile: int) -> None:
    """Likewise. Its rules take a few lanes at a time, so the funds are read first, for all."""
    schedule, work, deflators = run.schedule, run.work, run.deflators
    terms, steps = schedule.terms, schedule.steps
    _open(terms, live, work)
    derived.write_opening_state(work.sharp, terms, live)
    deal(terms, schedule.starts, live, tile, work.state)
    deal(terms, schedule.starts, live, tile, work.sharp)
    valuing, taping, taped, read = True, run.greeks, 0, 1
    store(work.until[0], NOT_YET if taping else 0.0)
    store(work.sharp_until[0], NOT_YET)
    for stretch in schedule.stretches:
        if stretch.kind in DATES and terms.becomes_annuity:
            valuing &= empty_account.goes_on(terms, stretch, work.sharp, work.sharp_until)
            taping &= empty_account.goes_on(terms, stretch, work.state, work.until)
            if not (valuing or taping):
                break
        if read < stretch.start + stretch.length:
            count = min(LONGEST, terms.last_step + 1 - read)
            read_units(run, read, count)
            read += count
        _price_annuity(run, stretch.start)
        if valuing:
            _advance_sharply(terms, steps, stretch, run)
        if taping:
            _record(terms, steps, stretch, run)
            taped += 1
    if terms.becomes_annuity:
        empty_account.add_value(
            schedule, work.sharp_until, deflators, work.sharp, work.own[_LIVING]
        )
    if terms.becomes_annuity and run.greeks:
        empty_account.add_slopes(
            schedule, work.until, deflators, work.state, work.d_state, run.d.interest
        )
    unpassed = 0  # steps
    for place in range(taped - 1, -1, -1):
        stretch = schedule.stretches[np.uint32(place)]
        _price_annuity(run, stretch.start)
        _take_back(terms, steps, stretch, run)
        _take_annuity_back(run, stretch.start)
        unpassed += stretch.length
        if unpassed >= LONGEST or place == 0:
            count = LONGEST if place else unpassed
            unpassed -= count
            pull_units_back(run, stretch.start + unpassed, count)


@derived.compiled(*kinds.MODERN_KINDS)
def _advance_sharply(terms: Terms, steps: Any, stretch: Any, run: Run) -> None:
    rules, over = Stretch(terms, steps, stretch), _Over(stretch, run)
    each_step = (flows for _, flows in rules.forward(run.work.sharp, over.scenario))
    unless_left(stretch, run.work.sharp_until, over.add_parts, each_step)


@derived.compiled(*kinds.MODERN_KINDS)
def _record(terms: Terms, steps: Any, stretch: Any, run: Run) -> None:
    rules, over = Stretch(terms, steps, stretch, True), _Over(stretch, run)
    unless_left(stretch, run.work.until, rules.record, run.work.state, over.scenario, over.tape)


@derived.compiled(*kinds.MODERN_KINDS)
def _take_back(terms: Terms, steps: Any, stretch: Any, run: Run) -> None:
    rules, over = Stretch(terms, steps, stretch, True), _Over(stretch, run)

    def take_back() -> None:
        for _ in over.back(rules):
            pass

    def pass_nothing_back() -> None:
        for n in loop(rules.length):
            store(over.units[n], 0.0)
            store(over.d_interest[n], 0.0)

    unless_left(stretch, run.work.until, take_back)
    when(everywhere(load(run.work.until[0]) <= stretch.start), pass_nothing_back)
