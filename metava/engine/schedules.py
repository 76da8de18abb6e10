"""All that is the same on every path, worked out once for each contract.

A contract's life is cut at its *events*: the steps where its base, balance or scale can change, or
a living benefit falls due. The *quiet* steps between them only pay death benefits and charges.
"""

from typing import NamedTuple

import numba
import numpy as np

from metava._jit import lean_inline, lean_kernel
from metava._lanes import padded
from metava._types import Floats, Ints
from metava.engine.lives import Basis, alive_at, price_annuity
from metava.engine.rates import Rates
from metava.engine.terms import Contracts
from metava.portfolio.catalogue import Living

EVENT = np.dtype(
    [
        ("roll_up", float),  # the base's factor since the last event
        ("withdrawal_rate", float),
        ("guarantee", float),  # the living benefit tops the account up to this times the base
        ("living_weight", float),  # survivorShip x discount factor x survival
        ("step", np.int32),
        ("ratchets", bool),
        ("defers", bool),
        ("renews", bool),
        ("rescales", bool),  # money goes into or out of the account
        ("last", bool),
        ("charged", bool),  # the quiet steps before it take a charge that needs the paths
    ],
    align=True,
)
HOLDING = np.dtype([("value", float), ("fund", np.uint32), ("decay", np.uint32)], align=True)

KEPT, DEATH, CHARGE, EARLY_CHARGE = range(4)
"""The rows of `Schedules.weights`, each over the steps 0, 1, 2, ...

- KEPT: the share of the account that the M&E and rider fees have left so far.
- DEATH: the present value of 1 paid on a death in the step; 0 without a death benefit.
- CHARGE: the present value of the step's risk charge, for each 1 left in the account.
- EARLY_CHARGE: CHARGE x KEPT, moved here for the steps up to the first withdrawal or renewal.
  Until then the account is linear in the funds' growth, so its sum over the paths is enough.
"""


class Schedules(NamedTuple):
    """The schedules of some contracts. Every array but `decay` has a row for each.

    Attributes:
        holdings: The funds held, in the first `holding_counts` places.
        decay: What a fund's fee leaves of 1 at each step; a row for each distinct fee.
        annuity_ratios: For an income benefit; see `price_annuity`.
    """

    terms: np.ndarray
    holdings: np.ndarray
    holding_counts: Ints
    decay: Floats
    weights: Floats
    events: np.ndarray
    event_counts: Ints
    annuity_ratios: Floats


class Contract(NamedTuple):
    """One contract's part of `Schedules`."""

    terms: np.record
    holdings: np.ndarray
    decay: Floats
    weights: Floats
    events: np.ndarray
    annuity_ratios: Floats


@numba.njit(inline="always")  # Numba cannot return a record inside a tuple from a real call.
def contract_at(schedules: Schedules, row: int) -> Contract:
    """Views of one contract's schedule."""
    return Contract(
        schedules.terms[row],
        schedules.holdings[row, : schedules.holding_counts[row]],
        schedules.decay,
        schedules.weights[row],
        schedules.events[row, : schedules.event_counts[row]],
        schedules.annuity_ratios[row],
    )


