"""Running the study, and recording it."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from metava._types import FilePath, Progress
from metava.compute.threads import one_blas_thread, thread_count
from metava.compute.workers import counted, workers
from metava.errors import whole_number
from metava.io.storage.output import check_output
from metava.portfolio.controls import control_totals
from metava.reports.study import differences
from metava.reports.study.findings import Finding, judge, noise_ratio
from metava.reports.study.page import FULL_SEEDS, PAGE, write_report
from metava.reports.study.results import CASES, DRAWS, CellResult, PaperCase, Runs, ValuedPortfolio
from metava.tracking.runs import Run, tracked
from metava.workflows.folder import replace_folder
from metava.workflows.study.cells import SAMPLER, run_cell
from metava.workflows.study.portfolios import MIXES, build_portfolio

MAX_SEEDS = 1000


@dataclass(frozen=True)
class StudyResult:
    """What the study found.

    Attributes:
        report: The HTML page.
        findings: The paper's three findings. Each has a `name`, a `claim`, `holds` (None if the
            runs are mixed) and its `evidence` in words.
        matches: In the same form, whether each group of the paper's tables is matched.
        fits: A row for each portfolio, size, seed and copula.
        scores: A row for each portfolio, size, seed, model and delta. MSE is in thousands, squared.
        valuation_cpu_seconds: Of the first portfolio's eleven valuations, without compilation.
        run_id: The parent run in MLflow, or None.
        control_totals: Of the first portfolio.
        basis: What both portfolios were valued on.
    """

    report: Path
    findings: list[Finding]
    matches: list[Finding]
    fits: pd.DataFrame
    scores: pd.DataFrame
    valuation_cpu_seconds: float
    run_id: str | None
    control_totals: dict[str, float]
    basis: dict[str, Any]


def run_study(
    output: FilePath,
    *,
    seeds: int = FULL_SEEDS,
    threads: int | None = None,
    track: bool | str = False,
    progress: Progress | None = None,
) -> StudyResult:
    """Reproduce the copula study of Gan and Valdez (2017b), with its tables beside the paper's.

    The study values two portfolios of 10,000 contracts, and predicts their five deltas from a few
    hundred representatives: by gamma regressions alone, and joined by each of five copulas. Returns
    a `StudyResult`, whose `findings` say whether the paper's conclusions hold.

    Args:
        output: The folder for the report and its tables.
        seeds: How many times to choose representatives, with the seeds 0, 1, ...
        threads: The cores to use; by default all. The results do not depend on it.
        track: Record the run in MLflow: True for the default store, or a store's URI.

    Examples:
        >>> import metava
        >>> result = metava.study("study", seeds=1)
        >>> {finding.name: finding.holds for finding in result.findings}
        {'dependence': True, 'best_copula': True, 'no_gain': True}
    """
    seeds, threads = whole_number("seeds", seeds, 1, MAX_SEEDS), thread_count(threads)
    page = Path(output, PAGE)
    check_output(page, suffixes=None)

    with tracked("study", track, name="copula study", contracts=True) as run:  # Generated ones.
        run.log(params={"seeds": seeds, "sampler": SAMPLER, "draws": DRAWS})
        names = counted("Valuing", list(MIXES), progress)
        portfolios = {name: build_portfolio(name, threads) for name in names}
        runs = _run_cells(portfolios, seeds, threads, run, progress)

        first = portfolios["first"]
        findings = judge(runs.fits, runs.scores)
        matches = differences.compare(first, runs.fits, runs.scores)
        replace_folder(run, page, lambda draft: write_report(draft.parent, runs, findings, matches))
        run.log(
            params={"basis": first.basis},
            metrics={
                "valuation_cpu_seconds": first.cpu_seconds,
                "excess_mse_over_theory": noise_ratio(runs.scores)[0],
            },
            tags={
                "holds": {finding.name: finding.holds for finding in findings},
                "matches": {match.name: match.holds for match in matches},
            },
        )
    facts = first.cpu_seconds, run.id, control_totals(first.contracts), first.basis
    return StudyResult(page, findings, matches, runs.fits, runs.scores, *facts)


def rerun_cell(portfolio: str, size: int, seed: int) -> CellResult:
    """One cell of the study, alone, from the parameters of its MLflow run.

    The result has the cell's `fits` and `scores`, the `recordID`s of its `representatives`, their
    `uniforms`, and each model's `predictions`.

    Args:
        portfolio: `first`, or `second` for that of Appendix B.
    """
    built = build_portfolio(portfolio)
    with one_blas_thread():
        return run_cell(built, size, seed)


def _run_cells(
    portfolios: dict[str, ValuedPortfolio],
    seeds: int,
    threads: int,
    run: Run,
    progress: Progress | None,
) -> Runs:
    examples: dict[PaperCase, CellResult] = {}
    fits, scores = [], []
    tasks = [*itertools.product(CASES, range(seeds))]
    with one_blas_thread(), workers(portfolios, min(threads, len(tasks))) as spread:
        cells = spread(_run_case, tasks)
        for case, seed in counted("Fitting", tasks, progress):
            cell = _tracked_cell(portfolios[case.portfolio], case.size, seed, run, cells)
            examples.setdefault(case, cell)
            fits.append(cell.fits)
            scores.append(cell.scores)
    return Runs(portfolios, examples, *(pd.concat(t, ignore_index=True) for t in (fits, scores)))


def _run_case(portfolios: dict[str, ValuedPortfolio], case: PaperCase, seed: int) -> CellResult:
    return run_cell(portfolios[case.portfolio], case.size, seed)


def _tracked_cell(
    portfolio: ValuedPortfolio, size: int, seed: int, parent: Run, cells: Iterator[CellResult]
) -> CellResult:
    """The next of `cells`. If it fails or is stopped, so is its run."""
    key = {"portfolio": portfolio.name, "size": size, "seed": seed}
    call = f"rerun_cell({portfolio.name!r}, {size}, {seed})"
    with parent.child(f"{portfolio.name}, {size}, seed {seed}") as run:
        run.log(
            params=key | {"sampler": SAMPLER, "draws": DRAWS} | portfolio.settings,
            tags={"rerun": f"from metava.workflows.study import rerun_cell; {call}"},
        )
        cell = next(cells)
        fits = cell.fits.drop(columns=list(key)).set_index("copula").stack(future_stack=True)
        scores = cell.scores.set_index(["model", "delta"])[["pe", "mse", "ccc"]].stack()
        figures = [*fits.dropna().items(), *scores.items()]
        metrics = {".".join(name): value for name, value in figures}
        run.log(metrics=metrics, params={"representatives": cell.representatives})
    return cell
