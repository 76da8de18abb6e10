"""`metava study`."""

import argparse
import textwrap
import time
from dataclasses import asdict

from metava.cli import flags
from metava.cli.output import emit


def register(commands: flags.Commands) -> None:
    summary = "repeat or vary Gan and Valdez's study of copulas for deltas"
    parser = flags.add_command(commands, "study", _study, summary)
    flags.add_output(parser, folder=True)
    parser.add_argument(
        "--seeds",
        type=int,
        default=20,
        metavar="N",
        help="how many times to choose representatives (default: 20; fewer for a quick look)",
    )
    sizes = "the numbers of representatives (default: 160 320)"
    parser.add_argument("--sizes", type=int, nargs="+", action="extend", metavar="N", help=sizes)
    parser.add_argument("--sampler", metavar="NAME", help="as in estimate (default: tfcm)")
    marginals = "any of gamma, gb2, kriging and unit-gp (default: gamma)"
    parser.add_argument("--marginals", nargs="+", action="extend", metavar="NAME", help=marginals)
    flags.add_reading(parser, "--portfolio")
    flags.add_simulation(parser)
    parser.set_defaults(conventions=None)  # A portfolio like the paper's takes the paper's.
    flags.add_threads(parser)
    flags.add_tracking(parser)


def _study(args: argparse.Namespace) -> None:
    started = time.perf_counter()
    from metava.reports.page import VERDICTS
    from metava.reports.study.question import ANSWERS
    from metava.workflows.study import run_study

    result = flags.call(run_study, args)
    summary = {
        "control_totals": result.control_totals,
        "output": args.output,
        "report": result.report,
        **result.settings,
        "basis": result.basis,
        "findings": [asdict(finding) for finding in result.findings],
        "answers": [asdict(answer) for answer in result.answers],
        "matches": [asdict(match) for match in result.matches],
        "valuation_cpu_seconds": result.valuation_cpu_seconds,
        "seconds": time.perf_counter() - started,
        "run_id": result.run_id,
    }
    lines = [f"The paper's findings, with {result.settings['marginals'][0]} marginals", ""]
    for finding in result.findings:
        lines += [f"{finding.claim}: {VERDICTS[finding.holds].lower()}.", _inset(finding.evidence)]
    lines += ["", "What a copula adds", ""]
    for answer in result.answers:
        lines += [f"{answer.claim}: {ANSWERS[answer.holds].lower()}.", _inset(answer.evidence)]
    lines += [""] * bool(result.matches)
    for match in result.matches:
        lines.append(f"{'Matches' if match.holds else 'Differs'}: {match.claim}")
        lines += [_inset(match.evidence)] * (match.name == "values")  # The cause of the others.
    closing = (
        "Valuing the portfolio took {valuation_cpu_seconds:.1f} CPU-seconds, and the whole study "
        "{seconds:.0f} s.\nWrote {report}, with its tables beside it."
    )
    emit(args, summary, *lines, "", closing.format(**summary))


def _inset(text: str) -> str:
    return textwrap.indent(textwrap.fill(text, 86), "  ")
