"""What a benchmark compares: the keys of its TOML file, and the cells that they span."""

import itertools
import json
from collections import Counter
from dataclasses import asdict, dataclass, replace
from pathlib import Path, PurePath
from typing import Annotated, Any, NamedTuple

from metava._types import FilePath
from metava.engine.simulation import MAX_PATHS
from metava.errors import InputError, whole_number
from metava.io.config import VERSION
from metava.keys import File, between, check_keys, one_of
from metava.lanes.vectors import WIDTH
from metava.reports.benchmark.standings import FEWER_PATHS
from metava.workflows.benchmark.sources import PortfolioSource, SimulationSettings
from metava.workflows.benchmark.tasks import TASKS

Item = str | dict[str, Any]
"""A sampler or model: its name, or a table of its `name`, its options and perhaps a `label`."""


class _Default(tuple):
    """A list that the user left out, and that a task may therefore replace."""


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

    @property
    def method(self) -> str:
        """What competes, whatever its size and seed."""
        return f"{self.model} / {self.sampler or f'{self.paths} paths'}"

    def __str__(self) -> str:
        design = f"{self.paths} paths" if self.paths else f"{self.sampler}, {self.size}"
        return f"{self.model}, {design}, seed {self.seed}"


@dataclass(frozen=True)
class Experiment:
    """What `metava.benchmark` compares. Its fields are the keys of the TOML file.

    Attributes:
        samplers: Names or import paths; or tables of a `name`, its options and perhaps a `label`.
        models: The same. `fewer-paths` is plain Monte Carlo on fewer paths.
        sizes: The budgets, in labelled contracts.
        seeds: Design seeds, or how many. Each gives one more run of every combination.
        targets: The columns to score. A model is fitted to those of them that it covers.
        fewer_paths: The path counts for `fewer-paths`, as multiples of 32.
        portfolio: An in-force `file`, or else the arguments of `metava.generate`.
        simulation: The full run, in the keywords of `metava.value`.
        truth: A file of every contract's true values, in place of the full run.
        task: `classic`, `modern` or `copula-study`, in place of `portfolio` and `simulation`.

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
    samplers: tuple[Item, ...] = _Default(["random"])
    models: tuple[Item, ...] = _Default(["auto", FEWER_PATHS])
    sizes: tuple[Annotated[int, between(2, 10**9)], ...] = _Default([340])
    seeds: tuple[Annotated[int, between(0, 2**32 - 1)], ...] | int = 20
    targets: tuple[str, ...] = _Default(["fmv"])
    fewer_paths: tuple[Annotated[int, between(WIDTH, MAX_PATHS)], ...] = (64,)
    portfolio: PortfolioSource = PortfolioSource()
    simulation: SimulationSettings = SimulationSettings()
    truth: File | None = None
    task: Annotated[str, one_of(*TASKS)] | None = None

    def __post_init__(self) -> None:
        for key, names in {"samplers": self.samplers, "models": self.models}.items():
            if isinstance(names, list | tuple) and not all(
                isinstance(n, str | dict) for n in names
            ):
                raise InputError(
                    f"{key} must be a list of names. A sampler or model of your own joins through "
                    'the arguments of benchmark, as in models={"ridge": Ridge()}.'
                )
        checked = {**check_keys(self), **self._from_task()}
        if isinstance(checked["seeds"], int):
            checked["seeds"] = tuple(range(whole_number("seeds", checked["seeds"], 1, 10_000)))
        for key in ("samplers", "models", "targets", "sizes", "seeds", "fewer_paths"):
            items = checked[key]
            if not items and key not in ("samplers", "models"):
                raise InputError(f"{key} is empty. List at least one.")
            labels = [label_of(item) if isinstance(item, dict) else item for item in items]
            if repeated := [name for name, count in Counter(labels).items() if count > 1]:
                raise InputError(f"{key} has {repeated[0]!r} twice. Each must stand once.")
            object.__setattr__(self, key, tuple(items))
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

    def _from_task(self) -> dict[str, Any]:
        """Take a task's portfolio and simulation. Returns its lists for those left out."""
        if self.task is None:
            return {}
        task = TASKS[self.task]
        for key in ("portfolio", "simulation", "truth"):
            fixed = getattr(task, key, None)
            if getattr(self, key) not in (fixed, getattr(Experiment, key)):
                raise InputError(
                    f"The task {self.task} fixes the portfolio, its basis and its simulation. "
                    f"Leave out either task or the settings of {key}."
                )
            object.__setattr__(self, key, fixed)
        return {k: v for k, v in task.defaults.items() if isinstance(getattr(self, k), _Default)}

    def cells(self) -> list[Cell]:
        """Every cell, seed by seed, with those that share a selection side by side."""
        samplers, models = [*map(label_of, self.samplers)], [*map(label_of, self.models)]
        metamodels = [model for model in models if model != FEWER_PATHS]
        if not models or (metamodels and not samplers):
            raise InputError(f"{'samplers' if models else 'models'} is empty. List at least one.")
        grid = itertools.product(self.sizes, samplers, metamodels)
        cells = [Cell(model, sampler, size, None, 0) for size, sampler, model in grid]
        if FEWER_PATHS in models:
            cells += [Cell(FEWER_PATHS, None, None, paths, 0) for paths in self.fewer_paths]
        assert isinstance(self.seeds, tuple)
        return [cell._replace(seed=seed) for seed in self.seeds for cell in cells]

    def only(self, cell: Cell) -> "Experiment":
        """The experiment that has just this cell."""
        models = tuple(item for item in self.models if label_of(item) == cell.model)
        samplers = tuple(item for item in self.samplers if label_of(item) == cell.sampler)
        alone = replace(self, models=models, samplers=samplers, seeds=(cell.seed,))
        if cell.size is None:
            return replace(alone, fewer_paths=(cell.paths or 0,))
        return replace(alone, sizes=(cell.size,))

    def inputs(self) -> list[FilePath | None]:
        """The files and folders that it reads."""
        portfolio, simulation = self.portfolio, self.simulation
        files = [simulation.market, simulation.scenarios, simulation.products, simulation.behaviour]
        return [self.truth, portfolio.file, portfolio.columns, *files]

    def to_toml(self) -> str:
        """The text of a file that defines this experiment from any folder."""
        keys = {"version": VERSION, **asdict(self)}
        return "".join(f"{k} = {_toml(item, k)}\n" for k, item in keys.items() if item is not None)


