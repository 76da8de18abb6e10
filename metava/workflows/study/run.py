"""Running the study, and recording it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Unpack

import pandas as pd

from metava._types import FilePath, Progress
from metava.compute.threads import one_blas_thread, thread_count
from metava.compute.workers import counted, workers
from metava.errors import InputError, located, noting
from metava.io.inforce.chunks import Portfolio
from metava.reports.study import differences
from metava.reports.study.findings import Finding, judge, noise_ratio
from metava.reports.study.page import FULL_SEEDS, TABLES, write_report
from metava.reports.study.question import answer
from metava.reports.study.results import DRAWS, GAMMA, SAMPLER, CellResult, Runs, ValuedPortfolio
from metava.sampling import Sampler
from metava.tracking.runs import Run, tracked
from metava.workflows.folder import check_folder, replace_folder
from metava.workflows.settings import PathKeywords
from metava.workflows.study.cells import run_cell
from metava.workflows.study.design import SIZES, Cell, Design
from metava.workflows.study.portfolios import CONTRACTS, build_portfolio, read_own


@dataclass(frozen=True)
class StudyResult:
    """What the study found.

    Attributes:
        report: The HTML page.
        findings: The paper's three findings, for the first of the marginals in the order `gamma`,
            `gb2`, `kriging`, `unit-gp`. Each has a `name`, a `claim`, `holds` (None if the runs are
            mixed) and its `evidence` in words.
        matches: In the same form, whether each group of the paper's tables is matched. There are
            none unless the paper's own experiment is among the runs.
        fits: A row for each portfolio, size, seed, marginal and copula.
        scores: A row for each of those runs, model and delta. MSE is in thousands, squared.
        valuation_cpu_seconds: Of the main portfolio's deltas.
        run_id: The parent run in MLflow, or None.
        control_totals: Of the main portfolio.
        basis: What it was valued on.
        answers: As `findings`: what a copula adds to the marginals with the least MSE.
        draws: As `fits`: how well the joint draws cover the contracts that have no labels.
        settings: The seeds, sizes, sampler and marginals, and whether any holders lapse.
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
    answers: list[Finding]
    draws: pd.DataFrame
    settings: dict[str, Any]


@noting()
def run_study(
    output: FilePath,
    *,
    seeds: int = FULL_SEEDS,
    sizes: Sequence[int] = (*SIZES,),
    sampler: str | Sampler = SAMPLER,
    marginals: Sequence[str] = (GAMMA,),
    portfolio: Portfolio | None = None,
    threads: int | None = None,
    track: bool | str = False,
    track_contracts: bool = False,
    progress: Progress | None = None,
    **keywords: Unpack[PathKeywords],
) -> StudyResult:
    """Repeat the copula study of Gan and Valdez (2017b), with its tables beside ours; or vary it.

    The study values two portfolios of 10,000 contracts, and predicts their five deltas from a few
    hundred representatives: by marginal models alone, and joined by each of five copulas. Returns
    a `StudyResult`, whose `findings` say whether the paper's conclusions hold.

    Args:
        output: The folder for the report and its tables.
        seeds: How many times to choose representatives, with the seeds 0, 1, ...
        sizes: The numbers of representatives.
        sampler: A name in `metava.sampling.SAMPLERS`, an import path or a function.
        marginals: Any of `gamma`, `gb2`, `kriging` and `unit-gp`.
        portfolio: Your own contracts, in place of the paper's.
        threads: The cores to use; by default all. The results do not depend on it.
        track: Record the run in MLflow: True for the default store, or a store's URI.
        track_contracts: Let a store other than `./.metava` have your representatives' identifiers.
        **keywords: How to read and value `portfolio`, as in `metava.value`. With none, contracts
            of the preset `copula-study` are valued under the `study` conventions.

    Examples:
        >>> import metava
        >>> result = metava.study("study", seeds=1, sizes=[160], marginals=["unit-gp"])
        >>> {answer.name: answer.holds for answer in result.answers}
        {'left': True, 'prediction': False, 'total': False, 'draws': True}
    """
    design = Design.of(seeds, sizes, sampler, marginals, portfolio is not None)
    threads, cells = thread_count(threads), design.cells()
    if portfolio is not None:
        own = read_own(portfolio, threads, progress, **keywords)
        design.check_room(len(own.contracts))
    elif unused := [name for name in keywords if name != "basis"]:
        flags = ", ".join("--" + name.replace("_", "-") for name in unused)
        raise InputError(f"Only a --portfolio of your own takes {flags}. Give one, or drop that.")
    else:
        design.check_room(CONTRACTS)
    page = check_folder(output, TABLES, *own.inputs if design.own else [])
    assert page

    shareable = track_contracts or not design.own  # Generated contracts are no secret.
    with tracked("study", track, name="copula study", contracts=shareable) as run:
        run.log(params=design.settings())
        if design.own:
            portfolios = {design.main: own.valued()}
        else:
            names = counted("Valuing", [*dict.fromkeys(cell[0] for cell in cells)], progress)
            portfolios = {name: build_portfolio(name, threads) for name in names}
        runs, main = _run_cells(portfolios, design, threads, run, progress), portfolios[design.main]

        lead = runs.of(design.marginals[0])
        findings, answers = judge(lead.fits, lead.scores), answer(runs)
        matches = differences.compare(main, lead.fits, lead.scores) if design.as_published else []
        verdicts = findings, answers, matches
        replace_folder(run, page, lambda draft: write_report(draft, runs, *verdicts))
        run.log(
            params={"basis": main.basis},
            metrics={
                "valuation_cpu_seconds": main.cpu_seconds,
                "excess_mse_over_theory": noise_ratio(lead.scores)[0],
            },
            tags={
                tag: {finding.name: finding.holds for finding in group}
                for tag, group in zip(("holds", "answers", "matches"), verdicts, strict=True)
            },
        )
    facts = main.cpu_seconds, run.id, main.control_totals, main.basis
    more = answers, runs.draws, design.settings() | {"lapses": main.lapses}
    return StudyResult(page, findings, matches, runs.fits, runs.scores, *facts, *more)


