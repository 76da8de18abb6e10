"""The value and its pathwise Greeks: one sweep forward over the events, and one back.

The slope of the value in `unit` at a step gives everything. Spread over the funds' growth it gives
the deltas. A curve move scales all growth to that step by one number, and the discount factor by
its inverse, so the same slope gives the rhos.
"""

from typing import NamedTuple

import numpy as np

from metava._jit import lean_inline, lean_kernel
from metava._lanes import (
    FOLDED,
    WIDTH,
    Lanes,
    accumulate,
    align_stack,
    aligned,
    fill,
    load,
    store,
    total,
    where,
)
from metava._types import Floats
from metava.engine.events import State, death_floor, opening_state, settle, unit_account, unsettle
from metava.engine.schedules import (
    CHARGE,
    DEATH,
    EARLY_CHARGE,
    KEPT,
    Contract,
    Schedules,
    contract_at,
)
from metava.engine.tiles import Tiles
from metava.portfolio.catalogue import Living

_SCALE, _BASE, _BALANCE, _UNIT, _CASH, _D_SCALE, _D_FLOOR = range(7)


class Sums(NamedTuple):
    """Present values added over each batch's paths. Arrays start (contracts, batches).

    Attributes:
        parts: The death benefit, the living benefit and the risk charge.
        early_charges: The part of the risk charge that needed no paths.
        deltas: The slope in a proportional move of each index.
        rhos: The slope in each swap rate, per basis point.
        by_path: Benefits less charges, without the early ones: (products, tiles, WIDTH).
    """

    parts: Floats
    early_charges: Floats
    deltas: Floats
    rhos: Floats
    by_path: Floats


class _Scratch(NamedTuple):
    tape: Floats  # the forward sweep's record of each event
    d_funds: Floats  # the slope in each holding's value, in FOLDED partial sums
    d_interest: Floats  # for each contract, the slope in the interest accumulated to each step
    d_guarantee: Floats  # for each contract


def project(
    schedules: Schedules, tiles: Tiles, fund_map: Floats, slope: Floats, by_path: bool = False
) -> Sums:
    """Run the contracts over the tiles.

    Without rows in the curve's `slope` there is no reverse sweep: `deltas` then has only the early
    charges' part, which is linear in the funds and so is also what bumps would give.
    """
    (count, _, steps), batches = schedules.weights.shape, len(tiles.summed)
    products = schedules.terms["product"].max() + 1 if by_path else 0
    sums = Sums(
        np.zeros((count, batches, 3)),
        np.zeros((count, batches)),
        np.zeros((count, batches, fund_map.shape[1])),
        np.zeros((count, batches, len(slope))),
        np.zeros((products, len(tiles.growth), WIDTH)),
    )
    scratch = _Scratch(
        aligned(schedules.events.shape[1], 7, WIDTH),
        aligned(*schedules.holdings.shape, FOLDED),
        np.zeros((count, steps)),
        np.zeros(count),
    )
    _project(schedules, tiles, fund_map, slope, sums, scratch)
    sums.parts[..., 2] += sums.early_charges
    return sums


