"""The `MODERN` columns: which products use each, what an empty cell means, and their rules."""

from collections.abc import Iterator

import numpy as np

from metava._types import Bools, Floats, Ints
from metava.portfolio.catalogue import Living, Reduction
from metava.portfolio.dates import add_months, age_last_birthday, whole_months
from metava.portfolio.validation import (
    MAX_AGE,
    MAX_TERM_YEARS,
    Columns,
    Fault,
    amount_faults,
    rate_faults,
)

AMOUNTS = ["deathBase", "premium", "bonusBase", "withdrawalAmount"]
FAR = 50
"""No market moves an account so many times above or below its base: a slip of units does."""
_OFF = 1.3
"""More than rounding or a late ratchet explains, and less than an amount for half a year."""
_TOO_OLD = 100


def used_by(product: np.recarray) -> dict[str, Bools]:
    """The contracts whose products use each column of numbers. Any may have a second life."""
    bonus, lifetime = product.bonus > 0, product.living == Living.LIFETIME
    capped = (product.cap > 0) & np.isfinite(np.minimum(product.cap, product.death_cap))
    return {
        "deathBase": product.own_death_base,
        "premium": bonus | capped | product.reads_premium,
        "bonusBase": bonus,
        "bonusYears": bonus,
        "withdrawalAge": lifetime,
        "withdrawalAmount": lifetime,
        "emptyRate": product.has_empty_rates,
    }


def needed(product: np.recarray, second_birth: np.ndarray) -> Bools:
    """The contracts whose values depend on any of the columns."""
    return np.any([*used_by(product).values(), ~np.isnat(second_birth)], axis=0)


def may_last_for_life(product: np.recarray) -> Bools:
    """The contracts that need no `matDate`."""
    return (product.living == Living.LIFETIME) | (product.living == Living.NONE)


def defaults(terms: Columns, product: np.recarray) -> dict[str, Floats]:
    """What an empty cell stands for, where that is not 0."""
    years = whole_months(terms["issueDate"], terms["currentDate"]) // 12
    return {
        "deathBase": terms["gbAmt"],
        "bonusBase": terms["premium"],
        "bonusYears": np.maximum(product.bonus_years - years, 0),
    }


def path_dependent(terms: Columns, product: np.recarray) -> dict[str, Bools]:
    """The contracts whose past may have moved a column from its default."""
    seasoned = whole_months(terms["issueDate"], terms["currentDate"]) >= 12
    bonus = seasoned & (product.bonus > 0)
    return {
        "deathBase": seasoned & product.own_death_base,
        "bonusBase": bonus & product.ratchet,
        "bonusYears": bonus & (product.bonus_restart_age >= 0),
    }


def starts_twice(terms: Columns) -> Bools:
    """The contracts that have a yearly amount, and an age of starting that is still to come."""
    age = age_last_birthday(np.fmax(terms["birthDate"], terms["birthDate2"]), terms["currentDate"])
    return (terms["withdrawalAmount"] > 0) & (terms["withdrawalAge"] > age)


def age_next_anniversary(terms: Columns) -> Ints:
    """The younger life's: the earliest at which withdrawals can still start."""
    issue, born = terms["issueDate"], np.fmax(terms["birthDate"], terms["birthDate2"])
    years = whole_months(issue, terms["currentDate"]) // 12
    return age_last_birthday(born, add_months(issue, 12 * (years + 1)))


