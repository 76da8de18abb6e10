"""The contract's rules: what an event pays and what it changes, and the adjoint of that.

Fees, withdrawals and top-ups are all pro rata over the funds, so an account is
`scale x unit`: `unit` is what it would be had no money gone in or out, and `scale` starts at 1.
Every kernel takes its rules from here. Amounts are for one policy that is still in force.
"""

from typing import NamedTuple

import numpy as np

from metava._jit import lean_inline
from metava._lanes import Lanes, fill, load, maximum, where
from metava._types import Floats
from metava.engine.schedules import KEPT, Contract
from metava.portfolio.catalogue import Living


class State(NamedTuple):
    """What a path remembers from one event to the next."""

    scale: Lanes
    base: Lanes
    balance: Lanes


class Settlement(NamedTuple):
    """An event's outcome. `death` is paid if the holder died in the step, and `living` if not."""

    state: State
    death: Lanes
    living: Lanes
    withdrawal: Lanes
    account: Lanes  # after the withdrawal or the top-up


@lean_inline
def opening_state(terms: np.record, live: Floats) -> State:
    """Spare lanes start with nothing, and so pay and charge nothing."""
    paths = load(live)
    return State(terms.scale * paths, terms.base * paths, terms.balance * paths)


@lean_inline
def unit_account(contract: Contract, growth: Floats, step: int) -> Lanes:
    """The account at a scale of 1, after the step's growth and fees."""
    unit = fill(0.0)
    for holding in contract.holdings:
        amount = holding.value * contract.decay[holding.decay, step]
        unit += amount * load(growth[holding.fund, step])
    return contract.weights[KEPT, step] * unit


@lean_inline
def death_floor(terms: np.record, state: State) -> Lanes:
    """What the death benefit tops the account up to."""
    return state.balance if terms.living == Living.WITHDRAWAL else state.base


@lean_inline
def settle(
    terms: np.record, event: np.record, guarantee: float, state: State, unit: Lanes
) -> Settlement:
    """Step the base, then pay the benefits, then move the money."""
    account = state.scale * unit
    base, balance = _step_up(event, state, account)
    if terms.living == Living.WITHDRAWAL:
        withdrawal = _withdrawal(event, base, balance)
        left = maximum(account - withdrawal, 0.0)
        cover = left if terms.shortfall_after_withdrawal else account
        death = maximum(balance - cover, 0.0)
        living = death if event.last else maximum(withdrawal - cover, 0.0)
        balance -= withdrawal
    else:
        withdrawal, left = fill(0.0), account
        death = maximum(base - account, 0.0)
        living = maximum(guarantee * base - account, 0.0)
        if event.renews:
            base = left = maximum(base, account)
    scale = left / unit if event.rescales else state.scale
    return Settlement(State(scale, base, balance), death, living, withdrawal, left)


@lean_inline
def unsettle(
    terms: np.record, event: np.record, death_weight: float, state: State, unit: Lanes, d: State
) -> tuple[State, Lanes, Lanes]:
    """The adjoint of `settle`: its lines in reverse, with `d_x` for the value's slope in x.

    Takes the slopes `d` in the state after the event. Returns those in the state before it, the
    slope in `unit`, and the slope in `guarantee`.
    """
    account = state.scale * unit
    base, balance = _step_up(event, state, account)
    d_scale, d_base, d_balance = d
    d_left = d_unit = d_guarantee = per_unit = fill(0.0)
    if event.rescales:
        per_unit = 1.0 / unit
        d_left, d_scale = d_scale * per_unit, fill(0.0)

    if terms.living == Living.WITHDRAWAL:
        withdrawal = _withdrawal(event, base, balance)
        left = maximum(account - withdrawal, 0.0)
        d_unit -= d_left * left * per_unit
        cover = left if terms.shortfall_after_withdrawal else account
        at_end = event.living_weight if event.last else 0.0
        d_floor = where(balance > cover, death_weight + at_end, 0.0)
        d_shortfall = where(withdrawal > cover, event.living_weight - at_end, 0.0)
        d_account = 0.0 - d_floor - d_shortfall
        if terms.shortfall_after_withdrawal:
            d_left, d_account = d_left + d_account, fill(0.0)
        d_left = where(account > withdrawal, d_left, 0.0)
        d_account += d_left
        d_withdrawal = d_shortfall - d_left - d_balance
        capped = event.withdrawal_rate * base > balance
        d_base += where(capped, 0.0, event.withdrawal_rate * d_withdrawal)
        d_balance += d_floor + where(capped, d_withdrawal, 0.0)
    else:
        d_account = fill(0.0)
        if event.renews:
            d_unit -= d_left * maximum(base, account) * per_unit
            d_base, d_account = _split(base, account, d_base + d_left)
        d_death = where(base > account, death_weight, 0.0)
        d_living = where(event.guarantee * base > account, event.living_weight, 0.0)
        d_guarantee = d_living * base
        d_base += d_death + event.guarantee * d_living
        d_account -= d_death + d_living

    if event.defers:
        d_balance, d_raised = _split(state.balance, account, d_balance + d_base)
        d_base, d_account = fill(0.0), d_account + d_raised
    elif event.ratchets:
        d_base, d_raised = _split(event.roll_up * state.base, account, d_base)
        d_account += d_raised
    before = State(d_scale + d_account * unit, event.roll_up * d_base, d_balance)
    return before, d_unit + d_account * state.scale, d_guarantee


@lean_inline
def _step_up(event: np.record, state: State, account: Lanes) -> tuple[Lanes, Lanes]:
    """The base and the balance after a roll-up, ratchet or deferral."""
    base, balance = event.roll_up * state.base, state.balance
    if event.defers:
        base = balance = maximum(balance, account)
    elif event.ratchets:
        base = maximum(base, account)
    return base, balance


@lean_inline
def _withdrawal(event: np.record, base: Lanes, balance: Lanes) -> Lanes:
    allowed = event.withdrawal_rate * base
    return where(allowed > balance, balance, allowed)


@lean_inline
def _split(first: Lanes, second: Lanes, slope: Lanes) -> tuple[Lanes, Lanes]:
    """The adjoint of `maximum`: the slope goes to the larger."""
    return where(first > second, slope, 0.0), where(first > second, 0.0, slope)