@lean_kernel
def _project(
    schedules: Schedules,
    tiles: Tiles,
    fund_map: Floats,
    slope: Floats,
    sums: Sums,
    scratch: _Scratch,
) -> None:
    align_stack()
    greeks = len(slope) > 0
    for batch in range(len(tiles.summed)):
        for tile in range(tiles.spans[batch, 0], tiles.spans[batch, 1]):
            for row in range(len(schedules.terms)):
                contract, growth = contract_at(schedules, row), tiles.growth[tile]
                slopes = _Slopes(greeks, scratch.d_funds[row], scratch.d_interest[row])
                state = opening_state(contract.terms, tiles.live[tile])
                death, living, charge = _forward(contract, growth, state, scratch.tape, slopes)
                if greeks:
                    scratch.d_guarantee[row] += _reverse(contract, growth, scratch.tape, slopes)
                sums.parts[row, batch, 0] += total(death)
                sums.parts[row, batch, 1] += total(living)
                sums.parts[row, batch, 2] += total(charge)
                if len(sums.by_path):
                    paths = sums.by_path[contract.terms.product, tile]
                    store(paths, load(paths) + death + living - charge)
        for row in range(len(schedules.terms)):
            contract = contract_at(schedules, row)
            sums.early_charges[row, batch] = _close_funds(
                contract,
                tiles.summed[batch],
                fund_map,
                scratch.d_funds[row],
                sums.deltas[row, batch],
            )
            _close_rates(
                contract,
                slope,
                scratch.d_interest[row],
                scratch.d_guarantee[row],
                sums.rhos[row, batch],
            )
            scratch.d_guarantee[row] = 0


class _Slopes(NamedTuple):
    wanted: bool
    funds: Floats
    interest: Floats


@lean_inline
def _forward(
    contract: Contract, growth: Floats, state: State, tape: Floats, slopes: _Slopes
) -> tuple[Lanes, Lanes, Lanes]:
    """The present values of the death benefit, the living benefit and the charges."""
    terms, weights = contract.terms, contract.weights
    death = living = charge = fill(0.0)
    start = 1
    for number in range(len(contract.events)):
        event, record = contract.events[number], tape[number]
        # Quiet steps change no state, so their slopes are known at once and need no tape.
        claims = offset = charges = fill(0.0)
        floor = death_floor(terms, state)
        if terms.death_benefit:
            claims, offset, charges = _quiet_deaths(
                contract, growth, start, event.step, state.scale, floor, slopes
            )
            death += claims * floor - offset * state.scale
        elif event.charged:
            charges = _quiet_charges(contract, growth, start, event.step, state.scale, slopes)

        unit = unit_account(contract, growth, event.step)
        outcome = settle(terms, event, event.guarantee, state, unit)
        charges += weights[CHARGE, event.step] * unit
        on_death = weights[DEATH, event.step] * outcome.death
        on_survival = event.living_weight * outcome.living
        death, living = death + on_death, living + on_survival
        charge += charges * state.scale
        if slopes.wanted:
            store(record[_SCALE], state.scale)
            store(record[_BASE], state.base)
            store(record[_BALANCE], state.balance)
            store(record[_UNIT], unit)
            store(record[_CASH], on_death + on_survival)
            store(record[_D_SCALE], 0.0 - offset - charges)
            store(record[_D_FLOOR], claims)
        state, start = outcome.state, event.step + 1
    return death, living, charge


@lean_inline
def _quiet_deaths(
    contract: Contract,
    growth: Floats,
    start: int,
    stop: int,
    scale: Lanes,
    floor: Lanes,
    slopes: _Slopes,
) -> tuple[Lanes, Lanes, Lanes]:
    """Death benefits are worth `claims x floor - offset x scale`, and charges `charges x scale`."""
    claims = offset = charges = fill(0.0)
    for step in range(np.uint32(start), np.uint32(stop)):
        unit = unit_account(contract, growth, step)
        claim = where(floor > scale * unit, contract.weights[DEATH, step], 0.0)
        claims += claim
        offset += claim * unit
        charges += contract.weights[CHARGE, step] * unit
        if slopes.wanted:
            d_unit = (-contract.weights[CHARGE, step] - claim) * scale
            _spread(contract, growth, step, d_unit, slopes.funds)
            # Growth and discounting cancel on the account, which leaves the discounted floor.
            slopes.interest[step] -= total(claim * floor)
    return claims, offset, charges


