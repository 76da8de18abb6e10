"""`metava proxy` and `metava reprice`."""

import argparse
from typing import TYPE_CHECKING, Any

from metava.cli import flags
from metava.cli.output import emit
from metava.cli.totals import totals_json, totals_text
from metava.cli.trades import trades_lines

if TYPE_CHECKING:
    from metava.workflows.reprice import Proxy
    from metava.workflows.totals import Totals

_RANGE = {
    "equity": "the equity indices' largest common move, either way (default: 0.25)",
    "rates": "the curve's largest shift, in basis points (default: 100)",
    "volatility": "the equity volatilities' largest move (default: 0.05; 0 with --scenarios)",
}


def register(commands: flags.Commands) -> None:
    summary = "fit the portfolio's value and Greeks over a range of markets"
    parser = flags.add_command(commands, "proxy", _proxy, summary)
    flags.add_reading(parser)
    parser.add_argument("-o", "--output", required=True, metavar="FILE", help="the proxy to write")
    flags.add_by(parser)
    for name, what in _RANGE.items():
        parser.add_argument(f"--{name}", type=float, metavar="X", help=what)
    size = "contracts on each path in the smaller sample (default: 100 to 300)"
    parser.add_argument("--size", type=int, metavar="N", help=size)
    flags.add_skip_invalid(parser)
    flags.add_simulation(parser, paths="8192")
    flags.add_work(parser)
    flags.add_tracking(parser)

    summary = "give the value and Greeks at once, from a proxy, after the market has moved"
    parser = flags.add_command(commands, "reprice", _reprice, summary)
    parser.add_argument("proxy", metavar="PROXY", help="a file from `metava proxy`")
    flags.add_moves(parser)
    market = "the market's TOML file, with the present curve and volatilities"
    parser.add_argument("--market", metavar="FILE", help=market)
    flags.add_hedges(parser)


def _proxy(args: argparse.Namespace) -> None:
    from metava import proxy

    fitted, summary = flags.timed(proxy, args)
    totals = _totals(fitted)
    emit(
        args,
        summary | totals_json(totals),
        "Fitted {contracts:,} contracts over moves of ±{equity:g} in equities, ±{rates:g} bp in "
        "rates and ±{volatility:g} in volatilities.\nWrote {output} after {seconds:.1f} s, for "
        "`metava reprice`. Before any move, with intervals to the exact value:".format(**summary),
        "",
        totals_text(totals),
        *[f"MLflow run: {summary['run_id']}"] * bool(summary["run_id"]),
    )


def _reprice(args: argparse.Namespace) -> None:
    from metava import Proxy

    fitted = Proxy.load(args.proxy)
    totals = _totals(fitted, args.hedges, moves=args.moves, market=args.market)
    kept = {name: fitted.summary[name] for name in ("contracts", "lapses", "basis")}
    summary = {"proxy": args.proxy, "market": args.market, **kept, **totals.whole.attrs["summary"]}
    moved = zip(fitted.market.indices, summary["moves"], strict=True)
    moves = ", ".join(f"{name} {move:+.2%}" for name, move in moved if move) or "none"
    quotes = f"from {args.market}" if args.market else "unchanged"
    emit(
        args,
        summary | totals_json(totals),
        f"Repriced {summary['contracts']:,} contracts. Moves: {moves}. Curve and volatilities: "
        f"{quotes}.\nNo time has passed. The intervals are the distance to the exact value.",
        "",
        totals_text(totals),
        *trades_lines(summary, totals.whole["value"].to_dict()),
    )


def _totals(fitted: "Proxy", hedges: str | None = None, **now: Any) -> "Totals":
    from metava.workflows.totals import Totals

    return Totals(
        fitted.reprice(**now, hedges=hedges),
        fitted.reprice(**now, by_product=True),
        {name: fitted.reprice(**now, by=name) for name in dict(fitted.groups)},
    )
