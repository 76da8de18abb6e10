"""Aging: carrying contracts along one history of the indices, by the rules that value them."""

import datetime
from dataclasses import replace

import numpy as np
import pandas as pd

from metava._types import Bools, Floats, Ints
from metava.engine.contract.starts import with_drawn_starts
from metava.engine.contract.terms import (
    STATE_COLUMNS,
    TRACE,
    calendar_steps,
    has_matured,
    steps_run_and_left,
)
from metava.engine.conventions import Convention
from metava.engine.encoding import encode, refuse_zero_divisors
from metava.engine.runs.moving import move
from metava.engine.simulation import Simulation
from metava.engine.tiles import tile
from metava.engine.valuation import GROUP, Engine
from metava.errors import InputError
from metava.market import Market
from metava.market.curves.curve import HORIZON_YEARS
from metava.market.paths.scenarios import PRICE_OF_RISK, REAL_WORLD_RATE, BlackScholes
from metava.portfolio.catalogue import Catalogue, Living
from metava.portfolio.dates import (
    add_months,
    age_last_birthday,
    open_month,
    whole_months,
)
from metava.portfolio.table import fund_columns, fund_values, modern_columns
from metava.portfolio.validation import MAX_TERM_YEARS


def simulate_history(market: Market, seed: int) -> Floats:
    """Thirty years of real-world monthly index factors: (months, indices)."""
    rates = np.full(12 * HORIZON_YEARS, REAL_WORLD_RATE)
    normals = np.random.default_rng(seed).standard_normal((1, len(rates), len(market.indices)))
    return BlackScholes(market, rates, price_of_risk=PRICE_OF_RISK).paths(normals).factors[0]


def set_opening_guarantees(table: pd.DataFrame, catalogue: Catalogue) -> pd.DataFrame:
    """Give contracts at inception the premium as their bases and balance, where those are 0."""
    new, product = table["currentDate"] == table["issueDate"], catalogue.of(table["productType"])
    uses = {
        "gbAmt": True,
        "gmwbBalance": product.living == Living.WITHDRAWAL,
        "deathBase": product.own_death_base,
    }
    premium = fund_values(table).sum(axis=1)
    blank = {name: new & used & (table[name] == 0) for name, used in uses.items() if name in table}
    return table.assign(**{name: table[name].mask(rows, premium) for name, rows in blank.items()})


def age(
    table: pd.DataFrame,
    date: datetime.date,
    history: Floats,
    simulation: Simulation,
    *,
    always_defer: bool = False,
) -> pd.DataFrame:
    """The contracts as they stand on `date`, with nobody having died or lapsed.

    `history` has index factors (steps, indices), of which the last is the last step that `date`
    closes. As in a valuation, a contract's step j takes the j-th return after its `currentDate`.
    With `always_defer`, a deferred withdrawal benefit never starts, as in the copula study's aging.
    """
    catalogue, convention = simulation.catalogue, simulation.convention
    staying = catalogue.with_behaviour(catalogue.behaviour.staying())
    engine = Engine(replace(simulation, catalogue=staying))
    target = pd.Series(np.full(len(table), date, "datetime64[s]"), table.index)
    elapsed = _closed(target, convention) - _closed(table["currentDate"], convention)
    _check_span(table, date, elapsed, min(len(history), simulation.horizon))
    mapped = len(simulation.market.fund_map)
    for row, fund in np.argwhere(fund_values(table)[:, mapped:])[:1]:
        raise InputError(
            f"Contract {table['recordID'].iloc[row]} has money in fund {mapped + fund + 1}, beyond "
            f"the {mapped} of the fund map. Add the fund in a market file."
        )

    # For the while, a contract for life gets a maturity that is safely beyond the last step.
    for_life, rows = table["matDate"].isna(), ~has_matured(table, convention)
    aged = table.assign(matDate=table["matDate"].mask(for_life, target + np.timedelta64(99, "D")))
    # Term by term, so that it makes no difference where a run stops and the next one starts.
    seen = len(history) - elapsed
    while rows.any():
        part, seen[rows] = _age_one_term(
            engine, aged[rows], target[rows], history, seen[rows], always_defer
        )
        product, end = catalogue.of(part["productType"]), part["matDate"].to_numpy()
        born = np.fmax(part["birthDate"].to_numpy(), modern_columns(part)["birthDate2"])
        renewed = (part["matDate"] <= target[rows]) & (product.living == Living.ACCUMULATION)
        renewed &= age_last_birthday(born, end) <= product.renews_until_age
        _check_renewals(part[renewed], simulation.catalogue)
        part.loc[renewed & _roll_up_has_ended(part, product.roll_up_years), "rollUpRate"] = 0.0
        aged.loc[rows] = _renew(part, renewed.to_numpy())
        rows[rows] = renewed
    # A contract that everybody has left, by a user's rule or to take an annuity,
    # counts as matured.
    ended = aged["survivorShip"] == 0
    return aged.assign(
        currentDate=target,
        matDate=aged["matDate"].mask(for_life).mask(ended, target),
        survivorShip=aged["survivorShip"].mask(ended, table["survivorShip"]),
    )