@lean_inline
def _quiet_charges(
    contract: Contract, growth: Floats, start: int, stop: int, scale: Lanes, slopes: _Slopes
) -> Lanes:
    """The charges at a scale of 1. They are linear, so each fund's steps are added up first."""
    weights, charges = contract.weights, fill(0.0)
    for number in range(len(contract.holdings)):
        holding, grown = contract.holdings[number], fill(0.0)
        for step in range(np.uint32(start), np.uint32(stop)):
            weight = weights[CHARGE, step] * weights[KEPT, step]
            grown += weight * contract.decay[holding.decay, step] * load(growth[holding.fund, step])
        charges += holding.value * grown
        if slopes.wanted:
            accumulate(slopes.funds[number], -1.0, scale * grown)
    return charges


@lean_inline
def _reverse(contract: Contract, growth: Floats, tape: Floats, slopes: _Slopes) -> float:
    """Carry the slopes back through the events. Returns the slope in the annuity ratio."""
    terms, weights = contract.terms, contract.weights
    d = State(fill(0.0), fill(0.0), fill(0.0))
    d_ratio = 0.0
    for number in range(len(contract.events) - 1, -1, -1):
        event, record = contract.events[number], tape[number]
        state = State(load(record[_SCALE]), load(record[_BASE]), load(record[_BALANCE]))
        unit = load(record[_UNIT])
        d, d_unit, d_guarantee = unsettle(terms, event, weights[DEATH, event.step], state, unit, d)
        if event.last:
            d_ratio = total(d_guarantee)
        slopes.interest[event.step] += total(d_unit * unit - load(record[_CASH]))
        d_unit -= weights[CHARGE, event.step] * state.scale
        _spread(contract, growth, event.step, d_unit, slopes.funds)

        d_scale, d_floor = d.scale + load(record[_D_SCALE]), load(record[_D_FLOOR])
        if terms.living == Living.WITHDRAWAL:
            d = State(d_scale, d.base, d.balance + d_floor)
        else:
            d = State(d_scale, d.base + d_floor, d.balance)
    return d_ratio


@lean_inline
def _spread(contract: Contract, growth: Floats, step: int, d_unit: Lanes, d_funds: Floats) -> None:
    """The adjoint of `unit_account`."""
    d_unit *= contract.weights[KEPT, step]
    for number in range(len(contract.holdings)):
        holding = contract.holdings[number]
        decay = contract.decay[holding.decay, step]
        accumulate(d_funds[number], decay, d_unit * load(growth[holding.fund, step]))


@lean_inline
def _close_funds(
    contract: Contract, summed: Floats, fund_map: Floats, d_funds: Floats, deltas: Floats
) -> float:
    """Turn a batch's fund slopes into deltas and clear them. Returns its early charges."""
    early_charges = 0.0
    for number in range(len(contract.holdings)):
        holding, grown = contract.holdings[number], fill(0.0)
        for step in range(0, contract.terms.last_step + 1, WIDTH):  # Here lanes are steps.
            weight = load(contract.weights[EARLY_CHARGE][step:])
            decay = load(contract.decay[holding.decay][step:])
            grown += weight * decay * load(summed[holding.fund][step:])
        value = contract.terms.scale * holding.value
        early_charges += value * total(grown)
        d_fund = -total(grown)
        for part in range(FOLDED):
            d_fund += d_funds[number, part]
            d_funds[number, part] = 0
        for index in range(len(deltas)):
            deltas[index] += fund_map[holding.fund, index] * value * d_fund
    return early_charges


@lean_inline
def _close_rates(
    contract: Contract, slope: Floats, d_interest: Floats, d_ratio: float, rhos: Floats
) -> None:
    """Turn a batch's slopes in the accumulated interest into rhos, and clear them."""
    for tenor in range(len(slope)):
        rho = fill(0.0)
        for step in range(0, contract.terms.last_step + 1, WIDTH):
            rho += load(d_interest[step:]) * load(slope[tenor][step:])
        rhos[tenor] = total(rho) + d_ratio * contract.annuity_ratios[1 + tenor]
    for step in range(0, contract.terms.last_step + 1, WIDTH):
        store(d_interest[step:], fill(0.0))
