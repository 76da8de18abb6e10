"""Following contracts along a tile of outer paths, and valuing them at each date on an inner one.

Lanes hold the outer paths. A contract keeps one inner path for all of them and all the dates, so
that its error is a smooth function of its state, and its deltas are the slopes of its values. Its
schedule is built once: a valuation at a later date runs over what is left of it.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from metava._types import Floats, Ints
from metava.engine.compiler.derived import SCALE, Stretch, add, compiled, net, write_opening_state
from metava.engine.compiler.funds import unit_account
from metava.engine.compiler.kinds import CHARGES, STRETCH, TAPED, has_event
from metava.engine.compiler.rule_set import STATE_ROWS
from metava.engine.compiler.schedules import Schedules, for_rules, schedule_at
from metava.engine.contract.annuities import buys_annuity, place_of, ratio_at
from metava.engine.contract.rules import SIGNS, Scenario, Terms
from metava.engine.contract.terms import Contracts
from metava.engine.runs.nested_paths import DEFLATOR, RATE_FACTOR, Inner
from metava.engine.valuation import Engine
from metava.lanes.elementary import exp
from metava.lanes.jit import lean_inline, lean_kernel
from metava.lanes.vectors import (
    WIDTH,
    Lanes,
    add_to,
    align_stack,
    aligned,
    fill,
    load,
    store,
    where,
)
from metava.market.curves.curve import BASIS_POINT

CLAIMS, FEES, VALUE, RHO, FUNDS = range(5)
"""The rows of `follow`'s totals. From `FUNDS` on, each has the slope in a fund's growth."""

# A page's rows, after the state.
_UNIT, _DEFLATOR, _LIFT, _D_UNIT, _D_INTEREST = range(STATE_ROWS, STATE_ROWS + 5)
_NET, _D_RATIO, _RATIO, _CLAIMS, _FEES = range(5)  # rows of `own`


def follow(
    engine: Engine,
    contracts: Contracts,
    dates: Ints,
    outer: Floats,
    inner: Inner,
    paths: Ints,
    weights: Floats,
) -> Floats:
    """Weighted totals, discounted to today on each outer path: (tiles, dates, rows, WIDTH).

    `dates` are steps, rising from 0, and claims and fees are those since the date before. Each
    contract is valued on the inner path that `paths` gives it; without inner paths, the totals
    have no further rows. The engine's one rho must be a parallel one.
    """
    if not len(inner.table):  # Spare the rest of the schedules. The step after is never taken.
        contracts = contracts._replace(terms=contracts.terms.copy())
        contracts.terms["last_step"] = np.minimum(contracts.terms["last_step"], dates[-1] + 1)
    schedules = engine.schedules(contracts, outer.dtype, early=False)
    steps, funds = schedules.steps.shape[1], contracts.fund_values.shape[1]
    left, charged = np.zeros((steps, funds), outer.dtype), np.zeros((steps, funds))
    pages = partial(aligned, dtype=outer.dtype)
    moving, state, d_state, own = pages(4, STATE_ROWS, WIDTH)
    tape, amounts = pages(steps + 1, _D_INTEREST + 1, WIDTH), pages(2, funds, WIDTH)
    pieces = np.empty(steps + 1, STRETCH)
    work = _Work(left, charged, pieces, tape, moving, state, d_state, own, *amounts)
    rows = FUNDS + outer.shape[1] - 2 if len(inner.table) else VALUE
    totals, live = aligned(len(outer), len(dates), rows, WIDTH), np.ones(WIDTH)
    draws = _Draws(paths, weights)
    follow_tile = for_rules(_follow, schedules)
    for tile, sums in zip(outer, totals, strict=True):
        follow_tile(schedules, draws, dates, tile, inner, engine.rates.discount, work, live, sums)
    return totals


class _Draws(NamedTuple):
    paths: Ints
    weights: Floats


class _Work(NamedTuple):
    left: Floats  # by step and holding: what the fees leave of 1, grown at the curve's rates
    charged: Floats  # likewise: the expected present value of the charges so far
    pieces: np.ndarray  # the stretches that are left
    tape: Floats
    moving: Floats  # the state on the outer paths
    state: Floats
    d_state: Floats
    own: Floats
    amounts: Floats  # in each holding
    d_amounts: Floats


class _Node(NamedTuple):
    """One contract's valuation at the step `now`, on the inner `path`."""

    now: int
    path: Floats
    convexity: Floats
    durations: Floats
    factor: Floats
    speed: float
    schedule: Schedules
    held: np.ndarray
    work: _Work


