"""Scenario folders in the format of Gan and Valdez: index paths from another generator."""

from pathlib import Path, PureWindowsPath

import numpy as np

from metava._types import FilePath, Floats
from metava.errors import InputError, warn
from metava.io.notes import note
from metava.io.tables.cells import Cells, Reader
from metava.io.tables.dates import is_date
from metava.io.tables.numbers import whole
from metava.io.tables.sheet import Sheet
from metava.market import IndexScenarios


def read_scenarios(folder: FilePath) -> IndexScenarios:
    """The paths of a folder with `indexMap.csv`, `ForwardCurve.csv` and a file for each index."""
    if not Path(folder).is_dir():
        raise InputError(f"{folder}: there is no such folder. Give the one that has indexMap.csv.")
    files = [
        _find(Path(folder), name) for name in _index_files(_find(Path(folder), "indexMap.csv"))
    ]
    forwards = _forwards(_find(Path(folder), "ForwardCurve.csv"))
    factors = [_factors(file, len(forwards)) for file in files]
    for file, paths in zip(files, factors, strict=True):
        if len(paths) != len(factors[0]):
            raise InputError(
                f"{file}: there are {len(paths):,} paths, and {len(factors[0]):,} in "
                f"{files[0].name}. Every index needs the same paths."
            )
    if (discount := _find(Path(folder), "discount.csv")).exists():
        warn(f"{discount} is not used: every path is discounted at the rates of ForwardCurve.csv.")
    order = ", ".join(file.name for file in files)
    note(folder, f"{len(factors[0]):,} paths of {len(forwards)} steps, for the indices {order}.")
    return IndexScenarios(np.stack(factors, axis=-1), forwards)


def _find(folder: Path, name: str) -> Path:
    """The file of this name in any letter case, since such folders are often made on Windows."""
    if (folder / name).exists():
        return folder / name
    alike = (file for file in sorted(folder.iterdir()) if file.name.lower() == name.lower())
    return next(alike, folder / name)


def _index_files(path: Path) -> list[str]:
    sheet = Sheet(path, {"indexnum", "indexfile"}.__contains__)
    number, file = sheet.require("indexNum"), sheet.require("indexFile")
    cells = Reader(sheet, numbers=[number], words=[file]).whole()
    numbers, names = cells.numbers(number), cells.text(file).to_pylist()
    reason = f"must be from 1 to {len(names)}: list every index"
    cells.reject(~whole(numbers, 1, len(names)), number, reason)
    cells.reject_repeats(numbers, number)
    cells.reject(cells.empty(file), file, "is missing; fill it in")
    cells.check()
    return [PureWindowsPath(names[row]).name for row in np.argsort(numbers)]


def _forwards(path: Path) -> Floats:
    sheet = Sheet(path)
    place = 0 if len(sheet.header) == 1 else sheet.require("base", "forward", "rate")
    cells = Reader(sheet, numbers=[place]).whole()
    first = cells.block.cell(0, place)
    if is_date(first):
        cells = Cells(cells.reader, cells.block.take(cells.block.rows > cells.block.rows[0]))
    rates = cells.numbers(place, rate=True)
    cells.reject(np.abs(rates) > 0.5, place, "is too high for a rate; write 2.73% as 0.0273")
    cells.check()
    return rates


def _factors(path: Path, steps: int) -> Floats:
    """One index: (paths, steps). The authors start each row with a 1, for time 0."""
    sheet = Sheet(path)
    cells = Reader(sheet, numbers=range(len(sheet.header))).whole()
    places = list(cells.reader.places)
    while cells.empty(places[-1]).all():
        places.pop()
    if not steps <= len(places) <= steps + 2:
        raise InputError(
            f"{path}: each row has {len(places)} values, but ForwardCurve.csv has {steps} rates. "
            "Give a row for each path, with a 1 and then a factor for each step."
        )
    columns = {place: cells.numbers(place) for place in places}
    for place in places[:-steps]:
        counting = (np.diff(columns[place]) == 1).all() and len(cells.bad) > 1
        reason = f"should be 1, or the path's number, since the last {steps} values are the steps"
        cells.reject((columns[place] != 1) & ~counting, place, reason)
    for place in places[-steps:]:
        cells.reject(columns[place] <= 0, place, "is not a factor; write a fall of 2% as 0.98")
    cells.check()
    factors = np.column_stack([columns[place] for place in places[-steps:]])
    starts_at_1 = len(factors) > 1 and (factors[:, 0] == 1).all() and (factors != 1).any()
    if starts_at_1 or abs(factors.mean() - 1) > 0.25:
        raise InputError(
            f"{path}: these do not look like the factors of {steps} single steps, such as 1.02 for "
            "a rise of 2%. Check that they are not cumulative, and that no step is missing."
        )
    return factors
