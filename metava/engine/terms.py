"""Each contract as one record of numbers: its own terms, its product's and the convention's."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from metava._jit import record
from metava._types import Bools, Floats, Ints
from metava.engine.conventions import Convention
from metava.market.curve import HORIZON_YEARS
from metava.portfolio.catalogue import Catalogue, Living
from metava.portfolio.dates import add_months, months_run_and_left, step_ends
from metava.portfolio.table import fund_fees, fund_values

STATE_COLUMNS = {"base": "gbAmt", "balance": "gmwbBalance"}
"""Where the contract table keeps each field of `rules.State`, other than `scale`."""

TERMS = record(
    ("born", "datetime64[s]"),
    ("today", "datetime64[s]"),
    *((name, float) for name in STATE_COLUMNS),
    ("lives", float),  # survivorShip
    ("age", float),
    ("annuity_age", float),  # at the last step
    ("scale", float),  # 1, or 0 for an empty account
    ("roll_up", float),  # the base's factor on an anniversary
    ("withdrawal_rate", float),
    ("insurance_fee", float),  # M&E and rider, a year
    ("rider_fee", float),
    ("steps_run", np.int32),  # since issue
    ("maturity", np.int32),  # the step of maturity, or of the first renewal
    ("last_step", np.int32),
    ("term", np.int32),  # steps between renewals
    ("first_anniversary", np.int32),  # as a step
    ("deferral_years", np.int32),
    ("deferrals", np.int32),  # anniversaries still to pass without a withdrawal
    ("gender", np.int8),  # 0 female, 1 male
    ("product", np.int32),  # among the categories of the table's own productType
    ("living", np.int8),
    ("death_benefit", bool),
    ("insures_balance", bool),  # the death benefit does, and not the base
    ("ratchet", bool),
    ("shortfall_after_withdrawal", bool),
)


class Contracts(NamedTuple):
    """`TERMS` records, with each fund's value and the share of it that a step's fee leaves."""

    terms: np.ndarray
    fund_values: Floats
    fund_decay: Floats

    def take(self, rows: slice | Ints) -> "Contracts":
        """Some of the contracts."""
        if isinstance(rows, slice):
            return Contracts(*(array[rows] for array in self))
        return Contracts(*(array.take(rows, axis=0) for array in self))  # Faster on records.


def encode(
    table: pd.DataFrame, catalogue: Catalogue, convention: Convention, funds: int
) -> Contracts:
    """The contract table as the kernels read it, for a market of `funds` funds."""
    terms, names = np.zeros(len(table), TERMS), table["productType"]
    product = catalogue.of(names)
    for feature in {*(product.dtype.names or ())} & {*(TERMS.names or ())}:
        terms[feature] = product[feature]
    terms["product"] = names.cat.codes
    terms["death_benefit"] &= ~names.isin(convention.no_death_benefit).to_numpy()
    terms["insures_balance"] = product.living == Living.WITHDRAWAL
    terms["roll_up"] = np.where(product.roll_up > 0, 1 + table["rollUpRate"], 1)
    terms["shortfall_after_withdrawal"] = convention.shortfall_after_withdrawal
    terms["gender"] = table["gender"].cat.codes
    terms["lives"] = table["survivorShip"]
    terms["withdrawal_rate"] = table["wbWithdrawalRate"]
    terms["insurance_fee"] = table["baseFee"] + table["riderFee"]
    terms["rider_fee"] = table["riderFee"]
    terms["born"], terms["today"] = table["birthDate"], table["currentDate"]
    for name, column in STATE_COLUMNS.items():
        terms[name] = table[column]
    run, left = steps_run_and_left(table, convention)
    terms["steps_run"], terms["maturity"] = run, left + convention.lag
    terms["term"] = np.maximum(run + left, 1)
    _set_timing(terms, convention)

    whole_fee = names.isin(convention.yearly_fund_fee_each_step)
    fee_years = np.where(whole_fee, 1, 1 / convention.steps_per_year)
    decay = 1 - fee_years[:, None] * np.ascontiguousarray(fund_fees(table)[:, :funds])
    return with_funds(terms, np.ascontiguousarray(fund_values(table)[:, :funds]), decay)


def with_funds(terms: np.ndarray, values: Floats, decay: Floats) -> Contracts:
    """An empty account has no proportions to keep, so a top-up goes equally into its funds."""
    terms["scale"] = values.any(axis=1)
    return Contracts(terms, np.where(terms["scale"][:, None] > 0, values, 1.0), decay)


def later(terms: np.ndarray, steps: Ints, convention: Convention) -> np.ndarray:
    """The terms so many steps on, with nothing changed but their timing."""
    terms, running = terms.copy(), steps < terms["last_step"]
    terms["today"] = date_of_step(terms["today"], steps, convention)
    terms["steps_run"] += steps
    left = terms["maturity"] - steps  # Only a contract that renews still runs once this is 0.
    terms["maturity"] = running * np.where(left > 0, left, (left - 1) % terms["term"] + 1)
    _set_timing(terms, convention)
    return terms


def date_of_step(today: np.ndarray, steps: Ints, convention: Convention) -> np.ndarray:
    """The dates on which steps end."""
    months_on = step_ends if convention.counts_days else add_months
    return months_on(today, steps * 12 // convention.steps_per_year)


def calendar_steps(dates: pd.Series | np.ndarray, convention: Convention) -> Ints:
    """Each date's calendar month, or year, as a running count."""
    unit = "M" if convention.steps_per_year == 12 else "Y"
    return np.asarray(dates).astype(f"datetime64[{unit}]").astype(np.int64)


def steps_run_and_left(table: pd.DataFrame, convention: Convention) -> tuple[Ints, Ints]:
    """The steps from issue to `currentDate`, and from there to maturity, before any lag."""
    dates = [table[name] for name in ("issueDate", "currentDate", "matDate")]
    if convention.counts_days:
        return months_run_and_left(*(column.to_numpy() for column in dates))
    issue, today, maturity = (calendar_steps(column, convention) for column in dates)
    return today - issue, maturity - today


def has_matured(table: pd.DataFrame, convention: Convention) -> Bools:
    """The contracts with no step left, which are worth 0."""
    if convention.counts_days:
        return table["matDate"].to_numpy() <= table["currentDate"].to_numpy()
    return steps_run_and_left(table, convention)[1] + convention.lag <= 0


def _set_timing(terms: np.ndarray, convention: Convention) -> None:
    per_year, lag = convention.steps_per_year, convention.lag
    in_force, maturity, horizon = terms["steps_run"], terms["maturity"], HORIZON_YEARS * per_year
    last_step = np.where(
        terms["living"] == Living.ACCUMULATION, np.maximum(maturity, horizon), maturity
    )
    if convention.settles_at_horizon:
        last_step = np.minimum(last_step, horizon)
    terms["last_step"] = np.where(maturity > 0, last_step, 0)

    # With yearly steps every step is an anniversary, whatever the lag.
    delay = lag if per_year > 1 else 0
    passed = np.maximum(in_force - delay, 0) // per_year
    terms["first_anniversary"] = (passed + 1) * per_year + delay - in_force
    terms["deferrals"] = np.maximum(terms["deferral_years"] - passed, 0)

    born, today, year = terms["born"], terms["today"], np.timedelta64(365, "D")
    if per_year == 1:
        terms["age"] = calendar_steps(today, convention) - calendar_steps(born, convention)
    else:
        terms["age"] = (today - born) / year
    terms["annuity_age"] = terms["age"] + terms["last_step"] / per_year
    if convention.annuity_age_in_days:
        terms["annuity_age"] = (add_months(today, terms["last_step"]) - born) / year
