"""Each contract as one record of numbers: its own terms, its product's and the convention's."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from metava._types import Bools, Floats, Ints
from metava.compute import rows as _rows
from metava.engine.conventions import Convention
from metava.errors import InputError
from metava.lanes.jit import record
from metava.market.curves.curve import HORIZON_YEARS
from metava.portfolio.catalogue import Catalogue, Living
from metava.portfolio.dates import (
    add_months,
    month_number,
    months_run_and_left,
    step_ends,
)
from metava.portfolio.table import fund_fees, fund_values, modern_columns

STATE_COLUMNS = {
    "base": "gbAmt",
    "balance": "gmwbBalance",
    "death_base": "deathBase",
    "amount": "withdrawalAmount",
    "bonus_base": "bonusBase",
    "bonus_years": "bonusYears",
}
"""Where the contract table keeps the fields of `rules.State`. It may lack the modern ones."""
MIXED = -1
"""The `start_age` of a contract that leaves it to the behaviour: see `starts.py`."""
TRACE = 1e-15
"""Of money. Aging leaves it in an empty GMAB, as a record of the fund mix for its next top-up."""
_LIMITS = [
    *("until_age", "death_until_age", "bonus_restart_age"),
    *("roll_up_years", "death_roll_up_years", "waiting_years"),
]

TERMS = record(
    ("born", "datetime64[s]"),
    ("today", "datetime64[s]"),
    *((name, float) for name in STATE_COLUMNS),
    ("scale", float),  # 1, or 0 for an empty account
    ("funded", float),  # the same
    ("persistency", float),
    *((name, float) for name in ("start_age", "waiting", "locked_rate", "empty_share")),
    ("luck", np.uint64),  # random bits, for a start age that is `MIXED`
    ("lives", float),  # survivorShip
    ("age", float),  # today, by `Convention.year_of_age`; with yearly steps, in calendar years
    ("age_gap", float),  # a second life's age, less the first's
    ("annuity_age", float),  # at `annuity_step`
    ("annuity_force", float),  # the guaranteed basis, as a continuous rate
    ("roll_up", float),  # the base's factor on an anniversary
    ("death_roll_up", float),
    ("cap", float),  # in money
    ("death_cap", float),
    ("bonus", float),
    ("withdrawal_rate", float),  # of a fixed balance
    ("instalment", float),  # the share of a year's withdrawals in each
    ("utilisation", float),
    ("while_withdrawing", float),
    ("partial", float),
    *((name, float) for name in _LIMITS),
    ("insurance_fee", float),  # M&E and the rider fees on the account, a year
    ("rider_fee", float),
    ("charge_on_base", float),  # each time that it is due
    ("charge_on_death_base", float),
    ("steps_run", np.int32),  # since issue
    ("age_at_issue", np.int32),  # the main benefit's, in whole months
    ("death_age_at_issue", np.int32),  # the first life's
    ("maturity", np.int32),  # the step of maturity, or of the first renewal
    ("last_step", np.int32),
    ("annuity_step", np.int32),  # the same, even where a run cuts that short
    ("days_left", np.int32),  # 0 unless it takes `short_paths.py`
    ("term", np.int32),  # steps between renewals
    ("first_anniversary", np.int32),  # as a step
    ("deferral_years", np.int32),
    ("deferrals", np.int32),  # anniversaries still to pass without a withdrawal
    ("product", np.int32),  # among the categories of the table's own productType
    ("entry", np.int32),  # in the catalogue
    ("rates_row", np.int16),  # `Layout.rates`
    ("rate_factor_row", np.int16),  # of `Layout.states`
    ("birth_year", np.int16),
    ("birth_year2", np.int16),
    ("gender", np.int8),  # 0 female, 1 male
    ("annuity_gender", np.int8),  # the first life's, even once it has died
    ("gender2", np.int8),  # -1 for a single life
    ("living", np.int8),
    ("bonus_period", np.int8),  # the product's bonus_years
    ("withdrawals_a_year", np.int8),  # 0 for none
    ("fees_a_year", np.int8),  # 0 unless the fee is on the base
    ("death_fees_a_year", np.int8),
    ("ratchets_a_year", np.int8),
    ("death_ratchets_a_year", np.int8),
    ("on_withdrawal", np.int8),
    ("death_on_withdrawal", np.int8),
    ("by_path", bool),  # rates are stochastic, so each path has its own discount factors
    ("classic", bool),
    ("lifetime", bool),
    ("for_life", bool),  # its last step is no maturity
    ("leap_birthday", bool),  # see `age_in_month`
    ("death_leap_birthday", bool),
    ("has_annuity_rates", bool),
    ("exercises", bool),  # by choice
    ("no_lapse_guarantee", bool),
    ("partial_on_base", bool),
    ("death_benefit", bool),
    ("own_death_base", bool),
    ("insures_balance", bool),  # the death benefit does, and not the base
    ("ends_when_empty", bool),
    ("ratchet", bool),
    ("death_ratchet", bool),
    ("ratchet_after_withdrawal", bool),
    ("shortfall_after_withdrawal", bool),
)


class Contracts(NamedTuple):
    """`TERMS` records, with each fund's value and the share of it that a step's fee leaves.

    `own` has records of `RuleSet.dtype`, once `encoding.encode` has filled it in.
    """

    terms: np.ndarray
    fund_values: Floats
    fund_decay: Floats
    own: np.ndarray

    def take(self, rows: slice | Ints) -> "Contracts":
        """Some of the contracts."""
        return _rows.take(self, rows)


def encode(
    table: pd.DataFrame,
    catalogue: Catalogue,
    convention: Convention,
    funds: int,
    classic: bool = True,
) -> Contracts:
    """The contract table as the kernels read it, for a market of `funds` funds.

    Without `classic`, no contract takes the sweep that is made for the papers' products.
    """
    terms, names = np.zeros(len(table), TERMS), table["productType"]
    product = catalogue.of(names)
    for feature in {*(product.dtype.names or ())} & {*(TERMS.names or ())}:
        terms[feature] = product[feature]
    terms["product"] = names.cat.codes
    terms["entry"] = catalogue.dtype.categories.get_indexer(names.cat.categories)[terms["product"]]
    terms["death_benefit"] &= ~names.isin(convention.no_death_benefit).to_numpy()
    terms["insures_balance"] = product.living == Living.WITHDRAWAL
    terms["lifetime"] = product.living == Living.LIFETIME
    terms["for_life"] = table["matDate"].isna()
    terms["roll_up"] = np.where(product.rolls_up, 1 + table["rollUpRate"], 1)
    terms["shortfall_after_withdrawal"] = convention.shortfall_after_withdrawal
    terms["lives"], terms["persistency"], terms["waiting"] = table["survivorShip"], 1, 1
    terms["withdrawal_rate"] = table["wbWithdrawalRate"]
    terms["rider_fee"] = table["riderFee"]
    terms["born"], terms["today"] = table["birthDate"], table["currentDate"]
    terms["gender"], terms["gender2"] = table["gender"].cat.codes, -1
    terms["annuity_gender"] = terms["gender"]
    terms["birth_year"] = table["birthDate"].dt.year
    for name, column in STATE_COLUMNS.items():
        terms[name] = table.get(column, 0)
    terms["classic"] &= classic
    run, left = steps_run_and_left(table, convention)
    terms["steps_run"], terms["maturity"] = run, left + convention.lag
    terms["term"] = np.maximum(run + left, 1)
    if "gender2" in table or not terms["classic"].all():
        _add_modern(terms, table, product, convention)
    terms["last_step"] = _last_step(terms, product.renews_until_age, convention)
    _set_timing(terms, convention)
    terms["insurance_fee"] = table["baseFee"] + terms["rider_fee"]

    whole_fee = names.isin(convention.yearly_fund_fee_each_step)
    fee_years = np.where(whole_fee, 1, 1 / convention.steps_per_year)
    decay = 1 - fee_years[:, None] * np.ascontiguousarray(fund_fees(table)[:, :funds])
    return with_funds(
        terms, np.ascontiguousarray(fund_values(table)[:, :funds]), decay, np.empty((len(terms), 0))
    )


def _add_modern(
    terms: np.ndarray, table: pd.DataFrame, product: np.recarray, convention: Convention
) -> None:
    """The terms that the papers' contracts lack."""
    modern, issue = modern_columns(table), table["issueDate"].to_numpy()
    first, younger = terms["born"], np.fmax(terms["born"], modern["birthDate2"])
    second = np.where(modern["gender2"] < 0, first, modern["birthDate2"])
    terms["gender2"], terms["birth_year2"] = modern["gender2"], pd.DatetimeIndex(second).year
    terms["age_gap"] = _years_of_age(first - second, convention)

    fee, death_fee = table["riderFee"].to_numpy(), product.death_fee
    terms["rider_fee"] = fee * ~product.fee_on_base + death_fee * ~product.death_fee_on_base
    terms["charge_on_base"] = fee / product.fees_a_year
    terms["charge_on_death_base"] = death_fee / product.death_fees_a_year
    terms["fees_a_year"] *= product.fee_on_base
    terms["death_fees_a_year"] *= product.death_fee_on_base
    terms["withdrawals_a_year"] *= terms["lifetime"] | (product.living == Living.WITHDRAWAL)
    terms["instalment"], terms["bonus_period"] = 1 / product.withdrawals_a_year, product.bonus_years
    terms["death_roll_up"] += 1
    for name in ("cap", "death_cap"):
        terms[name] *= np.where(np.isfinite(product[name]), modern["premium"], 1)

    main = np.where(product.living == Living.NONE, first, younger)
    for prefix, born in ("", main), ("death_", first):
        day, birthday = (dates - dates.astype("datetime64[M]") for dates in (issue, born))
        months = month_number(issue) - month_number(born) - (day < birthday)
        leap = (month_number(born) % 12 == 1) & (birthday == np.timedelta64(28, "D"))
        terms[f"{prefix}age_at_issue"] = months
        terms[f"{prefix}leap_birthday"] = leap & (day >= birthday)

    started, rate = terms["amount"] > 0, terms["withdrawal_rate"]
    drops = started & (modern["emptyRate"] > 0)
    terms["waiting"], terms["locked_rate"] = ~started, rate * started
    terms["empty_share"] = np.divide(modern["emptyRate"], rate, 1.0 * started, where=drops)
    terms["start_age"] = np.nan_to_num(modern["withdrawalAge"] * 1.0, nan=MIXED) * ~started
    if (unknown := (terms["start_age"] == MIXED) & ~product.has_start_ages).any():
        raise InputError(
            f"recordID {table['recordID'].iloc[unknown.argmax()]} has no withdrawalAge, and the "
            "behaviour has no withdrawals.start_ages. Give one or the other."
        )