def build_schedules(
    contracts: Contracts,
    basis: Basis,
    rates: Rates,
    *,
    early_charges: bool = True,
    every_step: bool = False,
) -> Schedules:
    """Without `early_charges`, all are taken path by path. `every_step` makes each an event."""
    terms, count = contracts.terms, len(contracts.terms)
    steps = int(terms["last_step"].max(initial=0))
    renewals = np.where(terms["living"] == Living.ACCUMULATION, steps // terms["term"], 0)
    most_events = steps if every_step else steps // basis.steps_per_year + renewals.max() + 3

    fees, fee_rows = np.unique(contracts.fund_decay, return_inverse=True)
    decay = np.ones((len(fees), padded(steps + 1)))
    decay[:, 1:] = fees[:, None]
    schedules = Schedules(
        terms,
        np.empty(contracts.fund_values.shape, HOLDING),
        np.zeros(count, np.int64),
        np.cumprod(decay, axis=1),
        np.empty((count, 4, padded(steps + 1))),
        np.empty((count, most_events), EVENT),
        np.zeros(count, np.int64),
        np.zeros((count, 1 + len(rates.shocked) + len(rates.slope))),
    )
    _fill(schedules, contracts.fund_values, fee_rows, basis, rates, early_charges, every_step)
    return schedules


@lean_kernel
def _fill(
    schedules: Schedules,
    fund_values: Floats,
    fee_rows: Ints,
    basis: Basis,
    rates: Rates,
    early_charges: bool,
    every_step: bool,
) -> None:
    for row in range(len(schedules.terms)):
        for fund in range(fund_values.shape[1]):
            if fund_values[row, fund] > 0:
                holding = schedules.holdings[row, schedules.holding_counts[row]]
                holding.value = fund_values[row, fund]
                holding.fund = fund
                holding.decay = fee_rows[row, fund]
                schedules.holding_counts[row] += 1
        terms = schedules.terms[row]
        if terms.living == Living.INCOME and terms.last_step > 0:
            price_annuity(basis, rates, terms, schedules.annuity_ratios[row])
        schedules.event_counts[row] = len(schedules.events[row])
        contract = contract_at(schedules, row)
        schedules.event_counts[row] = _walk(contract, basis, rates, early_charges, every_step)


@lean_inline
def _walk(contract: Contract, basis: Basis, rates: Rates, early: bool, every_step: bool) -> int:
    """Fill in the weights and the events, step by step. Returns the number of events."""
    terms, weights = contract.terms, contract.weights
    survivors, step_years = basis.survivors[terms.gender], 1 / basis.steps_per_year
    withdraws = terms.living == Living.WITHDRAWAL
    # Other contracts' anniversaries only roll up the base, which can wait for the next event.
    marks_anniversaries = terms.ratchet or withdraws or terms.death_benefit
    fee_years = 1.0 if basis.fees_on_anniversaries else step_years
    kept_by_fee = 1 - fee_years * terms.insurance_fee
    charge_rate = fee_years * terms.rider_fee / kept_by_fee

    weights[EARLY_CHARGE, 0] = 0
    per_survivor = terms.lives / max(alive_at(survivors, terms.age), 1e-300)
    alive, kept, roll_up = terms.lives, 1.0, 1.0
    next_anniversary, deferrals = terms.first_anniversary, terms.deferrals
    next_renewal = terms.maturity if terms.living == Living.ACCUMULATION else -1
    count, charged = 0, False
    for step in range(1, terms.last_step + 1):
        anniversary, renews = step == next_anniversary, step == next_renewal
        last = step == terms.last_step
        if anniversary:
            next_anniversary += basis.steps_per_year
            roll_up *= terms.roll_up

        before, alive = alive, per_survivor * alive_at(survivors, terms.age + step * step_years)
        discount, charge = rates.discount[step], 0.0
        if anniversary or not basis.fees_on_anniversaries:
            kept *= kept_by_fee
            charge = discount * alive * charge_rate
        weights[KEPT, step] = kept
        weights[DEATH, step] = discount * (before - alive) if terms.death_benefit else 0.0
        weights[CHARGE, step] = 0.0 if early else charge
        weights[EARLY_CHARGE, step] = charge * kept if early else 0.0

        if not (last or renews or every_step or (anniversary and marks_anniversaries)):
            charged |= not early and charge > 0
            continue
        event = contract.events[count]
        event.step, event.last, event.renews, event.charged = step, last, renews, charged
        event.roll_up, event.living_weight = roll_up, discount * alive
        event.ratchets = anniversary and terms.ratchet
        event.defers = anniversary and deferrals > 0
        takes_withdrawal = anniversary and withdraws and not event.defers
        event.withdrawal_rate = terms.withdrawal_rate if takes_withdrawal else 0.0
        event.rescales = takes_withdrawal or renews
        event.guarantee = 1.0 if renews or (last and terms.living != Living.NONE) else 0.0
        if last and terms.living == Living.INCOME:
            event.guarantee = contract.annuity_ratios[0]

        count, charged, roll_up = count + 1, False, 1.0
        deferrals -= event.defers
        early &= not event.rescales
        if renews:
            next_renewal += terms.term
    for step in range(terms.last_step + 1, weights.shape[1]):
        weights[EARLY_CHARGE, step] = 0
    return count
