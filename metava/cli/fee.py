"""`metava fee`."""

import argparse
import math
from typing import Any

from metava.cli import flags
from metava.cli.output import emit, table

_RATES = {
    "median_charged": "charged",
    "median": "fair",
    "median_se": "se",
    "lowest": "lowest",
    "highest": "highest",
}
_UNITS = (
    "The file's fees are yearly fractions: 0.01 is 100 bp. Those below are in basis points a year, "
    "over the\ncontracts that have a fair fee. Charged, fair and se are medians."
)


def register(commands: flags.Commands) -> None:
    summary = "find the rider fee at which each contract's value is 0"
    flags.add_valuation(flags.add_command(commands, "fee", _fee, summary))


def _fee(args: argparse.Namespace) -> None:
    from metava import fee

    (_, facts, _), summary = flags.timed(fee, args)
    headline = (
        "Found a fair fee for {all[with_fee]:,} of {contracts:,} contracts on {paths:,} paths "
        "({conventions} conventions) in {seconds:.1f} s, and wrote {output}."
    )
    lines = [headline.format(**summary)]
    lines += [f"  None for {count:,}: {reason}." for reason, count in facts["no_fee"].items()]
    products = {f"{name}, on the {row['fee_on']}": row for name, row in facts["by_product"].items()}
    lines += ["", _UNITS]
    for title, parts in [("product", products), *facts.get("by", {}).items()]:
        rows = [[name, *_cells(digest)] for name, digest in parts.items()]
        lines += ["", table([title, "contracts", "with a fee", *_RATES.values()], rows)]
    emit(args, summary, *lines)


def _cells(digest: dict[str, Any]) -> list[str]:
    rates = ["" if math.isnan(digest[name]) else f"{1e4 * digest[name]:.2f}" for name in _RATES]
    return [f"{digest['contracts']:,}", f"{digest['with_fee']:,}", *rates]
