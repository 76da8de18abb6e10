"""The value and its pathwise Greeks: one sweep forward over the events, and one back.

The slope of the value in `unit` at a step gives everything. Spread over the funds' growth it gives
the deltas. A curve move scales all growth to that step by one number, and the discount factor by
its inverse, so the same slope gives the rhos.

Where rules can jump, the value comes from a sharp run, and the tape from a blended one beside it.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from metava._jit import lean_inline, lean_kernel
from metava._lanes import (
    FOLDED,
    WIDTH,
    Lanes,
    accumulate,
    add_total,
    align_stack,
    aligned,
    fill,
    load,
    prefetch,
    store,
    total,
)
from metava._tracing import each, each_way, loop, scratch, traced
from metava._types import Floats
from metava.engine import annuities, derived, drained
from metava.engine.derived import (
    CHARGES,
    CLASSIC_ROWS,
    DATE,
    EVENT,
    LONGEST,
    PARTS,
    QUIET,
    SCALE,
    STATE_ROWS,
    Stretch,
    add,
)
from metava.engine.funds import AfterFees, Funds, all_held, take_fees
from metava.engine.rules import Flows, Scenario, State, Terms
from metava.engine.schedules import Schedules, annuity_ratio, quiet_charges, schedule_at
from metava.engine.tiles import Tiles
from metava.portfolio.catalogue import Living

# A page of the tape has the state that met a step, its unit account, and the slopes in that state
# of the quiet steps before it.
_UNIT, _D_QUIET = STATE_ROWS, STATE_ROWS + 1
_RATIO, _D_RATIO, _DEATH, _LIVING, _CHARGE = range(5)  # rows of `own`


class Sums(NamedTuple):
    """Present values added over each batch's paths. Arrays start (contracts, batches).

    Attributes:
        parts: The death benefit, the living benefit and the risk charge.
        early_charges: The part of the risk charge that needed no paths.
        deltas: The slope in a proportional move of each index, or the other Greeks of a `Mix`.
        rhos: The slope in each swap rate, per basis point.
        by_path: Benefits less charges, without the early ones: (contracts, tiles, WIDTH).
    """

    parts: Floats
    early_charges: Floats
    deltas: Floats
    rhos: Floats
    by_path: Floats


class _Pages(NamedTuple):
    """Where the sweeps work, on one contract after another."""

    state: Floats
    sharp: Floats  # the state in the sharp run
    d_state: Floats
    own: Floats  # the annuity ratio and its slope; the value's parts
    tape: Floats
    d_units: Floats  # for each step of a stretch


class _Slopes(NamedTuple):
    """A batch's so far: for all the contracts, or for one."""

    funds: Floats  # in each reading's value, as FOLDED partial sums
    interest: Floats  # in the interest accumulated to each step
    annuity: Floats  # in each of the annuity ratio's terms


class _Run(NamedTuple):
    """One contract on one tile."""

    schedule: Schedules
    net: Floats  # `AfterFees.growth`
    deflators: Floats
    pages: _Pages
    d: _Slopes
    greeks: bool


def project(
    schedules: Schedules, tiles: Tiles, to_greeks: Floats, slope: Floats, by_path: bool = False
) -> Sums:
    """Run the contracts over the tiles.

    Without rows in the curve's `slope` there are no slopes: `deltas` then has only the early
    charges' part, which is linear in the funds and so is also what bumps would give.
    """
    (count, steps), batches = schedules.steps.shape, len(tiles.summed)
    sums = Sums(
        np.zeros((count, batches, 3)),
        np.zeros((count, batches)),
        np.zeros((count, batches, to_greeks.shape[1])),
        np.zeros((count, batches, len(slope))),
        np.zeros((count if by_path else 0, len(tiles.growth), WIDTH)),
    )
    tape = aligned(steps, _D_QUIET + CLASSIC_ROWS, WIDTH, blank=False)
    states, own = aligned(3, STATE_ROWS, WIDTH), aligned(_CHARGE + 1, WIDTH)
    pages = _Pages(*states, own, tape, aligned(LONGEST, WIDTH))
    d = _Slopes(
        aligned(count, schedules.holdings.shape[1] * FOLDED),
        np.zeros((count, steps)),
        np.zeros((count, len(schedules.durations))),
    )
    _project(schedules, tiles, to_greeks, slope, sums, AfterFees.blank(tiles), pages, d)
    sums.parts[..., 2] += sums.early_charges
    return sums


