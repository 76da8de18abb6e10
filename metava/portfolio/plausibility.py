"""Contracts that can be valued, but whose terms are unlikely to be what was meant."""

from collections import Counter
from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from metava._types import Bools
from metava.errors import warn
from metava.portfolio import modern
from metava.portfolio.catalogue import Catalogue, Living
from metava.portfolio.dates import add_months, whole_months
from metava.portfolio.modern import FAR
from metava.portfolio.products import UNDEFINED
from metava.portfolio.table import fund_fees, fund_values, modern_columns, years_between

_HIGHEST_FEE = 0.05
_LOWEST = {"baseFee": 5e-4, "riderFee": 2.5e-4, "rollUpRate": 0.0025, "wbWithdrawalRate": 0.0025}
"""A hundredth of the highest usual rates, as left by dividing a fraction by 100 again."""


class Tally:
    """Counts, chunk by chunk, the contracts to which each remark applies."""

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()
        self._first: dict[str, object] = {}

    def add(self, remarks: Mapping[str, Bools], record: Callable[[int], object]) -> None:
        """`record` gives the `recordID` of a row."""
        for remark, rows in remarks.items():
            if rows.any():
                self._counts[remark] += int(rows.sum())
                self._first.setdefault(remark, record(int(rows.argmax())))

    def warn(self, prefix: str = "") -> None:
        """One warning for each remark."""
        for remark, count in self._counts.items():
            warn(f"{prefix}{remark} ({first_of(count, self._first[remark])}).")


def first_of(count: int, record: object) -> str:
    """How many contracts, and the first one's identifier."""
    which = "1 contract," if count == 1 else f"{count:,} contracts, starting with"
    return f"{which} recordID {record}"


def just_misses_anniversary(contracts: pd.DataFrame, catalogue: Catalogue) -> Bools:
    """Maturities under a month before an anniversary that matters, whose step they may share."""
    product = catalogue.of(contracts["productType"])
    matters = product.ratchet | (product.bonus > 0)
    matters |= product.rolls_up & (contracts["rollUpRate"].to_numpy() > 0)
    matters |= product.living == Living.WITHDRAWAL
    issue, maturity = contracts["issueDate"].to_numpy(), contracts["matDate"].to_numpy()
    term = whole_months(issue, maturity)
    return matters & (term % 12 == 11) & (add_months(issue, term) < maturity)


def doubts(contracts: pd.DataFrame, catalogue: Catalogue) -> dict[str, Bools]:
    """What is odd, with the rows of a contract table that it is true of."""
    product = catalogue.of(contracts["productType"])
    rolls_up, withdraws = product.rolls_up, product.living == Living.WITHDRAWAL
    lifetime, added = product.living == Living.LIFETIME, modern_columns(contracts)
    paying = added["withdrawalAmount"] > 0  # Then the account and the base may be all but gone.
    terms = {name: contracts[name].to_numpy() for name in [*_LOWEST, "gbAmt", "gmwbBalance"]}
    base, balance, rate = terms["gbAmt"], terms["gmwbBalance"], terms["wbWithdrawalRate"]
    values, fees = fund_values(contracts), fund_fees(contracts)
    account, years = values.sum(axis=1), years_between(contracts, "issueDate", "currentDate")
    # Withdrawals use up the account and the balance, but not within a third of the balance's life.
    intact = ~paying & (~withdraws | (years * rate < 1 / 3))
    started = (years > 0) | (base > 0)  # At inception the guarantees may still be unset.
    tiny = {name: (terms[name] > 0) & (terms[name] < low) for name, low in _LOWEST.items()}
    tiny["rollUpRate"] &= rolls_up
    tiny["wbWithdrawalRate"] &= withdraws | paying
    tiny["emptyRate"] = (added["emptyRate"] > 0) & (
        added["emptyRate"] < _LOWEST["wbWithdrawalRate"]
    )
    tiny["FundFee"] = ((values > 0) & (fees > 0) & (fees < 1e-4)).any(axis=1)
    dear = np.maximum(terms["baseFee"], terms["riderFee"]) >= _HIGHEST_FEE
    dear |= ((values > 0) & (fees >= _HIGHEST_FEE)).any(axis=1)
    found = {
        "a roll-up product has a rollUpRate of 0, so its base does not grow": (product.roll_up > 0)
        & (terms["rollUpRate"] == 0),
        "a rollUpRate is given for a product with no roll-up, and is not used": ~rolls_up
        & (terms["rollUpRate"] > 0),
        "a rollUpRate is given for a product with a bonus and no roll-up, so the base gets both; "
        "if it is the bonus's rate, leave it empty": rolls_up
        & (product.bonus > 0)
        & (product.roll_up == 0)
        & (terms["rollUpRate"] > 0),
        "a lifetime benefit has a matDate, so its withdrawals stop then, even on an empty account; "
        "if they go on for life, leave it empty": lifetime
        & contracts["matDate"].notna().to_numpy(),
        "a withdrawal benefit has a wbWithdrawalRate of 0, so nothing is withdrawn": withdraws
        & (rate == 0)
        & ((balance > 0) | ~started),
        "a gmwbBalance or wbWithdrawalRate is given for a product with no fixed balance to "
        "withdraw, and is not used": ~withdraws & ((balance > 0) | ((rate > 0) & ~lifetime)),
        "the benefit base is 0, so the guarantee is worth nothing": started
        & ~paying
        & (base == 0)
        & (account > 0),
        f"the benefit base is under 1/{FAR} of the account or of gmwbBalance; check that all are "
        "in the same unit": ~paying
        & (base > 0)
        & (FAR * base < np.maximum(account, balance * withdraws)),
        f"the account is under 1/{FAR} of the benefit base; check that both are in the same unit, "
        "and that no fund is missing": intact & (account > 0) & (FAR * account < base),
        f"gmwbBalance is under 1/{FAR} of the benefit base, too soon for withdrawals to have used "
        "it up; check it and its unit": withdraws & intact & (FAR * balance < base),
        f"a fee is {_HIGHEST_FEE:.0%} a year or more; check that it is not in per cent": dear,
        **{
            f"{name} is about a hundredth of what is usual; check its unit": rows
            for name, rows in tiny.items()
        },
    }
    if "gender2" in contracts:
        terms |= {name: contracts[name].to_numpy() for name in ("birthDate", "withdrawal")}
        terms["gender"] = contracts["gender"].cat.codes.to_numpy()
        found |= modern.doubts(terms | added, product, account)
    undefined = [name for name, own in catalogue.items() if own is UNDEFINED]
    judged = ~contracts["productType"].isin(undefined).to_numpy()
    return {remark: rows & judged for remark, rows in found.items()}
