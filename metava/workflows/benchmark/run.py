"""Running a benchmark, and recording it."""

import itertools
import json
from collections import Counter
from collections.abc import Callable, Generator, Iterator, Mapping
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy
import sklearn
from threadpoolctl import threadpool_limits

from metava._types import FilePath, Progress
from metava.compute.threads import one_blas_thread, thread_count
from metava.compute.workers import counted, workers
from metava.engine import Simulation
from metava.errors import InputError, located, suggest, warn
from metava.estimators.settings import FitSettings
from metava.greeks import extras_among
from metava.io.config import read_config
from metava.io.inforce.rules import Rules
from metava.io.storage.output import check_output, write_table
from metava.portfolio.controls import control_totals
from metava.portfolio.table import content_hash
from metava.reports.benchmark import Lineup, leaderboard, write_page
from metava.sampling import Sampler
from metava.tracking.runs import Run, tracked
from metava.workflows.benchmark.cache import Cache, Outcome, key_of
from metava.workflows.benchmark.cells import STAGES, Bench, value_all
from metava.workflows.benchmark.dataset import read_dataset
from metava.workflows.benchmark.entries import Entries, enter
from metava.workflows.benchmark.experiment import Cell, Experiment
from metava.workflows.benchmark.identity import package_hash
from metava.workflows.folder import PAGE, replace_folder
from metava.workflows.settings import set_up

FILES = [PAGE, "leaderboard.csv", "cells.csv"]
# The parts of metava whose code the full values, and then the cells, depend on.
_VALUING = ["lanes", "compute/rows.py", "greeks.py", "engine", "market", "portfolio"]
_ESTIMATING = [
    "models",
    "sampling",
    "metrics.py",
    "workflows/estimate",
    "workflows/benchmark/cells.py",
]


@dataclass(frozen=True)
class BenchmarkResult:
    """What a benchmark found.

    Attributes:
        report: The HTML page.
        leaderboard: A row for each target, model, sampler and size, with the median, `_min` and
            `_max` over the seeds of `abs_pe`, `mse`, `ccc`, `r2` and CPU `seconds`; and its
            `track`, `simulating` or `labels-only`, and `rank` in that track.
        cells: A row for each cell and target. A failed cell has one row, with its `error`.
        full_run_seconds: The CPU seconds of valuing every contract on all the paths; None if
            the experiment brought its own `truth`.
        computed: How many cells finished in this run.
        reused: How many had finished before.
        failed: How many failed.
        run_id: The parent run in MLflow, or None.
        control_totals: Of the portfolio, as `metava.check` gives them.
        lapses: Whether lapses applied to any contract; None with a `truth`.
        basis: What the full run valued the contracts on; empty with a `truth`.
    """

    report: Path
    leaderboard: pd.DataFrame
    cells: pd.DataFrame
    full_run_seconds: float | None
    computed: int
    reused: int
    failed: int
    run_id: str | None
    control_totals: dict[str, Any] = field(default_factory=dict)
    lapses: bool | None = False
    basis: dict[str, Any] = field(default_factory=dict)


