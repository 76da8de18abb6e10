"""`metava check`."""

import argparse
import textwrap
from typing import TYPE_CHECKING

from metava.cli import flags
from metava.cli.output import emit, table

if TYPE_CHECKING:
    import pandas as pd

_SHOWN_REJECTS = 20


def register(commands: flags.Commands) -> None:
    summary = "show what is read and how, with control totals; value nothing"
    parser = flags.add_command(commands, "check", _check, summary)
    flags.add_reading(parser)
    flags.add_carrying(parser)
    parser.add_argument("--skip-invalid", action="store_true", help="list bad rows, and go on")
    flags.add_simulation(parser)


def _check(args: argparse.Namespace) -> None:
    from metava import check

    found = flags.call(check, args)
    lines = []
    for name, rows in [("product", found.by_product), *found.by.items()]:
        lines += ["", _controls(name, rows)]
    for file, facts in found.files.items():
        wrapped = (
            textwrap.fill(f, 100, initial_indent="  ", subsequent_indent="    ") for f in facts
        )
        lines += ["", f"{file}:", *wrapped]
    reasons = found.rejects.iloc[:, : 2 + ("file" in found.rejects.columns[2:3])].to_dict("records")
    if reasons:
        lines += ["", f"Invalid rows, left out of these totals: {len(reasons):,}."]
    for row in reasons[:_SHOWN_REJECTS]:
        lines.append(
            f"  {row['file'] + ', ' if 'file' in row else ''}row {row['row']}, {row['reason']}"
        )
    summary = {
        "control_totals": found.control_totals,
        "by_product": found.by_product.to_dict("index"),
        "by": {name: rows.to_dict("index") for name, rows in found.by.items()},
        "lapses": found.lapses,
        "basis": found.basis or None,
        "missing": found.missing,
        "files": found.files,
        "rejected": len(reasons),
        "rejects": reasons[:_SHOWN_REJECTS],
    }
    emit(args, summary, *lines, "", *filter(None, [found.refusal]))


def _controls(title: str, rows: "pd.DataFrame") -> str:
    if (rows["policies"] == rows["contracts"]).all():
        rows = rows[["contracts", "account", "base"]]
    named = [*rows.iterrows(), ("Total", rows.sum())]
    cells = [
        [str(name), *(format(x, ",.0f" if c == "contracts" else ",.2f") for c, x in row.items())]
        for name, row in named
    ]
    return table([title, *(name.replace("_", " ") for name in rows)], cells)
