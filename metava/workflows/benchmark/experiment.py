"""What a benchmark compares: the keys of its TOML file, and the cells that they span."""

import itertools
import json
from dataclasses import asdict, dataclass, replace
from pathlib import Path, PurePath
from typing import Annotated, Any, Literal, NamedTuple

from metava._types import FilePath
from metava.engine import Simulation
from metava.engine.simulation import MAX_PATHS
from metava.errors import InputError
from metava.io.config import VERSION
from metava.io.inforce.chunks import Reading
from metava.keys import File, between, check_keys
from metava.lanes.vectors import WIDTH
from metava.reports.benchmark import FEWER_PATHS
from metava.workflows.book import Book
from metava.workflows.generate import generate


class Cell(NamedTuple):
    """One run. `fewer-paths` has `paths`; the other models have a `sampler` and a `size`."""

    model: str
    sampler: str | None
    size: int | None
    paths: int | None
    seed: int

    @property
    def design(self) -> tuple[str | None, int | None, int]:
        """Cells of one design have the same representatives."""
        return self.sampler, self.size, self.seed

    def __str__(self) -> str:
        design = f"{self.paths} paths" if self.paths else f"{self.sampler}, {self.size}"
        return f"{self.model}, {design}, seed {self.seed}"


@dataclass(frozen=True)
class PortfolioSource:
    """An in-force `file`, or else the arguments of `metava.generate`."""

    file: File | None = None
    date_order: Literal["day-first", "month-first"] | None = None
    preset: str | None = None
    contracts: int | None = None
    seed: int | None = None
    mix: dict[str, float] | None = None
    columns: File | None = None
    sheet: str | tuple[str, ...] | None = None

    def __post_init__(self) -> None:
        if self.file is not None and self._recipe():
            raise InputError(
                f"[portfolio] has both a file and {', '.join(self._recipe())}. Name a file to "
                "read, or describe a portfolio to generate."
            )
        for key in ("date_order", "columns", "sheet"):
            if self.file is None and getattr(self, key) is not None:
                raise InputError(f"[portfolio] has a {key} but no file. Name one, or drop the key.")

    def read(self, simulation: Simulation) -> Book:
        """The contracts. Generated ones are the same whichever market values them."""
        products = simulation.catalogue if self.preset == "modern" else None
        behaviour = products.behaviour if products else None
        source = self.file or generate(**self._recipe(), products=products, behaviour=behaviour)
        return Book(source, simulation, self.reading)

    @property
    def reading(self) -> Reading:
        """How to read the file."""
        return Reading(self.date_order, self.columns, self.sheet)

    def _recipe(self) -> dict[str, Any]:
        given = {name: getattr(self, name) for name in ("preset", "contracts", "seed", "mix")}
        return {name: value for name, value in given.items() if value is not None}


@dataclass(frozen=True)
class SimulationSettings:
    """The full Monte Carlo run, in the arguments of `metava.value`."""

    conventions: str = "standard"
    stream: str | None = None
    paths: int | None = None
    seed: int | None = None
    greeks: str | None = None
    market: File | None = None
    scenarios: File | None = None
    products: File | None = None
    behaviour: Literal["typical", "none"] | File | None = None
    extra: tuple[str, ...] | None = None


