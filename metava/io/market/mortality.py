"""Mortality tables: the Society of Actuaries' CSV and XML, and plain tables of age and q."""

import re

from metava._types import FilePath
from metava.errors import InputError, warn
from metava.io.market.by_age import Quantity, RatesByAge, check_sex, is_shipped
from metava.io.market.mortality_columns import find_columns, select_table
from metava.io.notes import note
from metava.market import MortalityTable
from metava.market.mortality import shipped_tables
from metava.market.plausibility import check_death_rates

_OTHER_CONTENT = re.compile(
    r"(?i)scale|improvement|termination|lapse|persistency|claim|factor|recovery|remarriage|ADB"
)
"""The Society's content types that are not mortality from all causes."""
_DEATH_RATES = Quantity(
    "death rates",
    lambda content: not _OTHER_CONTENT.search(content),
    "Give the rates as probabilities of death, in the columns age and q.",
    find_columns,
    select_table,
)


def read_mortality(source: FilePath, *, gender: str | None = None) -> MortalityTable:
    """Read a `MortalityTable` of yearly death probabilities by age.

    Args:
        source: A file of ages and rates, or the Society of Actuaries' CSV or XML; or the name of
            a table that ships with metava, such as `iam1996-male`.
        gender: `male` or `female`: the rates to take from a file that has both.

    Examples:
        >>> from metava.io import read_mortality
        >>> table = read_mortality("data/mortality.csv")
        >>> table.first_age, table.q[65 - table.first_age]
        (20, 0.008893)
    """
    if is_shipped(source, shipped_tables(), "mortality table"):
        check_sex(source, [str(source)], gender)
        return MortalityTable.named(str(source))
    found = RatesByAge(source, gender, _DEATH_RATES)
    check_sex(source, found.titles, gender)
    reason = "is not a probability from 0 to 1; write 3 per 1,000 as 0.003, or head it q per 1000"
    first, q = found.in_order(0, 1, reason)
    table, last = MortalityTable(first, tuple(q)), first + len(q) - 1
    check_death_rates(table, f"{found.name}, column {found.label}")
    if q[-1] < 0.2 and last < 95:
        raise InputError(
            f"{found.name}: the table ends at age {last} with a rate of only {q[-1]:g}, and all "
            "who reach its end would die. Add the older ages or, if that is meant, a rate of 1."
        )
    if q[-1] < 0.2:
        warn(
            f"{found.name}: the table ends at age {last} with a rate of only {q[-1]:g}. "
            f"Nobody is taken to reach age {last + 2}."
        )
    note(
        source,
        f"The {gender or 'death'} rates are in column {found.label}, for ages {first} to {last}.",
    )
    return table
