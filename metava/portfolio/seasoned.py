"""A synthetic book of modern contracts, drawn as it stands on the valuation date.

Each contract has a past of its own, sketched a year at a time, so that its account, bases and
amounts fit each other and its duration. The sketch is plausible, not exact: it is no valuation.
"""

import datetime
from collections.abc import Mapping

import numpy as np
import pandas as pd

from metava._types import Floats, Ints
from metava.market import Market
from metava.market.paths.scenarios import PRICE_OF_RISK, REAL_WORLD_RATE
from metava.portfolio import modern
from metava.portfolio.catalogue import Catalogue, Living, LivingBenefit, Reduction
from metava.portfolio.dates import add_months, age_last_birthday, whole_months
from metava.portfolio.products import FIRST_PRODUCTS
from metava.portfolio.synthetic import FUND_FEES, deal, shares_of
from metava.portfolio.table import DATES, GENDER, MODERN, TERMS, fund_columns

MIX = {"MVBONUS": 23, "MVROLLUP": 15, "MVJOINT": 10, "MVPLAIN": 12, "MVINCOME": 15}
MIX |= {"MVTERM": 5, "MVDEATH": 9, "DBRP": 4, "DBSU": 3, "IBRU": 2, "MBRP": 2}
OLDEST_YEARS = 22
_LAST_EXERCISE_AGE = 85
_STATED_SHARE = 0.15
"""Of the start ages that are still to come."""
_JOINT_SHARES = {"MVJOINT": 1.0}
_JOINT_SHARE = 0.08
"""Of the other lifetime benefits."""

Terms = dict[str, np.ndarray]


def draw_book(
    count: int,
    seed: int,
    mix: Mapping[str, float],
    catalogue: Catalogue,
    market: Market,
    today: datetime.date,
    any_behaviour: bool,
) -> pd.DataFrame:
    """The contract table, with the `MODERN` columns, of any products in the shares of `mix`.

    Most start ages are left empty: for `any_behaviour`, or else if the catalogue's has its own.
    """
    names, shares = shares_of(mix, [*catalogue])
    rng = np.random.default_rng(seed)
    chosen = deal(shares, count, rng)
    products = pd.Categorical(names, dtype=catalogue.dtype)[chosen]
    product = catalogue.of(products)
    lifetime = product.living == Living.LIFETIME
    joint_share = np.array([_JOINT_SHARES.get(name, _JOINT_SHARE) for name in names])[chosen]

    terms = _sale(rng, product, products.isin([*FIRST_PRODUCTS]), np.datetime64(today, "s"))
    terms |= _lives(rng, terms["issueDate"], lifetime & (rng.random(count) < joint_share))
    terms |= _plans(rng, terms, product, [catalogue[name].living for name in names], chosen)
    weights = _allocations(rng, count, len(market.fund_map))
    fees = np.resize(FUND_FEES, len(market.fund_map))
    terms |= _past(rng, terms, product, weights, fees, market)

    terms |= {name: terms[name] * used for name, used in modern.used_by(product).items()} | {
        "recordID": np.arange(1, count + 1),
        "survivorShip": np.ones(count),
        "premium": terms["premium"],
    }
    undecided = lifetime & (terms["withdrawalAmount"] == 0) & (rng.random(count) > _STATED_SHARE)
    terms["withdrawalAge"][undecided & (any_behaviour | product.has_start_ages)] = np.nan
    table = {name: terms.get(name) for name in TERMS + MODERN} | {"productType": products}
    table |= {name: terms[name].astype("datetime64[s]") for name in [*DATES, "birthDate2"]}
    for name in ("gender", "gender2"):
        table[name] = pd.Categorical.from_codes(terms[name], dtype=GENDER)
    values = (weights * terms["account"][:, None]).round(2)
    table |= dict(zip(fund_columns("FundValue", len(fees)), values.T, strict=True))
    return pd.DataFrame(table | dict(zip(fund_columns("FundFee", len(fees)), fees, strict=True)))


def _days(years: Floats) -> np.ndarray:
    return (365.25 * years).astype("timedelta64[D]")