@lean_kernel
def _project(
    schedules: Schedules,
    tiles: Tiles,
    to_greeks: Floats,
    slope: Floats,
    sums: Sums,
    net: AfterFees,
    pages: _Pages,
    d: _Slopes,
) -> None:
    align_stack()
    own, greeks = pages.own, len(slope) > 0
    for batch in range(len(tiles.summed)):
        for tile in range(tiles.spans[batch, 0], tiles.spans[batch, 1]):
            for row in range(len(schedules.terms)):
                if row + 2 < len(schedules.terms):
                    after = schedule_at(schedules, row + 1), schedule_at(schedules, row + 2)
                    _fetch_ahead(*after, d.interest[row + 1])
                schedule, growth = schedule_at(schedules, row, greeks), tiles.growth[tile]
                mine = _Slopes(d.funds[row], d.interest[row], d.annuity[row])
                deflators = growth[schedule.terms.rates_row]
                take_fees(schedule, tiles, tile, net)
                run = _Run(schedule, net.growth, deflators, pages, mine, greeks)
                _sweep(run, growth, tiles.live[tile])
                for part in range(3):
                    sums.parts[row, batch, part] += total(load(own[_DEATH + part]))
                if len(sums.by_path):
                    benefits = load(own[_DEATH]) + load(own[_LIVING])
                    store(sums.by_path[row, tile], benefits - load(own[_CHARGE]))
        for row in range(len(schedules.terms) * greeks):
            schedule = schedule_at(schedules, row)
            _close_funds(schedule, to_greeks, d.funds[row], sums.deltas[row, batch])
            _close_rates(schedule, slope, d.interest[row], d.annuity[row], sums.rhos[row, batch])
    for row in range(len(schedules.terms)):
        schedule = schedule_at(schedules, row)
        _take_early(schedule, tiles.summed, to_greeks, sums.early_charges[row], sums.deltas[row])


@traced
def _fetch_ahead(following: Schedules, next_but_one: Schedules, d_interest: Floats) -> None:
    """Schedules do not stay in the cache from tile to tile, and events read them in leaps."""
    for number, stretch in each(following.stretches):
        prefetch(next_but_one.stretches[number:])
        for row in (following.steps, following.charges, d_interest):
            prefetch(row[stretch.start :])


@lean_inline
def _sweep(run: _Run, growth: Floats, live: Floats) -> None:
    schedule, pages, terms = run.schedule, run.pages, run.schedule.terms
    _open(terms, live, pages)
    if terms.living == Living.INCOME:
        store(pages.own[_RATIO], annuity_ratio(schedule, growth, 0))
    if terms.classic:
        _sweep_classic(run)
    else:
        derived.write_opening_state(pages.sharp, terms, live)
        _sweep_modern(run)
    if terms.living == Living.INCOME:
        ratios, d_ratio = schedule.annuity_ratios[0], load(pages.own[_D_RATIO])
        annuities.add_slopes(terms, ratios, schedule.durations, growth, d_ratio, run.d.annuity)


@traced
def _open(terms: Terms, live: Floats, pages: _Pages) -> None:
    derived.write_opening_state(pages.state, terms, live)
    for page, rows in ((pages.d_state, STATE_ROWS), (pages.own, _CHARGE + 1)):
        for row in range(rows):
            store(page[row], fill(0.0))


@lean_inline
def _sweep_classic(run: _Run) -> None:
    """Stretches that change no state give their slopes at once, while their funds are at hand."""
    terms, steps, stretches = run.schedule.terms, run.schedule.steps, run.schedule.stretches
    for stretch in stretches:
        if stretch.kind < QUIET:
            _advance(terms, steps, stretch, run)
        elif stretch.kind < CHARGES:
            _take_quiet(terms, steps, stretch, run)
        else:
            _charge(run, stretch)
    for place in range(len(stretches) * run.greeks - 1, -1, -1):
        _take_event_back(terms, steps, stretches[np.uint32(place)], run)


@derived.compiled(range(EVENT, QUIET))
def _advance(terms: Terms, steps: Any, stretch: Any, run: _Run) -> None:
    rules, (state, d_state), tape = (
        Stretch(terms, steps, stretch),
        _states(run),
        _tape(run, stretch),
    )
    for row in map(State._fields.index, rules.kind.changes):
        store(tape[0][_D_QUIET + row], load(d_state[row]))
        store(d_state[row], 0.0)
    store(tape[0][_UNIT], Funds(run.schedule, run.net, stretch).unit(0))
    _add_parts(run, (flows for _, flows in rules.forward(state, _taped(run, stretch), tape)))