def faults(terms: Columns, product: np.recarray) -> Iterator[Fault]:
    """The rules that involve these columns, which are 0 where they are not used."""
    for name in AMOUNTS:
        yield from amount_faults(name, terms[name])
    unknown = used_by(product)["premium"] & (terms["premium"] == 0)
    yield Fault(
        unknown,
        "premium",
        "must be above 0, as a cap, a bonus or a rule of the product needs it; fill it in",
    )
    years, age = terms["bonusYears"], terms["withdrawalAge"]
    yield Fault(
        (years < 0) | (years > MAX_TERM_YEARS) | (years % 1 > 0),
        "bonusYears",
        f"is not a whole number from 0 to {MAX_TERM_YEARS}; give the bonuses still to come",
    )
    yield Fault(
        (age < 0) | (age > MAX_AGE),
        "withdrawalAge",
        f"is not an age from 0 to {MAX_AGE}; give the age at which withdrawals will start",
    )
    started, second = terms["withdrawalAmount"] > 0, terms["birthDate2"]
    yield Fault(
        started & (terms["wbWithdrawalRate"] == 0),
        "wbWithdrawalRate",
        "must be above 0, as there is a withdrawalAmount; give the rate that was locked",
    )
    yield from rate_faults("emptyRate", terms["emptyRate"], "wbWithdrawalRate")
    yield Fault(
        started & product.has_empty_rates & (terms["emptyRate"] == 0),
        "emptyRate",
        "must be above 0, as withdrawals have started and the product's rates have a third number; "
        "give the rate that was locked for an empty account",
    )
    yield Fault(second > terms["currentDate"], "birthDate2", "is after currentDate; check both")

    issue, today = terms["issueDate"], terms["currentDate"]
    waiting = (product.living == Living.LIFETIME) & (terms["withdrawalAmount"] == 0)
    waiting &= ~(np.isnat(issue) | np.isnat(today) | np.isnat(terms["birthDate"]))
    first = np.maximum(np.ceil(age), age_next_anniversary(terms))
    for lowest in np.unique(product.first_age[waiting]):
        yield Fault(
            waiting & (product.first_age == lowest) & (first < lowest),
            "withdrawalAge",
            f"starts withdrawals before {lowest:g}, the first age of the product's rates; raise "
            "it, or add a band to rates. With two lives, the younger one's age counts",
        )


def doubts(terms: Columns, product: np.recarray, account: Floats) -> dict[str, Bools]:
    """What is odd in these columns, with the rows that it is true of."""
    used, base = used_by(product), terms["gbAmt"]
    amount, rate, age = terms["withdrawalAmount"], terms["wbWithdrawalRate"], terms["withdrawalAge"]
    started = amount > 0
    waiting = used["withdrawalAge"] & ~started
    # Withdrawals can use up a base, while the yearly amount stays.
    intact = (base > 0) & ~started & (product.living != Living.WITHDRAWAL)
    level = product.on_withdrawal == Reduction.NONE
    too_large = {name: used[name] & (terms[name] > FAR * base) for name in AMOUNTS[:3]}
    too_large = {name: rows & (level | intact) for name, rows in too_large.items()}
    too_small = {name: used[name] & (FAR * terms[name] < base) for name in AMOUNTS[:3]}
    too_small["deathBase"] &= intact & (account > 0)
    too_small["bonusBase"] &= intact
    twins = (terms["birthDate2"] == terms["birthDate"]) & (terms["gender2"] == terms["gender"])
    return {
        "withdrawalAmount is far from wbWithdrawalRate times gbAmt; check that it is the amount "
        "for a whole year, and its unit": started
        & ((_OFF * amount < rate * base) | (level & (amount > _OFF * rate * base))),
        "a lifetime benefit has a wbWithdrawalRate or a withdrawal but no withdrawalAmount, so "
        "withdrawals have not started and the product's rates apply; if they have, give the "
        "yearly amount": waiting & ((rate > 0) | (terms["withdrawal"] > 0)),
        "emptyRate is above wbWithdrawalRate, so the income rises once the account is empty; "
        "check both, and their unit": terms["emptyRate"] > rate,
        "withdrawalAge is 0, so withdrawals start on the next anniversary": waiting & (age == 0),
        f"withdrawalAge is {_TOO_OLD} or more, so few live to withdraw": waiting
        & (age >= _TOO_OLD),
        "withdrawalAge is not a whole number; ages are last birthday, so it is rounded up": waiting
        & (age % 1 > 0),
        "bonusYears is above the product's bonus_years; give the bonuses still to come": (
            (product.bonus_years > 0) & (terms["bonusYears"] > product.bonus_years)
        ),
        "the second life has the first one's gender and date of birth; for a single life, leave "
        "both cells empty": twins,
        **{
            f"{name} is under 1/{FAR} of gbAmt or over {FAR} times it; check its unit, and that "
            "0 does not stand for an empty cell": (base > 0) & (too_large[name] | too_small[name])
            for name in too_large
        },
    }
