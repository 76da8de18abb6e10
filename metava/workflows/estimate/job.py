"""`metava estimate`: its checks, its files and its record."""

import os
import tempfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Unpack

import numpy as np
import pandas as pd

from metava import metrics, sampling
from metava._types import FilePath
from metava.engine import Engine
from metava.engine.valuation import KEPT_PATHS
from metava.errors import InputError, noting, warn, whole_number
from metava.estimators.chunks import value_table
from metava.estimators.few_paths.scoring import SCORE_PATHS, nearly_in_full
from metava.estimators.methods import estimate_values
from metava.estimators.settings import FitSettings
from metava.estimators.trades import propose_trades, require_greeks
from metava.estimators.work import Estimation, Workload
from metava.io import read_labels
from metava.io.hedges import read_hedges
from metava.io.inforce.chunks import CHUNK, Portfolio
from metava.io.storage.output import check_output, writing
from metava.io.storage.together import Drafts
from metava.models.registry import NAMES, make_model
from metava.tracking.runs import Run, tracked
from metava.workflows.estimate.saved import SavedModel
from metava.workflows.job import Job
from metava.workflows.settings import (
    DEFAULTS,
    ValueKeywords,
    accepts_keywords,
    set_up,
)
from metava.workflows.totals import Results, Totals, as_table
from metava.workflows.unstated import Needs

DEFAULT_SIZE = 340
_ROUGH_SCORE = (
    " The score compares each contract with its value on {score_paths:,} of the paths, whose own "
    "noise counts as error."
)


class Estimate(NamedTuple):
    """`Results` whose table is put together only if it is asked for, and `Estimation.how`."""

    values: Callable[[], pd.DataFrame]
    summary: dict[str, Any]
    totals: Totals
    how: str

    def table(self) -> pd.DataFrame:
        """As a user gets it."""
        return Results(self.values(), self.summary, self.totals).table()


