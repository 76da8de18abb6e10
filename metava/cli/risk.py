"""`metava risk capital`, `static-hedge`, `shapley` and `portfolio`."""

import argparse
import textwrap
from collections.abc import Callable
from typing import TYPE_CHECKING

from metava.cli import options
from metava.cli.output import emit, table

if TYPE_CHECKING:
    from metava.workflows.risk import RiskResult

_PORTFOLIO_HELP = {
    "stream": "the random numbers (default: random; sobol gives no standard errors)",
    "paths": "default: 4096",
}


def register(commands: options.Commands) -> None:
    summary = "measure risk and allocate it"
    group = commands.add_parser("risk", help=summary, description=summary, allow_abbrev=False)
    commands = group.add_subparsers(title="commands", metavar="COMMAND", required=True)

    summary = "allocate a portfolio's expected shortfall to its products"
    parser = options.add_command(commands, "portfolio", _portfolio, summary)
    options.add_reading(parser)
    parser.add_argument("-o", "--output", metavar="DIR", help="a folder to write a report to")
    parser.add_argument(
        "--level", type=float, default=0.95, help="the confidence level (default: 0.95)"
    )
    options.add_simulation(parser)
    for flag in parser._actions:
        flag.help = _PORTFOLIO_HELP.get(flag.dest, flag.help)
    options.add_threads(parser)
    options.add_tracking(parser)

    _add_study(commands, "capital", _capital, "find and allocate a pure endowment's capital")
    _add_study(commands, "static-hedge", _static_hedge, "value guarantees hedged with puts")
    summary = "split a guarantee's losses among equity, rates, mortality and time"
    options.add_threads(_add_study(commands, "shapley", _shapley, summary))


def _add_study(
    commands: options.Commands, name: str, run: Callable[[argparse.Namespace], None], summary: str
) -> argparse.ArgumentParser:
    parser = options.add_command(commands, name, run, summary)
    parser.add_argument(
        "--config", metavar="FILE", help="a TOML file of settings (default: the published case)"
    )
    options.add_output(parser, folder=True)
    options.add_tracking(parser)
    return parser


def _portfolio(args: argparse.Namespace) -> None:
    from metava.workflows.risk import run_portfolio

    result = run_portfolio(
        args.inforce,
        args.output,
        level=args.level,
        threads=args.threads,
        **options.reading(args),
        track=options.tracking(args),
        progress=args.progress,
        **options.simulation(args),
    )
    _show(args, result)


def _capital(args: argparse.Namespace) -> None:
    from metava.workflows.risk import run_capital

    _show(args, run_capital(args.output, args.config, track=options.tracking(args)))


def _static_hedge(args: argparse.Namespace) -> None:
    from metava.workflows.risk import run_static_hedge

    track = options.tracking(args)
    _show(args, run_static_hedge(args.output, args.config, track=track, progress=args.progress))


def _shapley(args: argparse.Namespace) -> None:
    from metava.workflows.risk import run_shapley

    track = options.tracking(args)
    result = run_shapley(
        args.output, args.config, threads=args.threads, track=track, progress=args.progress
    )
    _show(args, result)


def _show(args: argparse.Namespace, result: "RiskResult") -> None:
    where = {"output": args.output, "report": result.report, "run_id": result.run_id}
    rows = result.headline.astype(str).to_numpy().tolist()
    lines = [textwrap.fill(result.note, 100), "", table(list(result.headline), rows)]
    if result.report:
        lines += ["", f"Wrote {result.report}, with its tables beside it."]
    emit(args, result.summary | where, *lines)