@derived.compiled(range(QUIET, CHARGES))
def _take_quiet(terms: Terms, steps: Any, stretch: Any, run: _Run) -> None:
    funds, unit = Funds(run.schedule, run.net, stretch), scratch(1)

    def scenario(n: Any) -> Scenario:
        prefetch(steps[stretch.start :][n:][LONGEST:])
        store(unit[0], funds.unit(n))
        return _scenario(run, stretch, n, load(unit[0]))

    def each_step() -> Iterator[Flows]:
        state, d_state = _states(run)
        for n, flows, d in Stretch(terms, steps, stretch).back(
            state, scenario, _tape(run, stretch), d_state
        ):
            _add_interest(run, stretch, n, d.unit * load(unit[0]), flows)
            funds.pull_back(n, d.unit, run.d.funds)
            yield flows

    _add_parts(run, each_step())


@derived.compiled(range(EVENT, QUIET))
def _take_event_back(terms: Terms, steps: Any, stretch: Any, run: _Run) -> None:
    rules, (state, d_state), tape = (
        Stretch(terms, steps, stretch),
        _states(run),
        _tape(run, stretch),
    )
    for n, flows, d in rules.back(state, _taped(run, stretch), tape, d_state):
        _add_interest(run, stretch, n, d.unit * load(tape[0][_UNIT]), flows)
        Funds(run.schedule, run.net, stretch).pull_back(n, d.unit, run.d.funds)
        add(run.pages.own[_D_RATIO:], d.annuity_ratio)
    for row in map(State._fields.index, rules.kind.changes):
        add(d_state[row:], load(tape[0][_D_QUIET + row]))


@lean_inline
def _charge(run: _Run, stretch: Any) -> None:
    """The value and the slopes of a stretch that only takes charges."""
    schedule, pages = run.schedule, run.pages
    scale, charges = load(pages.state[SCALE]), fill(0.0)
    for number, holding in enumerate(all_held(schedule)):
        on_one = quiet_charges(schedule, run.net[holding.row], run.deflators, stretch)
        if number < len(schedule.holdings):
            charges += holding.value * on_one
        if run.greeks:
            accumulate(run.d.funds[FOLDED * number :], -1.0, scale * on_one)
    store(pages.own[_CHARGE], load(pages.own[_CHARGE]) + scale * charges)
    store(pages.d_state[SCALE], load(pages.d_state[SCALE]) - charges)


@lean_inline
def _sweep_modern(run: _Run) -> None:
    """A sharp run for the value, and a blended one for the tape."""
    schedule, pages, deflators = run.schedule, run.pages, run.deflators
    terms, steps = schedule.terms, schedule.steps
    valuing, taping, taped = True, run.greeks, 0
    for stretch in schedule.stretches:
        if stretch.kind == DATE and terms.lifetime:
            start, state = stretch.start, pages.state
            if valuing and drained.is_drained(schedule, start, pages.sharp):
                drained.add_value(schedule, start, deflators, pages.sharp, pages.own[_LIVING])
                valuing = False
            if taping and drained.is_drained(schedule, start, state):
                drained.add_slopes(schedule, start, deflators, state, pages.d_state, run.d.interest)
                taping = False
            if not (valuing or taping):
                break
        _read_units(stretch, run)
        if valuing:
            _advance_sharply(terms, steps, stretch, run)
        if taping:
            _record(terms, steps, stretch, run)
            taped += 1
    for place in range(taped - 1, -1, -1):
        stretch = schedule.stretches[np.uint32(place)]
        _take_back(terms, steps, stretch, run)
        _spread_units(stretch, run)


@traced
def _read_units(stretch: Any, run: _Run) -> None:
    for n in loop(stretch.length):
        store(_tape(run, stretch)[n][_UNIT], Funds(run.schedule, run.net, stretch).unit(n))


@derived.compiled(range(EVENT))
def _advance_sharply(terms: Terms, steps: Any, stretch: Any, run: _Run) -> None:
    each_step = Stretch(terms, steps, stretch).forward(run.pages.sharp, _taped(run, stretch))
    _add_parts(run, (flows for _, flows in each_step))


@derived.compiled(range(EVENT))
def _record(terms: Terms, steps: Any, stretch: Any, run: _Run) -> None:
    rules = Stretch(terms, steps, stretch, True)
    list(rules.forward(run.pages.state, _taped(run, stretch), _tape(run, stretch)))


