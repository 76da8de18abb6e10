"""`metava value` and `metava cashflows`."""

import argparse
import time

from metava.cli import flags
from metava.cli.output import emit, table
from metava.cli.totals import totals_json, totals_text


def register(commands: flags.Commands) -> None:
    parser = flags.add_command(commands, "value", _value, "value every contract by Monte Carlo")
    flags.add_valuation(parser)

    parser = flags.add_command(commands, "cashflows", _cashflows, "show one contract step by step")
    flags.add_reading(parser)
    parser.add_argument("--record", required=True, metavar="ID", help="the contract's recordID")
    parser.add_argument("-o", "--output", metavar="FILE", help="write the table, not print it")
    flags.add_simulation(parser)


def _value(args: argparse.Namespace) -> None:
    from metava import value_file
    from metava.workflows.totals import Totals

    started = time.perf_counter()
    result = flags.call(value_file, args)
    totals = Totals(result.totals, result.by_product, result.by)
    summary = {
        "control_totals": result.control_totals,
        "output": args.output,
        "contracts": result.contracts,
        "rejected": result.rejected,
        "resumed": result.resumed,
        **result.settings,
        "lapses": result.lapses,
        "basis": result.basis,
        "seconds": time.perf_counter() - started,
        **totals_json(totals),
    }
    line = (
        "Valued {contracts:,} contracts on {paths:,} paths ({conventions} conventions) "
        "in {seconds:.1f} s, and wrote {output}."
    )
    emit(args, summary, line.format(**summary), "", totals_text(totals))


def _cashflows(args: argparse.Namespace) -> None:
    from metava import cashflows
    from metava.io.storage.output import write_table

    if args.output:
        flags.check_output(args)
    steps, facts, _ = flags.call(cashflows, args)
    if args.output:
        write_table(steps, args.output)
    steps["date"] = steps["date"].dt.strftime("%Y-%m-%d")
    parts = {
        name: steps[f"pv_{name}"].sum()
        for name in ("death_benefit", "living_benefit", "risk_charge")
    }
    summary = {"recordID": args.record, "fmv": steps["present_value"].sum(), **parts, **facts}

    shown = steps.drop(columns=[f"pv_{name}" for name in parts])
    formats = {"step": "d", "date": "s"}
    formats |= dict.fromkeys(["survival", "discount", "in_force", "deaths", "lapses"], ".6f")
    cells = [[format(cell, formats.get(name, ",.2f")) for cell in shown[name]] for name in shown]
    line = (
        "fmv {fmv:,.2f} = death benefit {death_benefit:,.2f} + living benefit "
        "{living_benefit:,.2f} - risk charge {risk_charge:,.2f}"
    )
    body = f"Wrote {args.output}." if args.output else table([*shown], [*zip(*cells, strict=True)])
    emit(args, {**summary, "steps": steps.to_dict("records")}, body, line.format(**summary))
