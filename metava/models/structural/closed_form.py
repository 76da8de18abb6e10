"""Closed-form approximations of each guarantee, treating the fund mix as one lognormal asset.

They are a trend for the structural model and no valuation: it learns their errors from labels.
Arrays lead with an axis of scenarios (the base case and its bumps), then one of contracts.
"""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from metava._types import Bools, Floats, Ints
from metava.market import Market
from metava.market.black import TINY, put
from metava.market.curve import HORIZON_YEARS
from metava.models.structural.payoffs import high_water_mark
from metava.portfolio.catalogue import Living
from metava.portfolio.products import GUARANTEED_ANNUITY_RATE

_NODES, _WEIGHTS = (np.polynomial.legendre.leggauss(5) + np.array([[1], [0]])) / 2
_TIMES = np.append(_NODES, 1.0)
_CHORD = np.array([0, *(1 - np.cos(np.pi * (np.arange(6) + 0.5) / 6)) / 2, 1])
_BOW_SHARE = 0.75  # Not 1, because with a strong drift the high point is at one end.
_EDGES = np.append(0.0, np.cumsum(_WEIGHTS))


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

    def take(self, rows: Bools | Ints) -> Self:
        return type(self)(*(getattr(self, field.name)[..., rows] for field in fields(self)))


@dataclass(frozen=True)
class World:
    """The market, its forwards (scenarios, months), and the years by which it settles late."""

    market: Market
    forwards: Floats
    delay: float

    def interest(self, years: Floats) -> Floats:
        """Minus the log of the discount factors: (scenarios, *years.shape)."""
        month = np.minimum((12 * years).astype(int), self.forwards.shape[1] - 1)
        before = (np.cumsum(self.forwards, axis=1) - self.forwards) / 12
        return before.take(month, 1) + self.forwards.take(month, 1) * (years - month / 12)

    def bow(self, start: Floats, years: Floats) -> Floats:
        """The factor on the account's high point over `years`, for a drift that is not constant.

        It compares `interest` with its chord, at the times when a random walk's high falls.
        """
        samples = self.interest(start[..., None] + years[..., None] * _CHORD)
        above = samples[..., 1:-1].mean(axis=-1) - (samples[..., 0] + samples[..., -1]) / 2
        return np.exp(_BOW_SHARE * above)

    def survival(self, policies: Policies, years: Floats) -> Floats:
        """The chance of living each of `years` (contracts, times) more."""
        alive = np.empty(years.shape)
        for table, rows in [
            (self.market.male, policies.male),
            (self.market.female, ~policies.male),
        ]:
            with np.errstate(invalid="ignore"):  # Nobody is as old as some contracts say.
                alive[rows] = table.survival(policies.age[rows, None], years[rows])
        return np.nan_to_num(alive)


def present_values(policies: Policies, world: World) -> Floats:
    """The death benefit, living benefit and (negative) risk charge: (3, scenarios, contracts)."""
    parts = np.zeros((3, *policies.account.shape))
    withdraws = policies.living == Living.WITHDRAWAL
    if (rows := withdraws & (policies.term > 0)).any():
        parts[..., rows] = _withdrawals(policies.take(rows), world)
    if (rows := ~withdraws & (policies.term > 0)).any():
        parts[..., rows] = _lump_sums(policies.take(rows), world, np.zeros(rows.sum()))
    parts[0] *= policies.death_benefit
    parts[1] *= policies.living != Living.NONE
    return parts


