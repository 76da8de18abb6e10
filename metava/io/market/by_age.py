"""Files of rates by age and sex, as life tables and improvement scales are."""

import re
import zipfile
from collections.abc import Callable, Collection
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from metava._types import FilePath, Floats
from metava.errors import InputError, suggest, warn
from metava.io.market.mortality_columns import (
    AGE_NAMES,
    RATE_NAMES,
    SEX_NAMES,
    SOA_HEADER,
    sex_named,
)
from metava.io.market.xtbml import read_xtbml
from metava.io.notes import note
from metava.io.tables.cells import Cells, Reader
from metava.io.tables.header import key
from metava.io.tables.numbers import whole
from metava.io.tables.opening import Opened, open_tables
from metava.io.tables.sheet import Sheet
from metava.io.tables.typed import FrameGrid
from metava.io.tables.workbook import Workbook

_KNOWN = {*AGE_NAMES, *RATE_NAMES, *SEX_NAMES, "male", "female"}
_AND_OVER = r"(?i)^(>=|≥) ?| ?(\+|(years? )?(and|or|&) (over|older|above|more|up))$"
"""The open last age of a table, as in `110+`."""


class Quantity(NamedTuple):
    """What a file should hold.

    Attributes:
        is_content: Whether a Content Type of the Society of Actuaries can be this quantity.
        cure: For a file that holds something else.
        find_columns: The places of the ages, and of one sex's rates.
        not_by_age: The refusal of a file whose rates depend on more than age.
    """

    name: str
    is_content: Callable[[str], object]
    cure: str
    find_columns: Callable[[Sheet, str | None], tuple[int, int]]
    not_by_age: Callable[[object], InputError]


class RatesByAge:
    """One sex's rates in a file.

    Attributes:
        ages, rates: In the file's order, and not yet checked: see `in_order`.
        label: The column of the rates.
        titles: What may name the sex of a table that has only one.
    """

    def __init__(self, path: FilePath, gender: str | None, quantity: Quantity) -> None:
        sheet, self._facts = _open(path, gender, quantity)
        age_place, self._place = quantity.find_columns(sheet, gender)
        sex_place, year_place = sheet.find(*SEX_NAMES), sheet.find("year", "period", "cohort")
        words = [place for place in (sex_place, year_place) if place is not None]
        cells = Reader(sheet, numbers=[age_place, self._place], words=words).whole()
        if SOA_HEADER in map(key, cells.text(age_place).to_pylist()):
            raise quantity.not_by_age(path)
        self.titles: list[str] = []
        if sex_place is not None:
            cells = _rows_of(cells, sex_place, gender)
        elif not any(sex_named(name, letters=True) for name in sheet.header):
            title = self._facts.get("tablename") or " ".join(map(" ".join, sheet.preamble))
            self.titles = [title, self._facts.get("sheet", ""), Path(path).stem]
        years = [] if year_place is None else cells.text(year_place).unique()
        # In a cohort's table, each age has its own year.
        if len(years) > 1 and len(cells.text(age_place).unique()) < len(cells.bad):
            raise InputError(
                f"{sheet.name}: this holds the tables of several years, from {years[0]} to "
                f"{years[-1]}. Keep the rows of one."
            )
        ages = pc.replace_substring_regex(cells.text(age_place), _AND_OVER, "")
        columns = cells.block.columns | {age_place: ages}
        cells = Cells(cells.reader, cells.block._replace(columns=columns))
        self._cells, self.name, self.label = cells, sheet.name, sheet.label(self._place)
        self.ages, self.rates = cells.numbers(age_place), cells.numbers(self._place, rate=True)
        cells.reject(~whole(self.ages, 0, 150), age_place, "is not a whole age from 0 to 150")
        cells.reject_repeats(self.ages, age_place)

    def in_order(self, low: float, high: float, reason: str) -> tuple[int, Floats]:
        """The first age, and a rate for each age from it. `reason` refuses one out of range."""
        self._cells.reject((self.rates < low) | (self.rates > high), self._place, reason)
        self._cells.check()
        ages, last = np.sort(self.ages), self._facts.get("maxscalevalue", "")
        if last.isdecimal() and ages[-1] < int(last):
            raise InputError(
                f"{self.name}: the rates end at age {ages[-1]:g}, but MaxScaleValue is {last}. "
                "Export the table again."
            )
        for age in ages[:-1][np.diff(ages) > 1]:
            raise InputError(f"{self.name}: age {age + 1:g} is missing. Give a rate for every age.")
        return int(ages[0]), self.rates[np.argsort(self.ages)]


def _open(path: FilePath, gender: str | None, quantity: Quantity) -> tuple[Sheet, dict[str, str]]:
    """The table, and what a file from the Society says of it."""
    if xml := read_xtbml(path):
        _check_facts(path, xml.facts, quantity)
        if not xml.single:
            raise quantity.not_by_age(path)
        return Sheet(Opened(FrameGrid(xml.rows), str(path))), xml.facts
    names = list(Workbook(str(path)).heads) if gender and zipfile.is_zipfile(path) else []
    (opened,) = open_tables(path, _KNOWN.__contains__, _sheet_of(names, gender))
    sheet = Sheet(opened, _KNOWN.__contains__)
    rows = [row for row in sheet.grid.head if len(row) > 1]
    facts = {key(row[0].split("->")[-1]): row[1].strip() for row in rows}
    _check_facts(path, facts, quantity)
    for row in rows:  # A header that is mostly durations or years is not seen as one.
        if key(row[0]) in AGE_NAMES and sum(key(cell).isdecimal() for cell in row) > 1:
            raise quantity.not_by_age(path)
    return sheet, facts | ({"sheet": names[0]} if len(names) == 1 else {})


def _sheet_of(names: list[str], gender: str | None) -> list[str] | None:
    """The sheet for `gender`, in a workbook that has one for each sex."""
    sexes = [sex_named(name, letters=True) for name in names]
    return (
        [names[sexes.index(gender)]] if sexes.count("male") == sexes.count("female") == 1 else None
    )


def _check_facts(path: FilePath, facts: dict[str, str], quantity: Quantity) -> None:
    cure = quantity.cure
    if (content := facts.get("contenttype")) and not quantity.is_content(content):
        raise InputError(f"{path}: the Content Type is {content!r}, not {quantity.name}. {cure}")
    if facts.get("scalingfactor", "0").strip("0.,"):
        raise InputError(f"{path}: the Scaling Factor is {facts['scalingfactor']}, not 0. {cure}")
    if key(facts.get("axisname", "")) in ("duration", "year", "month", "week"):
        raise quantity.not_by_age(path)


def is_shipped(source: FilePath, shipped: Collection[str], what: str) -> bool:
    """Whether `source` names rates that ship with metava. A name of nothing is refused."""
    if source in shipped:
        return True
    if not (Path(source).suffix or Path(source).exists()):
        raise InputError(
            f"{source}: there is no such file, and no such {what}. "
            f"{suggest(Path(source).name, shipped)}"
        )
    return False


def check_sex(source: FilePath, titles: list[str], gender: str | None, cure: str = "") -> None:
    """Warn if the first title that names a sex names the other. With a `cure`, refuse."""
    named = next(filter(None, map(sex_named, titles)), gender)
    if gender and named != gender and not re.search("(?i)blend|unisex", " ".join(titles)):
        doubt = f"{source}: by its name this is a {named} table, but it is used for {gender} lives."
        if cure:
            raise InputError(f"{doubt} {cure}")
        warn(doubt)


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
