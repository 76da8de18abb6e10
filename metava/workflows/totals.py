"""Portfolio totals with their 95% intervals, and how they travel with a table of results."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from metava._types import Floats, Ints
from metava.engine.valuation import standard_error
from metava.errors import InputError
from metava.portfolio.products import PRODUCTS

ALL = "all"
"""The product label of the whole portfolio."""


def totals(
    results: pd.DataFrame, *, by_product: bool = False, by: str | None = None
) -> pd.DataFrame:
    """The totals of a table that `value`, `estimate` or `predict` returned.

    Returns a row for each column of the results, or for each product and column, with `value`, its
    standard error `se`, and the 95% interval from `low` to `high`. For `value` the error is that of
    the simulation. For an estimate it is the distance to what `value` would give, and
    `simulation_se` has the simulation's own error where that is known.

    `by` gives a row for each of a column's values instead. The job must have been given it as `by`.
    """
    stored = json.loads(results.attrs.get("totals", "{}"))
    if not stored or not _unchanged(results, stored):
        raise InputError(
            "Totals need the whole, unchanged table that value, estimate or predict returned. "
            "Errors do not add up over contracts: for a part of the portfolio, value that part."
        )
    if by is not None:
        if by_product or by not in stored.get("by", {}):
            raise InputError(f"For totals by {by} alone, run the job with by={by!r}.")
        return pd.DataFrame(stored["by"][by]).set_index(["group", "column"])
    table = pd.DataFrame(stored["table"]).set_index(["product", "column"])
    return table.drop(ALL, level="product") if by_product else table.loc[ALL]


def attach(
    results: pd.DataFrame,
    table: pd.DataFrame,
    by: Mapping[str, pd.DataFrame],
    summary: dict[str, Any],
) -> pd.DataFrame:
    """Let `totals` find the tables. They go as text, which pandas copies cheaply and can save."""
    stored = {"rows": len(results), "table": table.reset_index().to_dict("list")}
    stored["by"] = {name: parts.reset_index().to_dict("list") for name, parts in by.items()}
    results.attrs = {"totals": json.dumps(stored), "summary": summary}
    return results


def interval_table(
    products: Sequence[str],
    columns: Sequence[str],
    value: Floats,
    se: Floats,
    freedom: ArrayLike,
) -> pd.DataFrame:
    """Totals by product and column, from arrays of that shape and Student's degrees of freedom."""
    half_width = se * stdtrit(freedom, 0.975)
    fields = {"value": value, "se": se, "low": value - half_width, "high": value + half_width}
    index = pd.MultiIndex.from_product([products, columns], names=["product", "column"])
    return pd.DataFrame({name: array.ravel() for name, array in fields.items()}, index)


def simulated_totals(
    batch_totals: Floats,
    batch_paths: Floats,
    columns: Sequence[str],
    counts: Ints,
    groups: Sequence[str] = (),
) -> pd.DataFrame:
    """The table for a `Valuation`, with `counts` contracts of each product."""
    names, sums = with_whole(batch_totals, counts, groups)
    value = sums.sum(axis=1) / batch_paths.sum()
    se = standard_error(sums.swapaxes(1, 2), batch_paths)
    return interval_table(names, columns, value, se, len(batch_paths) - 1)


def with_whole(sums: Floats, counts: Ints, groups: Sequence[str]) -> tuple[list[str], Floats]:
    """The labels and rows of the whole portfolio, of each product that it holds, and of groups.

    `sums` has a row for every product, and then one for each of the `groups`.
    """
    names = [name for name, count in zip(PRODUCTS, counts, strict=True) if count]
    by_product, by_group = np.split(sums, [len(counts)])
    rows = [by_product.sum(axis=0)[None], by_product[counts > 0], by_group]
    return [ALL, *names, *groups], np.concatenate(rows)


def product_counts(contracts: pd.DataFrame) -> Ints:
    """Contracts of each product, in the order of `PRODUCTS`."""
    return np.bincount(contracts["productType"].cat.codes, minlength=len(PRODUCTS))


def _unchanged(results: pd.DataFrame, stored: dict[str, Any]) -> bool:
    table = pd.DataFrame(stored["table"])
    whole = table[table["product"] == ALL].set_index("column")["value"]
    shown = results[whole.index.intersection(results.columns)]
    drift = (shown.sum() - whole[shown.columns]).abs()
    return len(results) == stored["rows"] and bool((drift <= 1e-9 * shown.abs().sum() + 1e-6).all())
