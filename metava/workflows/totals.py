"""A job's results: portfolio totals with their 95% intervals, and how a table carries them."""

import inspect
import json
from collections.abc import Callable
from functools import wraps
from typing import Any, NamedTuple, ParamSpec, Protocol

import pandas as pd

from metava.errors import InputError
from metava.estimators.groups import ALL

P = ParamSpec("P")


class Totals(NamedTuple):
    """Rows for each result column: of the portfolio, of each product, and of each group `by`."""

    whole: pd.DataFrame
    by_product: pd.DataFrame
    by: dict[str, pd.DataFrame]

    @classmethod
    def of(cls, table: pd.DataFrame, by: dict[str, pd.DataFrame]) -> "Totals":
        """From an `interval_table` that `Groups.split` has parted."""
        return cls(table.loc[ALL], table.drop(ALL, level="product"), by)


class Results(NamedTuple):
    """A job's table; how the run went, as plain data; and the table's totals, if it has any."""

    values: pd.DataFrame
    summary: dict[str, Any]
    totals: Totals | None = None

    def table(self) -> pd.DataFrame:
        """As a user gets it. Totals go as text, which pandas copies cheaply and can save."""
        if self.totals:
            whole, by_product, by = self.totals
            table = pd.concat([pd.concat({ALL: whole}, names=["product"]), by_product])
            stored = {"rows": len(self.values), "table": table.reset_index().to_dict("list")}
            stored["by"] = {name: rows.reset_index().to_dict("list") for name, rows in by.items()}
            self.values.attrs = {"totals": json.dumps(stored)}
        self.values.attrs["summary"] = self.summary
        return self.values


class _HasTable(Protocol):
    def table(self) -> pd.DataFrame: ...


def as_table(job: Callable[P, _HasTable]) -> Callable[P, pd.DataFrame]:
    """The public form of a job. Its attribute `typed` is the job itself, for the command line."""
    public = wraps(job)(lambda *args, **keywords: job(*args, **keywords).table())
    signature = inspect.signature(job).replace(return_annotation=pd.DataFrame)
    vars(public).update(typed=job, __signature__=signature)
    return public


def totals(
    results: pd.DataFrame, *, by_product: bool = False, by: str | None = None
) -> pd.DataFrame:
    """The portfolio's value and Greeks, with 95% intervals: a DataFrame with a row for each.

    Its columns are the `value`, its standard error `se`, and the interval from `low` to `high`.
    For `metava.value` that is the Monte Carlo error. For an estimate it is the distance to what
    `metava.value` would give, whose own error is `simulation_se` where that is known. Where both
    can be measured, `exact_se`, `exact_low` and `exact_high` combine them: they are the distance to
    the exact value, which ever more paths tend to. No interval covers model risk.

    Args:
        results: The whole table that `value`, `estimate` or `predict` returned. Errors do not
            add up over contracts, so a part of it is refused.
        by_product: Give the rows for each product.
        by: Give them for each value of this column, which the job must have been given as `by`.

    Examples:
        >>> import metava
        >>> values = metava.value("data/extract.csv", columns="data/columns.toml", by="Region")
        >>> regions = metava.totals(values, by="Region")
        >>> regions.xs("fmv", level="column")[["value", "low", "high"]].round(-3)
                  value       low      high
        group
        East   517000.0  515000.0  519000.0
        North  760000.0  756000.0  765000.0
        West   693000.0  691000.0  695000.0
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


def _unchanged(results: pd.DataFrame, stored: dict[str, Any]) -> bool:
    table = pd.DataFrame(stored["table"])
    whole = table[table["product"] == ALL].set_index("column")["value"]
    shown = results[whole.index.intersection(results.columns)]
    drift = (shown.sum() - whole[shown.columns]).abs()
    return len(results) == stored["rows"] and bool((drift <= 1e-9 * shown.abs().sum() + 1e-6).all())
