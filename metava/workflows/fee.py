"""`metava fee`: the rider fee at which each contract is worth nothing."""

from typing import Any, Unpack

import pandas as pd

from metava._types import FilePath
from metava.engine import Engine
from metava.errors import warn
from metava.estimators.fair_fee import COLUMNS, fair_fees
from metava.estimators.totals import ALL
from metava.io.inforce.chunks import Portfolio
from metava.workflows.job import Job
from metava.workflows.settings import (
    ValueKeywords,
    accepts_keywords,
    set_up,
)
from metava.workflows.totals import Results, as_table


@as_table
@accepts_keywords
def fee(
    portfolio: Portfolio,
    *,
    output: FilePath | None = None,
    skip_invalid: bool = False,
    **keywords: Unpack[ValueKeywords],
) -> Results:
    """Each contract's fair fee: the lowest `riderFee` at which its `fmv` is 0, on the same paths.

    Returns a DataFrame of `recordID`; `fair_fee`, a yearly fraction (0.01 is 100 bp) of the account
    or of the base, whichever the main benefit's fee is on; its standard error `fair_fee_se`; and
    `no_fee`, which says why where those two are missing. `attrs["summary"]` counts the reasons.

    Args:
        output: A file for the table. A run that has one, and is stopped, can be resumed.
        skip_invalid: Leave out bad rows, and write them beside `output`.
        **keywords: Those of `metava.value`, but `greeks` and `extra` have no effect.

    Examples:
        A return-of-premium GMMB breaks even at its fair fee, here in basis points:

        >>> import metava
        >>> book = metava.generate(contracts=1, mix={"MBRP": 1})
        >>> fair = metava.fee(book)["fair_fee"]
        >>> round(1e4 * fair.item())
        14
        >>> round(metava.value(book.assign(riderFee=fair))["fmv"].item())
        0
    """
    job = Job(portfolio, keywords, output, skip_invalid)
    if keywords.pop("extra", None) or keywords.get("greeks") not in (None, "none"):
        warn("Not used, as a fair fee has no Greeks: --greeks, --extra.")
    keywords["greeks"] = "none"
    simulation = set_up(**keywords)
    book = job.read(simulation, results=COLUMNS)
    contracts = book.contracts
    fees, resumed = fair_fees(Engine(simulation), contracts, job.compute, job.checkpoint)
    job.write([fees])
    table = book.with_kept(fees)

    fees = fees.assign(charged=contracts["riderFee"])
    by: dict[str, dict[str, Any]] = {name: {} for name in book.groups.names}
    for (name, label), rows in zip(book.groups.labels, book.groups.members(), strict=True):
        by[name][label] = _digest(fees.iloc[rows])
    by_product = {
        name: {"fee_on": "base" if simulation.catalogue.of([name]).fee_on_base[0] else "account"}
        | _digest(rows)
        for name, rows in fees.groupby(contracts["productType"], observed=True)
    }
    summary = {
        **book.facts,
        "contracts": len(contracts),
        "rejected": book.chunks.skipped,
        "resumed": resumed,
        **simulation.settings(),
        "no_fee": {reason: int(count) for reason, count in fees["no_fee"].value_counts().items()},
        ALL: _digest(fees),
        "by_product": by_product,
    }
    return Results(table, summary | ({"by": by} if by else {}))


def _digest(fees: pd.DataFrame) -> dict[str, Any]:
    """Two counts, and then yearly fractions over the contracts that have a fair fee."""
    fair = fees.dropna(subset="fair_fee")
    return {
        "contracts": len(fees),
        "with_fee": len(fair),
        "median_charged": float(fair["charged"].median()),
        "lowest": float(fair["fair_fee"].min()),
        "median": float(fair["fair_fee"].median()),
        "highest": float(fair["fair_fee"].max()),
        "median_se": float(fair["fair_fee_se"].median()),
    }
