"""Bump and revalue, with the costly part done once.

A bump on an index adds a multiple of that index's share to the unit account, and a bump on a swap
rate scales the unit account by one number a step. So the funds are read once for each step, and
only the contract's rules run again for each bump.
"""

from typing import NamedTuple

import numpy as np

from metava._jit import lean_inline, lean_kernel
from metava._lanes import (
    WIDTH,
    Lanes,
    align_stack,
    aligned,
    fill,
    load,
    maximum,
    store,
    total,
)
from metava._types import Floats
from metava.engine.events import State, death_floor, opening_state, settle
from metava.engine.rates import Rates
from metava.engine.schedules import CHARGE, DEATH, KEPT, Contract, Schedules, contract_at
from metava.engine.tiles import Tiles
from metava.portfolio.catalogue import Living

INDEX_BUMP = 0.01
"""The share by which bumped deltas move an index, up and down."""

_SCALE, _BASE, _BALANCE, _VALUE = range(4)
_AT_EVENT, _CHARGES, _QUIET = range(3)
_MOST_QUIET_STEPS = 12  # With a death benefit, every anniversary is an event.


class _Scratch(NamedTuple):
    funds: Floats  # an amount in each holding
    units: Floats  # (_AT_EVENT, _CHARGES, then each quiet step; index bumps, then none; WIDTH)
    paths: Floats  # each bump's state and present value


def revalue(schedules: Schedules, tiles: Tiles, fund_map: Floats, rates: Rates) -> Floats:
    """Values summed over each batch's paths, without the early charges.

    The shape is (contracts, batches, bumps): each index up and down, then each shocked curve.
    """
    index_bumps = 2 * fund_map.shape[1]
    bumps = index_bumps + len(rates.shocked)
    values = np.zeros((len(schedules.terms), len(tiles.summed), bumps))
    scratch = _Scratch(
        aligned(len(fund_map), WIDTH),
        aligned(_QUIET + _MOST_QUIET_STEPS, index_bumps + 1, WIDTH),
        aligned(bumps, 4, WIDTH),
    )
    deflators = np.vstack([np.ones((index_bumps, len(rates.interest))), rates.deflator])
    _revalue(schedules, tiles, fund_map, deflators, values, scratch)
    return values


@lean_kernel
def _revalue(
    schedules: Schedules,
    tiles: Tiles,
    fund_map: Floats,
    deflators: Floats,
    values: Floats,
    scratch: _Scratch,
) -> None:
    align_stack()
    for batch in range(len(tiles.summed)):
        for tile in range(tiles.spans[batch, 0], tiles.spans[batch, 1]):
            for row in range(len(schedules.terms)):
                contract = contract_at(schedules, row)
                opening = opening_state(contract.terms, tiles.live[tile])
                for bump in range(len(deflators)):
                    _save(scratch.paths[bump], opening, fill(0.0))
                start = 1
                for event in contract.events:
                    _read_funds(contract, tiles.growth[tile], fund_map, start, event, scratch)
                    for bump in range(len(deflators)):
                        _advance(contract, start, event, bump, deflators[bump], scratch)
                    start = event.step + 1
                for bump in range(len(deflators)):
                    values[row, batch, bump] += total(load(scratch.paths[bump, _VALUE]))


@lean_inline
def _read_funds(
    contract: Contract,
    growth: Floats,
    fund_map: Floats,
    start: int,
    event: np.record,
    scratch: _Scratch,
) -> None:
    """The unit accounts that the steps up to an event need, and their charges, under each bump."""
    weights, holdings = contract.weights, contract.holdings
    for step in range(start if contract.terms.death_benefit else event.step, event.step + 1):
        for number in range(len(holdings)):
            holding = holdings[number]
            amount = holding.value * contract.decay[holding.decay, step] * weights[KEPT, step]
            store(scratch.funds[number], amount * load(growth[holding.fund, step]))
        place = _AT_EVENT if step == event.step else _QUIET + step - start
        _bump_indices(holdings, fund_map, scratch.funds, scratch.units[place])
    if event.charged:
        for number in range(len(holdings)):
            holding, grown = holdings[number], fill(0.0)
            for step in range(start, event.step):
                share = contract.decay[holding.decay, step] * weights[KEPT, step]
                grown += share * weights[CHARGE, step] * load(growth[holding.fund, step])
            store(scratch.funds[number], holding.value * grown)
        _bump_indices(holdings, fund_map, scratch.funds, scratch.units[_CHARGES])


@lean_inline
def _bump_indices(holdings: np.ndarray, fund_map: Floats, funds: Floats, units: Floats) -> None:
    """The sum of the funds with each index up and down, and then with no bump."""
    whole = fill(0.0)
    for number in range(len(holdings)):
        whole += load(funds[number])
    store(units[-1], whole)
    for index in range(fund_map.shape[1]):
        exposure = fill(0.0)
        for number in range(len(holdings)):
            weight = fund_map[holdings[number].fund, index]
            if weight != 0:
                exposure += weight * load(funds[number])
        store(units[2 * index], whole + INDEX_BUMP * exposure)
        store(units[2 * index + 1], whole - INDEX_BUMP * exposure)


@lean_inline
def _advance(
    contract: Contract, start: int, event: np.record, bump: int, deflator: Floats, scratch: _Scratch
) -> None:
    """Take one bump's paths through the quiet steps and the event that ends them."""
    terms, weights, paths = contract.terms, contract.weights, scratch.paths[bump]
    unbumped = scratch.units.shape[1] - 1
    version, curve = min(bump, unbumped), max(bump - unbumped + 1, 0)
    state = State(load(paths[_SCALE]), load(paths[_BASE]), load(paths[_BALANCE]))
    value = load(paths[_VALUE])

    # A curve move leaves the discounted account as it was, so only the guarantees are deflated.
    if terms.death_benefit:
        floor = death_floor(terms, state)
        for step in range(np.uint32(start), np.uint32(event.step)):
            account = state.scale * load(scratch.units[_QUIET + step - start, version])
            value += weights[DEATH, step] * maximum(deflator[step] * floor - account, 0.0)
    unit = load(scratch.units[_AT_EVENT, version])
    charges = weights[CHARGE, event.step] * unit
    if event.charged:
        charges += load(scratch.units[_CHARGES, version])

    annuitises = event.last and terms.living == Living.INCOME
    guarantee = contract.annuity_ratios[curve] if annuitises else event.guarantee
    outcome = settle(terms, event, guarantee, state, (1 / deflator[event.step]) * unit)
    paid = weights[DEATH, event.step] * outcome.death + event.living_weight * outcome.living
    _save(paths, outcome.state, value + deflator[event.step] * paid - charges * state.scale)


@lean_inline
def _save(paths: Floats, state: State, value: Lanes) -> None:
    store(paths[_SCALE], state.scale)
    store(paths[_BASE], state.base)
    store(paths[_BALANCE], state.balance)
    store(paths[_VALUE], value)