def rerun_cell(
    portfolio: str, size: int, seed: int, marginal: str = GAMMA, sampler: str | Sampler = SAMPLER
) -> CellResult:
    """One cell of the study on the paper's portfolios, from the parameters of its MLflow run.

    The result has the cell's `fits`, `scores` and `draws`, the `recordID`s of its
    `representatives`, their `uniforms`, and each model's `predictions`.

    Args:
        portfolio: `first`, or `second` for that of Appendix B.
    """
    built = build_portfolio(portfolio)
    with one_blas_thread():
        return run_cell(built, size, seed, marginal, sampler)


def _run_cells(
    portfolios: dict[str, ValuedPortfolio],
    design: Design,
    threads: int,
    run: Run,
    progress: Progress | None,
) -> Runs:
    examples: dict[tuple[str, int], CellResult] = {}
    tables, cells = [], design.cells()
    with one_blas_thread(), workers((portfolios, design), min(threads, len(cells))) as spread:
        results = spread(_run_cell, cells)
        for cell in counted("Fitting", cells, progress):
            result = _tracked_cell(portfolios[cell[0]], cell, design, run, results)
            examples.setdefault(cell[:2], result)
            tables.append((result.fits, result.scores, result.draws))
    fits, scores, draws = (pd.concat(t, ignore_index=True) for t in zip(*tables, strict=True))
    return Runs(portfolios, examples, fits, scores, draws, design.settings())


def _run_cell(
    shared: tuple[dict[str, ValuedPortfolio], Design], name: str, size: int, seed: int, model: str
) -> CellResult:
    portfolios, design = shared
    with located(f"{model} marginals, {size:,} representatives, seed {seed}"):
        return run_cell(portfolios[name], size, seed, model, design.sampler)


def _tracked_cell(
    portfolio: ValuedPortfolio, cell: Cell, design: Design, parent: Run, cells: Iterator[CellResult]
) -> CellResult:
    """The next of `cells`. If it fails or is stopped, so is its run."""
    name, size, seed, marginal = cell
    key = {"portfolio": name, "size": size, "seed": seed, "marginal": marginal}
    sampler = design.settings()["sampler"]
    varied = [] if (marginal, sampler) == (GAMMA, SAMPLER) else [marginal, sampler]
    with parent.child(", ".join([name, str(size), *varied, f"seed {seed}"])) as run:
        run.log(params=key | {"sampler": sampler, "draws": DRAWS} | portfolio.settings)
        if not design.own and isinstance(design.sampler, str):
            call = f"rerun_cell{(name, size, seed, *varied)}"
            run.log(tags={"rerun": f"from metava.workflows.study import rerun_cell; {call}"})
        result = next(cells)
        fits, draws = (
            table.drop(columns=list(key)).set_index("copula").stack(future_stack=True).dropna()
            for table in (result.fits, result.draws)
        )
        scores = result.scores.set_index(["model", "delta"])[["pe", "mse", "ccc"]].stack()
        figures = [*fits.items(), *draws.items(), *scores.items()]
        chosen = {"representatives": result.representatives}
        run.log(
            metrics={".".join(parts): value for parts, value in figures},
            params=chosen if run.may_keep("representatives") else {},
        )
    return result
