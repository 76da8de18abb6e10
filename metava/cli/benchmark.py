"""`metava benchmark`."""

import argparse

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
    from metava.reports.benchmark import tables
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
        "task": result.task,
        "run_id": result.run_id,
    }
    text = []
    first = board[board["target"] == lines[0]["target"]]
    for _, caption, parts in tables.leaderboards(first, result.lineup):
        text += ["", caption]
        for title, part in parts.items():
            header = [title, *(name.replace("²", "2") for name in part.columns[2:])]
            rows = [[f"{rank:>3} {name}", *figures] for rank, name, *figures in part.to_numpy()]
            text += ["", table(header, rows)]
    text += ["", tables.on_ranks(result.pairs, result.lineup)]
    if not result.lineup.as_study:
        text.append("MSE, CCC and R2 leave out the contracts that a method got labels for.")
    if task := result.task:
        verdict = "match" if task["matches"] else "do not match"
        text.append(
            f"Task {task['name']}, version {task['version']}: the labels' totals {verdict}."
        )
    emit(
        args,
        summary,
        *text,
        "The true values came from a file, and nothing was simulated."
        if result.full_run_seconds is None
        else f"The full run took {result.full_run_seconds:,.1f} CPU-seconds.",
        f"Cells: {', '.join(f'{count:,} {state}' for state, count in counts.items())}.",
        f"Wrote {result.report}, with every target, and beside it the tables and figures.",
    )