def age_in_month(age_at_issue: Any, leap_birthday: Any, month: Any) -> Any:
    """The age last birthday as a policy month ends, from that at issue in whole months.

    A `leap_birthday` is on 29 February, with an issue day no earlier. That month then ends before
    the birthday, except in a leap year.
    """
    months = age_at_issue + month
    return (months - (leap_birthday & (months % 48 > 0))) // 12


def _last_step(terms: np.ndarray, renews_until_age: Floats, convention: Convention) -> Ints:
    """Maturity, or the renewal that ends the contract. The papers' renew until the horizon."""
    maturity, horizon = terms["maturity"], HORIZON_YEARS * convention.steps_per_year
    last = np.where(terms["living"] == Living.ACCUMULATION, np.maximum(maturity, horizon), maturity)
    if (ends := np.isfinite(renews_until_age)).any():
        own, age = terms[ends], np.floor(renews_until_age[ends]) + 1
        month = 12 * age - own["age_at_issue"] + (own["leap_birthday"] & (age % 4 > 0))
        renewals = np.ceil((month - own["steps_run"] - own["maturity"]) / own["term"]).clip(0)
        last[ends] = own["maturity"] + renewals * own["term"]
    if convention.settles_at_horizon:
        last = np.minimum(last, horizon)
    return np.where(maturity > 0, last, 0)


