"""What a contract must satisfy. Each rule marks all the rows that break it, and says why.

A missing value (NaN or NaT) breaks none of these: it is allowed, or has been reported already.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from metava._types import Bools, Floats
from metava.market import Market

MAX_TERM_YEARS = 100
YEAR = np.timedelta64(365, "D")
"""Of the papers, and so of the metamodels' features."""
MAX_AGE = 130
MAX_AMOUNT = 1e15
MAX_FEE = 0.1
"""A yearly fee of 10% or more is surely a percentage or basis points, written as a fraction."""
MAX_RATES = {"rollUpRate": 0.25, "wbWithdrawalRate": 1.0}

AGE_FIRST = "Run `metava age` to set the guarantees and bring them to a valuation date"

Columns = Mapping[str, np.ndarray]


class Fault(NamedTuple):
    """The rows that break a rule. The reason follows the value of `column` in a sentence."""

    rows: Bools
    column: str
    reason: str


def amount_faults(column: str, values: Floats) -> Iterator[Fault]:
    """Money is 0 or more."""
    yield Fault(values < 0, column, "is negative; an amount must be 0 or more")
    yield Fault(values > MAX_AMOUNT, column, f"is over the limit of {MAX_AMOUNT:g}; check it")


def rate_faults(column: str, values: Floats, kind: str) -> Iterator[Fault]:
    """Fees and rates are yearly fractions. `kind` is the column's name in the contract table."""
    yield Fault(values < 0, column, "is negative; a fee or a rate must be 0 or more")
    too_high = values > MAX_RATES[kind] if kind in MAX_RATES else values >= MAX_FEE
    yield Fault(too_high, column, "is too high for a yearly fraction; write 2% as 0.02 or as 2%")


def term_faults(terms: Columns) -> Iterator[Fault]:
    """The weight is positive and the dates are in order. A contract may have matured."""
    issue, maturity, now = terms["issueDate"], terms["matDate"], terms["currentDate"]
    weight = terms["survivorShip"]
    yield Fault(
        (weight <= 0) | (weight > 1e9),
        "survivorShip",
        "must be above 0 and at most 1e9; 1 is one policy",
    )
    yield Fault(terms["birthDate"] > issue, "birthDate", "is after issueDate; check both")
    yield Fault(maturity <= issue, "matDate", "is not after issueDate; check both")
    yield Fault(
        issue > now, "issueDate", "is after currentDate; leave out contracts not yet in force"
    )
    too_long = maturity - issue > np.timedelta64(int(365.25 * MAX_TERM_YEARS), "D")
    cure = "check it or, for a contract for life, leave it empty"
    yield Fault(too_long, "matDate", f"is over {MAX_TERM_YEARS} years after issueDate; {cure}")


def age_faults(terms: Columns, market: Market, life: str = "") -> Iterator[Fault]:
    """The first life, or life `2`, is in its mortality table, however the conventions count age."""
    born, now = terms[f"birthDate{life}"], terms["currentDate"]
    exact = (now - born) / YEAR
    for code, gender in enumerate(("female", "male")):
        table = market.life_table(code)
        first, end = table.first_age, table.first_age + len(table.survivors()) - 1
        theirs = terms[f"gender{life}"] == code
        outside = theirs & ((exact < first) | (exact >= end))
        # The difference of the years is within one of the exact age, and slow to find.
        near = np.flatnonzero(theirs & ((exact < first + 2) | (exact >= end - 2)))
        years = (now[near].astype("M8[Y]") - born[near].astype("M8[Y]")).astype(int)
        outside[near] |= (years < first) | (years >= end)
        reason = (
            f"gives an age outside the {gender} mortality table ({first} to {end - 1}); check it, "
            "or give a wider table in a market file"
        )
        yield Fault(outside, f"birthDate{life}", reason)


def at_inception(terms: Columns, account: Floats) -> Bools:
    """Contracts on their day of issue that have a premium, and no benefit base yet."""
    new = terms["currentDate"] == terms["issueDate"]
    return new & (terms["gbAmt"] == 0) & (account > 0)
