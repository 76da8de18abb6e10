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
from metava._lanes import FOLDED, WIDTH, accumulate, align_stack, aligned, fill, load, store, total
from metava._tracing import scratch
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
from metava.engine.funds import UNIT, read_funds, spread_slopes
from metava.engine.rules import Flows, Scenario, Terms
from metava.engine.schedules import (
    Schedules,
    annuity_ratio,
    quiet_charges,
    schedule_at,
    steps_of,
)
from metava.engine.tiles import Tiles
from metava.portfolio.catalogue import Living

# A page of the tape has the state that meets a step, its unit account, and the slopes in that state
# of the quiet stretch before the step.
_D_STATE = UNIT + 1
_RATIO, _D_RATIO, _DEATH, _LIVING, _CHARGE = range(STATE_ROWS, STATE_ROWS + 5)  # rows of `own`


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


class _Work(NamedTuple):
    """The sweeps' pages, and a batch's slopes so far: for all the contracts, or for one."""

    tape: Floats
    own: Floats  # the slopes in the state; the annuity ratio and its slope; the value's parts
    sharp: Floats  # the state in the sharp run
    d_steps: Floats  # for each step of a stretch: the slopes in the funds, and in the interest
    greeks: bool
    d_funds: Floats  # in each reading's value, as FOLDED partial sums
    d_interest: Floats  # in the interest accumulated to each step
    d_annuity: Floats  # in each of the annuity ratio's terms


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
    tape = aligned(steps + LONGEST, _D_STATE + CLASSIC_ROWS, WIDTH)
    pages = (
        tape,
        aligned(_CHARGE + 1, WIDTH),
        aligned(STATE_ROWS, WIDTH),
        aligned(LONGEST, 2, WIDTH),
    )
    slopes = aligned(count, schedules.holdings.shape[1] * FOLDED), np.zeros((count, steps))
    work = _Work(*pages, len(slope) > 0, *slopes, np.zeros((count, len(schedules.durations))))
    _project(schedules, tiles, to_greeks, slope, sums, work)
    sums.parts[..., 2] += sums.early_charges
    return sums


@lean_kernel
def _project(
    schedules: Schedules, tiles: Tiles, to_greeks: Floats, slope: Floats, sums: Sums, work: _Work
) -> None:
    align_stack()
    tape, own, sharp, d_steps, greeks, d_funds, d_interest, d_annuity = work
    for batch in range(len(tiles.summed)):
        for tile in range(tiles.spans[batch, 0], tiles.spans[batch, 1]):
            for row in range(len(schedules.terms)):
                schedule, growth = schedule_at(schedules, row), tiles.growth[tile]
                mine = _Work(
                    tape, own, sharp, d_steps, greeks, d_funds[row], d_interest[row], d_annuity[row]
                )
                derived.write_opening_state(tape[0], schedule.terms, tiles.live[tile])
                for place in range(len(own)):
                    store(own[place], 0.0)
                if schedule.terms.living == Living.INCOME:
                    store(own[_RATIO], annuity_ratio(schedule, growth, 0))
                if schedule.terms.classic:
                    taped = _forward_once(schedule, growth, mine)
                else:
                    derived.write_opening_state(sharp, schedule.terms, tiles.live[tile])
                    taped = _forward_twice(schedule, growth, mine)
                _back(schedule, growth, taped, mine)
                for part in range(3):
                    sums.parts[row, batch, part] += total(load(own[_DEATH + part]))
                if len(sums.by_path):
                    benefits = load(own[_DEATH]) + load(own[_LIVING])
                    store(sums.by_path[row, tile], benefits - load(own[_CHARGE]))
        for row in range(len(schedules.terms)):
            schedule, deltas = schedule_at(schedules, row), sums.deltas[row, batch]
            early = _close_funds(schedule, tiles.summed[batch], to_greeks, d_funds[row], deltas)
            sums.early_charges[row, batch] = early
            _close_rates(schedule, slope, d_interest[row], d_annuity[row], sums.rhos[row, batch])


