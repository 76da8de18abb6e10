"""Aging: carrying contracts along one history of the indices, by the rules that value them."""

import datetime

import numpy as np
import pandas as pd

from metava._types import Floats
from metava.engine.simulation import Simulation
from metava.engine.terms import add_months, calendar_steps, encode
from metava.engine.tiles import tile
from metava.engine.trace import trace
from metava.engine.valuation import GROUP, Engine
from metava.errors import InputError
from metava.market import Market
from metava.market.curve import HORIZON_YEARS
from metava.market.scenarios import index_factors
from metava.portfolio.products import PRODUCTS, Living
from metava.portfolio.table import fund_columns, fund_values
from metava.portfolio.validation import MAX_TERM_YEARS

REAL_WORLD_RATE = 0.02
PRICE_OF_RISK = 0.3
"""In a simulated history an index is expected to earn the rate, plus this times its volatility."""


def simulate_history(market: Market, seed: int) -> Floats:
    """Thirty years of real-world monthly index factors: (months, indices)."""
    normals = np.random.default_rng(seed).standard_normal((12 * HORIZON_YEARS, len(market.indices)))
    drift = REAL_WORLD_RATE + PRICE_OF_RISK * np.array(market.volatilities)
    return index_factors(market, drift, normals, 1 / 12)


def set_opening_guarantees(table: pd.DataFrame) -> pd.DataFrame:
    """Give contracts at inception the premium as their base and balance, where those are 0."""
    premium = fund_values(table).sum(axis=1)
    new = table["currentDate"] == table["issueDate"]
    withdrawing = [name for name, row in PRODUCTS.items() if row.living == Living.WITHDRAWAL]
    no_balance = table["productType"].isin(withdrawing) & (table["gmwbBalance"] == 0)
    return table.assign(
        gbAmt=table["gbAmt"].mask(new & (table["gbAmt"] == 0), premium),
        gmwbBalance=table["gmwbBalance"].mask(new & no_balance, premium),
    )


def age(
    table: pd.DataFrame,
    date: datetime.date,
    history: Floats,
    simulation: Simulation,
    *,
    always_defer: bool = False,
) -> pd.DataFrame:
    """The contracts as they stand on `date`, with nobody having died or lapsed.

    `history` has index factors (steps, indices), of which the last step ends at `date`. With
    `always_defer`, a deferred withdrawal benefit never starts, as in the copula study's aging.
    """
    engine, convention = Engine(simulation), simulation.convention
    aged = table.assign(currentDate=np.full(len(table), date, "datetime64[s]"))
    elapsed = calendar_steps(aged["currentDate"], convention)
    elapsed = elapsed - calendar_steps(table["currentDate"], convention)
    _check_span(table, date, elapsed, min(len(history), simulation.horizon))

    mapped = len(simulation.market.fund_map)
    for row, fund in np.argwhere(fund_values(table)[:, mapped:])[:1]:
        raise InputError(
            f"Contract {table['recordID'].iloc[row]} has money in fund {mapped + fund + 1}, beyond "
            f"the {mapped} of the fund map. Add the fund in a market file."
        )
    contracts = encode(table, convention, mapped)
    terms = contracts.terms
    if always_defer:
        terms["deferrals"][terms["deferrals"] > 0] = MAX_TERM_YEARS
    # The schedules run one step further, so that the last step of aging is not a maturity.
    stop = np.minimum(elapsed, terms["last_step"])
    terms["last_step"] = np.minimum(elapsed + 1, terms["last_step"])
    amounts = table[["gbAmt", "gmwbBalance", "withdrawal"]].to_numpy(copy=True)
    funds = contracts.fund_values * terms["scale"][:, None]

    for steps in np.unique(elapsed[stop > 0]):
        tiles = tile(history[None, -steps:], simulation.market, np.array([1]))
        cohort = np.flatnonzero((elapsed == steps) & (stop > 0))
        for rows in np.array_split(cohort, 1 + len(cohort) // GROUP):
            group = contracts.take(rows)
            records = trace(engine.schedules(group, every_step=True), tiles)
            final = records[np.arange(len(rows)), stop[rows] - 1]
            amounts[rows, 0], amounts[rows, 1] = final["base"], final["balance"]
            amounts[rows, 2] += records["withdrawal"].sum(axis=1)
            growth = tiles.growth[0, : funds.shape[1], :, 0].T[stop[rows]]
            mix = group.fund_values * group.fund_decay ** stop[rows, None] * growth
            funds[rows] = mix * (final["account"] / mix.sum(axis=1))[:, None]

    aged[["gbAmt", "gmwbBalance", "withdrawal"]] = amounts
    aged[fund_columns("FundValue", funds.shape[1])] = funds
    renewed = (terms["living"] == Living.ACCUMULATION) & (stop >= terms["maturity"]) & (stop > 0)
    renewals = np.where(renewed, 1 + (stop - terms["maturity"]) // terms["term"], 0)
    months = renewals * terms["term"] * (12 // convention.steps_per_year)
    for name in ("issueDate", "matDate"):  # A renewed contract is one newly issued.
        aged[name] = add_months(aged[name].to_numpy(), months)
    aged["issueDate"] = np.minimum(aged["issueDate"], aged["currentDate"])
    return aged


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
