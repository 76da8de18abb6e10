"""The study's report, from top to bottom."""

from pathlib import Path

from metava.io.storage.output import atomic_path
from metava.reports.figures import png
from metava.reports.page import Report
from metava.reports.study import bound, comparison, differences, figures, tables
from metava.reports.study.findings import FAILS, HOLDS, Finding
from metava.reports.study.results import CASES, INDICES, THOUSAND, PaperCase, Runs, ValuedPortfolio

PAGE = "report.html"
FULL_SEEDS = 20


def write_report(
    folder: Path, runs: Runs, findings: list[Finding], matches: list[Finding]
) -> list[Path]:
    """Write the page, its tables, each run's results and the overview. The page is listed first."""
    first, seeds = runs.portfolios["first"], runs.fits["seed"].nunique()
    report = Report(
        "Does modelling the dependence between deltas help?",
        f"Gan and Valdez (2017b), reproduced: {len(first.contracts):,} variable annuities, gamma "
        f"marginals and five copulas, over {seeds} seed{'s' * (seeds > 1)}.",
        {"basis": first.basis, "lapses": False},
    )
    case = CASES[1]
    overview = figures.overview(case, runs.examples[case], runs.fits, runs.scores)
    report.heading("The three findings")
    _add_findings(report, findings, seeds)
    report.figure(overview, f"The three findings, with {case.size} representatives.")

    report.heading("What matches")
    for match in matches:
        label = "Matches" if match.holds else "Differs"
        report.verdict(match.claim, match.evidence, match.holds, label=label)
    report.text(differences.choices(first, runs.fits, runs.scores))
    tables.add_explanations(report, runs.scores)

    _add_portfolio(report, first)
    for case in CASES:
        _add_case(report, case, runs)
    report.heading("Source")
    report.text(
        "G. Gan and E. A. Valdez (2017b), Modeling partial Greeks of variable annuities with "
        "dependence, Insurance: Mathematics and Economics 76, 118-134. Tables and figures here "
        "are numbered as in the paper. Every run's own results are in fits.csv and scores.csv."
    )

    report.attach("fits", runs.fits)
    report.attach("scores", runs.scores)
    with atomic_path(folder / "findings.png") as draft:
        draft.write_bytes(png(overview))
    return [*report.write(folder / PAGE), folder / "findings.png"]


def _add_findings(report: Report, findings: list[Finding], seeds: int) -> None:
    for finding in findings:
        report.verdict(finding.claim, finding.evidence, finding.holds)
    report.text(
        "A run is one choice of representatives. A finding holds if it is true in at least "
        f"{HOLDS:.0%} of the runs on the paper's own portfolio, and fails if it is true in under "
        f"{FAILS:.0%}. In the tables, a figure of ours is the median over the seeds; under it are "
        "its 5-95% range and the paper's figure."
    )
    if seeds < FULL_SEEDS:
        report.text(
            f"This is a quick run. Its ranges are too narrow: use {FULL_SEEDS} seeds or more."
        )


def _add_portfolio(report: Report, portfolio: ValuedPortfolio) -> None:
    counts = comparison.compare_counts(portfolio)
    summaries = comparison.compare_summaries(portfolio)
    deltas = portfolio.deltas

    report.heading("The contracts")
    tables.add_counts(report, counts, "1a", "Contracts by gender and by product.")
    tables.add_summaries(report, summaries, "1b", "Guarantees, funds, age and years to maturity.")
    tables.add_summaries(report, summaries, "1c", "Account values in the five indices.")

    report.heading("Values and deltas")
    report.text(
        f"Each contract is valued on {portfolio.settings['value']['paths']:,} paths, as it stands "
        "and with each index 1% up and down. In order, the indices are "
        f"{', '.join(INDICES.values())}. The eleven valuations of the portfolio "
        f"took {portfolio.cpu_seconds:.1f} CPU-seconds."
    )
    tables.add_summaries(report, summaries, "3a", "Partial dollar deltas.")
    tables.add_summaries(report, summaries, "3b", "Fair market values with an index shocked.")
    bound.add_bound(report, portfolio.contracts)
    tables.add_counts(report, counts, "4", "Deltas that are zero: the contract lacks that index.")
    report.figure(figures.histograms(deltas), "Figure 1(a). The deltas, in thousands.")
    pairs = figures.scatter_matrix(deltas.to_numpy() / THOUSAND)
    report.figure(pairs, "Figure 1(b). The deltas against each other, in thousands.")
    shocked = figures.histograms(portfolio.variables.filter(regex=r"^fmv\d"))
    report.figure(shocked, "Figure 2. The shocked values, in thousands.")
    scaled = figures.histograms(deltas.mul(portfolio.weights, axis=0))
    report.figure(scaled, "Figure 3. The deltas of contracts scaled to average size, in thousands.")


def _add_case(report: Report, case: PaperCase, runs: Runs) -> None:
    cell, portfolio = runs.examples[case], runs.portfolios[case.portfolio]
    mix = portfolio.settings["generate"]["mix"]
    report.heading("The second portfolio" if mix else f"{case.size} representatives")
    if mix:
        shares = ", ".join(f"{share:.0%} {product}" for product, share in mix.items())
        report.text(f"Its mix is {shares}. It has {case.size} representatives.")
    tables.add_fits(report, case, runs.fits)
    report.figure(
        figures.scatter_matrix(cell.uniforms),
        f"Figure {case.uniforms_figure}. The uniform marginals of the {len(cell.uniforms)} "
        "representatives whose deltas are all negative, for the first seed.",
    )
    tables.add_scores(report, case, runs.scores)
    report.figure(
        figures.qq_plots(portfolio.deltas, cell.predictions),
        f"Figures {case.qq_figures}. QQ plots of the six models against Monte Carlo, in "
        "thousands, for the first seed. The grey line is perfect agreement.",
    )
