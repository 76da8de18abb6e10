"""One contract on one tile: a sweep forward for its value, and one back for its slopes.

The slope of the value in `unit` at a step gives everything. Spread over the funds' growth it gives
the deltas. A curve move scales all growth to that step by one number, and the discount factor by
its inverse, so the same slope gives the rhos.

Where rules can jump, the value comes from a sharp run, and the tape from a blended one beside it.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from metava._types import Floats
from metava.engine.compiler import derived, empty_account, funds, kinds
from metava.engine.compiler.derived import SCALE, Assuming, Stretch, add
from metava.engine.compiler.empty_account import NOT_YET, unless_left
from metava.engine.compiler.kinds import CHARGES, CLASSIC_ROWS, DATES, LONGEST, has_event
from metava.engine.compiler.rule_set import RuleSet
from metava.engine.compiler.schedules import annuity_ratio, quiet_charges
from metava.engine.compiler.workspace import (
    CHARGE,
    D_QUIET,
    D_RATIO,
    LIVING,
    RATIO,
    Pages,
    Run,
    Workspace,
)
from metava.engine.contract import annuities
from metava.engine.contract.rules import SIGNS, Flows, Scenario, State, Terms
from metava.engine.contract.starts import deal
from metava.lanes.jit import lean_inline, pasted
from metava.lanes.tracing import each_way, in_blocks, loop, plus, scratch, traced, when
from metava.lanes.vectors import Lanes, add_to, everywhere, fill, load, store

_AT_ONCE = 2 * LONGEST  # A modern contract's steps whose funds are read, or pulled back.


@lean_inline
def _price_annuity(run: Run, step: int) -> None:
    if step > 0 and annuities.buys_annuity(run.schedule.terms, run.schedule.steps[step]):
        store(run.work.own[RATIO], annuity_ratio(run.schedule, run.growth, step, 0))
        store(run.work.own[D_RATIO], 0.0)


@lean_inline
def _take_annuity_back(run: Run, step: int) -> None:
    schedule, terms = run.schedule, run.schedule.terms
    if step > 0 and annuities.buys_annuity(terms, schedule.steps[step]):
        place, factor = (
            annuities.place_of(terms, step),
            annuities.factor_at(terms, run.growth, step),
        )
        ratios, d_ratio = schedule.annuity_ratios[place, 0], load(run.work.own[D_RATIO])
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
        self._stretch, self._run, self.work = stretch, run, run.work
        self.tape: Any = Pages(run.work, stretch.page)

    def rows(self, n: Any) -> list[Floats]:
        """A step's in `Workspace.units` and `Workspace.d_interest`."""
        return [page[self._stretch.page :][n] for page in (self.work.units, self.work.d_interest)]

    def scenario(self, n: Any) -> Scenario:
        """That of a step whose unit account has been read."""
        by_path, deflators = self._run.schedule.terms.by_path, self._run.deflators
        at = plus(self._stretch.start, n)
        rates = each_way(lambda: {"deflator": load(deflators[at]) if by_path else 1.0})
        return Scenario(load(self.rows(n)[0]), load(self.work.own[RATIO]), **rates)

    def back(self, rules: Stretch, order: Iterator[Any] | None = None) -> Iterator[Flows]:
        """Each step's flows. The slope in its unit account takes that account's place."""
        state, d_state = self.work.state, self.work.d_state
        for n, flows, d in rules.back(state, self.scenario, self.tape, d_state, order):
            add(self.work.own[D_RATIO:], d.annuity_ratio)
            unit, d_interest = self.rows(n)
            # More interest up to a step grows its unit account, and discounts what it pays.
            store(d_interest, d.unit * load(unit) - derived.net(flows))
            store(unit, d.unit)
            yield flows

    def add_parts(self, each_step: Iterator[Flows]) -> None:
        """Add what the steps pay to the value."""
        paid = scratch(len(SIGNS))
        for flows in each_step:
            add(paid, *(getattr(flows, name) for name in SIGNS))
        add(self.work.own, *(load(paid[row]) for row in range(len(SIGNS))))


class _Quietly(_Over):
    """Over steps that change no state. They go in blocks, whose rows stay in registers."""

    def rows(self, _: Any) -> list[Floats]:
        return self._rows

    def each_step(self) -> Iterator[Any]:
        """A block's funds are read just before its steps, and pulled back just after."""
        for first, size in in_blocks(self._stretch.length, (4, 3, 1)):  # A year has 12, or 11.
            steps = [plus(self._stretch.start, first, n) for n in range(size)]
            block = funds.Block(self._run, steps, scratch(size), scratch(size))
            block.read()
            for n in loop(size):
                self._rows = [block.units[n], block.d_interest[n]]
                yield plus(first, n)
            block.fetch_ahead()
            when(self._run.greeks, block.pull_back)