def run_benchmark(
    experiment: Experiment | FilePath,
    output: FilePath,
    *,
    samplers: Mapping[str, Sampler] | None = None,
    models: Mapping[str, Any] | None = None,
    cache: FilePath | None = None,
    products: FilePath | None = None,
    behaviour: FilePath | None = None,
    rules: Rules = None,
    threads: int | None = None,
    track: bool | str = False,
    track_contracts: bool = False,
    progress: Progress | None = None,
) -> BenchmarkResult:
    """Rank samplers and metamodels by how near they come to the full Monte Carlo values.

    Each combination of a sampler, a model, a size and a seed is a cell. Returns a
    `BenchmarkResult`, whose `leaderboard` has the medians over the seeds.

    Args:
        experiment: A TOML file, or an `Experiment`.
        output: The folder for the report and its tables.
        samplers: Your own samplers, by name, to join the experiment.
        models: Your own scikit-learn regressors, by name, to join it.
        cache: Where the full values and finished cells are kept; by default `output`/cache.
        products: As in `metava.value`. It replaces the experiment's.
        behaviour: As in `metava.value`. It replaces the experiment's.
        rules: As in `metava.value`. An experiment's file cannot name them, as they are code.
        threads: The cores to use; by default all. The scores do not depend on it.
        track: Record the run in MLflow: True for the default store, or a store's URI.
        track_contracts: Let a store other than `./.metava` have what tells of single contracts.

    Examples:
        >>> import metava
        >>> from metava.workflows.benchmark import Experiment, PortfolioSource
        >>> book = PortfolioSource(contracts=380)
        >>> models = "structural", "linear"
        >>> plan = Experiment(models=models, sizes=(95,), seeds=(0,), portfolio=book)
        >>> result = metava.benchmark(plan, "benchmark", threads=1)
        >>> result.leaderboard.set_index("model")["r2"].round(2).to_dict()
        {'structural': 1.0, 'linear': 0.78}
    """
    source = None
    if not isinstance(experiment, Experiment):
        source, experiment = experiment, read_config(experiment, Experiment)
    given: dict[str, Any] = {"products": products, "behaviour": behaviour}
    given = {name: file for name, file in given.items() if file is not None}
    experiment = replace(experiment, simulation=replace(experiment.simulation, **given))
    threads, store = thread_count(threads), Cache(cache or Path(output, "cache"))
    page, *_ = files = [Path(output, name) for name in FILES]
    for path in (*files, store.folder / "cell.json"):
        check_output(path, source, rules, *experiment.inputs(), suffixes=None)
    with located(source):
        experiment, entries = enter(experiment, samplers or {}, models or {})
        cells, targets, seconds = experiment.cells(), None, None
        facts: dict[str, Any] = {"lapses": None}
        for entry, size in itertools.product(entries.models.values(), experiment.sizes):
            FitSettings(entry.given, size).check_size()
        if experiment.truth is None:
            simulation = _simulation(experiment, rules)
            book = experiment.portfolio.read(simulation)
            simulation = book.simulation
            contracts, facts = book.contracts, {"lapses": book.lapses, "basis": book.basis}
        else:
            simulation, contracts, targets = read_dataset(experiment, entries, rules)
        if (size := max(cell.size or 0 for cell in cells)) >= len(contracts):
            raise InputError(
                f"sizes must be under the {len(contracts):,} contracts, so that some are left to "
                f"score, not {size:,}."
            )

    settings = _settings(contracts, simulation, targets)
    truth_key = key_of(settings, package_hash(*_VALUING))
    shareable = track_contracts or experiment.portfolio.file is None
    # BLAS gains little on systems this small, and its waiting threads would be charged to a cell.
    with (
        tracked("benchmark", track, name=experiment.title, contracts=shareable) as run,
        one_blas_thread(),
        threadpool_limits(1, "openmp"),
    ):
        run.log(
            params=settings | {"basis": facts.get("basis", {})},
            tags={"rerun": experiment.to_toml()},
        )
        if targets is None:
            if (truth := store.load_truth(truth_key)) is None:
                truth = value_all(simulation, contracts, threads, progress)
                store.save_truth(truth_key, truth)
            targets, seconds = truth.values[list(experiment.targets)], truth.seconds
        bench = Bench(simulation, contracts, targets, seconds is None, entries, store, threads)
        outcomes, counts = {}, Counter(computed=0, reused=0, failed=0)
        with closing(_run_cells(cells, bench, truth_key, progress)) as finished:
            for cell, outcome, state in finished:
                outcomes[cell] = outcome
                counts[state] += 1
                tags = {"rerun": experiment.only(cell).to_toml(), "state": state}
                _track_cell(run, cell, outcome, entries, settings, tags)

        _announce_failures(outcomes, page)
        table = _cell_table(outcomes)
        table["track"] = table["model"].map({m: entries.track(m) for m in experiment.models})
        board = leaderboard(table, experiment.targets, seconds)
        lineup = Lineup(*(getattr(experiment, name) for name in Lineup._fields))

        def write(draft: Path) -> list[Path]:
            write_page(draft, lineup, simulation, len(contracts), table, board, seconds, facts)
            for frame, name in zip((board, table), FILES[1:], strict=True):
                write_table(frame, draft.with_name(name))
            return [draft.with_name(name) for name in FILES]

        # Both quote the cells' messages, which may name contracts.
        quoting = any(out.warnings or out.error is not None for out in outcomes.values())
        replace_folder(run, page, write, confidential=[PAGE, "cells.csv"] if quoting else [])
        run.log(
            metrics={"cells": counts} | ({} if seconds is None else {"full_run_seconds": seconds})
        )
    facts |= {**counts, "run_id": run.id, "control_totals": control_totals(contracts)}
    return BenchmarkResult(page, board, table, seconds, **facts)


def _simulation(experiment: Experiment, rules: Rules) -> Simulation:
    simulation = set_up(**vars(experiment.simulation), rules=rules)
    columns = simulation.target_columns
    for name in experiment.targets:
        if name not in columns:
            extra = extras_among([name], columns)
            cure = f"Add {extra[0]!r} to simulation.extra." if extra else suggest(name, columns)
            raise InputError(f"targets: the simulation gives no {name!r}. {cure}")
    return simulation