def options_of(item: Item) -> dict[str, Any]:
    """A table's keys, but for its name and label."""
    keys = {} if isinstance(item, str) else item
    return {key: value for key, value in keys.items() if key not in ("name", "label")}


def label_of(item: Item) -> str:
    """What the results call it."""
    if isinstance(item, str):
        return item
    if not all(isinstance(text, str) for text in (item.get("name"), item.get("label", ""))):
        raise InputError(
            f"{_toml(item)} needs a name, and any label, as text: "
            '{ name = "kriging", variogram = "exponential" }.'
        )
    options = ", ".join(f"{key}={value}" for key, value in options_of(item).items())
    return item.get("label") or item["name"] + f" ({options})" * bool(options)


def _toml(value: Any, key: str | None = None) -> str:
    """Only what has a `key` can be a file's name."""
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_toml, value))}]"
    if isinstance(value, dict):
        pairs = (
            f"{name if name.isidentifier() else _toml(name)} = {_toml(item, key and name)}"
            for name, item in value.items()
            if item is not None
        )
        return f"{{{', '.join(pairs)}}}"
    is_file = key in ("truth", "file", "columns", "market", "scenarios", "products", "behaviour")
    shipped = key == "behaviour" and value in ("typical", "none")
    if is_file and isinstance(value, str | PurePath) and not shipped:
        value = Path(value).absolute().as_posix()
    return json.dumps(value, ensure_ascii=False, default=str)
