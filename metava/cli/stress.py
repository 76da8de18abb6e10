"""`metava stress`."""

import argparse

from metava.cli import flags
from metava.cli.output import emit, table

_SHOCKS = {
    "equity": "moves of the equity indices (default: -0.3 to 0.3, in steps of 0.1)",
    "rates": "basis points on every quote (default: -100 0 100)",
    "volatility": "moves of the equity indices' volatilities (default: -0.05 0 0.05)",
}


def register(commands: flags.Commands) -> None:
    summary = "revalue the portfolio on a grid of equity, rate and volatility shocks"
    parser = flags.add_command(commands, "stress", _stress, summary)
    flags.add_reading(parser)
    flags.add_output(parser, folder=True)
    for name, what in _SHOCKS.items():
        parser.add_argument(
            f"--{name}", nargs="+", action="extend", type=float, metavar="X", help=what
        )
    size = "contracts valued on each path (default: enough for ±1%% of the largest change)"
    parser.add_argument("--size", type=int, metavar="N", help=size)
    flags.add_skip_invalid(parser)
    flags.add_simulation(parser)
    flags.add_work(parser)
    flags.add_tracking(parser)


def _stress(args: argparse.Namespace) -> None:
    from metava import stress
    from metava.reports.stress import layout, method, moved

    (grid, facts, _), summary = flags.timed(stress, args)
    shocks = (grid[[*_SHOCKS]] != 0).sum(axis=1)
    shown = layout(grid[(shocks <= 1) | (grid.index == grid["change"].idxmax())], page=False)
    emit(
        args,
        summary | {"grid": grid.to_dict("records")},
        f"Revalued {facts['contracts']:,} contracts at {len(grid):,} points on {facts['paths']:,} "
        f"paths in {summary['seconds']:.1f} s. See grid.csv and report.html in {args.output}.",
        f"{method(facts)} {moved(facts)}",
        "Below are the shocks that stand alone, and the worst. ± is a standard error.",
        "",
        table(list(shown), shown.to_numpy().tolist()),
    )