def _age_one_term(
    engine: Engine,
    table: pd.DataFrame,
    target: pd.Series,
    history: Floats,
    first: Ints,
    always_defer: bool,
) -> tuple[pd.DataFrame, Ints]:
    """Running contracts at `target`, or at their maturity if that comes first.

    Each takes the `history` from its row `first` on. Also returns the row for its next term.
    """
    market, convention = engine.simulation.market, engine.simulation.convention
    end, running = table["matDate"].clip(upper=target), (table["matDate"] > target).to_numpy()
    run, to_maturity = steps_run_and_left(table, convention)
    by_target = steps_run_and_left(table.assign(currentDate=end), convention)[0] - run
    steps = np.where(running, by_target, to_maturity)
    last = np.where(running, len(history), (first + steps).clip(max=len(history)))
    contracts = with_drawn_starts(encode(table, engine.simulation), engine.basis)
    terms = contracts.terms
    if always_defer:
        terms["deferrals"][terms["deferrals"] > 0] = MAX_TERM_YEARS
    terms["maturity"] = terms["last_step"] = steps + running
    refuse_zero_divisors(table, contracts)
    kept = {name: column for name, column in STATE_COLUMNS.items() if column in table}
    amounts = table[[*kept.values(), "withdrawal"]].to_numpy(copy=True)
    funds, own, left = (
        np.empty_like(contracts.fund_values),
        contracts.own.copy(),
        np.ones(len(table)),
    )

    locked = np.empty((len(table), 2))
    flat = np.ones((2, history.shape[1]))  # For steps that end in the month that is still open.
    for (start, stop), cohort in pd.Series(steps).groupby([first, last]).indices.items():
        factors = np.vstack([history[start:stop], flat])
        tiles = tile(factors[None], market, np.array([1]))
        growth = tiles.growth[0, : funds.shape[1], :, 0].T
        for rows in np.array_split(cohort, 1 + len(cohort) // GROUP):
            moved = move(engine, contracts.take(rows), tiles, steps[rows, None])
            for column, name in enumerate(kept):
                amounts[rows, column] = getattr(moved.state, name).ravel()
            locked[rows] = np.hstack([moved.state.locked_rate, moved.state.empty_share])[..., 0]
            amounts[rows, -1] += moved.flows.withdrawal.ravel()
            funds[rows], left[rows] = moved.funds[:, 0, 0], moved.state.persistency.ravel()
            for name, remembered in moved.own.items():
                own[name][rows] = remembered.ravel()
        funds[cohort] *= growth[-1] / growth[steps[cohort]]  # Since the last policy month ended.
        empty = cohort[~funds[cohort].any(axis=1)]
        empty = empty[terms["living"][empty] == Living.ACCUMULATION]
        mix = contracts.fund_values[empty] * contracts.fund_decay[empty] ** steps[empty, None]
        funds[empty] = TRACE * mix * growth[-1] / (mix @ growth[-1])[:, None]

    aged = table.assign(currentDate=end, survivorShip=table["survivorShip"] * left)
    aged[[*kept.values(), "withdrawal"]] = amounts
    for guard, rule in zip(engine.rules.guards, engine.rules.own, strict=True):
        for name, _ in rule.state:
            aged[name] = aged[name].mask(own[guard], own[f"own_{name}"])
    if (drawing := modern_columns(aged)["withdrawalAmount"] > 0).any():
        rate, share = locked[drawing].T
        drops = engine.simulation.catalogue.of(table["productType"][drawing]).has_empty_rates
        aged.loc[drawing, ["wbWithdrawalRate", "emptyRate"]] = np.c_[
            rate, (rate * share).round(12) * drops
        ]
    aged[fund_columns("FundValue", funds.shape[1])] = funds
    return aged, last


def _closed(dates: pd.Series, convention: Convention) -> Ints:
    """A running count of the calendar steps whose returns are known on each date."""
    if convention.counts_days:
        return open_month(dates.to_numpy())
    return calendar_steps(dates, convention)


def _check_renewals(renewed: pd.DataFrame, catalogue: Catalogue) -> None:
    """A renewal is written as a new issue, which would mislead a rule that counts from issue."""
    for rule in catalogue.rules:
        records = renewed["recordID"][renewed["productType"].isin(rule.products)]
        if len(records) and {"month", "last"} & {*rule.graph.reads("step")}:
            raise InputError(
                f"Contract {records.iloc[0]} renews, which restarts the step.month and step.last "
                f"of the rule {rule.name}. To age it, have the rule count months in its own state."
            )
    product = catalogue.of(renewed["productType"])
    ending = np.isfinite(product.roll_up_years) & (renewed["rollUpRate"] > 0)
    ending &= ~_roll_up_has_ended(renewed, product.roll_up_years)
    ending |= np.isfinite(product.death_roll_up_years) & (product.death_roll_up > 0)
    if ending.any():
        first = renewed[ending].iloc[0]
        raise InputError(
            f"Contract {first['recordID']} renews on {first['matDate']:%Y-%m-%d}, which would "
            f"restart the roll_up_years of {first['productType']}. Age it to an earlier date, or "
            "end its roll-up with until_age."
        )


def _roll_up_has_ended(table: pd.DataFrame, years: Floats) -> Bools:
    """By maturity, after so many `years`."""
    return whole_months(table["issueDate"].to_numpy(), table["matDate"].to_numpy()) >= 12 * years


def _renew(table: pd.DataFrame, rows: Bools) -> pd.DataFrame:
    """Issue some contracts anew on their maturity date, for their term to the nearest month."""
    issue, maturity = table["issueDate"].to_numpy(), table["matDate"].to_numpy()
    term = np.maximum(whole_months(issue, maturity + np.timedelta64(15, "D")), 1)
    return table.assign(
        issueDate=np.where(rows, maturity, issue),
        matDate=np.where(rows, add_months(maturity, term), maturity),
    )


def _check_span(
    table: pd.DataFrame, date: datetime.date, elapsed: np.ndarray, available: int
) -> None:
    late = table["currentDate"] > pd.Timestamp(date)
    if late.any():
        first = table[late].iloc[0]
        raise InputError(
            f"Contract {first['recordID']} has a currentDate of {first['currentDate']:%Y-%m-%d}, "
            f"after {date}; {late.sum():,} contracts in all do. Age to a later date."
        )
    if elapsed.max() > available:
        first = table.iloc[elapsed.argmax()]
        raise InputError(
            f"Contract {first['recordID']} needs {elapsed.max()} months of history from "
            f"{first['currentDate']:%Y-%m-%d}, and only {available} can be used. Give a longer "
            f"history, or age in stages: a run covers at most {HORIZON_YEARS} years."
        )
