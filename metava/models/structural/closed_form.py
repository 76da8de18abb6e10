"""Closed-form approximations of each guarantee, treating the fund mix as one lognormal asset.

They are a trend for the structural model and no valuation: it learns their errors from labels.
The kernel takes one contract at a time, with a scenario (the base case or a bump) in each lane.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from metava._types import Bools, Floats, Ints
from metava.lanes.jit import lean_inline, lean_kernel
from metava.lanes.vectors import (
    WIDTH,
    Lanes,
    align_stack,
    aligned,
    fill,
    load,
    maximum,
    minimum,
    store,
)
from metava.market import Market
from metava.market.black import TINY
from metava.market.curves.curve import HORIZON_YEARS
from metava.models.structural.payoffs import high_water_mark, put
from metava.models.structural.special import exp, log, sqrt
from metava.portfolio.benefits import PAPERS_ANNUITY_INTEREST
from metava.portfolio.catalogue import Living

_NODES, _WEIGHTS = (np.polynomial.legendre.leggauss(5) + np.array([[1], [0]])) / 2
_TIMES = np.append(_NODES, 1.0)
_CHORD = (1 - np.cos(np.pi * (np.arange(6) + 0.5) / 6)) / 2
_BOW_SHARE = 0.75  # Not 1, because with a strong drift the high point is at one end.
_EDGES = np.append(0.0, np.cumsum(_WEIGHTS))
_BUMPED = ("account", "volatility", "fees")
_LAST_AGE = 110


@dataclass(frozen=True)
class Policies:
    """Contracts as the approximations see them. Times are in years and rates are yearly.

    Attributes:
        account, volatility, fees: (scenarios, contracts). The rest are (contracts,).
        fees: All that is taken from the account: base, rider and fund fees.
        term: From now to maturity.
        elapsed: From issue to now.
        deferral: The years from issue in which nothing is withdrawn.
    """

    account: Floats
    volatility: Floats
    fees: Floats
    rider_fee: Floats
    base: Floats
    balance: Floats
    withdrawal_rate: Floats
    roll_up: Floats
    term: Floats
    elapsed: Floats
    deferral: Floats
    age: Floats
    male: Bools
    death_benefit: Bools
    living: Ints
    rolls_up: Bools
    ratchet: Bools


@dataclass(frozen=True)
class World:
    """The market, its forwards (scenarios, months), and the years by which it settles late.

    Anniversaries count from issue, or if `restarts`, from the latest renewal.
    """

    market: Market
    forwards: Floats
    delay: float
    restarts: bool = False


class _Basis(NamedTuple):
    """What one contract is valued on.

    Attributes:
        curve: Within each month, `_interest` is a line: (months, its level and slope, lanes).
        lives: The survivors of the holder's sex, at each whole age from 0.
    """

    curve: Floats
    lives: Floats
    age: float
    volatility: Lanes
    fees: Lanes


def present_values(policies: Policies, world: World) -> Floats:
    """The death benefit, living benefit and (negative) risk charge: (3, scenarios, contracts)."""
    # The kernel reads these as `p.term` and so on; but as `p["base"]`, since NumPy has a `.base`.
    terms = {name: x for name, x in vars(policies).items() if name not in _BUMPED}
    records = np.rec.fromarrays([*terms.values()], names=[*terms], formats=["f8"] * len(terms))
    tables = [(t.first_age, t.survivors()) for t in map(world.market.life_table, (0, 1))]
    ages = np.arange(max(first + len(alive) for first, alive in tables) + 1)
    lives = np.array([np.interp(ages - first, range(len(alive)), alive) for first, alive in tables])
    forwards = world.forwards.T
    levels = (
        np.cumsum(forwards, axis=0) - forwards * np.arange(1, len(forwards) + 1)[:, None]
    ) / 12
    # Padded, so that a contract's numbers do not all compete for one place in the cache.
    parts = np.zeros((3, len(world.forwards), len(records) + 8))
    for first in range(0, len(world.forwards), WIDTH):
        own, curve = slice(first, first + WIDTH), aligned(len(forwards), 2, WIDTH)
        curve[..., : len(world.forwards[own])] = np.stack([levels, forwards], axis=1)[..., own]
        bumped = np.ascontiguousarray(
            np.stack([getattr(policies, name)[own].T for name in _BUMPED], axis=1)
        )
        rows = aligned(6, WIDTH)
        rows[:] = 0.1  # Spare lanes hold a harmless contract.
        _value(
            records, bumped, curve, lives, float(world.delay), world.restarts, rows, first, parts
        )
    return parts[..., : len(records)]


@lean_kernel
def _value(
    policies: Any,
    bumped: Floats,
    curve: Floats,
    lives: Floats,
    delay: float,
    restarts: bool,
    rows: Floats,
    first: int,
    parts: Floats,
) -> None:
    align_stack()
    for i, p in enumerate(policies):
        if p.term <= 0:
            continue
        for row in range(3):
            for lane in range(bumped.shape[2]):
                rows[row, lane] = bumped[i, row, lane]
        basis = _Basis(curve, lives[int(p.male)], p.age, load(rows[1]), load(rows[2]))
        if p.living == Living.WITHDRAWAL.value:
            death, living, charged = _withdrawals(p, basis, load(rows[0]))
        else:
            death, living, charged = _lump_sums(p, basis, load(rows[0]), delay, restarts)
        store(rows[3], death)
        store(rows[4], living)
        store(rows[5], charged * -p.rider_fee)
        for part in range(3):
            for lane in range(bumped.shape[2]):
                parts[part, first + lane, i] = rows[3 + part, lane]


@lean_inline
def _interest(basis: _Basis, years: float) -> Lanes:
    """Minus the log of the discount factor."""
    line = basis.curve[min(int(12 * years), len(basis.curve) - 1)]
    return load(line[0]) + load(line[1]) * years


@lean_inline
def _bow(basis: _Basis, start: float, years: float) -> Lanes:
    """The factor on the account's high point over `years`, for a drift that is not constant.

    It compares `_interest` with its chord, at the times when a random walk's high falls.
    """
    above = -0.5 * (_interest(basis, start) + _interest(basis, start + years))
    for share in _CHORD:
        above += _interest(basis, start + years * share) * (1 / len(_CHORD))
    return exp(_BOW_SHARE * above)


@lean_inline
def _survivors(lives: Floats, age: float) -> float:
    age = min(max(age, 0.0), len(lives) - 2)
    whole = int(age)
    return lives[whole] + (age - whole) * (lives[whole + 1] - lives[whole])


@lean_inline
def _survival(basis: _Basis, years: float) -> float:
    """The chance of living so many more. Nobody is as old as some contracts say."""
    now = _survivors(basis.lives, basis.age)
    return _survivors(basis.lives, basis.age + years) / now if now > 0 else 0.0


@lean_inline
def _lump_sums(
    p: Any, basis: _Basis, account: Lanes, delay: float, restarts: bool
) -> tuple[Lanes, Lanes, Lanes]:
    """Death, maturity, income and accumulation benefits, and the account that fees are paid on."""
    death = living = charged = forward = shortfall = fill(0.0)
    start, term, elapsed, opening_base, scale = 0.0, p.term, p.elapsed, p["base"], fill(1.0)
    while True:
        opening = _interest(basis, start)
        for node, time in enumerate(_TIMES):
            years, last = term * time, node == len(_NODES)
            interest = _interest(basis, start + years)
            forward = account * exp(interest - opening - basis.fees * years)
            discount, alive = scale * exp(0.0 - interest), _survival(basis, start + years)
            if not last:
                charged += discount * forward * (alive * _WEIGHTS[node] * term)
            if not (p.living != Living.NONE.value if last else p.death_benefit):
                continue
            since = elapsed % 1 + years
            anniversaries = np.floor(since + 1e-6) if last else max(since - 0.5, 0.0)
            base = opening_base * (1 + p.roll_up) ** anniversaries
            annuitised = last and p.living == Living.INCOME.value
            multiple = _annuity_ratio(basis, term) if annuitised else fill(1.0)
            spread = basis.volatility * np.sqrt(years)
            shortfall = put(forward, multiple * base, spread)
            if p.ratchet:
                bow = _bow(basis, start, years)
                mark = high_water_mark(account * bow, forward * bow, base, spread, basis.volatility)
                shortfall = maximum(shortfall, multiple * mark - forward)
            if last:
                living += discount * shortfall * alive
            else:
                deaths = _survival(basis, start + term * _EDGES[node])
                deaths -= _survival(basis, start + term * _EDGES[node + 1])
                death += discount * shortfall * deaths
        end = start + term
        if p.living != Living.ACCUMULATION.value or end >= HORIZON_YEARS - 1e-6:
            return death, living, charged
        # The account and the base are made equal, so what follows is proportional to that sum.
        scale, account, opening_base = scale * (forward + shortfall), fill(1.0), 1.0
        original = term if start > 0 else elapsed + term
        elapsed = 0.0 if restarts else np.rint(12 * (elapsed + term - delay)) / 12
        start, term = end, min(max(original, 1.0), HORIZON_YEARS - end)


@lean_inline
def _annuity_ratio(basis: _Basis, term: float) -> Lanes:
    """A life annuity's price at maturity, at market rates over that at the guaranteed rate."""
    market, guaranteed, discount = fill(TINY), TINY, 1.0
    opening, later = _interest(basis, term), 0
    while basis.age + (term + later) < _LAST_AGE:
        alive = _survival(basis, term + later)
        market += alive * exp(opening - _interest(basis, term + later))
        guaranteed += alive * discount
        discount, later = discount / (1 + PAPERS_ANNUITY_INTEREST), later + 1
    return market * (1 / guaranteed)