def _settings(
    contracts: pd.DataFrame, simulation: Simulation, truth: pd.DataFrame | None
) -> dict[str, Any]:
    """All that the true values depend on, but for metava's code."""
    made = {"simulation": {k: v for k, v in simulation.settings().items() if v is not None}}
    return {
        "contracts": len(contracts),
        "input_hash": content_hash(contracts),
        **(made if truth is None else {"truth_hash": content_hash(truth)}),
        "simulation_hash": simulation.fingerprint(),
        "market": json.dumps(simulation.market.to_dict()),
    }


def _run_cells(
    cells: list[Cell], bench: Bench, truth_key: str, progress: Progress | None
) -> Generator[tuple[Cell, Outcome, str], None, None]:
    """Each cell's outcome, in order, and whether it was `computed`, `reused` or `failed`."""
    libraries = [library.__version__ for library in (np, scipy, sklearn)]
    shared = [truth_key, list(bench.truth), package_hash(*_ESTIMATING), libraries]
    hashes = {cell: [entry.hash for entry in bench.entries.of(cell).values()] for cell in cells}
    keys = {cell: key_of(shared, cell, own) for cell, own in hashes.items() if all(own)}
    kept = {cell: bench.store.load_cell(key) for cell, key in keys.items()}
    missing = [cell for cell in cells if kept.get(cell) is None]
    designs = {cell.design: cell for cell in missing if cell.sampler is not None}
    # What cannot be hashed cannot be copied to another process either.
    count = max(min(bench.threads, len(missing)), 1) if len(keys) == len(cells) else 1
    bench = replace(bench, threads=bench.threads // count)
    with workers(bench, count) as spread:

        def each(step: Callable[..., Any], tasks: list[tuple]) -> Iterator[Any]:
            results = spread(Bench.if_intact, [(step, *task) for task in tasks])
            return (done or step(bench, *task) for done, task in zip(results, tasks, strict=True))

        chosen = each(Bench.select, [(cell,) for cell in designs.values()])
        selections = {key: next(chosen) for key in counted("selections", [*designs], progress)}
        tasks = [(cell, selections.get(cell.design), keys.get(cell)) for cell in missing]
        computed = each(Bench.run, tasks)
        for cell in counted("cells", cells, progress):
            if outcome := kept.get(cell):
                yield cell, outcome, "reused"
            else:
                outcome = next(computed)
                yield cell, outcome, "computed" if outcome.error is None else "failed"


def _cell_table(outcomes: Mapping[Cell, Outcome]) -> pd.DataFrame:
    """A row for each cell and target; or one row, with its `error`, for a cell that failed."""
    rows: list[dict] = []
    for cell, outcome in outcomes.items():
        row = cell._asdict() | {"error": outcome.error, "warnings": "\n".join(outcome.warnings)}
        if outcome.error is None:
            row["seconds"] = outcome.seconds["total"]
            row |= {f"{stage}_seconds": outcome.seconds.get(stage, 0.0) for stage in STAGES}
        rows += [row | {"target": name, **score} for name, score in outcome.scores.items()] or [row]
    numbers = ["pe", "mse", "ccc", "r2", "seconds", *(f"{stage}_seconds" for stage in STAGES)]
    table = pd.DataFrame(rows, columns=[*Cell._fields, "target", *numbers, "warnings", "error"])
    return table.astype({"size": "Int64", "paths": "Int64"} | dict.fromkeys(numbers, float))


def _announce_failures(outcomes: Mapping[Cell, Outcome], report: Path) -> None:
    errors = [f"{cell}: {out.error}" for cell, out in outcomes.items() if out.error is not None]
    if len(errors) == len(outcomes):
        raise InputError(f"Every cell failed. The first was {errors[0]}")
    if errors:
        warn(
            f"{len(errors):,} of {len(outcomes):,} cells failed, and {report} lists them. "
            f"The first was {errors[0]}"
        )


class CellFailed(Exception):
    """Ends a cell's MLflow run as FAILED."""


def _track_cell(
    parent: Run, cell: Cell, outcome: Outcome, entries: Entries, settings: dict, tags: dict
) -> None:
    with suppress(CellFailed), parent.child(str(cell)) as run:
        given = {kind: repr(entry.given) for kind, entry in entries.of(cell).items()}
        if not outcome.warnings or run.may_keep("warnings"):
            tags = tags | {"warnings": outcome.warnings}
        run.log(
            params=cell._asdict() | settings,
            metrics=outcome.scores | {"cpu_seconds": outcome.seconds},
            tags=tags | {"given": given},
        )
        if outcome.error is not None:
            raise CellFailed(outcome.error)
