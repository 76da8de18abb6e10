"""Each contract as one record of numbers: its own terms, its product's and the convention's."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from metava._types import Bools, Floats, Ints
from metava.engine.conventions import Convention
from metava.market.curve import HORIZON_YEARS
from metava.portfolio.catalogue import Catalogue, Living
from metava.portfolio.dates import add_months, months_run_and_left
from metava.portfolio.table import fund_fees, fund_values, years_between

TERMS = np.dtype(
    [
        ("lives", float),  # survivorShip
        ("age", float),
        ("annuity_age", float),  # at the last step
        ("base", float),
        ("balance", float),
        ("scale", float),  # 1, or 0 for an empty account
        ("roll_up", float),  # the base's factor on an anniversary
        ("withdrawal_rate", float),
        ("insurance_fee", float),  # M&E and rider, a year
        ("rider_fee", float),
        ("maturity", np.int32),  # the step of maturity, or of the first renewal
        ("last_step", np.int32),
        ("term", np.int32),  # steps between renewals
        ("first_anniversary", np.int32),  # as a step
        ("deferrals", np.int32),  # anniversaries still to pass without a withdrawal
        ("gender", np.int8),  # 0 female, 1 male
        ("product", np.int32),  # among the categories of the table's own productType
        ("living", np.int8),
        ("death_benefit", bool),
        ("ratchet", bool),
        ("shortfall_after_withdrawal", bool),
    ],
    align=True,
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
    terms = np.zeros(len(table), TERMS)
    names = table["productType"]
    product = catalogue.of(names)
    for feature in ("living", "death_benefit", "ratchet"):
        terms[feature] = product[feature]
    terms["death_benefit"] &= ~names.isin(convention.no_death_benefit).to_numpy()
    terms["roll_up"] = np.where(product.roll_up > 0, 1 + table["rollUpRate"], 1)
    terms["product"] = names.cat.codes
    terms["shortfall_after_withdrawal"] = convention.shortfall_after_withdrawal
    terms["gender"] = table["gender"].cat.codes
    terms["lives"] = table["survivorShip"]
    terms["base"] = table["gbAmt"]
    terms["balance"] = table["gmwbBalance"]
    terms["withdrawal_rate"] = table["wbWithdrawalRate"]
    terms["insurance_fee"] = table["baseFee"] + table["riderFee"]
    terms["rider_fee"] = table["riderFee"]
    _set_timing(terms, table, convention, product.deferral_years)

    values = np.ascontiguousarray(fund_values(table)[:, :funds])
    terms["scale"] = values.any(axis=1)
    # An empty account has no proportions to keep, so a top-up goes equally into its funds.
    values = np.where(terms["scale"][:, None] > 0, values, 1.0)
    whole_fee = names.isin(convention.yearly_fund_fee_each_step)
    fee_years = np.where(whole_fee, 1, 1 / convention.steps_per_year)
    decay = 1 - fee_years[:, None] * np.ascontiguousarray(fund_fees(table)[:, :funds])
    return Contracts(terms, values, decay)


def calendar_steps(dates: pd.Series, convention: Convention) -> Ints:
    """Each date's calendar month, or year, as a running count."""
    unit = "M" if convention.steps_per_year == 12 else "Y"
    return dates.to_numpy().astype(f"datetime64[{unit}]").astype(np.int64)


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


def _set_timing(
    terms: np.ndarray, table: pd.DataFrame, convention: Convention, deferral_years: Ints
) -> None:
    per_year, lag = convention.steps_per_year, convention.lag
    in_force, to_go = steps_run_and_left(table, convention)

    horizon = HORIZON_YEARS * per_year
    maturity = to_go + lag
    last_step = np.where(
        terms["living"] == Living.ACCUMULATION, np.maximum(maturity, horizon), maturity
    )
    if convention.settles_at_horizon:
        last_step = np.minimum(last_step, horizon)
    terms["maturity"] = maturity
    terms["last_step"] = np.where(maturity > 0, last_step, 0)
    terms["term"] = np.maximum(in_force + to_go, 1)

    # With yearly steps every step is an anniversary, whatever the lag.
    delay = lag if per_year > 1 else 0
    passed = np.maximum(in_force - delay, 0) // per_year
    terms["first_anniversary"] = (passed + 1) * per_year + delay - in_force
    terms["deferrals"] = np.maximum(deferral_years - passed, 0)

    if per_year == 1:
        born, today = (calendar_steps(table[n], convention) for n in ("birthDate", "currentDate"))
        terms["age"] = today - born
    else:
        terms["age"] = years_between(table, "birthDate", "currentDate")
    terms["annuity_age"] = terms["age"] + terms["last_step"] / per_year
    if convention.annuity_age_in_days:
        reached = add_months(table["currentDate"].to_numpy(), terms["last_step"])
        terms["annuity_age"] = (reached - table["birthDate"].to_numpy()) / np.timedelta64(365, "D")