@derived.compiled(range(EVENT))
def _take_back(terms: Terms, steps: Any, stretch: Any, run: _Run) -> None:
    rules, tape = Stretch(terms, steps, stretch, True), _tape(run, stretch)
    state, d_state = _states(run)
    for n, flows, d in rules.back(state, _taped(run, stretch), tape, d_state):
        store(run.pages.d_units[n], d.unit)
        store(tape[n][_UNIT], d.unit * load(tape[n][_UNIT]) - derived.net(flows))
        add(run.pages.own[_D_RATIO:], d.annuity_ratio)


@traced
def _spread_units(stretch: Any, run: _Run) -> None:
    for n in loop(stretch.length):
        add_total(run.d.interest[stretch.start :][n:], load(_tape(run, stretch)[n][_UNIT]))
        Funds(run.schedule, run.net, stretch).pull_back(n, load(run.pages.d_units[n]), run.d.funds)


def _states(run: _Run) -> tuple[Floats, Floats]:
    return run.pages.state, run.pages.d_state


def _tape(run: _Run, stretch: Any) -> Floats:
    return run.pages.tape[stretch.page :]


def _scenario(run: _Run, stretch: Any, n: Any, unit: Lanes) -> Scenario:
    by_path, row = run.schedule.terms.by_path, run.deflators[stretch.start :][n]
    deflator = each_way(lambda: {"deflator": load(row) if by_path else 1.0})
    return Scenario(unit, load(run.pages.own[_RATIO]), **deflator)


def _taped(run: _Run, stretch: Any) -> Any:
    return lambda n: _scenario(run, stretch, n, load(_tape(run, stretch)[n][_UNIT]))


def _add_parts(run: _Run, each_step: Iterator[Flows]) -> None:
    paid = scratch(len(PARTS))
    for flows in each_step:
        add(paid, *(getattr(flows, name) for name in PARTS))
    add(run.pages.own[_DEATH:], *(load(paid[row]) for row in range(len(PARTS))))


def _add_interest(run: _Run, stretch: Any, n: Any, from_growth: Lanes, flows: Flows) -> None:
    """More interest up to a step grows its unit account, and discounts what it pays."""
    add_total(run.d.interest[stretch.start :][n:], from_growth - derived.net(flows))


@lean_inline
def _take_early(
    schedule: Schedules, summed: Floats, to_greeks: Floats, charges: Floats, deltas: Floats
) -> None:
    """Each batch's early charges, and their part of its deltas. Here lanes are steps."""
    for number, holding in enumerate(schedule.readings):
        weights, decay = schedule.early_charges, schedule.decay[holding.decay :]
        for batch in range(len(summed)):
            grown = _dot(schedule.terms.last_step + 1, weights, decay, summed[batch, holding.row])
            charge = schedule.terms.scale * holding.value * grown
            charges[batch] += charge * (number < len(schedule.holdings))
            for index in range(deltas.shape[1]):
                deltas[batch, index] -= to_greeks[holding.row, index] * charge


@lean_inline
def _dot(count: int, first: Floats, second: Floats, third: Floats) -> float:
    products = fill(0.0)
    for step in range(0, count, WIDTH):
        products += load(first[step:]) * load(second[step:]) * load(third[step:])
    return total(products)


@lean_inline
def _close_funds(schedule: Schedules, to_greeks: Floats, d_funds: Floats, deltas: Floats) -> None:
    """Turn a batch's fund slopes into deltas, and clear them."""
    for number, holding in enumerate(schedule.readings):
        d_fund = 0.0
        for part in range(FOLDED * number, FOLDED * (number + 1)):
            d_fund += d_funds[np.uint32(part)]
            d_funds[np.uint32(part)] = 0
        for index in range(len(deltas)):
            deltas[index] += to_greeks[holding.row, index] * holding.value * d_fund


@lean_inline
def _close_rates(
    schedule: Schedules, slope: Floats, d_interest: Floats, d_annuity: Floats, rhos: Floats
) -> None:
    """Turn a batch's slopes in the accumulated interest into rhos, and clear them."""
    first = schedule.stretches[0].start // WIDTH * WIDTH if len(schedule.stretches) else 0
    steps = range(first, schedule.terms.last_step + 1, WIDTH)
    for tenor in range(len(slope)):
        rho = fill(0.0)
        for step in steps:
            rho += load(d_interest[step:]) * load(slope[tenor][step:])
        rhos[tenor] = total(rho)
    for year in range(len(d_annuity) * (schedule.terms.living == Living.INCOME)):
        for tenor in range(len(slope)):
            rhos[tenor] += d_annuity[year] * schedule.annuity_ratios[1 + tenor, year]
        d_annuity[year] = 0
    for step in steps:
        store(d_interest[step:], fill(0.0))