@lean_kernel
def _follow(
    schedules: Schedules,
    draws: _Draws,
    dates: Ints,
    outer: Floats,
    inner: Inner,
    discount: Floats,
    work: _Work,
    live: Floats,
    totals: Floats,
) -> None:
    align_stack()
    durations = schedules.durations
    for row in range(len(schedules.terms)):
        schedule, weight = schedule_at(schedules, row), draws.weights[row]
        terms, steps, stretches = schedule.terms, schedule.steps, schedule.stretches
        held, ratios, valued = schedule.holdings, schedule.annuity_ratios, len(inner.table) > 0
        _take_fees(schedule, discount, work)
        write_opening_state(work.moving, terms, live)
        done, place = 0, 0
        for date, now in enumerate(dates):
            for step in range(done + 1, min(now, terms.last_step) + 1):
                if place < len(stretches) and step >= stretches[place].start:
                    if buys_annuity(terms, steps[step]):
                        factor, price = (
                            load(outer[RATE_FACTOR, step]),
                            ratios[place_of(terms, step)],
                        )
                        store(work.own[_RATIO], ratio_at(terms, price[0], durations, factor))
                    piece = work.pieces[0]
                    piece.kind, piece.start, piece.length = stretches[place].kind, step, 1
                    unit = unit_account(schedule, outer, step)
                    _move(terms, steps, piece, unit, load(outer[DEFLATOR, step]), work)
                    add_to(totals[date, CLAIMS], weight * load(work.own[_CLAIMS]))
                    add_to(totals[date, FEES], weight * load(work.own[_FEES]))
                    place += step + 1 == stretches[place].start + stretches[place].length
            done = now
            if now >= terms.last_step:
                break
            if not valued:
                continue
            convexity = inner.convexity[date * terms.by_path]
            path, factor_now = inner.table[draws.paths[row]], outer[RATE_FACTOR, now]
            node = _Node(
                now, path, convexity, inner.durations, factor_now, inner.speed, schedule, held, work
            )
            _open(node, outer, discount[now])
            count = _cut(stretches[place:], now, work.pieces)
            rho = _value(terms, steps, work.pieces[:count], node)
            share = weight * load(outer[DEFLATOR, now])
            add_to(totals[date, VALUE], share * load(work.own[_NET]))
            add_to(totals[date, RHO], share * rho)
            share = where(load(work.moving[SCALE]) > 0, share, 0.0)  # No account, no delta.
            for number, holding in enumerate(held):
                delta = load(work.amounts[number]) * load(work.d_amounts[number])
                add_to(totals[date, FUNDS + holding.row], share * delta)


@lean_inline
def _take_fees(schedule: Schedules, discount: Floats, work: _Work) -> None:
    """Fill in `left` and `charged`."""
    for place, holding in enumerate(schedule.holdings):
        charged, left = 0.0, schedule.decay[holding.decay :]
        for number in range(1, schedule.terms.last_step + 1):
            step, kept = schedule.steps[number], schedule.kept[number]
            work.left[number, place] = grown = left[number] * kept / discount[number]
            charged += step.living_weight * step.charge_rate * grown
            work.charged[number, place] = charged


@lean_inline
def _move(terms: Terms, steps: Any, piece: Any, unit: Lanes, deflator: Lanes, work: _Work) -> None:
    """One step on the outer paths. Its claims and charges go on `own`."""
    if piece.kind == CHARGES:
        rate = steps[piece.start].living_weight * steps[piece.start].charge_rate
        store(work.own[_CLAIMS], 0.0)
        store(work.own[_FEES], rate * load(work.moving[SCALE]) * unit * deflator)
    else:
        store(work.tape[0, _UNIT], unit)
        store(work.tape[0, _DEFLATOR], deflator)
        _step(terms, steps, piece, work.moving, work.tape, work.own)


@lean_inline
def _open(node: _Node, outer: Floats, discount: float) -> None:
    """Take the contract up where it stands, at a scale of 1 as the engine would."""
    work, scale = node.work, load(node.work.moving[SCALE])
    for row in range(STATE_ROWS):
        store(work.state[row], load(work.moving[row]))
        store(work.d_state[row], 0.0)
    store(work.state[SCALE], where(scale > 0, 1.0, 0.0))
    store(work.own[_NET], 0.0)
    scale = discount * where(scale > 0, scale, 1.0)
    for number, holding in enumerate(node.held):
        store(work.amounts[number], holding.value * scale * load(outer[holding.row, node.now]))
        store(work.d_amounts[number], 0.0)


@lean_inline
def _cut(stretches: np.ndarray, now: int, pieces: np.ndarray) -> int:
    """List the stretches' parts after the step `now`. Returns their number."""
    for count, stretch in enumerate(stretches):
        piece, stop = pieces[count], int(stretch.start + stretch.length)
        piece.kind, piece.start = stretch.kind, max(int(stretch.start), now + 1)
        piece.length = stop - piece.start
    return len(stretches)


