"""`metava benchmark`."""

import argparse
from typing import Any

from metava.cli import flags
from metava.cli.output import emit, table


def register(commands: flags.Commands) -> None:
    summary = "rank samplers and metamodels against the full Monte Carlo values, or your own"
    parser = flags.add_command(commands, "benchmark", _benchmark, summary)
    parser.add_argument(
        "experiment", metavar="FILE.toml", help="the portfolio, samplers, models, sizes and seeds"
    )
    flags.add_output(parser, folder=True)
    parser.add_argument(
        "--cache",
        metavar="DIR",
        help="where to keep the full values and finished cells (default: cache, in the output)",
    )
    flags.add_catalogue(parser)
    flags.add_threads(parser)
    flags.add_tracking(parser)


def _benchmark(args: argparse.Namespace) -> None:
    from metava.reports.benchmark import TRACKS
    from metava.workflows.benchmark import run_benchmark

    result = flags.call(run_benchmark, args)
    board = result.leaderboard
    lines = board.astype(object).where(board.notna(), None).to_dict("records")
    counts = {"computed": result.computed, "reused": result.reused, "failed": result.failed}
    summary = {
        "control_totals": result.control_totals,
        "output": args.output,
        "report": result.report,
        "leaderboard": lines,
        "full_run_seconds": result.full_run_seconds,
        "cells": counts,
        "lapses": result.lapses,
        "basis": result.basis,
        "run_id": result.run_id,
    }
    target = lines[0]["target"]
    header = ["model", "sampler", "size", "|PE|", "MSE", "CCC", "R2", "CPU s"]
    text = [f"{target}, as medians over the seeds. MSE, CCC and R2 leave out the representatives."]
    for track, title in TRACKS.items():
        if rows := [_row(x) for x in lines if (x["target"], x["track"]) == (target, track)]:
            text += ["", f"{title}:", table(header, rows)]
    emit(
        args,
        summary,
        *text,
        "",
        "The true values came from a file, and nothing was simulated."
        if result.full_run_seconds is None
        else f"The full run took {result.full_run_seconds:,.1f} CPU-seconds.",
        f"Cells: {', '.join(f'{count:,} {state}' for state, count in counts.items())}.",
        f"Wrote {result.report}, with every target and the ranges.",
    )


def _row(line: dict[str, Any]) -> list[str]:
    formats = {"abs_pe": ".3%", "mse": ".2e", "ccc": ".5f", "r2": ".4f", "seconds": ",.1f"}
    figures = ["-" if line[name] is None else f"{line[name]:{f}}" for name, f in formats.items()]
    size = f"{line['paths']} paths" if line["paths"] else str(line["size"])
    return [line["model"], line["sampler"] or "-", size, *figures]
