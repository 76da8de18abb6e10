"""`metava generate` and `metava age`."""

import argparse
from typing import Any

from metava.cli import flags
from metava.cli.output import emit


def register(commands: flags.Commands) -> None:
    parser = flags.add_command(commands, "generate", _generate, "make a synthetic portfolio")
    flags.add_output(parser)
    parser.add_argument(
        "--preset",
        choices=["gan-valdez", "copula-study", "modern"],
        default="gan-valdez",
        help="the data set's 19 products (default), the study's 5, or mostly lifetime benefits",
    )
    parser.add_argument(
        "--contracts", type=int, metavar="N", help="default: 190000; 10000 for the study"
    )
    parser.add_argument("--seed", type=int, default=1, metavar="S", help="seeds the contracts")
    flags.add_basis(parser)
    flags.add_catalogue(parser)
    _add_history(parser)

    parser = flags.add_command(commands, "age", _age, "bring contracts to a valuation date")
    flags.add_reading(parser)
    flags.add_output(parser)
    flags.add_carrying(parser, totals=False)
    parser.add_argument(
        "--to",
        metavar="DATE",
        help="the valuation date (default: the curve's; in 2014, the first of its month)",
    )
    _add_history(parser)


def _add_history(parser: argparse.ArgumentParser) -> None:
    flags.add_market(parser)
    parser.add_argument("--history", metavar="FILE", help="monthly returns of each index")
    parser.add_argument(
        "--history-seed", type=int, metavar="S", help="seeds a simulated history (default: 1)"
    )


def _generate(args: argparse.Namespace) -> None:
    from metava import generate, read_portfolio
    from metava.portfolio.controls import control_totals

    flags.check_output(args, args.contracts)
    made = flags.call(generate, args)
    totals = control_totals(made if "gbAmt" in made else read_portfolio(made))
    _write(args, made, control_totals=totals)


def _age(args: argparse.Namespace) -> None:
    from metava import age

    flags.check_output(args)
    aged = flags.call(age, args)
    _write(args, aged.values, **aged.summary)


def _write(args: argparse.Namespace, contracts: Any, **facts: Any) -> None:
    from metava.io.storage.output import write_table

    write_table(contracts, args.output)
    summary = {
        **facts,
        "output": args.output,
        "contracts": len(contracts),
        "valuation_date": f"{contracts['currentDate'].max():%Y-%m-%d}",
        "account_value": contracts.filter(regex=r"^FundValue\d+$").to_numpy().sum(),
    }
    line = "Wrote {contracts:,} contracts to {output}, with accounts of {account_value:,.0f} on "
    emit(args, summary, (line + "{valuation_date}.").format(**summary))
