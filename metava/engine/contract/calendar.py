"""What falls due in each step of a contract: the flags and rates of its `STEP` records."""

import numpy as np

from metava.engine.contract.lives import Basis
from metava.engine.contract.terms import age_in_month
from metava.lanes.jit import lean_inline
from metava.portfolio.catalogue import Living

_age_in_month = lean_inline(age_in_month)


@lean_inline
def mark_years(terms: np.record, steps: np.ndarray, steps_per_year: int) -> None:
    """The anniversaries, renewals and last step, which are all that a classic contract has."""
    for number in range(1, terms.last_step + 1):
        step = steps[np.uint32(number)]
        step.anniversary = step.grows = step.defers = step.withdraws = False
        step.renews = step.moves_money = step.annuitises = step.last = False
    steps[terms.last_step].last = not terms.for_life
    for year, number in enumerate(range(terms.first_anniversary, len(steps), steps_per_year)):
        step = steps[number]
        step.anniversary, step.grows, step.defers = True, True, year < terms.deferrals
        step.withdraws = terms.living == Living.WITHDRAWAL and not step.defers
    if terms.living == Living.ACCUMULATION and terms.last_step > 0:
        for number in range(terms.maturity, len(steps), terms.term):
            steps[number].renews = True


@lean_inline
def mark_bases(terms: np.record, steps: np.ndarray) -> None:
    """When the bases grow and pay fees, in a contract that is not classic. Its steps are months."""
    ratchets, fees = _months_of(terms.ratchets_a_year), _months_of(terms.fees_a_year)
    death_ratchets = _months_of(terms.death_ratchets_a_year) * terms.own_death_base
    death_fees = _months_of(terms.death_fees_a_year)
    for number in range(1, terms.last_step + 1):
        step, month = steps[np.uint32(number)], _unsigned(terms.steps_run + number)
        age = _age_in_month(terms.age_at_issue, terms.leap_birthday, month)
        now = 1 << month % 12
        step.month, step.age, step.restarts = month, age, age <= terms.bonus_restart_age
        step.fee_due, step.death_fee_due = fees & now, death_fees & now
        step.grows = ratchets & now != 0 and age <= terms.until_age
        step.roll_up, step.death_rolls_up, step.death_grows = 1.0, False, False
        if death_ratchets & now:
            age = _age_in_month(terms.death_age_at_issue, terms.death_leap_birthday, month)
            step.death_grows = age <= terms.death_until_age
        if step.anniversary:
            step.death_rolls_up = month <= 12 * terms.death_roll_up_years
            if step.grows and month <= 12 * terms.roll_up_years:
                step.roll_up = terms.roll_up


@lean_inline
def mark_choices(terms: np.record, steps: np.ndarray, starts: np.ndarray, basis: Basis) -> None:
    """When its holders may withdraw, exercise and lapse."""
    lapse_rates, by_age = basis.lapse_rates[terms.entry], basis.rates_by_age[terms.entry]
    rates = by_age[0 if terms.lifetime else terms.annuity_gender]
    earliest, latest = np.inf, 0.0
    for start in starts:
        if start.share > 0:
            earliest, latest = min(earliest, start.age), max(latest, start.age)
    draws, withdrawals = terms.living == Living.WITHDRAWAL, _months_of(terms.withdrawals_a_year)
    deferred = (terms.first_anniversary + 12 * (terms.deferrals - 1)) * (terms.deferrals > 0)
    paying = some = started = terms.lifetime and terms.waiting == 0
    for number in range(1, terms.last_step + 1):
        step = steps[np.uint32(number)]
        month, goes_on = int(step.month), not (step.last or step.renews)
        step.started, step.mixed, step.rate = started, some and not started, rates[step.age]
        step.exercises = terms.exercises and month >= 12 * terms.waiting_years
        lapses = goes_on * lapse_rates[min(_unsigned(month - 1) // 12, len(lapse_rates) - 1)]
        step.lapse_rate = lapses
        if draws or started:
            step.lapse_rate *= terms.while_withdrawing
        step.may_start = step.partial = False
        if step.anniversary:
            step.roll_up = 1.0 if started else step.roll_up
            step.partial = goes_on and terms.partial > 0
            step.annuitises = goes_on and (step.exercises or terms.no_lapse_guarantee)
            if terms.lifetime and step.rate > 0 and not started:
                step.may_start, step.empty_share = True, by_age[1, step.age] / step.rate
                paying, some, started = True, step.age >= earliest, step.age >= latest
        paying |= draws and number > deferred
        step.withdraws = paying and withdrawals >> month % 12 & 1


@lean_inline
def _months_of(times_a_year: int) -> int:
    """A bit for each month of the policy year, from the anniversary, in which it falls due."""
    bits = 0
    for month in range(12 * (times_a_year > 0)):
        bits |= (month * times_a_year % 12 == 0) << month
    return bits


@lean_inline
def _unsigned(months: int) -> int:
    """A count that the compiler knows not to be negative, and so divides much faster."""
    return int(np.uint16(months))
