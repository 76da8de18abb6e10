"""Running a benchmark, and recording it."""

import itertools
from collections import Counter
from collections.abc import Mapping
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
from threadpoolctl import threadpool_limits

from metava._types import FilePath, Progress
from metava.compute.threads import one_blas_thread, thread_count
from metava.engine import Simulation
from metava.errors import InputError, located, suggest, warn
from metava.estimators.settings import FitSettings
from metava.greeks import extras_among
from metava.io.config import read_config
from metava.io.inforce.rules import Rules
from metava.io.storage.output import check_output, writing
from metava.io.storage.together import Drafts
from metava.portfolio.controls import control_totals
from metava.portfolio.table import content_hash
from metava.reports.benchmark import files
from metava.reports.benchmark.standings import Lineup
from metava.reports.tables import result_name
from metava.sampling import Sampler
from metava.tracking.runs import tracked
from metava.workflows.benchmark.cache import Cache, key_of
from metava.workflows.benchmark.cells import Bench, value_all
from metava.workflows.benchmark.dataset import read_dataset
from metava.workflows.benchmark.entries import enter
from metava.workflows.benchmark.experiment import Experiment, label_of
from metava.workflows.benchmark.identity import package_hash
from metava.workflows.benchmark.record import Record
from metava.workflows.benchmark.result import BenchmarkResult
from metava.workflows.benchmark.schedule import Schedule
from metava.workflows.benchmark.tally import Tally
from metava.workflows.benchmark.tasks import TASKS
from metava.workflows.folder import PAGE, replace_files
from metava.workflows.settings import set_up

# The parts of metava whose code the full values depend on.
_VALUING = ["lanes", "compute/rows.py", "greeks.py", "engine", "market", "portfolio"]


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
    `BenchmarkResult`, whose `leaderboard` has the medians over the seeds, and whose `pairs` says
    which differences are more than noise.

    Args:
        experiment: A TOML file, or an `Experiment`.
        output: The folder for the report, its tables and its figures.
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
        source, experiment = experiment, read_config(experiment, Experiment, ["samplers", "models"])
    given: dict[str, Any] = {"products": products, "behaviour": behaviour}
    given = {name: file for name, file in given.items() if file is not None}
    if (task := TASKS.get(experiment.task or "")) and (given or rules):
        raise InputError(
            f"The task {experiment.task} fixes the products, their behaviour and their rules. "
            f"Leave out either task or --{next(iter(given), 'rules')}."
        )
    experiment = replace(experiment, simulation=replace(experiment.simulation, **given))
    threads, store = thread_count(threads), Cache(cache or Path(output, "cache"))
    page, facts, seconds = Path(output, PAGE), dict[str, Any](lapses=None), None
    names = [PAGE, *files.names(experiment.targets)]
    for path in (*(Path(output, name) for name in names), store.folder / "cell.json"):
        check_output(path, source, rules, *experiment.inputs(), suffixes=None)
    with located(source):
        experiment, entries = enter(experiment, samplers or {}, models or {})
        cells, targets = experiment.cells(), list(experiment.targets)
        for entry, size in itertools.product(entries.models.values(), experiment.sizes):
            FitSettings(entry.given, size).check_size()
        if labelled := experiment.truth is not None:
            simulation, contracts, truth = read_dataset(experiment, entries, rules)
        else:
            book = experiment.portfolio.read(_simulation(experiment, rules))
            simulation, contracts = book.simulation, book.contracts
            truth, facts = (
                pd.DataFrame(columns=targets),
                {"lapses": book.lapses, "basis": book.basis},
            )
        if (size := max(cell.size or 0 for cell in cells)) >= len(contracts):
            raise InputError(
                f"sizes must be under the {len(contracts):,} contracts, so that some are left to "
                f"score, not {size:,}."
            )

    settings = _settings(contracts, simulation, truth if labelled else None)
    truth_key = key_of(settings, simulation.market.to_dict(), package_hash(*_VALUING))
    as_study, shareable = bool(task and task.as_study), experiment.portfolio.file is None
    contracts = contracts.reset_index(drop=True)
    bench = Bench(simulation, contracts, truth, labelled, as_study, entries, store, threads)
    schedule = Schedule(cells, bench, truth_key)
    # BLAS gains little on systems this small, and its waiting threads would be charged to a cell.
    with one_blas_thread(), threadpool_limits(1, "openmp"):
        with located(source):
            schedule.try_out()
        recording = tracked(
            "benchmark", track, name=experiment.title, contracts=track_contracts or shareable
        )
        with recording as run:
            record = Record(run, experiment, entries, settings, simulation, facts.get("basis", {}))
            if not labelled:
                if (full := store.load_truth(truth_key)) is None:
                    full = value_all(simulation, contracts, threads, progress)
                    store.save_truth(truth_key, full)
                bench.truth, seconds = full.values[targets], full.seconds
                facts["task"] = task and task.check(full.values)
            tally, counts = Tally(bench, experiment.sizes), Counter(computed=0, reused=0, failed=0)
            with closing(schedule.run(progress)) as finished:
                for cell, outcome, state in finished:
                    tally.add(cell, outcome)
                    record.add(cell, outcome, state)
                    counts[state] += 1
            _announce_failures(tally.failures, len(cells), page)
            standings = tally.standings(_lineup(experiment, simulation, seconds, as_study))

            def write(drafts: Drafts) -> list[Path]:
                for old in files.stale(page.parent, experiment.targets):
                    drafts.remove(old, old.exists)
                return files.write(drafts.of(page), standings, simulation, len(contracts), facts)

            with writing(page.parent):  # Both quote the cells' messages, which may name contracts.
                replace_files(run, write, [PAGE, "cells.csv"] if tally.quotes_messages else [])
            record.finish(counts, seconds, facts.get("task"))
    facts |= {**counts, "run_id": run.id, "control_totals": control_totals(contracts)}
    return BenchmarkResult(page, **standings._asdict(), full_run_seconds=seconds, **facts)


def _lineup(
    experiment: Experiment, simulation: Simulation, seconds: float | None, as_study: bool
) -> Lineup:
    assert isinstance(experiment.seeds, tuple)
    return Lineup(
        experiment.title,
        [*map(label_of, experiment.models)],
        [*map(label_of, experiment.samplers)],
        len(experiment.seeds),
        {name: result_name(name, simulation.market.indices) for name in experiment.targets},
        experiment.truth,
        seconds,
        as_study,
    )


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
    """All that the true values depend on, but for the market and metava's code."""
    made = {"simulation": {k: v for k, v in simulation.settings().items() if v is not None}}
    return {
        "contracts": len(contracts),
        "input_hash": content_hash(contracts),
        **(made if truth is None else {"truth_hash": content_hash(truth)}),
        "simulation_hash": simulation.fingerprint(),
    }


def _announce_failures(errors: list[str], cells: int, report: Path) -> None:
    if len(errors) == cells:
        raise InputError(f"Every cell failed. The first was {errors[0]}")
    if errors:
        warn(
            f"{len(errors):,} of {cells:,} cells failed, and {report} lists them. "
            f"The first was {errors[0]}"
        )