@lean_inline
def _value(terms: Terms, steps: Any, pieces: np.ndarray, node: _Node) -> Lanes:
    """Sweep forward and back, for `own` and `d_amounts`. Returns the rho.

    Jumps are ramps for the value too, which keeps it smooth from one date to the next.
    """
    work, page, rho = node.work, 0, fill(0.0)
    for piece in pieces:
        piece.page = page
        if has_event(piece):
            _read_funds(terms, piece, node)
            store(work.own[_RATIO], _annuity(terms, steps, piece, node, 0))
            _record(terms, steps, piece, work.state, work.tape[page:], work.own)
            page += piece.length
    for place in range(len(pieces) - 1, -1, -1):
        piece = pieces[np.uint32(place)]
        if piece.kind == CHARGES:
            _charge(piece, node)
            continue
        if not has_event(piece):
            _read_funds(terms, piece, node)
        store(work.own[_RATIO], _annuity(terms, steps, piece, node, 0))
        store(work.own[_D_RATIO], 0.0)
        _take_back(terms, steps, piece, work.state, work.tape[piece.page :], work.own, work.d_state)
        rho += _spread(terms, piece, node) * (BASIS_POINT / 12)
        rho += _annuity(terms, steps, piece, node, 1) * load(work.own[_D_RATIO])
    return rho


@lean_inline
def _annuity(terms: Terms, steps: Any, piece: Any, node: _Node, row: int) -> Lanes:
    """`Scenario.annuity_ratio` (row 0) or its rho (row 1), if the piece needs it."""
    if not buys_annuity(terms, steps[piece.start]):
        return fill(0.0)
    ahead, price = (
        piece.start - node.now,
        node.schedule.annuity_ratios[place_of(terms, piece.start)],
    )
    factor = load(node.factor) * np.exp(-node.speed * ahead) + node.path[ahead, RATE_FACTOR]
    return ratio_at(terms, price[row], node.schedule.durations, factor)


@lean_inline
def _read_funds(terms: Terms, piece: Any, node: _Node) -> None:
    """Write each step's `Scenario` on its page."""
    work = node.work
    for number in range(piece.length):
        step, page, unit = piece.start + number, work.tape[piece.page + number], fill(0.0)
        ahead = np.uint32(step - node.now)
        left, grown = work.left[step], node.path[ahead]
        for place, holding in enumerate(node.held):
            unit += left[place] * grown[holding.row] * load(work.amounts[place])
        if terms.by_path:  # The node's own curve, over today's.
            lift = exp(node.durations[ahead] * load(node.factor) - node.convexity[ahead])
            unit *= lift
            store(page[_LIFT], lift)
            store(page[_DEFLATOR], grown[DEFLATOR] / lift)
        store(page[_UNIT], unit)


@lean_inline
def _spread(terms: Terms, piece: Any, node: _Node) -> Lanes:
    """The adjoint of `_read_funds`. Returns the slope in the interest of every step."""
    work, rho, pages = node.work, fill(0.0), node.work.tape[piece.page :]
    left, grown = work.left[piece.start :], node.path[piece.start - node.now :]
    for number in range(piece.length):
        page = pages[number]
        rho += (piece.start + number - node.now) * load(page[_D_INTEREST])
        if terms.by_path:
            store(page[_D_UNIT], load(page[_D_UNIT]) * load(page[_LIFT]))
    for place, holding in enumerate(node.held):
        slope = load(work.d_amounts[place])
        for number in range(piece.length):
            slope += left[number, place] * grown[number, holding.row] * load(pages[number, _D_UNIT])
        store(work.d_amounts[place], slope)
    return rho


@lean_inline
def _charge(piece: Any, node: _Node) -> None:
    """Charges alone are linear in the funds, so their expected value at the start will do."""
    work, before = node.work, piece.start - 1
    scale, charges, grown = load(work.state[SCALE]), fill(0.0), node.path[before - node.now]
    for place, holding in enumerate(node.held):
        due = work.charged[before + piece.length, place] - work.charged[before, place]
        on_one = due * grown[holding.row] * grown[DEFLATOR]
        charges -= on_one * load(work.amounts[place])
        add_to(work.d_amounts[place], -on_one * scale)
    add_to(work.own[_NET], scale * charges)
    add_to(work.d_state[SCALE], charges)


def _scenario(tape: Any, own: Any) -> Any:
    return lambda n: Scenario(load(tape[n][_UNIT]), load(own[_RATIO]), load(tape[n][_DEFLATOR]))


@compiled()
def _step(terms: Terms, steps: Any, piece: Any, state: Any, tape: Any, own: Any) -> None:
    for _, flows in Stretch(terms, steps, piece).forward(state, _scenario(tape, own)):
        for row, sign in (_CLAIMS, 1), (_FEES, -1):
            store(own[row], sum(getattr(flows, name) for name in SIGNS if SIGNS[name] == sign))


@compiled(*TAPED)
def _record(terms: Terms, steps: Any, piece: Any, state: Any, tape: Any, own: Any) -> None:
    Stretch(terms, steps, piece, True).record(state, _scenario(tape, own), tape)


@compiled()
def _take_back(
    terms: Terms, steps: Any, piece: Any, state: Any, tape: Any, own: Any, d_state: Any
) -> None:
    rules = Stretch(terms, steps, piece, True)
    for n, flows, d in rules.back(state, _scenario(tape, own), tape, d_state):
        store(tape[n][_D_UNIT], d.unit)
        store(tape[n][_D_INTEREST], d.unit * load(tape[n][_UNIT]) - net(flows))
        add(own, net(flows), d.annuity_ratio)