def _sale(
    rng: np.random.Generator, product: np.recarray, papers: np.ndarray, today: np.datetime64
) -> Terms:
    """Dates, sizes and fees. The papers' products always have a maturity."""
    count, withdraws = len(product), product.living == Living.WITHDRAWAL
    rate = rng.choice([0.05, 0.06, 0.07], count)
    term = np.where(product.living == Living.NONE, 30, rng.integers(10, 26, count))
    term = np.where(withdraws, np.ceil(1 / rate).astype(int) + product.deferral_years, term)
    for_life = modern.may_last_for_life(product) & ~papers
    # Lapses and deaths have thinned out the early years of sale.
    longest = np.where(for_life, OLDEST_YEARS, np.minimum(term - 0.1, OLDEST_YEARS))
    issued = today - _days(longest * rng.beta(1.1, 1.5, count))
    return {
        "issueDate": issued,
        "currentDate": np.full(count, today),
        "matDate": np.where(for_life, np.datetime64("NaT"), add_months(issued, 12 * term)),
        "premium": rng.lognormal(np.log(90_000), 0.9, count).clip(5_000, 5_000_000).round(2),
        "baseFee": rng.choice([0.0095, 0.0115, 0.013, 0.015, 0.0165], count),
        "riderFee": product.fee,
        "rollUpRate": product.roll_up,
        "wbWithdrawalRate": rate * withdraws,
    }


def _lives(rng: np.random.Generator, issued: np.ndarray, joint: np.ndarray) -> Terms:
    """A second life is of the other gender, and the woman is the younger on average."""
    count = len(issued)
    age, male = 45 + 33 * rng.beta(2.5, 2.5, count), rng.random(count) < 0.52
    second = (age + rng.normal(np.where(male, -2.5, 2.5), 3.5)).clip(40, 80) + rng.random(count)
    return {
        "gender": male.astype(np.int8),
        "birthDate": issued - _days(age),
        "gender2": np.where(joint, ~male, -1).astype(np.int8),
        "birthDate2": np.where(joint, issued - _days(second), np.datetime64("NaT")),
    }


def _plans(
    rng: np.random.Generator,
    terms: Terms,
    product: np.recarray,
    benefits: list[LivingBenefit | None],
    chosen: Ints,
) -> Terms:
    """When lifetime withdrawals start, the rates that this locks, and how long exercise lasts."""
    age = age_last_birthday(np.fmax(terms["birthDate"], terms["birthDate2"]), terms["issueDate"])
    wait = np.where(rng.random(len(age)) < 0.2, 0, rng.gamma(3, 2.5, len(age)))
    start = np.maximum((age + 1 + wait.astype(int)).clip(60, 85), np.ceil(product.first_age))
    rates = np.zeros((len(age), 2))
    for code, benefit in enumerate(benefits):
        for from_age, *band in benefit.rates if benefit else ():
            rates[(chosen == code) & (start >= from_age)] = band
    window = np.isfinite(product.waiting_years)
    years = np.maximum(_LAST_EXERCISE_AGE - age, np.where(window, product.waiting_years, 0))
    last = np.maximum(terms["matDate"], add_months(terms["issueDate"], 12 * years.astype(int)))
    return {
        "age": age,
        "withdrawalAge": start,
        "locks": rates[:, 0],
        "emptyRate": rates[:, 1],
        "matDate": np.where(window, last, terms["matDate"]),
    }


def _allocations(rng: np.random.Generator, count: int, funds: int) -> Floats:
    """Unequal shares of one to five funds: (contracts, funds)."""
    order = rng.permuted(np.tile(np.arange(funds, dtype=np.int16), (count, 1)), axis=1)
    weights = rng.gamma(2, size=order.shape) * (order < rng.integers(1, 6, (count, 1)))
    return weights / weights.sum(axis=1, keepdims=True)