@lean_inline
def _forward_once(schedule: Schedules, growth: Floats, work: _Work) -> int:
    """Value a classic contract. Returns the number of stretches to go back over.

    Those that change no state give their slopes at once, so that the funds are read in order.
    """
    terms, steps, deflators = schedule.terms, schedule.steps, growth[schedule.terms.rates_row]
    for stretch in schedule.stretches:
        if stretch.kind == CHARGES:
            _charge(schedule, growth, stretch, work)
            continue
        read_funds(schedule, growth, stretch, work.tape[stretch.page :])
        if stretch.kind < QUIET:
            _advance(terms, steps, stretch, deflators, work.tape, work.own)
        else:
            _take_quiet(terms, steps, stretch, deflators, work.tape, work.own, work.d_steps)
            if work.greeks:
                _spread(schedule, growth, stretch, work)
    return len(schedule.stretches) * work.greeks


@lean_inline
def _forward_twice(schedule: Schedules, growth: Floats, work: _Work) -> int:
    """The same for any other: a sharp run for the value, and a blended one for the tape."""
    terms, steps, deflators = schedule.terms, schedule.steps, growth[schedule.terms.rates_row]
    valuing, taping, taped = True, work.greeks, 0
    for stretch in schedule.stretches:
        if stretch.kind == DATE and terms.lifetime:
            start, page = stretch.start, work.tape[stretch.page]
            if valuing and drained.is_drained(schedule, start, work.sharp):
                drained.add_value(schedule, start, deflators, work.sharp, work.own[_LIVING])
                valuing = False
            if taping and drained.is_drained(schedule, start, page):
                drained.add_slopes(schedule, start, deflators, page, work.own, work.d_interest)
                taping = False
            if not (valuing or taping):
                break
        read_funds(schedule, growth, stretch, work.tape[stretch.page :])
        if valuing:
            _advance_sharply(terms, steps, stretch, deflators, work.tape, work.own, work.sharp)
        if taping:
            _record(terms, steps, stretch, deflators, work.tape, work.own)
            taped += 1
    return taped


@lean_inline
def _back(schedule: Schedules, growth: Floats, taped: int, work: _Work) -> None:
    terms, steps, deflators = schedule.terms, schedule.steps, growth[schedule.terms.rates_row]
    tape, own = work.tape, work.own
    for place in range(taped - 1, -1, -1):
        stretch = schedule.stretches[np.uint32(place)]
        if stretch.kind < QUIET:
            _take_back(terms, steps, stretch, deflators, tape, own, work.d_steps)
            _spread(schedule, growth, stretch, work)
        else:
            for row in range(CLASSIC_ROWS):
                store(own[row], load(own[row]) + load(tape[stretch.page, _D_STATE + row]))
    if terms.living == Living.INCOME:
        ratios, d_ratio = schedule.annuity_ratios[0], load(own[_D_RATIO])
        annuities.add_slopes(terms, ratios, schedule.durations, growth, d_ratio, work.d_annuity)


@derived.compiled(range(EVENT))
def _advance_sharply(
    terms: Terms, steps: Any, stretch: Any, deflators: Any, tape: Any, own: Any, page: Any
) -> None:
    run = Stretch(terms, steps, stretch).forward(page, _scenario(stretch, deflators, tape, own))
    _add_parts(own, (flows for _, flows in run))


@derived.compiled(range(EVENT))
def _record(terms: Terms, steps: Any, stretch: Any, deflators: Any, tape: Any, own: Any) -> None:
    pages = tape[stretch.page :]
    list(
        Stretch(terms, steps, stretch, True).forward(
            pages[0], _scenario(stretch, deflators, tape, own), pages
        )
    )


@derived.compiled(range(EVENT, QUIET))
def _advance(terms: Terms, steps: Any, stretch: Any, deflators: Any, tape: Any, own: Any) -> None:
    pages = tape[stretch.page :]
    run = Stretch(terms, steps, stretch).forward(
        pages[0], _scenario(stretch, deflators, tape, own), pages
    )
    _add_parts(own, (flows for _, flows in run))


@derived.compiled(range(QUIET, CHARGES))
def _take_quiet(
    terms: Terms, steps: Any, stretch: Any, deflators: Any, tape: Any, own: Any, d_steps: Any
) -> None:
    pages = tape[stretch.page :]
    for row in range(CLASSIC_ROWS):
        store(pages[0][_D_STATE + row], 0.0)
    run = Stretch(terms, steps, stretch).back(
        pages, _scenario(stretch, deflators, tape, own), pages[0][_D_STATE:]
    )
    _add_parts(own, (_note_slopes(d_steps[n], pages[n], flows, d) for n, flows, d in run))


