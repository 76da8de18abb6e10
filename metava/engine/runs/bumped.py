"""Bump and revalue, with the costly part done once.

A bump on an index adds a multiple of that index's share to the unit account, and a bump on a swap
rate scales the unit account by one number a step. So the funds are read once for each step, and
only the contract's rules run again for each bump.
"""

from typing import Any, NamedTuple

import numpy as np

from metava._types import Floats
from metava.engine.compiler import derived
from metava.engine.compiler.derived import SCALE, Stretch, add, net
from metava.engine.compiler.kinds import CHARGES, LONGEST
from metava.engine.compiler.rule_set import STATE_ROWS
from metava.engine.compiler.schedules import (
    Schedules,
    annuity_ratio,
    for_rules,
    quiet_charges,
    schedule_at,
    steps_of,
)
from metava.engine.contract.annuities import buys_annuity
from metava.engine.contract.rules import Scenario, Terms
from metava.engine.contract.starts import deal
from metava.engine.rates import Rates
from metava.engine.tiles import Tiles
from metava.greeks import DELTA
from metava.lanes.jit import lean_inline, lean_kernel, record
from metava.lanes.tracing import scratch
from metava.lanes.vectors import WIDTH, align_stack, aligned, fill, load, store, total

_BUMP = DELTA.shock
_VALUE, _RATIO = STATE_ROWS, STATE_ROWS + 1  # Rows of a bump's page.
_MOVE = record(("deflator", float), ("growth", float))  # Each is the other's inverse.


class _Work(NamedTuple):
    fund_map: Floats
    moves: np.ndarray  # what each bump does to each step's discount factor and growth
    funds: Floats  # an amount in each holding
    units: Floats  # (index bumps, then none; a stretch's steps; WIDTH)
    pages: Floats  # one for each bump


def revalue(schedules: Schedules, tiles: Tiles, fund_map: Floats, rates: Rates) -> Floats:
    """Values summed over each batch's paths, without the early charges.

    The shape is (contracts, batches, bumps): each index up and down, then each shocked curve.
    """
    index_bumps, steps = 2 * fund_map.shape[1], schedules.steps.shape[1]
    deflators = np.vstack([np.ones((index_bumps, steps)), rates.deflator[:, :steps]])
    moves = np.stack([deflators, 1 / deflators], axis=-1).view(_MOVE)[..., 0]
    funds, units = aligned(len(fund_map), WIDTH), aligned(index_bumps + 1, LONGEST, WIDTH)
    pages = aligned(len(moves), _RATIO + 1, WIDTH)
    work = _Work(fund_map, moves, funds, units, pages)
    values = np.zeros((len(schedules.terms), len(tiles.summed), len(moves)))
    for_rules(_revalue, schedules)(schedules, tiles, values, work)
    return values


@lean_kernel
def _revalue(schedules: Schedules, tiles: Tiles, values: Floats, work: _Work) -> None:
    align_stack()
    for batch in range(len(tiles.summed)):
        for tile in range(tiles.spans[batch, 0], tiles.spans[batch, 1]):
            for row in range(len(schedules.terms)):
                schedule, growth = schedule_at(schedules, row), tiles.growth[tile]
                for bump in range(len(work.pages)):
                    derived.write_opening_state(work.pages[bump], schedule.terms, tiles.live[tile])
                    store(work.pages[bump, _VALUE], 0.0)
                    deal(schedule.terms, schedule.starts, tiles.live[tile], tile, work.pages[bump])
                for stretch in schedule.stretches:
                    _read_funds(schedule, growth, stretch, work)
                    _take_each_bump(schedule, stretch, growth, work)
                for bump in range(len(work.pages)):
                    values[row, batch, bump] += total(load(work.pages[bump, _VALUE]))


@lean_inline
def _read_funds(schedule: Schedules, growth: Floats, stretch: Any, work: _Work) -> None:
    """Under each bump: a stretch's unit accounts, or its charges if it only takes those."""
    holdings = schedule.holdings
    if stretch.kind == CHARGES:
        for number, holding in enumerate(holdings):
            on_one = quiet_charges(schedule, growth, holding, stretch)
            store(work.funds[number], holding.value * on_one)
        _bump_indices(holdings, 0, work)
        return
    for step in steps_of(stretch):
        for number, holding in enumerate(holdings):
            amount = holding.value * schedule.decay[holding.decay + step] * schedule.kept[step]
            store(work.funds[number], amount * load(growth[holding.row, step]))
        _bump_indices(holdings, step - stretch.start, work)


@lean_inline
def _bump_indices(holdings: np.ndarray, place: int, work: _Work) -> None:
    """The sum of the funds with each index up and down, and then with no bump."""
    whole = fill(0.0)
    for number in range(len(holdings)):
        whole += load(work.funds[number])
    store(work.units[-1, place], whole)
    for index in range(work.fund_map.shape[1]):
        exposure = fill(0.0)
        for number, holding in enumerate(holdings):
            if work.fund_map[holding.row, index] != 0:
                exposure += work.fund_map[holding.row, index] * load(work.funds[number])
        store(work.units[2 * index, place], whole + _BUMP * exposure)
        store(work.units[2 * index + 1, place], whole - _BUMP * exposure)


@lean_inline
def _take_each_bump(schedule: Schedules, stretch: Any, growth: Floats, work: _Work) -> None:
    terms, steps, unbumped = schedule.terms, schedule.steps, len(work.units) - 1
    for bump in range(len(work.pages)):
        page, units = work.pages[bump], work.units[min(bump, unbumped)]
        if buys_annuity(terms, steps[stretch.start]):
            curve = max(bump - unbumped + 1, 0)
            store(page[_RATIO], annuity_ratio(schedule, growth, stretch.start, curve))
        if stretch.kind == CHARGES:
            store(page[_VALUE], load(page[_VALUE]) - load(page[SCALE]) * load(units[0]))
        else:
            _advance(terms, steps, stretch, growth[terms.rates_row], work.moves[bump], units, page)


@derived.compiled()
def _advance(
    terms: Terms, steps: Any, stretch: Any, deflators: Any, moves: Any, units: Any, page: Any
) -> None:
    rules, moves, value = Stretch(terms, steps, stretch), moves[stretch.start :], scratch(1)

    def scenario(n: Any) -> Scenario:
        deflator = load(deflators[stretch.start :][n])
        return Scenario(moves[n].growth * load(units[n]), load(page[_RATIO]), deflator)

    for n, flows in rules.forward(page, scenario):
        add(value, moves[n].deflator * net(flows))
    add(page[_VALUE:], load(value[0]))
