"""`metava risk capital`, `static-hedge`, `shapley` and `portfolio`."""

import argparse
import textwrap
from functools import partial
from typing import TYPE_CHECKING

from metava.cli import flags
from metava.cli.output import emit, table

if TYPE_CHECKING:
    from metava._types import Floats
    from metava.workflows.risk.common import RiskResult

_PORTFOLIO_HELP = {
    "stream": "the random numbers (default: random; sobol gives no standard errors)",
    "paths": "default: 4096",
}


def register(commands: flags.Commands) -> None:
    summary = "measure risk and allocate it: portfolio, capital, static-hedge, shapley"
    group = commands.add_parser("risk", help=summary, description=summary)
    commands = group.add_subparsers(
        prog=group.prog, title="commands", metavar="COMMAND", required=True
    )

    summary = "allocate a portfolio's expected shortfall to its products"
    parser = flags.add_command(commands, "portfolio", partial(_risk, "portfolio"), summary)
    flags.add_reading(parser)
    parser.add_argument("-o", "--output", metavar="DIR", help="a folder to write a report to")
    parser.add_argument(
        "--level", type=float, default=0.95, help="the confidence level (default: 0.95)"
    )
    flags.add_simulation(parser)
    for flag in parser._actions:
        flag.help = _PORTFOLIO_HELP.get(flag.dest, flag.help)
    flags.add_threads(parser)
    flags.add_tracking(parser)

    _add_study(commands, "capital", "find and allocate a pure endowment's capital")
    _add_study(commands, "static-hedge", "value guarantees hedged with puts")
    summary = "split a guarantee's losses among equity, rates, mortality and time"
    flags.add_threads(_add_study(commands, "shapley", summary))


def _add_study(commands: flags.Commands, name: str, summary: str) -> argparse.ArgumentParser:
    parser = flags.add_command(commands, name, partial(_risk, name), summary)
    parser.add_argument(
        "--config", metavar="FILE", help="a TOML file of settings (default: the published case)"
    )
    flags.add_output(parser, folder=True)
    flags.add_tracking(parser)
    return parser


def _risk(name: str, args: argparse.Namespace) -> None:
    from metava.workflows import risk

    result = flags.call(getattr(risk, f"run_{name.replace('-', '_')}"), args)
    where = {"output": args.output, "report": result.report, "run_id": result.run_id}
    rows = result.headline.astype(str).to_numpy().tolist()
    lines = [textwrap.fill(result.note, 100), "", table(list(result.headline), rows)]
    if name == "static-hedge":
        lines[:0] = _static_hedge_answer(result)
    if result.report:
        lines += ["", f"Wrote {result.report}, with its tables beside it."]
    emit(args, result.summary | where, *lines)


def _static_hedge_answer(result: "RiskResult") -> list[str]:
    from metava.reports.money import Unit
    from metava.reports.risk.static_hedge import answer, case_names

    scope, figures, rows = answer(result.tables["values"], result.summary["level"])
    cvars = rows[["unhedged_cvar", "hedged_cvar"]].to_numpy()
    unit = Unit.of(cvars)
    cells = [
        [name, *map(unit.number, pair), bar]
        for name, pair, bar in zip(case_names(rows), cvars, _moves(cvars), strict=True)
    ]
    return [
        *(
            f"{title:<24} {figure}  ({note[0].lower()}{note[1:]})"
            for title, figure, note in figures
        ),
        textwrap.fill(scope, 100),
        "",
        table([f"CVaR{unit.words}", "without (o)", "with (x)", ""], cells),
        "",
    ]


def _moves(pairs: "Floats", width: int = 36) -> list[str]:
    """A line from `o` to `x` for each pair of amounts, with `|` at 0."""
    low, high = min(pairs.min(), 0), max(pairs.max(), 0)
    lines = []
    for pair in pairs:
        start, end, zero = (round(width * (x - low) / (high - low or 1)) for x in (*pair, 0))
        marks = dict.fromkeys(range(*sorted([start, end])), "-") | {zero: "|", start: "o", end: "x"}
        lines.append("".join(marks.get(place, " ") for place in range(width + 1)))
    return lines
