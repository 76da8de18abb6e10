"""The contract's rules: what one step does to one policy, on one path.

Nothing else states them. From this text `derived.py` makes the step forward, its adjoint, and the
list of steps that need either. A rule may use + - * /, `maximum`, `minimum` and `where` on amounts,
and `if` on `terms` and `step`, which are the same on every path.

Amounts are in the step's money, for one policy in force. The step's growth and fees come first.
"""

from typing import Any, NamedTuple, TypeAlias

from metava._jit import record
from metava._lanes import Lanes, maximum, minimum, where
from metava.portfolio.catalogue import Living

Terms: TypeAlias = Any  # a record of `terms.TERMS`
Step: TypeAlias = Any  # a record of `STEP`, which `schedules.py` fills in

STEP = record(
    ("kept", float),  # the share of the account that the M&E and rider fees have left so far
    ("charge_rate", float),  # the step's risk charge, for each 1 in the account; 0 if early
    ("death_weight", float),  # survivorShip x discount factor x the chance of dying in the step
    ("living_weight", float),  # the same, of surviving it
    ("roll_up", float),  # the base's factor since the last event: a roll-up can wait for one
    ("anniversary", bool),
    ("defers", bool),  # an anniversary before withdrawals start
    ("renews", bool),
    ("last", bool),
    ("moves_money", bool),  # some rule changes the account: `derived.effects` finds out
)


class State(NamedTuple):
    """What a path remembers from step to step. Each starts at the term of its name."""

    scale: Lanes  # the account, over `unit`
    base: Lanes
    balance: Lanes


class Scenario(NamedTuple):
    """What the markets bring to a step. The Greeks come from the slopes in these."""

    unit: Lanes  # what the account would be, had only fees left it
    annuity_ratio: Lanes  # an annuity's market price at the last step, over its guaranteed price


class Flows(NamedTuple):
    """What a step pays; 0 unless a rule says otherwise. The `pv_` ones are for all the lives."""

    account: Lanes  # at its end
    withdrawal: Lanes
    death_benefit: Lanes  # if the holder died in the step
    living_benefit: Lanes  # if not
    risk_charge: Lanes  # likewise, and to the insurer
    pv_death_benefit: Lanes
    pv_living_benefit: Lanes
    pv_risk_charge: Lanes


Policy: TypeAlias = Any  # the fields of `State`, `Scenario` and `Flows`, to read and to set


def growth(policy: Policy, terms: Terms, step: Step) -> None:
    policy.account = policy.scale * policy.unit


def risk_charge(policy: Policy, terms: Terms, step: Step) -> None:
    policy.risk_charge = step.charge_rate * policy.account


def roll_up(policy: Policy, terms: Terms, step: Step) -> None:
    if step.roll_up != 1:
        policy.base *= step.roll_up


def ratchet(policy: Policy, terms: Terms, step: Step) -> None:
    if step.anniversary and terms.ratchet:
        policy.base = maximum(policy.base, policy.account)


def deferral(policy: Policy, terms: Terms, step: Step) -> None:
    """Until withdrawals start, the balance rolls up and ratchets, and the base follows it."""
    if step.defers:
        policy.base = policy.balance = maximum(step.roll_up * policy.balance, policy.account)


def withdrawal(policy: Policy, terms: Terms, step: Step) -> None:
    if _withdraws(terms, step):
        policy.withdrawal = minimum(terms.withdrawal_rate * policy.base, policy.balance)


def death_benefit(policy: Policy, terms: Terms, step: Step) -> None:
    if terms.death_benefit:
        guaranteed = where(terms.insures_balance, policy.balance, policy.base)
        policy.death_benefit = _shortfall(guaranteed, policy, terms, step)


def living_benefit(policy: Policy, terms: Terms, step: Step) -> None:
    if step.last and terms.living == Living.WITHDRAWAL:
        guaranteed = policy.balance
    elif step.last and terms.living == Living.INCOME:
        guaranteed = policy.annuity_ratio * policy.base
    elif step.renews or (step.last and terms.living != Living.NONE):
        guaranteed = policy.base
    elif _withdraws(terms, step):
        guaranteed = policy.withdrawal
    else:
        return
    policy.living_benefit = _shortfall(guaranteed, policy, terms, step)


def pay_out(policy: Policy, terms: Terms, step: Step) -> None:
    if _withdraws(terms, step):
        policy.account = _left_after_withdrawal(policy)
        policy.balance -= policy.withdrawal


def renewal(policy: Policy, terms: Terms, step: Step) -> None:
    if step.renews:
        policy.base = policy.account = maximum(policy.base, policy.account)


def carry_forward(policy: Policy, terms: Terms, step: Step) -> None:
    """Money goes in and out pro rata over the funds, and so changes only `scale`."""
    if step.moves_money:
        policy.scale = policy.account / policy.unit


def present_values(policy: Policy, terms: Terms, step: Step) -> None:
    policy.pv_death_benefit = step.death_weight * policy.death_benefit
    policy.pv_living_benefit = step.living_weight * policy.living_benefit
    policy.pv_risk_charge = step.living_weight * policy.risk_charge


RULES = (
    growth,
    risk_charge,
    roll_up,
    ratchet,
    deferral,
    withdrawal,
    death_benefit,
    living_benefit,
    pay_out,
    renewal,
    carry_forward,
    present_values,
)
"""In their order within a step."""


def _withdraws(terms: Terms, step: Step) -> bool:
    return step.anniversary and terms.living == Living.WITHDRAWAL and not step.defers


def _left_after_withdrawal(policy: Policy) -> Lanes:
    return maximum(policy.account - policy.withdrawal, 0.0)


def _shortfall(guaranteed: Lanes, policy: Policy, terms: Terms, step: Step) -> Lanes:
    """What the insurer adds to the account to make up a guaranteed amount."""
    if _withdraws(terms, step) and terms.shortfall_after_withdrawal:
        return maximum(guaranteed - _left_after_withdrawal(policy), 0.0)
    return maximum(guaranteed - policy.account, 0.0)
