"""`metava.estimate` and `metava.select`: their checks, their files and their tracking."""

import json
import os
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from metava import metrics, sampling
from metava._threads import thread_count
from metava._types import FilePath, Progress
from metava.engine import Engine
from metava.errors import InputError, warn, whole_number
from metava.io import read_labels
from metava.io.readers.inforce import Columns, Names, Portfolio, Reading, carry, read_chunks
from metava.io.storage.output import check_output, write_table, write_text
from metava.market import IndexScenarios, Market
from metava.models.registry import NAMES, simulates
from metava.portfolio.controls import whole_of
from metava.portfolio.layouts import dataset_layout
from metava.portfolio.table import content_hash
from metava.tracking.runs import Run, tracked
from metava.workflows.book import Book, need_output
from metava.workflows.estimate.fitting import choose
from metava.workflows.estimate.methods import Design, run_design
from metava.workflows.estimate.result import Estimate, Stopwatch, how
from metava.workflows.estimate.saved import SavedModel
from metava.workflows.estimate.unused import unused, warn_of_unused
from metava.workflows.inputs import set_up
from metava.workflows.totals import ALL, attach
from metava.workflows.value import value_table

DEFAULT_SIZE = 340


def estimate(
    portfolio: Portfolio,
    *,
    size: int | None = None,
    sampler: str | sampling.Sampler | None = None,
    model: Any = "auto",
    design_seed: int | None = None,
    tolerance: float | None = None,
    labels: pd.DataFrame | FilePath | None = None,
    targets: Sequence[str] | None = None,
    score: bool = False,
    conventions: str = "standard",
    stream: str | None = None,
    paths: int | None = None,
    seed: int | None = None,
    greeks: str | None = None,
    market: Market | FilePath | None = None,
    scenarios: IndexScenarios | FilePath | None = None,
    output: FilePath | None = None,
    save_model: FilePath | None = None,
    report: FilePath | None = None,
    track: bool | str = False,
    skip_invalid: bool = False,
    threads: int | None = None,
    scheduler: str | None = None,
    date_order: str | None = None,
    columns: Columns = None,
    sheet: Names = None,
    keep: Names = None,
    by: Names = None,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Estimate every contract's value and Greeks for a part of the cost of `metava.value`.

    `auto` simulates every contract on a few of the paths, and the representatives on all of them.
    Other models value only a sample and predict the rest. With `labels`, nothing is simulated.

    Returns `recordID` and the columns that the model covers, in the portfolio's row order; `auto`
    adds each one's standard error, as in `fmv_se`. `metava.totals` gives the totals with their
    intervals, and `attrs["summary"]` says how the run went. A setting that had no effect is None
    there, with a warning if it was given.

    Args:
        size: The number of representatives; 340 by default.
        sampler: A name, an import path or a function. By default `random` for `auto`, and `tfcm`
            for other models.
        model: A name in `metava.models.MODELS`, `two-fidelity`, or a regressor or its import path.
        design_seed: Seeds the selection and the fit; 0 by default.
        tolerance: Work on until the totals' 95% intervals are within this share of the totals.
        labels: Values from another engine, by `recordID`, to fit in place of metava's own.
        targets: The columns to estimate. By default, all that the model can.
        score: Also value everything, and put PE, MSE, CCC and R² in the summary.
        output, save_model, report: Files for the table, the fitted model and an HTML report.
        track: Record the run in MLflow: True for the default store, or a store's URI.
        skip_invalid: Leave out bad rows, and write them beside `output`.

    The other arguments are those of `metava.value`.
    """
    files = {"output": output, "model": save_model, "report": report}
    _check_files(files, portfolio, columns, labels, market, scenarios)
    need_output(skip_invalid, output)
    if labels is not None and any(given is not None for given in (size, sampler, tolerance)):
        raise InputError("Labels fix the representatives: give no size, sampler or tolerance.")
    simulation = set_up(
        market=market,
        conventions=conventions,
        stream=stream,
        paths=paths,
        seed=seed,
        greeks=greeks,
        scenarios=scenarios,
    )
    design = Design(
        whole_number("size", DEFAULT_SIZE if size is None else size, 2, 10**9),
        sampler or ("random" if simulates(model) else "tfcm"),
        model,
        whole_number("design seed", 0 if design_seed is None else design_seed, 0, 2**32 - 1),
        tolerance,
        None if labels is None else read_labels(labels),
        [targets] if isinstance(targets, str) else targets,
    )
    design.check(simulation, score)
    savable = isinstance(model, str) and model in NAMES
    if save_model is not None and not savable:
        raise InputError(f"Only these models can be saved without pickle: {', '.join(NAMES)}.")
    reading = Reading(date_order, columns, sheet, keep, by)
    book = Book(portfolio, simulation, reading, skip_invalid=skip_invalid, output=output)
    contracts = book.contracts

    clock, engine = Stopwatch(), Engine(simulation)
    options: dict[str, Any] = {"threads": thread_count(threads), "progress": progress}
    given: dict[str, Any] = {"size": size, "sampler": sampler, "design_seed": design_seed}
    given |= {"stream": stream, "paths": paths, "seed": seed, "greeks": greeks}
    given |= {"scenarios": scenarios, "scheduler": scheduler}
    given |= {"model": None if model == "auto" else model}
    given |= {"conventions": None if conventions == "standard" else conventions}
    with tracked("estimate", track) as run:
        result = run_design(design, engine, book, clock, scheduler, bool(report), **options)
        result.totals, by_group = book.groups.split(result.totals)
        idle = unused(result.details["method"], contracts, score, save_model is not None)
        warn_of_unused(idle, given)
        settings = {"contracts": len(contracts), **design.settings(), **simulation.settings()}
        settings = {name: None if name in idle else value for name, value in settings.items()}
        summary = {"control_totals": book.control_totals} | settings
        summary |= {"representatives": len(result.representatives), **result.details}
        truth = None
        if score:
            with clock("scoring"):
                if summary["method"] == "full":
                    truth = result.values
                else:
                    truth = value_table(engine, contracts, scheduler=scheduler, **options)[0]
            summary["score"] = metrics.score(truth, result.values).to_dict("index")
        summary |= {"cpu_seconds": clock.seconds, "run_id": run.id}
        values = attach(book.with_kept(result.values), result.totals, by_group, summary)

        saved = SavedModel.of(result, contracts, simulation, design.seed) if savable else None
        if output is not None:
            write_table(values, output)
            book.settle_rejects()
        if saved and save_model is not None:
            saved.save(save_model)
        if report is not None:
            _report(report, result, contracts, summary, truth, by_group)
        if run.id:
            inputs = {"input": contracts.attrs["source"], "input_hash": content_hash(contracts)}
            if settings["paths"] is not None:
                inputs["simulation_hash"] = simulation.fingerprint()
            run.log(params={k: v for k, v in settings.items() if v is not None} | inputs)
            _record(run, values, result.totals, files, saved, simulation.market)
    return values


def select(
    portfolio: Portfolio,
    *,
    size: int = DEFAULT_SIZE,
    sampler: str | sampling.Sampler = "tfcm",
    design_seed: int = 0,
    date_order: str | None = None,
    columns: Columns = None,
    sheet: Names = None,
    keep: Names = None,
) -> pd.DataFrame:
    """Representative contracts to value elsewhere, for `estimate(labels=...)` to fit."""
    sampling.registry.resolve(sampler)
    whole_number("size", size, 1, 10**9)
    chunks = read_chunks(portfolio, Reading(date_order, columns, sheet, keep), rows=None)
    contracts = chunks.whole()
    rows = choose(contracts, size, sampler, design_seed)
    chosen = dataset_layout(contracts.iloc[rows].reset_index(drop=True))
    chosen = carry(chosen, chunks.kept.iloc[rows])
    chosen.attrs["summary"] = {"control_totals": whole_of(chunks.controls)}
    return chosen


def _report(
    path: FilePath,
    result: Estimate,
    contracts: pd.DataFrame,
    summary: dict[str, Any],
    truth: pd.DataFrame | None,
    by: dict[str, pd.DataFrame],
) -> None:
    """Given the full valuation `truth`, all but the representatives count as held out."""
    from metava.reports.estimate import write_report

    held_out = result.held_out
    if truth is not None and held_out:
        tables = {"predicted": result.values, "simulated": truth}
        held_out = {key: table.drop(result.representatives) for key, table in tables.items()}
    parts = [("product", result.totals.drop(ALL, level="product")), *by.items()]
    write_report(path, contracts, summary, how(summary), result.totals.loc[ALL], parts, held_out)


def _check_files(files: dict[str, FilePath | None], *inputs: object) -> None:
    given = {role: path for role, path in files.items() if path is not None}
    for role, path in given.items():
        if role == "output":
            check_output(path, *inputs)
        else:
            check_output(path, *inputs, suffixes=[".html", ".htm"] if role == "report" else None)
    if len({os.path.realpath(path) for path in given.values()}) < len(given):
        raise InputError(
            "The output, the saved model and the report each need a name of their own."
        )


def _record(
    run: Run,
    values: pd.DataFrame,
    totals: pd.DataFrame,
    files: dict[str, FilePath | None],
    saved: SavedModel | None,
    market: Market,
) -> None:
    """Log the figures and the files. Those that the user did not ask for are made in passing."""
    summary = values.attrs["summary"]
    run.log(
        metrics={
            "control": summary["control_totals"],
            "representatives": summary["representatives"],
            "total": totals.loc[ALL].to_dict("index"),
            "score": summary.get("score", {}),
            "cpu_seconds": summary["cpu_seconds"],
        },
        tags={"method": summary["method"]},
    )
    try:
        with tempfile.TemporaryDirectory() as scratch:
            write_text(json.dumps(market.to_dict()), Path(scratch, "market.json"))
            if files["output"] is None:
                write_table(values, Path(scratch, "estimate.parquet"))
            for path in filter(None, [files["output"], files["report"], *Path(scratch).iterdir()]):
                run.log_file(path)
            if saved:
                saved.save(Path(scratch, "model.metava"))
                run.log_model(SavedModel.__module__, Path(scratch, "model.metava"))
    except (InputError, OSError) as error:
        warn(f"The run's files were not all tracked: {error}")
