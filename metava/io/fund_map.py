"""Fund maps: a row for each fund, with its weights on the indices."""

from collections.abc import Sequence

import numpy as np

from metava._types import FilePath
from metava.errors import InputError
from metava.io.cells import Cells, Reader
from metava.io.header import key
from metava.io.numbers import whole
from metava.io.sheet import Sheet
from metava.market.model import Matrix

_NUMBER_NAMES = ("fundnum", "fundnumber", "fund", "fundid", "number", "id")
_OTHER_NAMES = (*_NUMBER_NAMES, "", "name", "fundname", "description", "total")


def read_fund_map(path: FilePath, indices: Sequence[str]) -> Matrix:
    """The weights, with fund 1 first. Columns match `indices` by name, or else by their order."""
    sheet = Sheet(path, {*map(key, indices), *_NUMBER_NAMES}.__contains__)
    places, number = _weight_columns(sheet, indices), sheet.find(*_NUMBER_NAMES)
    cells = Reader(sheet, numbers=places, words=[] if number is None else [number]).whole()
    weights = np.column_stack([cells.numbers(place, rate=True, optional=True) for place in places])
    for place, column in zip(places, weights.T, strict=True):
        reason = "is not a weight from 0 to 1; write 60% as 0.6 or as 60%"
        cells.reject((column < 0) | (column > 1), place, reason)
    unbalanced = ~cells.bad & (np.abs(weights.sum(axis=1) - 1) > 1e-6)
    cells.reject(unbalanced, places[0], "and the other weights of this row must add up to 1")
    order = _fund_order(cells, number)
    cells.check()
    return tuple(map(tuple, weights[order].tolist()))


def _weight_columns(sheet: Sheet, indices: Sequence[str]) -> list[int]:
    if named := sheet.by_name(indices):
        return named
    headless = not any(sheet.keys)
    places = [p for p, name in enumerate(sheet.keys) if headless or name not in _OTHER_NAMES]
    sheet.check_order(places, indices)
    if len(places) != len(indices):
        raise InputError(
            f"{sheet.name}: give a column of weights for each of the market's indices, named "
            f"{', '.join(indices)}. {sheet.describe_header()}"
        )
    return places


def _fund_order(cells: Cells, place: int | None) -> np.ndarray:
    """The rows in the order of their fund numbers. Funds that have only names stay as they are."""
    count = len(cells.bad)
    if place is None or all(cell[:1].isalpha() for cell in cells.text(place).to_pylist()):
        return np.arange(count)
    numbers = cells.numbers(place)
    cells.reject(~whole(numbers, 1, count), place, f"must be from 1 to {count}: list every fund")
    cells.reject_repeats(numbers, place)
    return np.argsort(numbers)
