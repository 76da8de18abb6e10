"""`metava stress`."""

import argparse

from metava.cli import flags
from metava.cli.output import emit, frame_text
from metava.cli.trades import trades_lines

_SHOCKS = {
    "equity": "moves of the equity indices (default: -0.3 to 0.3, in steps of 0.1)",
    "rates": "basis points on every quote (default: -100 0 100)",
    "volatility": "moves of the equity indices' volatilities (default: -0.05 0 0.05)",
    "mortality": "multiples of the yearly death rates (default: 1)",
    "lapse": "multiples of the yearly lapse rates (default: 1)",
}


def register(commands: flags.Commands) -> None:
    summary = "revalue the portfolio on a grid of shocks to the market, mortality and lapses"
    parser = flags.add_command(commands, "stress", _stress, summary)
    flags.add_reading(parser)
    flags.add_output(parser, folder=True)
    for name, what in _SHOCKS.items():
        parser.add_argument(
            f"--{name}", nargs="+", action="extend", type=float, metavar="X", help=what
        )
    size = "contracts valued on each path (default: enough for ±1%% of the largest change)"
    parser.add_argument("--size", type=int, metavar="N", help=size)
    flags.add_hedges(parser)
    flags.add_skip_invalid(parser)
    flags.add_simulation(parser)
    flags.add_work(parser)
    flags.add_tracking(parser)


def _stress(args: argparse.Namespace) -> None:
    from metava import stress
    from metava.reports.stress import is_shocked, layout, method, moved

    (grid, facts, _), summary = flags.timed(stress, args)
    worst = grid.index.isin(grid.filter(["change", "net_change"]).idxmax())
    shown = layout(grid, page=False)[(is_shocked(grid).sum(axis=1) <= 1) | worst]
    emit(
        args,
        summary | {"grid": grid.to_dict("records")},
        f"Revalued {facts['contracts']:,} contracts at {len(grid):,} points on {facts['paths']:,} "
        f"paths in {summary['seconds']:.1f} s. See grid.csv, by_product.csv and report.html in "
        f"{args.output}.",
        f"{method(facts)} {moved(facts)}",
        "Below are the shocks that stand alone, and the worst. ± is a standard error."
        + " The net change is after the gain on what is held, before any trade."
        * ("trades" in facts),
        "",
        frame_text(shown),
        *trades_lines(facts, facts["unshocked"]),
    )