def _past(
    rng: np.random.Generator,
    terms: Terms,
    product: np.recarray,
    weights: Floats,
    fund_fees: Floats,
    market: Market,
) -> Terms:
    """The state after each policy year and the part of one, with the fees taken at its end."""
    held = weights @ np.array(market.fund_map)
    volatility = np.sqrt(((held @ market.covariance) * held).sum(axis=1))
    expected = REAL_WORLD_RATE + PRICE_OF_RISK * volatility
    drift = expected - volatility**2 / 2 - weights @ fund_fees - terms["baseFee"]
    lifetime, fixed = product.living == Living.LIFETIME, product.living == Living.WITHDRAWAL
    months, premium = whole_months(terms["issueDate"], terms["currentDate"]), terms["premium"]
    first_age = age_last_birthday(terms["birthDate"], terms["issueDate"])
    account = base = death = bonus_base = balance = premium
    amount = taken = np.zeros(len(premium))
    bonus_years = product.bonus_years

    for year in range(1, months.max() // 12 + 2):
        span = (months - 12 * (year - 1)).clip(0, 12) / 12
        anniversary, age = span == 1, terms["age"] + year
        shock = rng.standard_normal(len(span)).clip(-2.5, 2.5)
        account = account * np.exp(drift * span + volatility * np.sqrt(span) * shock)
        fees = product.fee * np.where(product.fee_on_base, base, account)
        fees += product.death_fee * np.where(product.death_fee_on_base, death, account)
        account = np.maximum(account - fees * span, 0)
        # Extremes would look like slips of units.
        account = np.where(taken > 0, account, account.clip(0.15 * base, 8 * base))

        grown = death * (1 + product.death_roll_up * (year <= product.death_roll_up_years))
        grown = np.maximum(grown, account * product.death_ratchet)
        grows = anniversary & (first_age + year <= product.death_until_age)
        death = np.maximum(death, grows * np.minimum(grown, product.death_cap * premium))
        grows, cap = anniversary & (age <= product.until_age), product.cap * premium
        grown = base * (1 + product.roll_up * (year <= product.roll_up_years))
        grown += product.bonus * bonus_base * (bonus_years > 0)
        base = np.maximum(base, (grows & (amount == 0)) * np.minimum(grown, cap))
        rises = grows & product.ratchet & (np.minimum(account, cap) > base)
        base, bonus_base = (
            np.where(rises, np.minimum(account, cap), x) for x in (base, bonus_base)
        )
        restarts = rises & (amount == 0) & (age <= product.bonus_restart_age)
        bonus_years = np.where(restarts, product.bonus_years, (bonus_years - anniversary).clip(0))
        deferred = year <= product.deferral_years
        balance = np.maximum(balance, account * (deferred & anniversary))
        base = np.where(deferred, balance, base)

        starts = lifetime & anniversary & (amount == 0) & (age >= terms["withdrawalAge"])
        times = np.where(starts, 1, np.floor(span * product.withdrawals_a_year + 1e-9))
        amount = np.maximum(amount, (starts | (amount > 0)) * terms["locks"] * base)
        yearly = amount + ~deferred * terms["wbWithdrawalRate"] * base
        due = np.minimum(
            yearly * times / product.withdrawals_a_year, np.where(fixed, balance, np.inf)
        )
        left = np.maximum(account - due, 0)
        kept = np.where(due > 0, left / np.maximum(account, 0.01), 1)
        base = _reduced(base, product.on_withdrawal, due, kept)
        death = _reduced(death, product.death_on_withdrawal, due, kept)
        account, balance, taken = left, balance - due * fixed, taken + due

    money = {"gbAmt": base, "deathBase": death, "bonusBase": bonus_base, "withdrawal": taken}
    money |= {"gmwbBalance": balance * fixed, "withdrawalAmount": amount}
    return {name: values.round(2) for name, values in money.items()} | {
        "account": account,
        "bonusYears": bonus_years.astype(float),
        "emptyRate": terms["emptyRate"] * (amount > 0),
        "wbWithdrawalRate": np.where(amount > 0, terms["locks"], terms["wbWithdrawalRate"]),
    }


def _reduced(base: Floats, rule: Ints, due: Floats, kept: Floats) -> Floats:
    rules = [rule == Reduction.DOLLAR, rule == Reduction.PRO_RATA]
    return np.select(rules, [np.maximum(base - due, 0), base * kept], base)
