"""The contract's rules: what one step does to one policy, on one path.

Each is traced to a graph, from which come the step forward, its adjoint, the steps that need
either, and the shortcuts that are safe. A rule may use + - * /, `maximum`, `minimum` and `where` on
amounts, and `if` on `terms` and `step`, which are the same on every path. Where the value would
jump, it must use `_above`, or its pathwise Greeks miss the jump.

Amounts are in the step's money, for one policy in force. The step's growth, and the fees that are
a share of the account, come first.
"""

from math import inf
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from metava.lanes.jit import record
from metava.lanes.operations import everywhere, maximum, minimum, where
from metava.lanes.vectors import Lanes
from metava.portfolio.behaviour import MAX_POINTS
from metava.portfolio.catalogue import Living, Reduction

Terms: TypeAlias = Any  # a record of `terms.TERMS` and `assumptions.CURVES`; see `_above` too
Step: TypeAlias = Any  # a record of `STEP`, which `calendar.py` and `schedules.py` fill in

BAND = 0.015
"""For the slopes, a jump is spread over this share of the account, either way."""
_TINY = 1e-9  # of money: it keeps 0 from being a divisor
_RAMP = 50.0  # times what a user's rule takes: half the width of the ramp to an empty account

STEP = record(
    ("charge_rate", float),  # the step's rider fees, for each 1 in the account; 0 if early
    ("death_weight", float),  # survivorShip x discount factor x the chance of dying in the step
    ("living_weight", float),  # the same, of surviving it
    ("roll_up", float),  # the base's factor since the last event: a roll-up can wait for one
    ("lapse_rate", float),  # for the step, before the multiplier for moneyness
    ("rate", float),  # that a lifetime benefit would lock, or at which a base buys its annuity
    ("empty_share", float),  # the lifetime rate once the account is empty, over that one
    ("anniversary", bool),
    ("grows", bool),  # an anniversary or a ratchet's date, up to the main benefit's `until_age`
    ("death_grows", bool),  # the same, for a separate death base
    ("death_rolls_up", bool),
    ("restarts", bool),  # any step up to `bonus_restart_age`
    ("defers", bool),  # an anniversary within `deferral_years`
    ("may_start", bool),  # an anniversary on which lifetime withdrawals start on some paths
    ("mixed", bool),  # by their start ages, they started in an earlier step on some paths
    ("started", bool),  # they did on all
    ("withdraws", bool),  # on the paths where they have started
    ("partial", bool),  # a partial withdrawal is due
    ("annuitises", bool),  # an anniversary before the last step on which some may exercise
    ("exercises", bool),  # they may by choice
    ("fee_due", bool),  # on the main base
    ("death_fee_due", bool),  # on a separate death base
    ("renews", bool),
    ("last", bool),
    ("moves_money", bool),  # some rule changes the account: see `derived._effects_in`
    ("age", np.uint8),  # the main benefit's, last birthday; for a user's rules, as is the next
    ("month", np.uint16),  # since issue
)


class State(NamedTuple):
    """What a path remembers from step to step. Each starts at the term of its name."""

    scale: Lanes  # the account, over `unit`
    base: Lanes  # the main benefit's
    balance: Lanes
    death_base: Lanes  # of a death benefit that has its own, beside a living one
    persistency: Lanes  # the share that has not lapsed
    funded: Lanes  # 1, or 0 once the account is empty
    amount: Lanes  # of lifetime withdrawals, a year
    bonus_base: Lanes
    bonus_years: Lanes  # still to come
    start_age: Lanes  # at which lifetime withdrawals start by choice
    waiting: Lanes  # 1 until they do, by choice or on an empty account
    locked_rate: Lanes  # 0 until then, as is the next
    empty_share: Lanes  # of the yearly amount, that is paid on an empty account