@lean_inline
def _withdrawals(p: Any, basis: _Basis, account: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """The account after withdrawals is an Asian option, taken here as lognormal by two moments.

    With the account as numeraire, a withdrawal uses up a random share of the opening account.
    `used` is the expected sum of those shares, and what is left is a put on that sum. Amounts are
    in that numeraire until they are multiplied by `growth`.
    """
    wait = min(max(p.deferral - p.elapsed, 0.0), p.term)
    balance, variance, base = fill(p.balance), fill(0.0), fill(p["base"])
    if wait > 0:
        balance, variance = _deferral(p, basis, account, wait)
        base = balance
    death = living = charged = used = weighted = square = fill(0.0)
    opening, start, year, rate = account, 0.0, 0, p.withdrawal_rate
    while start < p.term:
        date = 1 - p.elapsed % 1 + year
        date = date if date < p.term - 1e-6 else p.term
        interest = _interest(basis, date)
        growth = exp(interest - basis.fees * date)
        # Withdrawals soon draw the account below the base, so only the first ratchet counts.
        if p.ratchet and year == 0:
            forward = account * growth
            base = forward + put(forward, base, basis.volatility * np.sqrt(date))
        rate *= 1 + p.roll_up
        taken = balance  # Maturity takes the rest.
        if date < p.term:
            taken = minimum(base * (rate if date > wait + 1e-6 else 0.0), balance)
        added = basis.volatility * basis.volatility * max(date - wait, 0.0)
        moment = exp(minimum(variance + added, 200.0))
        discount, alive = exp(0.0 - interest), _survival(basis, date)
        if p.death_benefit:
            left = _left(account, balance / growth, used, weighted, square, moment)
            at_risk = balance + growth * (left - opening)
            death += discount * at_risk * (_survival(basis, start) - alive)
        share, middle = taken / growth, (start + date) / 2
        left = _left(account, share, used, weighted, square, moment)
        living += discount * alive * (taken + growth * (left - opening))
        charged += opening * exp(basis.fees * -middle) * (_survival(basis, middle) * (date - start))
        square += share * (share * moment + 2.0 * weighted)
        used, weighted = used + share, weighted + share * moment
        opening, balance, start, year = left, balance - taken, date, year + 1
    return death, living, charged


@lean_inline
def _left(
    account: Lanes, share: Lanes, used: Lanes, weighted: Lanes, square: Lanes, moment: Lanes
) -> Lanes:
    """The expected account, if one more `share` is withdrawn."""
    mean = used + share + TINY
    second = square + share * (share * moment + 2.0 * weighted)
    return put(mean, account, sqrt(log(maximum(second / (mean * mean), 1 + 1e-10))))


@lean_inline
def _deferral(p: Any, basis: _Basis, account: Lanes, wait: float) -> tuple[Lanes, Lanes]:
    """The balance when withdrawals start, and the variance of its log ratio to the account."""
    forward = account * exp(_interest(basis, wait) - basis.fees * wait)
    spread, bow = basis.volatility * np.sqrt(wait), _bow(basis, 0.0, wait)
    balance = high_water_mark(account * bow, forward * bow, p.balance, spread, basis.volatility)
    # The log ratio is half-normal at the money, and normal far in it. A contract that matures
    # first is paid the ratio's mean, whatever its variance.
    depth = log((balance + TINY) / (forward + TINY)) / spread
    fading = exp(-1.2 * depth * depth)
    return balance, spread * spread * (1.0 - fading) / (1.0 + fading) * (1.0 * (wait < p.term))