def _lump_sums(p: Policies, world: World, start: Floats) -> Floats:
    """Death, maturity, income and accumulation benefits over one term that begins at `start`."""
    years = p.term[:, None] * _TIMES
    interest = world.interest(start[:, None] + years)
    growth = interest - world.interest(start)[..., None] - p.fees[..., None] * years
    forward = p.account[..., None] * np.exp(growth)
    multiple = np.ones(forward.shape)
    if (income := p.living == Living.INCOME).any():
        multiple[:, income, -1] = _annuity_ratio(p.take(income), world)
    shortfall = _shortfalls(p, world, start, forward, multiple)

    discount = np.exp(-interest)
    alive = world.survival(p, start[:, None] + years)
    deaths = -np.diff(world.survival(p, start[:, None] + p.term[:, None] * _EDGES))
    charged = (discount * alive * forward)[..., :-1] @ _WEIGHTS * p.term * p.rider_fee
    paid = discount * shortfall
    parts = np.stack([(paid[..., :-1] * deaths).sum(-1), paid[..., -1] * alive[:, -1], -charged])

    end = start + p.term
    if (renews := (p.living == Living.ACCUMULATION) & (end < HORIZON_YEARS - 1e-6)).any():
        # The account and the base are made equal, so what follows is proportional to that sum.
        restart = (forward + shortfall)[:, renews, -1]
        renewed = _renewed(p.take(renews), start[renews], world.delay)
        parts[..., renews] += restart * _lump_sums(renewed, world, end[renews])
    return parts


def _renewed(p: Policies, start: Floats, delay: float) -> Policies:
    """The term after that from `start`, for an account of 1. Anniversaries count from issue."""
    original = np.where(start > 0, p.term, p.elapsed + p.term)
    term = np.minimum(np.maximum(original, 1.0), HORIZON_YEARS - (start + p.term))
    ones, elapsed = np.ones(p.account.shape), np.round(12 * (p.elapsed + p.term - delay)) / 12
    return replace(p, account=ones, base=ones[0], term=term, elapsed=elapsed)


def _shortfalls(
    p: Policies, world: World, start: Floats, forward: Floats, multiple: Floats
) -> Floats:
    """E max(0, multiple x benefit base - account) at `years`: (scenarios, contracts, times)."""
    years = p.term[:, None] * _TIMES
    since = (p.elapsed % 1)[:, None] + years
    anniversaries = np.where(_TIMES < 1, np.maximum(since - 0.5, 0), np.floor(since + 1e-6))
    base = p.base[:, None] * (1 + p.roll_up[:, None]) ** anniversaries
    volatility = p.volatility[..., None]
    spread = volatility * np.sqrt(years)
    shortfall = put(forward, multiple * base, spread)
    r = p.ratchet
    bow = world.bow(start[r, None], years[r])
    mark = high_water_mark(
        p.account[:, r, None] * bow, forward[:, r] * bow, base[r], spread[:, r], volatility[:, r]
    )
    shortfall[:, r] = np.maximum(shortfall[:, r], multiple[:, r] * mark - forward[:, r])
    return shortfall


def _annuity_ratio(p: Policies, world: World) -> Floats:
    """A life annuity's price at maturity, at market rates over that at the guaranteed rate."""
    later = np.arange(max(1, 110 - int((p.age + p.term).min())))
    years = p.term[:, None] + later
    alive = world.survival(p, years) * (p.age[:, None] + years < 110)
    interest = world.interest(years)
    market = (alive * np.exp(interest[..., :1] - interest)).sum(-1)
    return (market + TINY) / (alive @ np.exp(-GUARANTEED_ANNUITY_RATE * later) + TINY)