@dataclass(frozen=True)
class Experiment:
    """What `metava.benchmark` compares. Its fields are the keys of the TOML file.

    Attributes:
        samplers: Names or import paths.
        models: Names or import paths. `fewer-paths` is plain Monte Carlo on fewer paths.
        sizes: Numbers of representatives.
        seeds: Design seeds. Each gives one more run of every combination.
        targets: The columns to score. A model is fitted to those of them that it covers.
        fewer_paths: The path counts for `fewer-paths`, as multiples of 32.
        portfolio: An in-force `file`, or else the arguments of `metava.generate`.
        simulation: The full run, in the keywords of `metava.value`.
        truth: A file of every contract's true values, in place of the full run.

    Examples:
        >>> from metava.workflows.benchmark import Experiment
        >>> plan = Experiment(models=("kriging", "fewer-paths"), sizes=(340, 680), seeds=(0,))
        >>> for cell in plan.cells():
        ...     print(cell)
        kriging, random, 340, seed 0
        kriging, random, 680, seed 0
        fewer-paths, 64 paths, seed 0
    """

    title: str = "Metamodel benchmark"
    samplers: tuple[str, ...] = ("random",)
    models: tuple[str, ...] = ("auto", FEWER_PATHS)
    sizes: tuple[Annotated[int, between(2, 10**9)], ...] = (340,)
    seeds: tuple[Annotated[int, between(0, 2**32 - 1)], ...] = (0, 1, 2)
    targets: tuple[str, ...] = ("fmv",)
    fewer_paths: tuple[Annotated[int, between(WIDTH, MAX_PATHS)], ...] = (64,)
    portfolio: PortfolioSource = PortfolioSource()
    simulation: SimulationSettings = SimulationSettings()
    truth: File | None = None

    def __post_init__(self) -> None:
        for key, names in {"samplers": self.samplers, "models": self.models}.items():
            if isinstance(names, list | tuple) and not all(isinstance(n, str) for n in names):
                raise InputError(
                    f"{key} must be a list of names. A sampler or model of your own joins through "
                    'the arguments of benchmark, as in models={"ridge": Ridge()}.'
                )
        checked = check_keys(self)
        for key in ("samplers", "models", "targets", "sizes", "seeds", "fewer_paths"):
            items = checked[key]
            if not items and key not in ("samplers", "models"):
                raise InputError(f"{key} is empty. List at least one.")
            if repeated := [item for item in items if items.count(item) > 1]:
                raise InputError(f"{key} has {repeated[0]!r} twice. Each must stand once.")
            object.__setattr__(self, key, items)
        if self.truth is not None and self.portfolio.file is None:
            raise InputError(
                "truth needs the contracts that it is about. Name their file under [portfolio]; "
                "it may be the same file."
            )
        if uneven := [paths for paths in self.fewer_paths if paths % WIDTH]:
            raise InputError(
                f"fewer_paths must be multiples of {WIDTH}, not {uneven[0]}: the engine values "
                f"{WIDTH} paths at a time, so the rest would be paid for and not used."
            )

    def cells(self) -> list[Cell]:
        """Every cell, with those that share a selection side by side."""
        metamodels = [model for model in self.models if model != FEWER_PATHS]
        if not self.models or (metamodels and not self.samplers):
            raise InputError(
                f"{'samplers' if self.models else 'models'} is empty. List at least one."
            )
        grid = itertools.product(self.seeds, self.sizes, self.samplers, metamodels)
        cells = [Cell(model, sampler, size, None, seed) for seed, size, sampler, model in grid]
        if FEWER_PATHS in self.models:
            rivals = itertools.product(self.fewer_paths, self.seeds)
            cells += [Cell(FEWER_PATHS, None, None, paths, seed) for paths, seed in rivals]
        return cells

    def only(self, cell: Cell) -> "Experiment":
        """The experiment that has just this cell."""
        alone = replace(self, models=(cell.model,), seeds=(cell.seed,))
        if cell.sampler is None or cell.size is None:
            return replace(alone, samplers=(), fewer_paths=(cell.paths or 0,))
        return replace(alone, samplers=(cell.sampler,), sizes=(cell.size,))

    def inputs(self) -> list[FilePath | None]:
        """The files and folders that it reads."""
        portfolio, simulation = self.portfolio, self.simulation
        files = [simulation.market, simulation.scenarios, simulation.products, simulation.behaviour]
        return [self.truth, portfolio.file, portfolio.columns, *files]

    def to_toml(self) -> str:
        """The text of a file that defines this experiment from any folder."""
        keys = {"version": VERSION, **asdict(self)}
        return "".join(f"{k} = {_toml(item, k)}\n" for k, item in keys.items() if item is not None)


def _toml(value: Any, key: str = "") -> str:
    if isinstance(value, dict):
        pairs = (
            f"{name if name.isidentifier() else _toml(name)} = {_toml(item, name)}"
            for name, item in value.items()
            if item is not None
        )
        return f"{{{', '.join(pairs)}}}"
    is_file = key in ("truth", "file", "columns", "market", "scenarios", "products", "behaviour")
    shipped = key == "behaviour" and value in ("typical", "none")
    if is_file and isinstance(value, str | PurePath) and not shipped:
        value = Path(value).absolute().as_posix()
    return json.dumps(value, ensure_ascii=False, default=str)
