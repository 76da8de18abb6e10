"""Mortality tables: exports from the Society of Actuaries' site, and plain tables of age and q."""

from pathlib import Path

import numpy as np

from metava._types import FilePath
from metava.errors import InputError, suggest, warn
from metava.io.cells import Reader
from metava.io.header import key
from metava.io.numbers import whole
from metava.io.sheet import Sheet
from metava.market import MortalityTable
from metava.market.mortality import shipped_tables

_SOA_HEADER = "row\\column"
_AGE_NAMES = (_SOA_HEADER, "age", "attainedage", "x")
_RATE_NAMES = ("q", "qx", "q(x)", "rate", "mortality", "mortalityrate")


def read_mortality(source: FilePath, *, gender: str | None = None) -> MortalityTable:
    """A table that ships with metava, by a name such as `iam1996-male`, or one in a file.

    Args:
        gender: `male` or `female`: the column to take from a file that has both.
    """
    if source in shipped_tables():
        return MortalityTable.named(str(source))
    if not (Path(source).suffix or Path(source).exists()):
        raise InputError(
            f"{source}: there is no such file, and no such mortality table. "
            f"{suggest(Path(source).name, shipped_tables())}"
        )
    sheet = Sheet(source, {*_AGE_NAMES, *_RATE_NAMES, "male", "female"}.__contains__)
    age_place, rate_place = _columns(sheet, gender)
    cells = Reader(sheet, numbers=[age_place, rate_place]).whole()
    ages, q = cells.numbers(age_place), cells.numbers(rate_place, rate=True)
    if _SOA_HEADER in sheet.keys:
        _check_export(sheet, cells.text(age_place).to_pylist(), ages)
    cells.reject(~whole(ages, 0, 150), age_place, "is not a whole age from 0 to 150")
    cells.reject_repeats(ages, age_place)
    reason = "is not a probability from 0 to 1; write 3 per 1,000 as 0.003"
    cells.reject((q < 0) | (q > 1), rate_place, reason)
    cells.check()
    ages, q = np.sort(ages), q[np.argsort(ages)]
    for age in ages[:-1][np.diff(ages) > 1]:
        raise InputError(f"{sheet.name}: age {age + 1:g} is missing. Give a rate for every age.")
    if q[-1] < 0.2:
        warn(
            f"{sheet.name}: the table ends at age {ages[-1]:g} with a rate of only {q[-1]:g}. "
            f"Nobody is taken to reach age {ages[-1] + 2:g}."
        )
    return MortalityTable(int(ages[0]), tuple(q))


def _columns(sheet: Sheet, gender: str | None) -> tuple[int, int]:
    if not any(sheet.header) and any(_SOA_HEADER in map(key, row[:1]) for row in sheet.grid.head):
        raise _select_table(sheet)  # Its header, being mostly durations, was not seen as one.
    if not any(sheet.header) and len(sheet.header) == 2:
        return 0, 1
    age = sheet.require(*_AGE_NAMES[1:], _SOA_HEADER)
    others = [place for place, name in enumerate(sheet.keys) if name and place != age]
    if sheet.keys[age] == _SOA_HEADER:
        others = [place for place in others if sheet.keys[place].isdecimal()]
        if len(others) > 1:
            raise _select_table(sheet)
    unlike_q = ("px", "lx", "dx", *(("male", "female") if gender else ()))
    if len(others) == 1 and sheet.keys[others[0]] not in unlike_q:
        return age, others[0]
    own = sheet.find(gender) if gender else None
    return age, sheet.require(*_RATE_NAMES) if own is None else own


def _check_export(sheet: Sheet, first_column: list[str], ages: np.ndarray) -> None:
    if _SOA_HEADER in map(key, first_column):
        raise _select_table(sheet)
    facts = {key(row[0].split("->")[-1]): row[1].strip() for row in sheet.preamble if len(row) > 1}
    if facts.get("scalingfactor", "0").strip("0.,"):
        raise InputError(
            f"{sheet.name}: the Scaling Factor is {facts['scalingfactor']}, not 0. Give the rates "
            "as probabilities, in the columns age and q."
        )
    last = facts.get("maxscalevalue", "")
    if last.isdecimal() and ages.max() < int(last):
        raise InputError(
            f"{sheet.name}: the rates end at age {ages.max():g}, but MaxScaleValue is {last}. "
            "Export the table again."
        )


def _select_table(sheet: Sheet) -> InputError:
    return InputError(
        f"{sheet.name}: this export has several tables or columns, as a select table does. "
        "Give one rate for each attained age, such as the ultimate rates, in the columns age and q."
    )
