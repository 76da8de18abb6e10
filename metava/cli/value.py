"""`metava value` and `metava cashflows`."""

import argparse
import time

from metava.cli import options
from metava.cli.output import emit, table
from metava.cli.totals import groups_text, totals_json, totals_text


def register(commands: options.Commands) -> None:
    parser = options.add_command(commands, "value", _value, "value every contract by Monte Carlo")
    options.add_valuation(parser)

    parser = options.add_command(
        commands, "cashflows", _cashflows, "show one contract step by step"
    )
    options.add_reading(parser)
    parser.add_argument("--record", required=True, metavar="ID", help="the contract's recordID")
    parser.add_argument("-o", "--output", metavar="FILE", help="write the table, not print it")
    options.add_simulation(parser)


def _value(args: argparse.Namespace) -> None:
    from metava import value_file

    started = time.perf_counter()
    result = value_file(
        args.inforce,
        args.output,
        skip_invalid=args.skip_invalid,
        **options.reading(args),
        **options.valuation(args),
    )
    summary = {
        "control_totals": result.control_totals,
        "output": args.output,
        "contracts": result.contracts,
        "rejected": result.rejected,
        "resumed": result.resumed,
        **result.settings,
        "seconds": time.perf_counter() - started,
        **totals_json(result.totals, result.by_product, result.by),
    }
    line = (
        "Valued {contracts:,} contracts on {paths:,} paths ({conventions} conventions) "
        "in {seconds:.1f} s, and wrote {output}."
    )
    emit(
        args,
        summary,
        line.format(**summary),
        "",
        totals_text(result.totals),
        *groups_text(result.by),
    )


def _cashflows(args: argparse.Namespace) -> None:
    from metava import cashflows
    from metava.io.storage.output import check_output, write_table

    if args.output:
        check_output(args.output, args.inforce, args.columns, args.market, args.scenarios)
    steps = cashflows(
        args.inforce, args.record, **options.reading(args), **options.simulation(args)
    )
    if args.output:
        write_table(steps, args.output)
    steps["date"] = steps["date"].dt.strftime("%Y-%m-%d")
    parts = {
        name: steps[f"pv_{name}"].sum()
        for name in ("death_benefit", "living_benefit", "risk_charge")
    }
    summary = {"recordID": args.record, "fmv": steps["present_value"].sum(), **parts}
    summary |= steps.attrs["summary"]

    shown = steps.drop(columns=[f"pv_{name}" for name in parts])
    formats = {"step": "d", "date": "s", "survival": ".6f", "discount": ".6f"}
    cells = [[format(cell, formats.get(name, ",.2f")) for cell in shown[name]] for name in shown]
    line = (
        "fmv {fmv:,.2f} = death benefit {death_benefit:,.2f} + living benefit "
        "{living_benefit:,.2f} - risk charge {risk_charge:,.2f}"
    )
    body = f"Wrote {args.output}." if args.output else table([*shown], [*zip(*cells, strict=True)])
    emit(args, {**summary, "steps": steps.to_dict("records")}, body, line.format(**summary))