class Scenario(NamedTuple):
    """What the markets bring to a step. The Greeks come from the slopes in these."""

    unit: Lanes  # what the account would be, had only the fees on it left it
    annuity_ratio: Lanes  # the market price of the annuity that 1 of an income base buys
    deflator: Lanes  # the path's discount factor over the curve's, if they differ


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
    from_account: Lanes  # its part of the withdrawal
    top_up: Lanes  # the part of the living benefit that goes into it
    exercise_benefit: Lanes  # what those who exercise cost, for each policy before they do
    pv_exercise_benefit: Lanes  # a part of `pv_living_benefit`
    leaving: Lanes  # the share that a user's rule takes out of force, after the living benefit


SIGNS = {"pv_death_benefit": 1.0, "pv_living_benefit": 1.0, "pv_risk_charge": -1.0}
"""The flows that make up the value, with their signs. The results have a column for each."""

Policy: TypeAlias = Any  # the fields of `State`, `Scenario` and `Flows`, to read and to set


def growth(policy: Policy, terms: Terms, step: Step) -> None:
    policy.account = policy.scale * policy.unit


def fees_on_account(policy: Policy, terms: Terms, step: Step) -> None:
    policy.risk_charge = step.charge_rate * policy.account


def fees_on_bases(policy: Policy, terms: Terms, step: Step) -> None:
    if step.fee_due or step.death_fee_due:
        due = terms.charge_on_base * policy.base if step.fee_due else 0.0
        if step.death_fee_due:
            due += terms.charge_on_death_base * policy.death_base
        policy.risk_charge += _take(due, policy, terms)


def death_base(policy: Policy, terms: Terms, step: Step) -> None:
    if step.death_grows:
        level = (terms.death_roll_up if step.death_rolls_up else 1.0) * policy.death_base
        if terms.death_ratchet:
            level = maximum(level, policy.account)
        policy.death_base = maximum(policy.death_base, minimum(level, terms.death_cap))


def roll_up(policy: Policy, terms: Terms, step: Step) -> None:
    """A roll-up is compound, and a bonus simple. A lifetime base's end with the account, or once
    withdrawals start.
    """
    bonus_due = terms.bonus > 0 and step.grows and step.anniversary and not step.started
    if step.roll_up != 1 or bonus_due:
        level = step.roll_up * policy.base
        if bonus_due:
            level += terms.bonus * policy.bonus_base * minimum(policy.bonus_years, 1.0)
        if terms.cap < inf:
            level = maximum(policy.base, minimum(level, terms.cap))
        if terms.lifetime:
            level = _either(policy.funded * policy.waiting, level, policy.base)
        policy.base = level


def bonus_years(policy: Policy, terms: Terms, step: Step) -> None:
    if step.anniversary and terms.bonus > 0:
        policy.bonus_years = maximum(policy.bonus_years - 1.0, 0.0)


def ratchet(policy: Policy, terms: Terms, step: Step) -> None:
    if not terms.ratchet_after_withdrawal:
        _ratchet(policy, terms, step)


def deferral(policy: Policy, terms: Terms, step: Step) -> None:
    """Until withdrawals start, the balance rolls up and ratchets, and the base follows it."""
    if step.defers:
        policy.base = policy.balance = maximum(step.roll_up * policy.balance, policy.account)


def withdrawal(policy: Policy, terms: Terms, step: Step) -> None:
    if step.withdraws and not terms.lifetime:
        due = terms.instalment * terms.withdrawal_rate * policy.base
        policy.withdrawal = minimum(due, policy.balance)


def death_benefit(policy: Policy, terms: Terms, step: Step) -> None:
    if terms.death_benefit:
        if terms.own_death_base:
            guaranteed = policy.death_base
        else:
            guaranteed = policy.balance if terms.insures_balance else policy.base
        policy.death_benefit = _shortfall(guaranteed, policy, terms, step)
        if terms.ends_when_empty:
            policy.death_benefit *= policy.funded


def deaths(policy: Policy, terms: Terms, step: Step) -> None:
    """Those who remain pay the step's charge, even if they then lapse."""
    policy.pv_death_benefit = step.death_weight * policy.persistency * policy.death_benefit
    policy.pv_risk_charge = step.living_weight * policy.persistency * policy.risk_charge


