"""The study's report, from top to bottom."""

from pathlib import Path

from metava.io.storage.output import atomic_path
from metava.reports.figures import png
from metava.reports.page import Report
from metava.reports.study import bound, comparison, differences, figures, tables
from metava.reports.study.findings import FAILS, HOLDS, Finding
from metava.reports.study.question import add_question
from metava.reports.study.results import CASES, INDICES, THOUSAND, PaperCase, Runs, ValuedPortfolio

FULL_SEEDS = 20
TABLES = ["fits", "scores", "draws", "marginals", "joint_draws"]
"""Those that every study writes."""


def write_report(
    page: Path, runs: Runs, findings: list[Finding], answers: list[Finding], matches: list[Finding]
) -> list[Path]:
    """Write the page, its tables and each run's results. The page is listed first.

    With `matches`, the paper's experiment was run: its tables and the overview are added.
    """
    main, design = next(iter(runs.portfolios.values())), runs.settings
    seeds, lead = design["seeds"], runs.of(design["marginals"][0])
    source = f" of {main.settings['input']}" if "input" in main.settings else ""
    sizes = _in_words([f"{size:,}" for size in design["sizes"]])
    report = Report(
        "Does modelling the dependence between deltas help?",
        f"Gan and Valdez (2017b), {'reproduced' if matches else 'varied'}: "
        f"{len(main.contracts):,} variable annuities{source}; {sizes} representatives by "
        f"{design['sampler']}; {_in_words(design['marginals'])} marginals and five copulas, "
        f"over {seeds} seed{'s' * (seeds > 1)}.",
        {"basis": main.basis, "lapses": main.lapses},
    )
    report.heading(f"The three findings, with {design['marginals'][0]} marginals")
    _add_findings(report, findings, seeds)
    files = []
    if matches:
        case, files = CASES[1], [page.with_name("findings.png")]
        overview = figures.overview(case, runs.examples[case[:2]], lead.fits, lead.scores)
        report.figure(overview, f"The three findings, with {case.size} representatives.")
        with atomic_path(files[0]) as draft:
            draft.write_bytes(png(overview))
    add_question(report, runs, answers)
    if matches:
        _add_comparison(report, lead, matches)
    report.heading("Source")
    report.text(
        "G. Gan and E. A. Valdez (2017b), Modeling partial Greeks of variable annuities with "
        "dependence, Insurance: Mathematics and Economics 76, 118-134. Every run's own results are "
        "in fits.csv, scores.csv and draws.csv."
    )
    for name in ("fits", "scores", "draws"):
        report.attach(name, getattr(runs, name))
    return [*report.write(page), *files]


def _in_words(names: list[str]) -> str:
    """Such as `a, b and c`."""
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _add_comparison(report: Report, runs: Runs, matches: list[Finding]) -> None:
    first = runs.portfolios["first"]
    report.heading("What matches")
    for match in matches:
        label = "Matches" if match.holds else "Differs"
        report.verdict(match.claim, match.evidence, match.holds, label=label)
    report.text(differences.choices(first, runs.fits, runs.scores))
    report.text(
        "From here on, tables and figures are numbered as in the paper. A figure of ours is the "
        "median over the seeds; under it are its 5-95% range and the paper's figure."
    )
    tables.add_explanations(report, runs.scores)
    _add_portfolio(report, first)
    for case in CASES:
        _add_case(report, case, runs)


def _add_findings(report: Report, findings: list[Finding], seeds: int) -> None:
    for finding in findings:
        report.verdict(finding.claim, finding.evidence, finding.holds)
    report.text(
        "A run is one choice of representatives. A finding holds if it is true in at least "
        f"{HOLDS:.0%} of the runs on the main portfolio, and fails if it is true in under "
        f"{FAILS:.0%}."
    )
    if seeds < FULL_SEEDS:
        report.text(f"This is a quick run. Its verdicts are rough: use {FULL_SEEDS} seeds or more.")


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
    cell, portfolio = runs.examples[case[:2]], runs.portfolios[case.portfolio]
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
