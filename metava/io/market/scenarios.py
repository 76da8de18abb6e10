"""Scenario folders in the format of Gan and Valdez: index paths from another generator."""

from itertools import takewhile
from pathlib import Path, PureWindowsPath

import numpy as np
import pyarrow as pa

from metava._types import Bools, FilePath, Floats
from metava.errors import InputError, located, warn
from metava.io.notes import note
from metava.io.tables.cells import Cells, Reader
from metava.io.tables.dates import is_date
from metava.io.tables.numbers import parse_numbers, whole
from metava.io.tables.sheet import Sheet
from metava.market import IndexScenarios


def read_scenarios(folder: FilePath) -> IndexScenarios:
    """Read risk-neutral `IndexScenarios` from a folder in the format of Gan and Valdez (2017a).

    `indexMap.csv` names a file for each index, which has a row of accumulation factors for each
    path. Interest comes from `ForwardCurve.csv`, or from `discount.csv` if there is one.

    Examples:
        >>> from metava.io import read_scenarios
        >>> read_scenarios("data/scenarios").factors.shape  # Paths, months, indices.
        (4, 360, 5)
    """
    files = _files(folder)
    curve, discount = (_find(Path(folder), name) for name in ("ForwardCurve.csv", "discount.csv"))
    if curve.exists() or not discount.exists():
        forwards = _forwards(curve, _count_steps(files[0]))
        steps, origin = len(forwards), f"ForwardCurve.csv has {len(forwards)} rates"
    else:
        forwards, steps = np.empty(0), _count_steps(files[0])
        origin = f"{files[0].name} has {steps} steps"
    tables = {file: _factors(file, steps, origin) for file in files}
    if discount.exists():
        tables[discount] = _discount(discount, steps, origin)
    factors = _stacked(folder, files, tables)
    if not discount.exists():
        return IndexScenarios(factors, forwards)
    note(folder, f"Each path is discounted by its own row of {discount.name}.")
    with located(discount):
        return IndexScenarios(factors, forwards, tables[discount])


def read_index_paths(folder: FilePath) -> Floats:
    """Such a folder's factors alone, which need no interest: (paths, steps, indices)."""
    files = _files(folder)
    steps = _count_steps(files[0])
    for name in ("ForwardCurve.csv", "discount.csv"):
        if (file := _find(Path(folder), name)).exists():
            warn(f"Not used, as interest comes from the market (--market): {file}.")
    origin = f"{files[0].name} has {steps} steps"
    return _stacked(folder, files, {file: _factors(file, steps, origin) for file in files})


def _files(folder: FilePath) -> list[Path]:
    if not Path(folder).is_dir():
        raise InputError(f"{folder}: there is no such folder. Give the one that has indexMap.csv.")
    return [_find(Path(folder), name) for name in _index_files(_find(Path(folder), "indexMap.csv"))]


def _stacked(folder: FilePath, files: list[Path], tables: dict[Path, Floats]) -> Floats:
    count, steps = tables[files[0]].shape
    for file, paths in tables.items():
        if len(paths) != count:
            raise InputError(
                f"{file}: there are {len(paths):,} paths, and {count:,} in "
                f"{files[0].name}. Every file needs the same paths."
            )
    order = ", ".join(file.name for file in files)
    note(folder, f"{count:,} paths of {steps} steps, for the indices {order}.")
    return np.stack([tables[file] for file in files], axis=-1)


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


def _forwards(path: Path, steps: int) -> Floats:
    """Without a first row that has the date, or that is for time 0."""
    sheet = Sheet(path)
    place = 0 if len(sheet.header) == 1 else sheet.require("base", "forward", "rate")
    cells = Reader(sheet, numbers=[place]).whole()
    if is_date(cells.block.cell(0, place)):
        cells = _without_first(cells)
    if len(cells.bad) == steps + 1:
        note(path, f"Row {cells.block.rows[0]} is for time 0, and is not used.")
        cells = _without_first(cells)
    rates = cells.numbers(place, rate=True)
    cells.reject(np.abs(rates) > 0.5, place, "is too high for a rate; write 2.73% as 0.0273")
    cells.check()
    return rates


def _rows(path: Path) -> tuple[Cells, list[int]]:
    """A file with a row for each path, and its columns up to the last that is filled."""
    sheet = Sheet(path)
    cells = Reader(sheet, numbers=range(len(sheet.header))).whole()
    places = list(cells.reader.places)
    while cells.empty(places[-1]).all():
        places.pop()
    first = pa.array([cells.block.cell(0, place) for place in places[2:]], pa.string())
    gaps = np.diff(parse_numbers(first, lambda: cells.reader.decimal_mark, percent=False))
    # No path rises by as much in every step, so these are the steps' numbers or times.
    numbered = len(gaps) > 5 and gaps.min() > max(0.05, 0.7 * gaps.max())
    if len(cells.bad) > 1 and (numbered or all(map(is_date, first[-2:].to_pylist() or [""]))):
        return _without_first(cells), places
    return cells, places


def _without_first(cells: Cells) -> Cells:
    return Cells(cells.reader, cells.block.take(cells.block.rows > cells.block.rows[0]))


def _opens(column: Floats) -> Bools:
    """Which rows hold what may come before the steps: a 1 for time 0, or the path's number."""
    return (column == 1) | ((np.diff(column) == 1).all() and len(column) > 1)


def _count_steps(path: Path) -> int:
    cells, places = _rows(path)
    opening = takewhile(lambda place: _opens(cells.numbers(place)).all(), places[:-1][:2])
    return len(places) - len(list(opening))


def _steps(path: Path, steps: int, origin: str, example: str) -> tuple[Floats, bool]:
    """(paths, steps), and whether the rows had a 1 for time 0, as the authors' do."""
    cells, places = _rows(path)
    if not steps <= len(places) <= steps + 2:
        raise InputError(
            f"{path}: each row has {len(places)} values, but {origin}. "
            "Give a row for each path, with a 1 and then a factor for each step."
        )
    columns = {place: cells.numbers(place) for place in places}
    for place in places[:-steps]:
        reason = f"should be 1, or the path's number, since the last {steps} values are the steps"
        cells.reject(~_opens(columns[place]), place, reason)
    for place in places[-steps:]:
        cells.reject(columns[place] <= 0, place, f"is not a factor; {example}")
    cells.check()
    after_1 = any((columns[place] == 1).all() for place in places[:-steps])
    return np.column_stack([columns[place] for place in places[-steps:]]), after_1


def _starts_at_1(factors: Floats) -> bool:
    return bool(len(factors) > 1 and (factors[:, 0] == 1).all() and (factors != 1).any())


def _factors(path: Path, steps: int, origin: str) -> Floats:
    factors, _ = _steps(path, steps, origin, "write a fall of 2% as 0.98")
    if _starts_at_1(factors) or abs(factors.mean() - 1) > 0.25:
        raise InputError(
            f"{path}: these do not look like the factors of {steps} single steps, such as 1.02 for "
            "a rise of 2%. Check that they are not cumulative, and that no step is missing."
        )
    return factors


def _discount(path: Path, steps: int, origin: str) -> Floats:
    discount, after_1 = _steps(path, steps, origin, "give what 1 then is worth today, like 0.74")
    if _starts_at_1(discount) and not after_1:
        raise InputError(
            f"{path}: each row has a 1 for time 0 and {steps - 1} discount factors, but {origin}. "
            "Add the last step's. If the first step earns nothing, put another 1 in front."
        )
    return discount