@derived.compiled(range(QUIET))
def _take_back(
    terms: Terms, steps: Any, stretch: Any, deflators: Any, tape: Any, own: Any, d_steps: Any
) -> None:
    pages = tape[stretch.page :]
    for n, flows, d in Stretch(terms, steps, stretch, True).back(
        pages, _scenario(stretch, deflators, tape, own), own
    ):
        _note_slopes(d_steps[n], pages[n], flows, d)
        add(own[_D_RATIO:], d.annuity_ratio)


def _scenario(stretch: Any, deflators: Any, tape: Any, own: Any) -> Any:
    pages, deflators = tape[stretch.page :], deflators[stretch.start :]
    return lambda n: Scenario(load(pages[n][UNIT]), load(own[_RATIO]), load(deflators[n]))


def _add_parts(own: Any, run: Iterator[Flows]) -> None:
    paid = scratch(len(PARTS))
    for flows in run:
        add(paid, *(getattr(flows, name) for name in PARTS))
    add(own[_DEATH:], *(load(paid[row]) for row in range(len(PARTS))))


def _note_slopes(d_step: Any, page: Any, flows: Flows, d: Scenario) -> Flows:
    """More interest up to a step grows its unit account, and discounts what it pays."""
    store(d_step[0], d.unit)
    store(d_step[1], d.unit * load(page[UNIT]) - derived.net(flows))
    return flows


@lean_inline
def _spread(schedule: Schedules, growth: Floats, stretch: Any, work: _Work) -> None:
    """Pass the steps' slopes on to the interest and to the funds."""
    for step in steps_of(stretch):
        work.d_interest[step] += total(load(work.d_steps[step - stretch.start, 1]))
    spread_slopes(schedule, growth, stretch, work.d_steps, work.d_funds)


@lean_inline
def _charge(schedule: Schedules, growth: Floats, stretch: Any, work: _Work) -> None:
    """The value and the slopes of a stretch that only takes charges."""
    scale, charges = load(work.tape[stretch.page, SCALE]), fill(0.0)
    holdings, readings = schedule.holdings, schedule.readings
    for number, holding in enumerate(readings if len(readings) > len(holdings) else holdings):
        on_one = quiet_charges(schedule, holding, growth, stretch)
        if number < len(holdings):
            charges += holding.value * on_one
        if work.greeks:
            accumulate(work.d_funds[FOLDED * number :], -1.0, scale * on_one)
    store(work.own[_CHARGE], load(work.own[_CHARGE]) + scale * charges)
    for row in range(CLASSIC_ROWS):
        store(work.tape[stretch.page, _D_STATE + row], 0.0)
    store(work.tape[stretch.page, _D_STATE + SCALE], 0.0 - charges)


@lean_inline
def _close_funds(
    schedule: Schedules, summed: Floats, to_greeks: Floats, d_funds: Floats, deltas: Floats
) -> float:
    """Turn a batch's fund slopes into deltas and clear them. Returns its early charges."""
    early_charges = 0.0
    for number, holding in enumerate(schedule.readings):
        grown = fill(0.0)
        for step in range(0, schedule.terms.last_step + 1, WIDTH):  # Here lanes are steps.
            weight = load(schedule.early_charges[step:])
            decay = load(schedule.decay[holding.decay + step :])
            grown += weight * decay * load(summed[holding.row][step:])
        d_fund = -schedule.terms.scale * total(grown)
        if number < len(schedule.holdings):
            early_charges -= holding.value * d_fund
        for part in range(FOLDED * number, FOLDED * (number + 1)):
            d_fund += d_funds[part]
            d_funds[part] = 0
        for index in range(len(deltas)):
            deltas[index] += to_greeks[holding.row, index] * holding.value * d_fund
    return early_charges


@lean_inline
def _close_rates(
    schedule: Schedules, slope: Floats, d_interest: Floats, d_annuity: Floats, rhos: Floats
) -> None:
    """Turn a batch's slopes in the accumulated interest into rhos, and clear them."""
    for tenor in range(len(slope)):
        rho = fill(0.0)
        for step in range(0, schedule.terms.last_step + 1, WIDTH):
            rho += load(d_interest[step:]) * load(slope[tenor][step:])
        rhos[tenor] = total(rho)
    for year in range(len(d_annuity) * (schedule.terms.living == Living.INCOME)):
        for tenor in range(len(slope)):
            rhos[tenor] += d_annuity[year] * schedule.annuity_ratios[1 + tenor, year]
        d_annuity[year] = 0
    for step in range(0, schedule.terms.last_step + 1, WIDTH):
        store(d_interest[step:], fill(0.0))
