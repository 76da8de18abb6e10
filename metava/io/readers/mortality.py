"""Mortality tables: the Society of Actuaries' CSV and XML, and plain tables of age and q."""

import re
import zipfile
from pathlib import Path

import numpy as np

from metava._types import FilePath
from metava.errors import InputError, suggest, warn
from metava.io.notes import note
from metava.io.readers.mortality_columns import (
    AGE_NAMES,
    RATE_NAMES,
    SEX_NAMES,
    SOA_HEADER,
    find_columns,
    select_table,
    sex_named,
)
from metava.io.readers.xtbml import read_xtbml
from metava.io.tables.cells import Cells, Reader
from metava.io.tables.header import key
from metava.io.tables.numbers import whole
from metava.io.tables.opening import Opened, open_tables
from metava.io.tables.sheet import Sheet
from metava.io.tables.typed import FrameGrid
from metava.io.tables.workbook import Workbook
from metava.market import MortalityTable
from metava.market.mortality import shipped_tables
from metava.market.plausibility import check_death_rates

_KNOWN = {*AGE_NAMES, *RATE_NAMES, *SEX_NAMES, "male", "female"}
_OTHER_CONTENT = re.compile(
    r"(?i)scale|improvement|termination|lapse|persistency|claim|factor|recovery|remarriage|ADB"
)
"""The Society's content types that are not mortality from all causes."""


def read_mortality(source: FilePath, *, gender: str | None = None) -> MortalityTable:
    """A table that ships with metava, by a name such as `iam1996-male`, or one in a file.

    Args:
        gender: `male` or `female`: the rates to take from a file that has both.
    """
    if source in shipped_tables():
        _check_sex(source, [str(source)], gender)
        return MortalityTable.named(str(source))
    if not (Path(source).suffix or Path(source).exists()):
        raise InputError(
            f"{source}: there is no such file, and no such mortality table. "
            f"{suggest(Path(source).name, shipped_tables())}"
        )
    sheet, facts = _open(source, gender)
    age_place, rate_place = find_columns(sheet, gender)
    sex_place = sheet.find(*SEX_NAMES)
    words = [] if sex_place is None else [sex_place]
    cells = Reader(sheet, numbers=[age_place, rate_place], words=words).whole()
    if SOA_HEADER in map(key, cells.text(age_place).to_pylist()):
        raise select_table(source)
    if sex_place is not None:
        cells = _rows_of(cells, sex_place, gender)
    elif not any(sex_named(name, letters=True) for name in sheet.header):
        titles = [facts.get("tablename") or " ".join(map(" ".join, sheet.preamble))]
        _check_sex(source, [*titles, Path(source).stem], gender)
    table = _table(cells, age_place, rate_place, facts)
    note(
        source,
        f"The {gender or 'death'} rates are in column {sheet.label(rate_place)}, for ages "
        f"{table.first_age} to {table.first_age + len(table.q) - 1}.",
    )
    return table


def _open(path: FilePath, gender: str | None) -> tuple[Sheet, dict[str, str]]:
    """The table, and what a file from the Society says of it."""
    if xml := read_xtbml(path):
        _check_facts(path, xml.facts)
        if not xml.single:
            raise select_table(path)
        return Sheet(Opened(FrameGrid(xml.rows), str(path))), xml.facts
    (opened,) = open_tables(path, _KNOWN.__contains__, _sheet_of(path, gender))
    sheet = Sheet(opened, _KNOWN.__contains__)
    rows = [row for row in sheet.grid.head if len(row) > 1]
    facts = {key(row[0].split("->")[-1]): row[1].strip() for row in rows}
    _check_facts(path, facts)
    for row in rows:  # A header that is mostly durations or years is not seen as one.
        if key(row[0]) in AGE_NAMES and sum(key(cell).isdecimal() for cell in row) > 1:
            raise select_table(path)
    return sheet, facts


def _sheet_of(path: FilePath, gender: str | None) -> list[str] | None:
    """The sheet for `gender`, in a workbook that has one for each sex."""
    names = list(Workbook(str(path)).heads) if gender and zipfile.is_zipfile(path) else []
    if len(names) == 1:
        _check_sex(path, names, gender)
    sexes = [sex_named(name, letters=True) for name in names]
    return (
        [names[sexes.index(gender)]] if sexes.count("male") == sexes.count("female") == 1 else None
    )


def _check_facts(path: FilePath, facts: dict[str, str]) -> None:
    cure = "Give the rates as probabilities of death, in the columns age and q."
    if _OTHER_CONTENT.search(content := facts.get("contenttype", "")):
        raise InputError(f"{path}: the Content Type is {content!r}, not death rates. {cure}")
    if facts.get("scalingfactor", "0").strip("0.,"):
        raise InputError(f"{path}: the Scaling Factor is {facts['scalingfactor']}, not 0. {cure}")
    if key(facts.get("axisname", "")) in ("duration", "year", "month", "week"):
        raise select_table(path)


def _check_sex(source: FilePath, titles: list[str], gender: str | None) -> None:
    named = next(filter(None, map(sex_named, titles)), gender)
    if gender and named != gender and not re.search("(?i)blend|unisex", " ".join(titles)):
        warn(f"{source}: by its name this is a {named} table, but it is used for {gender} lives.")


def _rows_of(cells: Cells, place: int, gender: str | None) -> Cells:
    """The rows for `gender`, where a column gives each row's sex."""
    texts = cells.text(place).to_pylist()
    sexes = np.array([sex_named(text, letters=True) or "" for text in texts])
    if gender is None or not any(sexes):
        return cells
    if gender not in sexes:
        raise InputError(
            f"{cells.sheet.name}: column {cells.sheet.label(place)} has no {gender} rows. Add "
            "them, or remove the column to use these rates for both sexes."
        )
    cells.reject(np.array([not text for text in texts]), place, "is missing; fill it in")
    cells.check()
    note(cells.sheet.name, f"Column {cells.sheet.label(place)} picks the {gender} rows.")
    return Cells(cells.reader, cells.block.take(sexes == gender))


def _table(cells: Cells, age_place: int, rate_place: int, facts: dict[str, str]) -> MortalityTable:
    name = cells.sheet.name
    ages, q = cells.numbers(age_place), cells.numbers(rate_place, rate=True)
    cells.reject(~whole(ages, 0, 150), age_place, "is not a whole age from 0 to 150")
    cells.reject_repeats(ages, age_place)
    reason = "is not a probability from 0 to 1; write 3 per 1,000 as 0.003, or head it q per 1000"
    cells.reject((q < 0) | (q > 1), rate_place, reason)
    cells.check()
    ages, q = np.sort(ages), q[np.argsort(ages)]
    last = facts.get("maxscalevalue", "")
    if last.isdecimal() and ages[-1] < int(last):
        raise InputError(
            f"{name}: the rates end at age {ages[-1]:g}, but MaxScaleValue is {last}. "
            "Export the table again."
        )
    for age in ages[:-1][np.diff(ages) > 1]:
        raise InputError(f"{name}: age {age + 1:g} is missing. Give a rate for every age.")
    table = MortalityTable(int(ages[0]), tuple(q))
    check_death_rates(table, f"{name}, column {cells.sheet.label(rate_place)}")
    if q[-1] < 0.2:
        warn(
            f"{name}: the table ends at age {ages[-1]:g} with a rate of only {q[-1]:g}. "
            f"Nobody is taken to reach age {ages[-1] + 2:g}."
        )
    return table
