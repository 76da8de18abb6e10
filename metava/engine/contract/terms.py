"""Each contract as one record of numbers: its own terms, its product's and the convention's."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from metava._types import Bools, Floats, Ints
from metava.compute import rows as _rows
from metava.engine.conventions import Convention
from metava.lanes.jit import record
from metava.market.curves.curve import HORIZON_YEARS
from metava.portfolio.catalogue import Catalogue, Living
from metava.portfolio.dates import (
    add_months,
    age_last_birthday,
    month_number,
    months_run_and_left,
    step_ends,
)
from metava.portfolio.table import fund_fees, fund_values, modern_columns
from metava.portfolio.validation import MAX_AGE

STATE_COLUMNS = {
    "base": "gbAmt",
    "balance": "gmwbBalance",
    "death_base": "deathBase",
    "amount": "withdrawalAmount",
    "bonus_base": "bonusBase",
    "bonus_years": "bonusYears",
}
"""Where the contract table keeps the fields of `rules.State`. It may lack the modern ones."""


TERMS = record(
    ("born", "datetime64[s]"),
    ("today", "datetime64[s]"),
    *((name, float) for name in STATE_COLUMNS),
    ("scale", float),  # 1, or 0 for an empty account
    ("funded", float),  # the same
    ("persistency", float),
    ("lives", float),  # survivorShip
    ("age", float),  # today, by `Convention.year_of_age`; with yearly steps, in calendar years
    ("age_gap", float),  # a second life's age, less the first's
    ("annuity_age", float),  # at the last step
    ("annuity_force", float),  # the guaranteed basis, as a continuous rate
    ("roll_up", float),  # the base's factor on an anniversary
    ("death_roll_up", float),
    ("cap", float),  # in money
    ("death_cap", float),
    ("bonus", float),
    ("withdrawal_rate", float),  # for a lifetime benefit, as it is or will be locked
    ("instalment", float),  # the share of a year's withdrawals in each
    ("utilisation", float),
    ("while_withdrawing", float),
    ("insurance_fee", float),  # M&E and the rider fees on the account, a year
    ("rider_fee", float),
    ("charge_on_base", float),  # each time that it is due
    ("charge_on_death_base", float),
    ("steps_run", np.int32),  # since issue
    ("age_at_issue", np.int32),  # the main benefit's, in whole months
    ("maturity", np.int32),  # the step of maturity, or of the first renewal
    ("last_step", np.int32),
    ("term", np.int32),  # steps between renewals
    ("first_anniversary", np.int32),  # as a step
    ("deferral_years", np.int32),
    ("deferrals", np.int32),  # anniversaries still to pass without a withdrawal
    ("growth_ends", np.int32),  # the first anniversary past `until_age`, in months since issue
    ("death_growth_ends", np.int32),
    ("restarts_end", np.int32),  # likewise, past `bonus_restart_age`
    ("first_withdrawal", np.int32),  # likewise, of a lifetime benefit
    ("product", np.int32),  # among the categories of the table's own productType
    ("entry", np.int32),  # in the catalogue
    ("rates_row", np.int16),  # `Layout.rates`
    ("rate_factor_row", np.int16),  # of `Layout.states`
    ("birth_year", np.int16),
    ("birth_year2", np.int16),
    ("gender", np.int8),  # 0 female, 1 male
    ("gender2", np.int8),  # -1 for a single life
    ("living", np.int8),
    ("bonus_period", np.int8),  # the product's bonus_years
    ("withdrawals_a_year", np.int8),  # 0 for none
    ("fees_a_year", np.int8),  # 0 unless the fee is on the base
    ("death_fees_a_year", np.int8),
    ("on_withdrawal", np.int8),
    ("death_on_withdrawal", np.int8),
    ("by_path", bool),  # rates are stochastic, so each path has its own discount factors
    ("classic", bool),
    ("lifetime", bool),
    ("for_life", bool),  # its last step is no maturity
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
    terms["lives"], terms["persistency"] = table["survivorShip"], 1
    terms["withdrawal_rate"] = table["wbWithdrawalRate"]
    terms["rider_fee"] = table["riderFee"]
    terms["born"], terms["today"] = table["birthDate"], table["currentDate"]
    terms["gender"], terms["gender2"] = table["gender"].cat.codes, -1
    terms["birth_year"] = table["birthDate"].dt.year
    for name, column in STATE_COLUMNS.items():
        terms[name] = table.get(column, 0)
    terms["classic"] &= classic
    run, left = steps_run_and_left(table, convention)
    terms["steps_run"], terms["maturity"] = run, left + convention.lag
    terms["term"] = np.maximum(run + left, 1)
    _set_timing(terms, convention)
    if "gender2" in table or not terms["classic"].all():
        _add_modern(terms, table, product, catalogue, convention)
    terms["insurance_fee"] = table["baseFee"] + terms["rider_fee"]

    whole_fee = names.isin(convention.yearly_fund_fee_each_step)
    fee_years = np.where(whole_fee, 1, 1 / convention.steps_per_year)
    decay = 1 - fee_years[:, None] * np.ascontiguousarray(fund_fees(table)[:, :funds])
    return with_funds(
        terms, np.ascontiguousarray(fund_values(table)[:, :funds]), decay, np.empty((len(terms), 0))
    )


def _add_modern(
    terms: np.ndarray,
    table: pd.DataFrame,
    product: np.recarray,
    catalogue: Catalogue,
    convention: Convention,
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

    def reaching(age: Floats, born: np.ndarray) -> Ints:
        """The month, since issue, of the first anniversary at a whole age or older."""
        months = 12 * (np.minimum(age, 2 * MAX_AGE) - age_last_birthday(born, issue)).astype(int)
        # Only a birthday and an issue date that are both 29 February can fall out of step.
        return months + 12 * (age_last_birthday(born, add_months(issue, months)) < age)

    main = np.where(product.living == Living.NONE, first, younger)
    days = [dates - dates.astype("datetime64[M]") for dates in (issue, main)]
    terms["age_at_issue"] = month_number(issue) - month_number(main) - (days[0] < days[1])
    terms["growth_ends"] = reaching(np.floor(product.until_age + 1), main)
    terms["death_growth_ends"] = reaching(np.floor(product.death_until_age + 1), first)
    terms["death_growth_ends"] *= product.own_death_base
    terms["restarts_end"] = reaching(np.floor(product.bonus_restart_age + 1), younger)

    waiting = terms["lifetime"] & (terms["amount"] == 0)
    next_anniversary = terms["steps_run"] + terms["first_anniversary"]
    start = np.maximum(reaching(np.ceil(modern["withdrawalAge"]), younger), next_anniversary)
    terms["first_withdrawal"] = start * waiting
    start_age, products = (
        age_last_birthday(younger, add_months(issue, start)),
        [*catalogue.values()],
    )
    for entry in np.unique(terms["entry"][waiting]):
        rows, living = waiting & (terms["entry"] == entry), products[entry].living
        ages, rates = np.transpose(living.rates if living else ())
        terms["withdrawal_rate"][rows] = rates[np.searchsorted(ages, start_age[rows], "right") - 1]


def with_funds(terms: np.ndarray, values: Floats, decay: Floats, own: np.ndarray) -> Contracts:
    """An empty account has no proportions to keep, so a top-up goes equally into its funds."""
    terms["scale"] = terms["funded"] = values.any(axis=1)
    return Contracts(terms, np.where(terms["scale"][:, None] > 0, values, 1.0), decay, own)


def later(terms: np.ndarray, steps: Ints, convention: Convention) -> np.ndarray:
    """The terms so many steps on, with nothing changed but their timing."""
    terms, running, end = terms.copy(), steps < terms["last_step"], terms["last_step"] - steps
    terms["today"] = date_of_step(terms["today"], steps, convention)
    terms["steps_run"] += steps
    left = terms["maturity"] - steps  # Only a contract that renews still runs once this is 0.
    terms["maturity"] = running * np.where(left > 0, left, (left - 1) % terms["term"] + 1)
    _set_timing(terms, convention)
    terms["last_step"] = np.where(terms["for_life"], running * end, terms["last_step"])
    return terms


def renews(terms: np.ndarray) -> Bools:
    """The contracts that renew for ever, which a valuation at any date ends after the horizon."""
    return (terms["living"] == Living.ACCUMULATION) & ~terms["for_life"] & (terms["last_step"] > 0)


def prolonged(contracts: Contracts, months: int) -> Contracts:
    """The same contracts, with those that renew running on for a valuation so many months later."""
    terms = contracts.terms.copy()
    reach = np.maximum(terms["last_step"], months + np.maximum(terms["term"], 12 * HORIZON_YEARS))
    terms["last_step"] = np.where(renews(terms), reach, terms["last_step"])
    return contracts._replace(terms=terms)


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

    born, today = terms["born"], terms["today"]
    if per_year == 1:
        terms["age"] = calendar_steps(today, convention) - calendar_steps(born, convention)
    else:
        terms["age"] = _years_of_age(today - born, convention)
    terms["annuity_age"] = terms["age"] + terms["last_step"] / per_year
    if convention.annuity_age_in_days:
        end = add_months(today, terms["last_step"])
        terms["annuity_age"] = _years_of_age(end - born, convention)


def _years_of_age(time: np.ndarray, convention: Convention) -> Floats:
    return time / np.timedelta64(1, "D") / convention.year_of_age
