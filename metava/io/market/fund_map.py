"""Fund maps: a row for each fund, with its weights on the indices."""

import re
from collections.abc import Sequence

import numpy as np

from metava._types import FilePath
from metava.errors import InputError, warn
from metava.io.market.pairing import (
    announce_pairing,
    first_row,
    holds_numbers,
    take_first_row_as_header,
)
from metava.io.notes import note
from metava.io.tables.cells import Cells, Reader
from metava.io.tables.header import key
from metava.io.tables.numbers import whole
from metava.io.tables.sheet import Sheet
from metava.market.model import Matrix

_NUMBER_NAMES = ("fundnum", "fundnumber", "fundno", "fund#", "fund", "fundid", "number", "id")
_CODE = re.compile(r"(?i)(?:fund\D{0,6}|[a-z]{0,2})\d+(?![.,%]?\d|%)")
_NUMBERING = re.compile(r"fund|num|nbr|^no$|code|id$|^$")
_OTHER_NAMES = (*_NUMBER_NAMES, "", "name", "fundname", "description", "total")


def read_fund_map(path: FilePath, indices: Sequence[str]) -> Matrix:
    """The weights, with fund 1 first. Columns match `indices` by name, number or else order."""
    sheet = Sheet(path, {*map(key, indices), *_NUMBER_NAMES}.__contains__)
    if _numbers_the_indices(first_row(sheet), len(indices)):
        take_first_row_as_header(sheet)
    places = sheet.by_name(indices) or _unnamed_columns(sheet, indices)
    others = [place for place in range(len(sheet.header)) if place not in places]
    numbers = [place for name in _NUMBER_NAMES if (place := sheet.find(name)) is not None]
    cells = Reader(sheet, numbers=places, words=others).whole()
    weights = np.column_stack([cells.numbers(place, rate=True, optional=True) for place in places])
    for place, column in zip(places, weights.T, strict=True):
        reason = "is not a weight from 0 to 1; write 60% as 0.6 or as 60%"
        cells.reject((column < 0) | (column > 1), place, reason)
    unbalanced = ~cells.bad & (np.abs(weights.sum(axis=1) - 1) > 1e-6)
    cells.reject(unbalanced, places[0], "and the other weights of this row must add up to 1")
    cells.check()
    order = _fund_order(cells, numbers, others)
    return tuple(map(tuple, weights[order].tolist()))


def _numbers_the_indices(row: list[str], count: int) -> bool:
    """Whether a row is a header such as `fund,1,2,3`, which no weights could be."""
    numbers = _serial_numbers([cell for cell in row if cell and not cell[0].isalpha()][-count:])
    if numbers is None or len(numbers) != count:
        return False
    return max(numbers) > 1 or (numbers == [0, 1] and not row[0])  # As pandas saves two columns.


def _serial_numbers(names: Sequence[str]) -> list[int] | None:
    """The numbers of names like `Index 2` and `Index 1`, if they count from 0 or 1 with no gap."""
    parts = [re.fullmatch(r"(\D*)(\d+)", name) for name in names]
    numbers = [int(part[2]) for part in parts if part]
    alike = all(parts) and len({key(part[1]) for part in parts if part}) == 1
    counting = sorted(numbers) in ([*range(len(names))], [*range(1, len(names) + 1)])
    return numbers if alike and counting else None


def _unnamed_columns(sheet: Sheet, indices: Sequence[str]) -> list[int]:
    headless = not any(sheet.keys)
    places = [p for p, name in enumerate(sheet.keys) if headless or name not in _OTHER_NAMES]
    if len(numbered := [p for p in places if sheet.keys[p].isdecimal()]) == len(indices):
        places = numbered
    elif len(places) > len(indices) and not holds_numbers(sheet, places[0]):
        places.pop(0)  # The funds' names, under some other heading.
    sheet.check_order(places, indices)
    if len(places) != len(indices):
        raise InputError(
            f"{sheet.name}: give a column of weights for each of the market's indices, named "
            f"{', '.join(indices)}. {sheet.describe_header()}"
        )
    if numbers := _serial_numbers([sheet.keys[place] for place in places]):
        note(sheet.name, f"The columns number the indices: {', '.join(indices)}.")
        return [places[column] for column in np.argsort(numbers)]
    announce_pairing(sheet.name, [sheet.label(place) for place in places], indices)
    return places


def _fund_order(cells: Cells, named: list[int], others: list[int]) -> np.ndarray:
    """The rows in the order of their fund numbers. Funds that have only names stay as they are."""
    sheet, count = cells.sheet, len(cells.bad)
    for place in named:
        if not all(name[:1].isalpha() for name in cells.text(place).to_pylist()):
            numbers = cells.numbers(place)
            reason = f"must be from 1 to {count}: list every fund"
            cells.reject(~whole(numbers, 1, count), place, reason)
            cells.reject_repeats(numbers, place)
            cells.check()
            return np.argsort(numbers)
    doubted = []
    for place in others:
        found = [_CODE.match(name) for name in cells.text(place).to_pylist()]
        serial = _serial_numbers([code[0] for code in found if code]) if all(found) else None
        numbering = place == 0 or _NUMBERING.search(sheet.keys[place])
        if serial and serial != sorted(serial) and numbering:
            note(sheet.name, f"The funds are numbered by column {sheet.label(place)}.")
            return np.argsort(serial)
        if all(found) and (serial != sorted(serial) if serial else numbering):
            doubted.append(sheet.label(place))
    if doubted:
        warn(
            f"{sheet.name}: the numbers in column {doubted[0]} do not run from 1 to {count}, so "
            "the first row was taken for fund 1, and so on. Number every fund in a column fund."
        )
    note(sheet.name, "The first row is fund 1, the second fund 2, and so on.")
    return np.arange(count)