def _withdrawals(p: Policies, world: World) -> Floats:
    """The account after withdrawals is an Asian option, taken here as lognormal by two moments.

    With the account as numeraire, a withdrawal uses up a random share of the opening account.
    `used` is the expected sum of those shares, and what is left is a put on that sum.
    """
    first = 1 - p.elapsed % 1
    count = int(np.ceil((p.term - first).max() - 1e-6)) + 1
    dates = first[:, None] + np.arange(count)
    dates = np.where(dates < p.term[:, None] - 1e-6, dates, p.term[:, None])
    starts = np.column_stack([0 * first, dates[:, :-1]])
    interest = world.interest(dates)
    growth = np.exp(interest - p.fees[..., None] * dates)
    wait = np.clip(p.deferral - p.elapsed, 0, p.term)
    deferred, variance = _deferral(p, world, wait)
    balance, taken = _withdrawal_schedule(p, dates, wait, deferred, growth)

    variance = variance[..., None] + p.volatility[..., None] ** 2 * (dates - wait[:, None]).clip(0)
    moment = np.exp(np.minimum(variance, 200))
    share = taken / growth
    used, weighted = _before(share), _before(share * moment)
    square = _before(share * (share * moment + 2 * weighted))

    def left(rows: Bools | slice, more: Floats) -> Floats:
        """The expected account on each date, if `more` is then withdrawn."""
        extra = more[:, rows] / growth[:, rows]
        mean = used[:, rows] + extra + TINY
        second = square[:, rows] + extra * (extra * moment[:, rows] + 2 * weighted[:, rows])
        spread = np.sqrt(np.log(np.maximum(second / mean**2, 1 + 1e-10)))
        return growth[:, rows] * put(mean, p.account[:, rows, None], spread)

    after = left(slice(None), taken)
    opening = np.concatenate([p.account[..., None], (after / growth)[..., :-1]], axis=-1)
    before, discount = opening * growth, np.exp(-interest)
    alive, middle = world.survival(p, dates), (starts + dates) / 2
    living = (discount * alive * (taken - before + after)).sum(-1)
    held = opening * np.exp(-p.fees[..., None] * middle) * world.survival(p, middle)
    death, d = np.zeros(living.shape), p.death_benefit
    at_risk = discount[:, d] * (balance[:, d] - before[:, d] + left(d, balance))
    death[:, d] = (at_risk * (world.survival(p, starts) - alive)[d]).sum(-1)
    return np.stack([death, living, -p.rider_fee * (held * (dates - starts)).sum(-1)])


def _deferral(p: Policies, world: World, wait: Floats) -> tuple[Floats, Floats]:
    """The balance when withdrawals start, and the variance of its log ratio to the account."""
    balance, variance = np.tile(p.balance, (len(p.account), 1)), np.zeros(p.account.shape)
    w = wait > 0
    forward = p.account[:, w] * np.exp(world.interest(wait[w]) - p.fees[:, w] * wait[w])
    spread = p.volatility[:, w] * np.sqrt(wait[w])
    bow = world.bow(0 * wait[w], wait[w])
    balance[:, w] = high_water_mark(
        p.account[:, w] * bow, forward * bow, p.balance[w], spread, p.volatility[:, w]
    )
    # The log ratio is half-normal at the money, and normal far in it. A contract that matures
    # first is paid the ratio's mean, whatever its variance.
    depth = np.log((balance[:, w] + TINY) / (forward + TINY)) / spread
    variance[:, w] = spread**2 * np.tanh(0.6 * depth**2) * (wait < p.term)[w]
    return balance, variance


def _withdrawal_schedule(
    p: Policies, dates: Floats, wait: Floats, opening: Floats, growth: Floats
) -> tuple[Floats, Floats]:
    """The balance before each date's withdrawal, and the withdrawal. Maturity takes the rest."""
    base = np.where(wait > 0, opening, p.base)
    # Withdrawals soon draw the account below the base, so only the first ratchet counts.
    forward = p.account * growth[..., 0]
    raised = forward + put(forward, base, p.volatility * np.sqrt(dates[:, 0]))
    base = np.where(p.ratchet, raised, base)
    rolled = (1 + p.roll_up[:, None]) ** np.arange(1, dates.shape[1] + 1)
    rates = p.withdrawal_rate[:, None] * rolled * (dates > wait[:, None] + 1e-6)
    total = np.minimum(base[..., None] * np.cumsum(rates, axis=-1), opening[..., None])
    total = np.where(dates < p.term[:, None], total, opening[..., None])
    taken = np.diff(total, prepend=0.0)
    return opening[..., None] - total + taken, taken


def _before(amounts: Floats) -> Floats:
    """The sum over the earlier dates."""
    return np.cumsum(amounts, axis=-1) - amounts