@as_table
@accepts_keywords
@noting()
def estimate(
    portfolio: Portfolio,
    *,
    size: int | None = None,
    sampler: str | sampling.Sampler | None = None,
    model: Any = "auto",
    marginal: str | None = None,
    design_seed: int | None = None,
    tolerance: float | None = None,
    exact_tolerance: float | None = None,
    labels: pd.DataFrame | FilePath | None = None,
    labels_per: str | None = None,
    targets: Sequence[str] | None = None,
    score: bool = False,
    hedges: FilePath | None = None,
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
    contracts on all of them. Unless `paths` is given, it takes more for a large portfolio, up to
    16,384. It values a small one in full. Other models value only a sample and predict the rest, as
    in Gan and Valdez (2017b). With `labels` nothing is simulated, unless a contract has no closed
    form: `auto` is then `guided`, which runs each on a few paths.

    Returns a DataFrame of `recordID` and the columns that the model covers, in the order and units
    of `metava.value`; `auto`, `structural`, `guided` and `unit-gp` add each one's standard error,
    as in `fmv_se`. `metava.totals` gives the totals with their intervals, and `attrs["summary"]`
    says how the run went. A setting that had no effect is None there, with a warning if it was
    given.

    Args:
        size: The number of representatives; 340 by default.
        sampler: A name in `metava.sampling.SAMPLERS`, an import path or a function. By default
            `random` for `auto`, and `tfcm` for other models.
        model: A name in `metava.models.MODELS`, `two-fidelity` or `guided`; or a regressor, or its
            import path.
        marginal: For a copula model: `gamma`, the default, `gb2`, `kriging` or `unit-gp`.
        design_seed: Seeds the selection and the fit; 0 by default.
        tolerance: Work on until the totals' 95% intervals are within this share of the totals.
        exact_tolerance: The same for the intervals to the exact value. It may raise `paths`.
        labels: Values from another engine, by `recordID`, to fit in place of metava's own.
        labels_per: `policy` if each label is for one policy, or `row` if it is for all
            `survivorShip` of them. It is needed unless every `survivorShip` is 1.
        targets: The columns to estimate. By default, all that the model can.
        score: Also value everything, and put `metava.score`'s measures in the summary. All but
            the error of the total are of the contracts that the model was not given. If `auto`
            chose more paths, each contract is valued on only `score_paths` of them.
        hedges: A TOML file of futures and swaps. The summary then has the `trades` that match the
            Greeks, and the Greeks `left` after them.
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
    job = Job(portfolio, keywords, output, skip_invalid, [labels, hedges])
    _check_files(job, save_model, report)
    fixed = size, sampler, tolerance, exact_tolerance
    if labels is not None and any(given is not None for given in fixed):
        raise InputError("Labels fix the representatives: give no size, sampler or tolerance.")
    simulation = set_up(**keywords)
    own_paths = simulation.conventions == "standard" and simulation.scenarios is None
    fit = FitSettings(
        model if marginal is None else _joining(model, marginal),
        whole_number("size", DEFAULT_SIZE if size is None else size, 2, 10**9),
        sampler,
        whole_number("design seed", 0 if design_seed is None else design_seed, 0, 2**32 - 1),
        tolerance,
        None if labels is None else read_labels(labels),
        [targets] if isinstance(targets, str) else targets,
        exact_tolerance,
        labels_per,
        hold_out=bool(report),
        choose_paths=own_paths and keywords.get("paths") is None,
    )
    fit.check(simulation, score)
    instruments = None if hedges is None else read_hedges(hedges, simulation.market)
    if instruments:
        require_greeks(instruments, simulation.market, fit.estimated(simulation))
    savable = isinstance(model, str) and model in NAMES
    if save_model is not None and not savable:
        raise InputError(f"Only these models can be saved without pickle: {', '.join(NAMES)}.")
    needs = Needs(labels_per=labels is not None and labels_per is None)
    book = job.read(simulation, rows=CHUNK if fit.two_fidelity else None, needs=needs)
    engine = Engine(book.simulation if labels is None or score else simulation)
    source = book if fit.two_fidelity else book.contracts
    work = Workload(engine, source, job.compute, book.groups, checkpoint=job.checkpoint)
    with tracked("estimate", track, contracts=track_contracts) as run:
        result = estimate_values(work, fit)
        given = {"size": size, "sampler": sampler, "model": model, "design_seed": design_seed}
        idle = _unused(result, given, keywords, score, save_model is not None)
        settings = {"contracts": len(book), **fit.settings(), **result.simulation.settings()}
        if marginal is not None:
            settings |= {"model": model, "marginal": None if "model" in idle else marginal}
        settings = {name: None if name in idle else value for name, value in settings.items()}
        settings |= {"lapses": book.lapses if labels is None else None, "basis": book.basis}
        summary = book.facts | settings
        summary |= {"representatives": len(result.representatives), **result.details}
        totals, truth = Totals.of(*book.groups.split(result.totals)), None
        if instruments:
            whole = totals.whole["value"].to_dict()
            summary |= propose_trades(instruments, simulation.market, whole)
        if score:
            truth, summary["score"], summary["score_paths"] = _score(result, work, fit)
        summary |= {"cpu_seconds": work.clock.seconds, "run_id": run.id}
        how = result.how + _ROUGH_SCORE * (score and summary["score_paths"] < summary["paths"])
        results = Estimate(lambda: book.with_kept(result.values), summary, totals, how)

        saved = None
        logged = savable and run.may_keep("model")  # Its state gives away contracts' terms.
        if logged or save_model is not None:
            saved = SavedModel.of(result, work, fit)

        def write(drafts: Drafts) -> list[Path]:
            files = [] if output is None else [job.draft(result.chunks(), drafts.of(output))]
            if saved and save_model is not None:
                with writing(save_model):
                    saved.save(drafts.of(save_model))
            if report is not None:
                with writing(report):
                    files.append(_report(drafts.of(report), result, results, work, truth))
            return files

        job.publish(run, write, [Path(path).name for path in (output, report) if path is not None])
        if run.id:
            _record(job, run, settings, result, results, saved if logged else None)
    return results


def _joining(model: Any, marginal: str) -> Any:
    if not (model in NAMES and model.startswith("copula-")):
        raise InputError("--marginal is for a copula. Add --model copula-t, say, or leave it out.")
    return make_model(model, marginal=marginal)


def _check_files(job: Job, model: FilePath | None, report: FilePath | None) -> None:
    for path, suffixes in ((model, None), (report, [".html", ".htm"])):
        if path is not None:
            check_output(path, *job.inputs, suffixes=suffixes)
    given = [os.path.realpath(path) for path in (job.output, model, report) if path is not None]
    if len({*given}) < len(given):
        raise InputError(
            "The output, the saved model and the report each need a name of their own."
        )


def _unused(
    result: Estimation, design: Mapping, shared: Mapping, scored: bool, saved: bool
) -> list[str]:
    """The keywords that had no effect, with a warning of those that were given."""
    names, reason = result.unused
    # A score needs the simulation, and a saved model the conventions.
    idle = [n for n in names if n in design or not (scored or (saved and n == "conventions"))]
    given, defaults = {**design, **shared}, {**DEFAULTS, "model": "auto"}
    if wasted := [name for name in idle if given.get(name) not in (None, defaults.get(name))]:
        warn(f"Not used, as {reason}: {', '.join('--' + n.replace('_', '-') for n in wasted)}.")
    return idle


def _score(result: Estimation, work: Workload, fit: FitSettings) -> tuple[pd.DataFrame, dict, int]:
    """Every contract's simulated values, the estimate's scores against them, and their paths."""
    truth, paths = result.values, result.simulation.paths
    seen = [] if result.model is None else truth["recordID"].iloc[result.representatives]
    with work.clock("scoring"):
        if result.model is not None and fit.choose_paths and paths > KEPT_PATHS:
            truth, paths = nearly_in_full(work, result), SCORE_PATHS
        elif result.model is not None:
            engine = work.engine
            engine = engine if engine.simulation is result.simulation else Engine(result.simulation)
            truth = value_table(engine, work.contracts, work.compute)[0]
    return truth, metrics.score(truth, result.values, given=seen).to_dict("index"), paths


def _record(
    job: Job,
    run: Run,
    settings: dict[str, Any],
    result: Estimation,
    results: Estimate,
    saved: SavedModel | None,
) -> None:
    """Log the settings that had an effect, the figures, the market and the model."""
    summary = results.summary
    figures = {name: summary.get(name, {}) for name in ("representatives", "score", "cpu_seconds")}
    figures["total"] = results.totals.whole.to_dict("index")
    figures["left"] = summary.get("left", {})
    params = {name: value for name, value in settings.items() if value is not None}
    job.record(run, result.simulation if "paths" in params else None, params, figures)
    run.log(tags={"method": summary["method"]})
    run.log_market(result.simulation.market.to_dict())
    try:
        with tempfile.TemporaryDirectory() as folder:
            if job.output is None and run.may_keep("estimate.parquet"):
                run.log_file(job.draft(result.chunks(), Path(folder, "estimate.parquet")))
            if saved:
                saved.save(Path(folder, "model.metava"))
                run.log_model(SavedModel.__module__, Path(folder, "model.metava"))
    except (InputError, OSError) as error:
        warn(f"The run's files were not all tracked: {error}")


def _report(
    path: Path,
    result: Estimation,
    results: Estimate,
    work: Workload,
    truth: pd.DataFrame | None,
) -> Path:
    """Given the full valuation `truth`, all but the representatives count as held out."""
    from metava.reports.estimate import write_report

    held_out = result.held_out
    if truth is not None and held_out:
        tables = {"predicted": result.values, "simulated": truth}
        held_out = {key: table.drop(result.representatives) for key, table in tables.items()}
    contracts = work.take(held_out["predicted"].index.to_numpy() if held_out else np.arange(0))
    _, summary, totals, how = results
    parts, market = [("product", totals.by_product), *totals.by.items()], result.simulation.market
    how = how.format(**summary)
    write_report(path, contracts, summary, how, totals.whole, parts, held_out, market)
    return path