@pasted
def sweep_classic(run: Run, live: Floats) -> None:
    """Leave the value's parts on `run.work.own`, and add to the slopes `run.d`.

    Stretches that change no state give their slopes at once, while their funds are at hand.
    """
    terms, steps, stretches = run.schedule.terms, run.schedule.steps, run.schedule.stretches
    _open(terms, live, run.work)
    _price_annuity(run, terms.last_step)
    funds.read_events(run)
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
        funds.pull_events_back(run)
    _take_annuity_back(run, terms.last_step)


@derived.compiled(*kinds.EVENTS)
def _take_event(terms: Terms, steps: Any, stretch: Any, run: Run) -> None:
    rules, over = Stretch(terms, steps, stretch), _Over(stretch, run)
    for row in map(State._fields.index, rules.changes):
        store(over.tape[0][D_QUIET + row], load(run.work.d_state[row]))
        store(run.work.d_state[row], 0.0)
    over.add_parts(flows for _, flows in rules.forward(run.work.state, over.scenario, over.tape))


@derived.compiled(*kinds.EVENTS)
def _take_event_back(terms: Terms, steps: Any, stretch: Any, run: Run) -> None:
    rules, over = Stretch(terms, steps, stretch), _Over(stretch, run)
    for _ in over.back(rules):
        pass
    for row in map(State._fields.index, rules.changes):
        add(run.work.d_state[row:], load(over.tape[0][D_QUIET + row]))


@derived.compiled(*kinds.QUIET_KINDS)
def _take_quiet(terms: Terms, steps: Any, stretch: Any, run: Run) -> None:
    over = _Quietly(stretch, run)
    over.add_parts(over.back(Stretch(terms, steps, stretch), over.each_step()))


@lean_inline
def _take_charges(stretch: Any, run: Run) -> None:
    schedule, work = run.schedule, run.work
    scale, charges = load(work.state[SCALE]), fill(0.0)
    for number, holding in enumerate(funds.all_held(schedule)):
        on_one = quiet_charges(schedule, run.growth, holding, stretch)
        if number < len(schedule.holdings):
            charges += holding.value * on_one
        if number < len(schedule.readings):
            add_to(work.d_funds[number], 0.0 - scale * on_one)
    store(work.own[CHARGE], load(work.own[CHARGE]) + scale * charges)
    store(work.d_state[SCALE], load(work.d_state[SCALE]) - charges)


@pasted
def sweep_modern(run: Run, live: Floats, tile: int) -> None:
    """Likewise. Its rules take a few lanes at a time, so the funds are read beforehand, for all."""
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
            count = min(_AT_ONCE, terms.last_step + 1 - read)
            funds.read_units(run, read, count)
            read += count
        _price_annuity(run, stretch.start)
        if valuing:
            _advance_sharply(terms, steps, stretch, run)
        if taping:
            _record(terms, steps, stretch, run)
            taped += 1
    if terms.becomes_annuity:
        empty_account.add_value(schedule, work.sharp_until, deflators, work.sharp, work.own[LIVING])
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
        if unpassed >= _AT_ONCE or place == 0:
            count = _AT_ONCE if place else unpassed
            unpassed -= count
            funds.pull_units_back(run, stretch.start + unpassed, count)


def _known(terms: Terms, run: Run) -> Terms:
    return Assuming(terms, kinds.USUAL) if run.unusual is None else terms


@derived.compiled(*kinds.MODERN_KINDS)
def _advance_sharply(terms: Terms, steps: Any, stretch: Any, run: Run) -> None:
    rules, over = Stretch(_known(terms, run), steps, stretch), _Over(stretch, run)
    each_step = (flows for _, flows in rules.forward(run.work.sharp, over.scenario))
    unless_left(stretch, run.work.sharp_until, over.add_parts, each_step)


@derived.compiled(*kinds.MODERN_KINDS)
def _record(terms: Terms, steps: Any, stretch: Any, run: Run) -> None:
    rules, over = Stretch(_known(terms, run), steps, stretch, True), _Over(stretch, run)
    unless_left(stretch, run.work.until, rules.record, run.work.state, over.scenario, over.tape)


@derived.compiled(*kinds.MODERN_KINDS)
def _take_back(terms: Terms, steps: Any, stretch: Any, run: Run) -> None:
    rules, over = Stretch(_known(terms, run), steps, stretch, True), _Over(stretch, run)

    def take_back() -> None:
        for _ in over.back(rules):
            pass

    def pass_nothing_back() -> None:
        for n in loop(rules.length):
            for row in over.rows(n):
                store(row, 0.0)

    unless_left(stretch, run.work.until, take_back)
    when(everywhere(load(run.work.until[0]) <= stretch.start), pass_nothing_back)
