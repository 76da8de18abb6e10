"""`metava.estimate` and `metava.select`, and their checks."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np
import pandas as pd

from metava import metrics, sampling
from metava._types import FilePath
from metava.compute.threads import thread_count
from metava.engine import Engine
from metava.errors import InputError, noting, whole_number
from metava.io import read_labels
from metava.io.inforce.chunks import CHUNK, Portfolio, Reading, carry, read_chunks
from metava.io.inforce.column_map import marked
from metava.io.storage.checkpoint import Checkpoint
from metava.models.registry import NAMES
from metava.portfolio.controls import whole_of
from metava.portfolio.layouts import dataset_layout
from metava.sampling import random_part
from metava.tracking.runs import tracked
from metava.workflows.book import Book, need_output
from metava.workflows.estimate.files import Files, publish
from metava.workflows.estimate.fitting import FitSettings, choose
from metava.workflows.estimate.methods import estimate_values
from metava.workflows.estimate.result import Estimate, Estimation, Workload, how
from metava.workflows.estimate.saved import SavedModel
from metava.workflows.estimate.unused import unused, warn_of_unused
from metava.workflows.settings import (
    Compute,
    KeepKeywords,
    ValueKeywords,
    accepts_keywords,
    catalogue_of,
    input_files,
    pick,
    set_up,
)
from metava.workflows.totals import Results, Totals, as_table
from metava.workflows.unstated import Needs
from metava.workflows.value import value_table

DEFAULT_SIZE = 340


@as_table
@accepts_keywords
@noting()
def estimate(
    portfolio: Portfolio,
    *,
    size: int | None = None,
    sampler: str | sampling.Sampler | None = None,
    model: Any = "auto",
    design_seed: int | None = None,
    tolerance: float | None = None,
    exact_tolerance: float | None = None,
    labels: pd.DataFrame | FilePath | None = None,
    labels_per: str | None = None,
    targets: Sequence[str] | None = None,
    score: bool = False,
    output: FilePath | None = None,
    save_model: FilePath | None = None,
    report: FilePath | None = None,
    track: bool | str = False,
    track_contracts: bool = False,
    skip_invalid: bool = False,
    **keywords: Unpack[ValueKeywords],
) -> Estimate:
    """Estimate every contract's value and Greeks for a fraction of the cost of `metava.value`.

    The model `auto` simulates every contract on a few of the paths, and some representative
    contracts on all of them. It values a small portfolio in full. Other models value only a sample
    and predict the rest, as in Gan and Valdez (2017b). With `labels` nothing is simulated, unless a
    contract has no closed form: `auto` is then `guided`, which runs each on a few paths.

    Returns a DataFrame of `recordID` and the columns that the model covers, in the order and units
    of `metava.value`; `auto`, `structural` and `guided` add each one's standard error, as in
    `fmv_se`. `metava.totals` gives the totals with their intervals, and `attrs["summary"]` says how
    the run went. A setting that had no effect is None there, with a warning if it was given.

    Args:
        size: The number of representatives; 340 by default.
        sampler: A name in `metava.sampling.SAMPLERS`, an import path or a function. By default
            `random` for `auto`, and `tfcm` for other models.
        model: A name in `metava.models.MODELS`, `two-fidelity` or `guided`; or a regressor, or its
            import path.
        design_seed: Seeds the selection and the fit; 0 by default.
        tolerance: Work on until the totals' 95% intervals are within this share of the totals.
        exact_tolerance: The same for the intervals to the exact value. It may raise `paths`.
        labels: Values from another engine, by `recordID`, to fit in place of metava's own.
        labels_per: `policy` if each label is for one policy, or `row` if it is for all
            `survivorShip` of them. It is needed unless every `survivorShip` is 1.
        targets: The columns to estimate. By default, all that the model can.
        score: Also value everything, and put `metava.score`'s measures in the summary. All but
            the error of the total are of the contracts that the model was not given.
        output: A file for the table. A large run that was stopped resumes from `<output>.chunks`.
        save_model: A file for the fitted model, for `metava.predict`.
        report: A file for an HTML report.
        track: Record the run in MLflow: True for the default store, or a store's URI.
        track_contracts: Let a store other than `./.metava` have what tells of single contracts.
        skip_invalid: Leave out bad rows, and write them beside `output`.
        **keywords: Those of `metava.value`.

    Examples:
        In millions, with the intervals to the exact value:

        >>> import metava
        >>> guess = metava.estimate(metava.generate(contracts=3800))
        >>> millions = metava.totals(guess) / 1e6
        >>> millions.loc[["fmv", "delta1"], ["value", "exact_low", "exact_high"]].round(1)
                value  exact_low  exact_high
        column
        fmv     304.7      304.0       305.4
        delta1  -89.4      -89.8       -88.9
    """
    files = Files(output, save_model, report)
    files.check(portfolio, labels, *input_files(keywords))
    need_output(skip_invalid, output)
    fixed = size, sampler, tolerance, exact_tolerance
    if labels is not None and any(given is not None for given in fixed):
        raise InputError("Labels fix the representatives: give no size, sampler or tolerance.")
    simulation = set_up(**keywords)
    fit = FitSettings(
        model,
        whole_number("size", DEFAULT_SIZE if size is None else size, 2, 10**9),
        sampler,
        whole_number("design seed", 0 if design_seed is None else design_seed, 0, 2**32 - 1),
        tolerance,
        None if labels is None else read_labels(labels),
        [targets] if isinstance(targets, str) else targets,
        exact_tolerance,
        labels_per,
    )
    fit.check(simulation, score)
    savable = isinstance(model, str) and model in NAMES
    if save_model is not None and not savable:
        raise InputError(f"Only these models can be saved without pickle: {', '.join(NAMES)}.")
    reading, rows = pick(Reading, keywords), CHUNK if fit.two_fidelity else None
    needs = Needs(labels_per=labels is not None and labels_per is None)
    book = Book(
        portfolio,
        simulation,
        reading,
        skip_invalid=skip_invalid,
        output=output,
        rows=rows,
        needs=needs,
    )
    compute = pick(Compute, keywords)
    compute = replace(compute, threads=thread_count(compute.threads))
    checkpoint = None if output is None else Checkpoint(output)
    source = book if fit.two_fidelity else book.contracts
    simulation = book.simulation if labels is None or score else simulation
    work = Workload(Engine(simulation), source, compute, book.groups, checkpoint=checkpoint)
    with tracked("estimate", track, contracts=track_contracts) as run:
        result, work = estimate_values(work, fit, cross_validate=bool(report))
        simulation = work.engine.simulation
        idle = unused(result, work, score, save_model is not None)
        given = {"size": size, "sampler": sampler, "model": model, "design_seed": design_seed}
        warn_of_unused(idle, {**given, **keywords})
        settings = {"contracts": len(book), **fit.settings(), **simulation.settings()}
        settings["lapses"] = None if result.details["method"] == "labels" else book.lapses
        settings = {name: None if name in idle else value for name, value in settings.items()}
        settings["basis"] = book.basis
        summary = {"control_totals": book.control_totals, "lapses": book.lapses, **settings}
        summary |= {"representatives": len(result.representatives), **result.details}
        totals = Totals.of(*book.groups.split(result.totals))
        results = Estimate(lambda: book.with_kept(result.values), summary, totals)
        truth = None
        if score:
            with work.clock("scoring"):
                if summary["method"] == "full":
                    truth = result.values
                else:
                    truth = value_table(work.engine, work.contracts, compute)[0]
            seen = [] if result.model is None else truth["recordID"].iloc[result.representatives]
            summary["score"] = metrics.score(truth, result.values, given=seen).to_dict("index")
        summary |= {"cpu_seconds": work.clock.seconds, "run_id": run.id}

        saved = partial(SavedModel.of, result, work, fit.seed) if savable else None
        page = partial(_report, result=result, results=results, work=work, truth=truth)
        publish(run, files, settings, book, work, result, results, saved, page)
    return results


@as_table
@accepts_keywords
def select(
    portfolio: Portfolio,
    *,
    size: int = DEFAULT_SIZE,
    sampler: str | sampling.Sampler = "tfcm",
    design_seed: int = 0,
    **keywords: Unpack[KeepKeywords],
) -> Results:
    """Choose representative contracts to value in your own engine, for `metava.estimate` to fit.

    Returns their rows, as a DataFrame laid out as an in-force file. Of 80 or more, a quarter are
    drawn at random and not by the sampler. `metava.estimate` finds those among the labels, and
    measures a general regressor's error on them.

    Args:
        size: How many to choose.
        sampler: A name in `metava.sampling.SAMPLERS`, an import path or a function.
        design_seed: Seeds the selection.
        **keywords: Those of `metava.read_portfolio`.

    Examples:
        Half of the contracts are valued, and give the total, in millions:

        >>> import metava
        >>> chosen = metava.select("data/inforce.csv", size=95, sampler="random")
        >>> labels = metava.value(chosen)[["recordID", "fmv"]]  # Or your own engine's.
        >>> guess = metava.estimate("data/inforce.csv", labels=labels)
        >>> len(chosen), len(guess), round(guess["fmv"].sum().item() / 1e6, 1)
        (95, 190, 13.8)
    """
    sampling.registry.resolve(sampler)
    whole_number("size", size, 1, 10**9)
    whole_number("design seed", design_seed, 0, 2**32 - 1)
    reading, catalogue = pick(Reading, keywords), catalogue_of(keywords)
    chunks = read_chunks(portfolio, reading, catalogue=catalogue, rows=None)
    contracts = chunks.whole()
    drawn = random_part.size_of(size) if size <= len(contracts) else 0
    rows = choose(contracts, size - drawn, sampler, design_seed, catalogue)
    rows = np.union1d(rows, random_part.draw(contracts, rows, drawn, design_seed)[0])
    chosen = chunks.as_given(dataset_layout(contracts.iloc[rows])).reset_index(drop=True)
    chosen = carry(marked(chosen, reading.columns), chunks.kept.iloc[rows])
    return Results(chosen, {"control_totals": whole_of(chunks.controls), "at_random": drawn})


def _report(
    path: FilePath,
    result: Estimation,
    results: Estimate,
    work: Workload,
    truth: pd.DataFrame | None,
) -> None:
    """Given the full valuation `truth`, all but the representatives count as held out."""
    from metava.reports.estimate import write_report

    held_out = result.held_out
    if truth is not None and held_out:
        tables = {"predicted": result.values, "simulated": truth}
        held_out = {key: table.drop(result.representatives) for key, table in tables.items()}
    contracts = work.take(held_out["predicted"].index.to_numpy() if held_out else np.arange(0))
    _, summary, totals = results
    parts = [("product", totals.by_product), *totals.by.items()]
    market = work.engine.simulation.market
    write_report(path, contracts, summary, how(summary), totals.whole, parts, held_out, market)