def lapses(policy: Policy, terms: Terms, step: Step) -> None:
    if step.lapse_rate > 0:
        multiplier = _curve("lapse", maximum(policy.death_base, policy.base), policy, terms)
        if step.mixed:
            multiplier *= _either(policy.waiting, 1.0, terms.while_withdrawing)
        leaving = step.lapse_rate * multiplier
        leaving = minimum(leaving, 1.0) if terms.lapse_all > 0 else leaving
        policy.persistency -= policy.funded * leaving * policy.persistency


def lifetime_start(policy: Policy, terms: Terms, step: Step) -> None:
    """At the start age or, if that is sooner, once the account is empty."""
    if step.may_start:
        emptied = maximum(policy.waiting - policy.funded, 0.0)
        starting = where(policy.start_age > step.age, emptied, policy.waiting)
        policy.waiting -= starting
        policy.locked_rate += starting * step.rate
        policy.empty_share += starting * step.empty_share
        policy.amount += starting * step.rate * policy.base


def lifetime_withdrawal(policy: Policy, terms: Terms, step: Step) -> None:
    if step.withdraws and terms.lifetime:
        taken_up = _either(policy.funded, terms.utilisation, policy.empty_share)
        policy.withdrawal = terms.instalment * policy.amount * taken_up


def living_benefit(policy: Policy, terms: Terms, step: Step) -> None:
    if step.last and terms.living == Living.WITHDRAWAL:
        guaranteed = policy.balance
    elif step.last and terms.living == Living.INCOME:
        guaranteed = policy.annuity_ratio * policy.base
    elif step.renews or (step.last and terms.living != Living.NONE and not terms.lifetime):
        guaranteed = policy.base
    elif step.withdraws:
        guaranteed = policy.withdrawal
    else:
        return
    policy.living_benefit = _shortfall(guaranteed, policy, terms, step)
    policy.pv_living_benefit = step.living_weight * policy.persistency * policy.living_benefit


def exercise(policy: Policy, terms: Terms, step: Step) -> None:
    """Those who take an income benefit's annuity before maturity cost its excess, and leave."""
    if not step.annuitises:
        return
    worth, share, if_empty = policy.annuity_ratio * policy.base, 0.0, 0.0
    if step.exercises:
        share, if_empty = _curve("exercise", worth, policy, terms), terms.exercise_when_empty
    share = _either(policy.funded, share, 1.0 if terms.no_lapse_guarantee else if_empty)
    policy.exercise_benefit = share * maximum(worth - policy.account, 0.0)
    policy.pv_exercise_benefit = step.living_weight * policy.persistency * policy.exercise_benefit
    policy.pv_living_benefit = policy.pv_exercise_benefit
    policy.persistency -= share * policy.persistency


def reduction(policy: Policy, terms: Terms, step: Step) -> None:
    if step.withdraws:
        base = _reduced(policy.base, terms.on_withdrawal, policy, terms)
        death_base = _reduced(policy.death_base, terms.death_on_withdrawal, policy, terms)
        if terms.blended and terms.lifetime and not step.started:
            # Halfway up a ramp, a little is withdrawn from an empty account. It must not take all.
            base = _either(policy.waiting, policy.base, base)
            death_base = _either(policy.waiting, policy.death_base, death_base)
        policy.base, policy.death_base = base, death_base


def pay_out(policy: Policy, terms: Terms, step: Step) -> None:
    if step.withdraws:
        policy.from_account = _take(policy.withdrawal, policy, terms)
        if not terms.lifetime:
            policy.balance -= policy.withdrawal


def late_ratchet(policy: Policy, terms: Terms, step: Step) -> None:
    if terms.ratchet_after_withdrawal:
        _ratchet(policy, terms, step)


def renewal(policy: Policy, terms: Terms, step: Step) -> None:
    if step.renews:
        policy.top_up = policy.living_benefit
        policy.base = policy.account = maximum(policy.base, policy.account)
        if not terms.classic:
            policy.funded = where(policy.account > 0, 1.0, 0.0)


