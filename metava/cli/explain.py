"""`metava explain`."""

import argparse
from pathlib import Path

from metava.cli import flags
from metava.cli.output import emit, frame_text
from metava.errors import InputError


def register(commands: flags.Commands) -> None:
    summary = "say why the value changed from one extract to the next, line by line"
    parser = flags.add_command(commands, "explain", _explain, summary)
    parser.add_argument("old", metavar="OLD", help="the earlier extract: CSV, xlsx or Parquet")
    parser.add_argument("new", metavar="NEW", help="the later one, with the same identifiers")
    flags.add_reading(parser, None)
    flags.add_output(parser, folder=True)
    flags.add_by(parser)
    flags.add_moves(parser, required=True)
    what = "OLD's market, as --market is NEW's"
    parser.add_argument("--old-market", required=True, metavar="FILE", help=what)
    for name in ("behaviour", "products", "rules", "columns", "scenarios"):
        what = f"OLD's, if not that of --{name}{'; or none' * (name == 'rules')}"
        parser.add_argument(
            f"--old-{name}", metavar="DIR" if name == "scenarios" else "FILE", help=what
        )
    size = "contracts on each path for the market's lines (default: 500, or all of up to 2,000)"
    parser.add_argument("--size", type=int, metavar="N", help=size)
    flags.add_simulation(parser)
    flags.add_compute(parser)
    flags.add_tracking(parser)


def _explain(args: argparse.Namespace) -> None:
    import pandas as pd

    from metava import explain
    from metava.reports.explain import cash_text, group_layout, layout, method

    _require_new_market(args)
    (lines, facts, _), summary = flags.timed(explain, args)
    tables = [layout(facts, lines)]
    for name, groups in facts.get("by", {}).items():
        rows = [{"by": name, "group": group, **row} for group in groups for row in groups[group]]
        tables.append(group_layout(pd.DataFrame(rows)))
    emit(
        args,
        summary | {"lines": lines.to_dict("records")},
        f"Explained the change since {facts['old']['basis']['valuation_date']} on "
        f"{facts['paths']:,} paths in {summary['seconds']:.1f} s. See lines.csv and report.html in "
        f"{args.output}.",
        f"{method(facts)} A positive line is a loss.",
        *(f"\n{frame_text(shown)}" for shown in tables),
        f"\n{cash_text(facts)}",
    )


def _require_new_market(args: argparse.Namespace) -> None:
    """Left to a default, it might be the old one, and no quote would seem to have moved."""
    from metava.io.inforce.basis import with_basis

    named = with_basis(vars(args))["market"]
    if args.market is None and (not named or named.resolve() == Path(args.old_market).resolve()):
        raise InputError(
            f"Give the new extract's market in --market, as {args.old_market} is the old one's. "
            "If the market has not changed, give that file again."
        )
