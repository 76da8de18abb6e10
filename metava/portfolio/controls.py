"""Control totals: what an actuary reconciles with the administration system before all else."""

from typing import Any

import pandas as pd

from metava.portfolio.table import fund_values


def controls(contracts: pd.DataFrame) -> pd.DataFrame:
    """What each contract adds. `account` and `base` are the row's amounts as they stand.

    `policies` and the two weighted amounts count it `survivorShip` times, as results do.
    """
    weight, account = contracts["survivorShip"], fund_values(contracts).sum(axis=1)
    columns = {"contracts": 1, "account": account, "base": contracts["gbAmt"], "policies": weight}
    columns |= {f"weighted_{name}": weight * columns[name] for name in ("account", "base")}
    return pd.DataFrame(columns)


def whole_of(parts: pd.DataFrame) -> dict[str, Any]:
    """The sum of contracts' or products' `controls`, as plain data."""
    return {str(name): column.sum().item() for name, column in parts.items()}


def control_totals(contracts: pd.DataFrame) -> dict[str, Any]:
    """Those of a contract table."""
    return whole_of(controls(contracts))


def describe(totals: dict[str, Any]) -> str:
    """The sentence that a summary starts with."""
    text = "Contracts {contracts:,}; total account {account:,.2f}; total base {base:,.2f}."
    if (totals["policies"], totals["weighted_account"]) != (totals["contracts"], totals["account"]):
        text += (
            " Weighted by survivorShip: policies {policies:,.2f}; account {weighted_account:,.2f}; "
            "base {weighted_base:,.2f}."
        )
    return text.format(**totals)