def partial_withdrawal(policy: Policy, terms: Terms, step: Step) -> None:
    """Only the account pays it, so an empty one leaves the bases as they are."""
    if step.partial:
        due = terms.partial * (policy.base if terms.partial_on_base else policy.account)
        policy.withdrawal = minimum(due, policy.account)
        base = _reduced(policy.base, terms.on_withdrawal, policy, terms)
        death_base = _reduced(policy.death_base, terms.death_on_withdrawal, policy, terms)
        policy.base = _either(policy.funded, base, policy.base)
        policy.death_base = _either(policy.funded, death_base, policy.death_base)
        policy.from_account = _take(due, policy, terms)


def discounting(policy: Policy, terms: Terms, step: Step) -> None:
    if terms.by_path:
        for name in SIGNS:
            setattr(policy, name, getattr(policy, name) * policy.deflator)


def carry_forward(policy: Policy, terms: Terms, step: Step) -> None:
    """Money goes in and out pro rata over the funds, and so changes only `scale`."""
    if step.moves_money:
        policy.scale = policy.account * (1 / policy.unit)


RULES = (
    growth,
    fees_on_account,
    fees_on_bases,
    death_base,
    roll_up,
    bonus_years,
    ratchet,
    deferral,
    withdrawal,
    death_benefit,
    deaths,
    lapses,
    lifetime_start,
    lifetime_withdrawal,
    living_benefit,
    exercise,
    reduction,
    pay_out,
    late_ratchet,
    renewal,
    partial_withdrawal,
    discounting,
    carry_forward,
)
"""In their order within a step."""
STAGES = {
    fees_on_bases: "fees",
    deferral: "anniversary",
    death_benefit: "death_benefit",
    partial_withdrawal: "living_benefit",
}
"""The rules after which a user's come."""


def leavers(policy: Policy, terms: Terms, step: Step) -> None:
    """After a user's rules for the living benefit."""
    paid = step.living_weight * policy.persistency * policy.living_benefit
    policy.pv_living_benefit = policy.pv_exercise_benefit + paid
    policy.persistency -= minimum(maximum(policy.leaving, 0.0), 1.0) * policy.persistency


def set_account(amount: Lanes, policy: Policy, terms: Terms) -> None:
    """For a user's rule. To leave nothing empties the account, and an empty one stays so."""
    before = policy.account
    taken = before - amount
    # In most steps no account is near the ramp below, which is costly.
    if everywhere(minimum(taken, amount - policy.funded * (2 * _RAMP * taken + 2 * _TINY)) >= 0):
        policy.account = amount
        return
    if everywhere(minimum(amount - before, before - policy.funded * 2 * _TINY) >= 0):
        policy.account = before - policy.funded * taken
        return
    kept = maximum(minimum(amount, before), 0.0)
    policy.account = maximum(kept, _dust(policy, terms)) + policy.funded * maximum(
        amount - before, 0.0
    )
    # What could not be taken is not known, so this ramp lies wholly above 0. One as narrow as a
    # small fee would make the slopes far too noisy.
    half = minimum(0.25 * BAND * policy.unit, _RAMP * (before - kept))
    policy.funded = minimum(
        policy.funded, _above(kept, half + _TINY if terms.blended else 0.0, half, terms)
    )


def own_jump(amount: Lanes, level: Lanes, terms: Terms) -> Lanes:
    """`above`, in a user's rule. Amounts that are equal are not above, as when both are 0."""
    if not terms.blended:
        return _above(amount, level, 0.0, terms)
    return _above(amount, level + _TINY, BAND * maximum(level, 0.0 - level), terms)