def with_funds(terms: np.ndarray, values: Floats, decay: Floats, own: np.ndarray) -> Contracts:
    """A top-up goes into an empty account's funds equally, unless it has a `TRACE` of them."""
    account = values.sum(axis=1)
    empty = account <= 2 * TRACE * (terms["living"] == Living.ACCUMULATION)
    terms["scale"] = terms["funded"] = ~empty
    values = values.copy()
    values[account == 0] = 1.0
    values[empty & (account > 0)] /= TRACE
    return Contracts(terms, values, decay, own)


def later(terms: np.ndarray, steps: Ints, convention: Convention) -> np.ndarray:
    """The terms so many steps on, with nothing changed but their timing."""
    terms, running = terms.copy(), steps < terms["last_step"]
    terms["today"] = date_of_step(terms["today"], steps, convention)
    terms["steps_run"] += steps
    terms["days_left"] = 0
    left = terms["maturity"] - steps  # Only a contract that renews still runs once this is 0.
    terms["maturity"] = running * np.where(left > 0, left, (left - 1) % terms["term"] + 1)
    terms["last_step"] = running * (terms["last_step"] - steps)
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
    per_year, lag, in_force = convention.steps_per_year, convention.lag, terms["steps_run"]
    # With yearly steps every step is an anniversary, whatever the lag.
    delay = lag if per_year > 1 else 0
    passed = np.maximum(in_force - delay, 0) // per_year
    terms["first_anniversary"] = (passed + 1) * per_year + delay - in_force
    terms["deferrals"] = np.maximum(terms["deferral_years"] - passed, 0)

    born, today = terms["born"], terms["today"]
    if per_year == 1:
        terms["age"] = calendar_steps(today, convention) - calendar_steps(born, convention)
    else:
        terms["age"] = _years_of_age(today - born, convention)
    terms["annuity_step"] = terms["last_step"]
    terms["annuity_age"] = terms["age"] + terms["last_step"] / per_year
    if convention.annuity_age_in_days:
        end = add_months(today, terms["last_step"])
        terms["annuity_age"] = _years_of_age(end - born, convention)


def _years_of_age(time: np.ndarray, convention: Convention) -> Floats:
    return time / np.timedelta64(1, "D") / convention.year_of_age
