"""`metava study`."""

import argparse
import textwrap
import time
from dataclasses import asdict

from metava.cli import flags
from metava.cli.output import emit


def register(commands: flags.Commands) -> None:
    summary = "reproduce Gan and Valdez's study of copulas for deltas"
    parser = flags.add_command(commands, "study", _study, summary)
    flags.add_output(parser, folder=True)
    parser.add_argument(
        "--seeds",
        type=int,
        default=20,
        metavar="N",
        help="how many times to choose representatives (default: 20; fewer for a quick look)",
    )
    flags.add_threads(parser)
    flags.add_tracking(parser)


def _study(args: argparse.Namespace) -> None:
    started = time.perf_counter()
    from metava.reports.page import VERDICTS
    from metava.workflows.study import run_study

    result = flags.call(run_study, args)
    summary = {
        "control_totals": result.control_totals,
        "output": args.output,
        "report": result.report,
        "seeds": args.seeds,
        "lapses": False,
        "basis": result.basis,
        "findings": [asdict(finding) for finding in result.findings],
        "matches": [asdict(match) for match in result.matches],
        "valuation_cpu_seconds": result.valuation_cpu_seconds,
        "seconds": time.perf_counter() - started,
        "run_id": result.run_id,
    }
    lines = []
    for finding in result.findings:
        lines.append(f"{finding.claim}: {VERDICTS[finding.holds].lower()}.")
        lines += [textwrap.indent(textwrap.fill(finding.evidence, 86), "  "), ""]
    lines += [f"{'Matches' if m.holds else 'Differs'}: {m.claim}" for m in result.matches]
    closing = (
        "Valuing the portfolio eleven times took {valuation_cpu_seconds:.1f} CPU-seconds, and the "
        "whole study {seconds:.0f} s.\nWrote {report}, with its tables beside it."
    )
    emit(args, summary, *lines, "", closing.format(**summary))