def _ratchet(policy: Policy, terms: Terms, step: Step) -> None:
    if not (step.grows and terms.ratchet):
        return
    before, account = policy.base, policy.account
    policy.base = maximum(before, minimum(account, terms.cap) if terms.cap < inf else account)
    if terms.classic:
        return
    rises = where(before < terms.cap, _above(account, before, BAND * before, terms), 0.0)
    if terms.bonus > 0:
        policy.bonus_base = _either(rises, policy.base, policy.bonus_base)
    if terms.lifetime:
        raised = maximum(policy.amount, policy.locked_rate * policy.base)
        policy.amount = _either(rises, raised, policy.amount)
    if step.restarts and terms.bonus > 0 and not step.started:
        years, period = policy.bonus_years, terms.bonus_period
        if terms.blended and terms.lifetime and step.rate > 0:
            # Count only the bonuses before the start, or the ramp has all its effect at its foot.
            most = maximum(policy.start_age - step.age, 0.0) + (0.0 if step.anniversary else 1.0)
            years, period = minimum(years, most), minimum(most, period)
        policy.bonus_years = _either(rises * policy.waiting, period, years)


def _take(due: Lanes, policy: Policy, terms: Terms) -> Lanes:
    """Take what there is of an amount from the account. To take it all leaves exactly 0."""
    dust = _dust(policy, terms)
    if not terms.classic:
        # `unit` sizes the band as a bump would. It must also end before the next amount falls due.
        band = minimum(BAND * policy.unit, 0.5 * due)
        policy.funded = minimum(policy.funded, _above(policy.account, due, band, terms))
    before, policy.account = policy.account, maximum(policy.account - due, dust)
    return minimum(before - dust, due)


def _reduced(base: Lanes, rule: Reduction, policy: Policy, terms: Terms) -> Lanes:
    if rule == Reduction.DOLLAR:
        return maximum(base - policy.withdrawal, 0.0)
    if rule == Reduction.PRO_RATA:
        left = maximum(policy.account - policy.withdrawal, _dust(policy, terms))
        left *= 1 / maximum(policy.account, _TINY)
        return where(policy.withdrawal > 0, left * base, base)
    return base


def _dust(policy: Policy, terms: Terms) -> Lanes:
    """For the slopes, a trace of the account stays, so that a pro-rata base keeps its moneyness."""
    return 1e-6 * policy.funded * policy.account if terms.blended and not terms.classic else 0.0


def _curve(name: str, guaranteed: Lanes, policy: Policy, terms: Terms) -> Lanes:
    """One of `assumptions.CURVES`: linear in the moneyness between its points, and flat outside."""

    def part(key: str) -> Any:
        return getattr(terms, f"{name}_{key}")

    # Code is made for each of these numbers of segments. Spare ones are flat.
    segments = next((count for count in (0, 1, 4) if part("segments") <= count), MAX_POINTS - 1)
    value, moneyness = part("first"), guaranteed * (1 / maximum(policy.account, _TINY))
    for n in range(segments):
        along = moneyness * part(f"steepness{n}") - part(f"start{n}")
        value += part(f"rise{n}") * minimum(maximum(along, 0.0), 1.0)
    return value


def _left_after_withdrawal(policy: Policy) -> Lanes:
    return maximum(policy.account - policy.withdrawal, 0.0)


def _shortfall(guaranteed: Lanes, policy: Policy, terms: Terms, step: Step) -> Lanes:
    """What the insurer adds to the account to make up a guaranteed amount."""
    if step.withdraws and terms.shortfall_after_withdrawal:
        return maximum(guaranteed - _left_after_withdrawal(policy), 0.0)
    return maximum(guaranteed - policy.account, 0.0)


def _above(amount: Lanes, level: Lanes, band: Lanes, terms: Terms) -> Lanes:
    """1 above a level, else 0. A slope cannot see that jump, so slopes come from a second run.

    That run is `blended`: it has a ramp from `level - band` to `level + band` for the jump. Every
    rule must be continuous in what comes of the ramp, as `_either` is.
    """
    if not terms.blended:
        return where(amount > level, 1.0, 0.0)
    return minimum(maximum(0.5 + 0.5 * (amount - level) * (1 / (band + _TINY)), 0.0), 1.0)


def _either(share: Lanes, if_1: Lanes, if_0: Lanes) -> Lanes:
    return share * if_1 + (1.0 - share) * if_0
