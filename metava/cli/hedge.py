"""`metava hedge`."""

import argparse

from metava.cli import flags
from metava.cli.output import emit, frame_text


def register(commands: flags.Commands) -> None:
    summary = "back-test a hedge of the portfolio on real-world paths"
    parser = flags.add_command(commands, "hedge", _hedge, summary)
    flags.add_reading(parser)
    flags.add_output(parser, folder=True)
    for name, kind, metavar, what in [
        ("outer", int, "N", "real-world paths (default: 1000, or all of a folder's)"),
        ("years", int, "N", "how far they run (default: 30)"),
        ("real-world", str, "FILE|DIR", "a TOML file of regimes, or a folder of your own paths"),
        ("cost", float, "BP", "basis points of what is traded (default: 0)"),
        ("check", int, "N", "nodes to value by brute force (default: 20)"),
        ("seed", int, "S", "seeds the paths and the samples (default: 1)"),
    ]:
        parser.add_argument(f"--{name}", type=kind, metavar=metavar, help=what)
    parser.add_argument(
        "--every", choices=["month", "quarter", "year"], help="when to rebalance (default: month)"
    )
    flags.add_skip_invalid(parser)
    flags.add_market(parser)
    flags.add_compute(parser)
    flags.add_tracking(parser)


def _hedge(args: argparse.Namespace) -> None:
    from metava import hedge
    from metava.reports.hedge import FEW_PATHS, accuracy, headline, layout

    result, summary = flags.timed(hedge, args)
    shown = layout(result.measures, page=False)
    emit(
        args,
        summary,
        "Followed {contracts:,} contracts on {outer:,} paths, every {every} to year {years}, in "
        "{seconds:.1f} s. See nodes.parquet, paths.csv and report.html in {output}.".format(
            **summary
        ),
        headline(summary, result.measures),
        "Losses are present values, and ± is a standard error.",
        FEW_PATHS,
        "",
        frame_text(shown),
        "",
        accuracy(summary, result.errors),
    )
