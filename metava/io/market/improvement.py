"""Mortality improvement scales: a rate for each age, by sex or for both."""

import re

import numpy as np

from metava._types import FilePath
from metava.errors import InputError
from metava.io.market.by_age import Quantity, RatesByAge, check_sex, is_shipped
from metava.io.market.mortality_columns import AGE_NAMES, SEX_NAMES, sex_named
from metava.io.market.pairing import holds_numbers
from metava.io.notes import note
from metava.io.tables.sheet import Sheet
from metava.market.mortality import (
    MAX_IMPROVEMENT,
    ImprovementScale,
    MortalityTable,
    shipped_scales,
)
from metava.market.plausibility import check_improvement, refuse_death_rates

_CURE = "Give the columns age, male and female, or age and one scale for both."
_FOR_EACH_SEX = 'Name a scale for each sex: improvement = { male = "...", female = "..." }'


def read_scale(
    path: FilePath, gender: str, table: MortalityTable, *, shared: bool = False
) -> ImprovementScale:
    """The scale for `male` or `female` lives, whose death rates are those of `table`.

    A `shared` one was named for both sexes at once, and so may not be one sex's own.
    """
    cure = _FOR_EACH_SEX * shared
    if is_shipped(path, shipped_scales(), "improvement scale"):
        check_sex(path, [str(path)], gender, cure)
        return ImprovementScale.named(str(path))
    found = RatesByAge(path, gender, _IMPROVEMENT)
    check_sex(path, found.titles, gender, cure)
    where, order = f"{found.name}, column {found.label}", np.argsort(found.ages)
    refuse_death_rates(found.ages[order], found.rates[order], where)
    first, rates = found.in_order(
        -MAX_IMPROVEMENT,
        MAX_IMPROVEMENT,
        f"is not a yearly improvement from {-MAX_IMPROVEMENT} to {MAX_IMPROVEMENT}; write a fall "
        "of 1.5% a year as 0.015, or put % in the heading",
    )
    scale = ImprovementScale(first, tuple(rates))
    check_improvement(scale, table, where)
    note(
        path,
        f"The {gender} improvement is in column {found.label}, for ages {first} to "
        f"{first + len(rates) - 1}: from {100 * rates.min():g}% to {100 * rates.max():g}% a year.",
    )
    return scale


def _find_columns(sheet: Sheet, gender: str | None) -> tuple[int, int]:
    if not any(sheet.header) and len(sheet.header) == 2:
        return 0, 1
    age = sheet.require(*AGE_NAMES)
    others = [p for p, name in enumerate(sheet.keys) if name and name not in AGE_NAMES + SEX_NAMES]
    others = [place for place in others if holds_numbers(sheet, place)] or others
    if sheet.find("year", "calendaryear") is not None:
        raise _by_year(sheet.name)
    sexes = {place: sex_named(sheet.header[place], letters=True) for place in others}
    own = [place for place in others if sexes[place] == gender or not any(sexes.values())]
    if len(own) != 1:
        doubt = "several columns could hold" if own else "no column holds"
        raise InputError(
            f"{sheet.name}: {doubt} the {gender} improvement. {_CURE} {sheet.describe_header()}"
        )
    return age, own[0]


def _by_year(source: object) -> InputError:
    return InputError(
        f"{source}: this has several tables, or rates by calendar year as well as age, as the MP "
        f"scales do. One rate for each age must serve for all years. {_CURE}"
    )


_IMPROVEMENT = Quantity(
    "an improvement scale",
    re.compile(r"(?i)scale|improvement").search,
    _CURE,
    _find_columns,
    _by_year,
)
