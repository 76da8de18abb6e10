"""The contract table: the one form in which the package passes contracts around.

It is a DataFrame with a default index and these columns, in this order:

- `recordID`: int64 if every identifier is a plainly written integer, else text;
- `survivorShip`; `gender` (`GENDER`); `productType` (its catalogue's `dtype`);
- `DATES`, as datetime64[s]; `RATES` and `AMOUNTS` in the order of `TERMS`, as float64;
- all of `MODERN`, or none if no contract needs any: `birthDate2` as a date, `gender2` as a `GENDER`
  and the rest as float64, with their defaults filled in, and 0 or missing where they are not used
  (but for `premium`, which is kept wherever it was given). `withdrawalAge` is NaN where it is left
  to the behaviour. `emptyRate` is 0 unless withdrawals have started, at a rate that then drops;
- `FundValue1` ... `FundValueK`, then `FundFee1` ... `FundFeeK`, where column k is row k of the
  market's fund map. Funds beyond K are not held;
- the `own_columns` of a user's rules, NaN where the rule's default applies.

Fees and rates are yearly fractions. Amounts are money at `currentDate`, for one policy. `matDate`
is NaT for a contract for life. `riderFee` and `rollUpRate` are always filled in.
"""

import hashlib

import numpy as np
import pandas as pd

from metava._types import Floats, Ints
from metava.market import Market
from metava.market.paths.scenarios import blend
from metava.portfolio.catalogue import Catalogue
from metava.portfolio.validation import YEAR

GENDER = pd.CategoricalDtype(["F", "M"])

DATES = ["issueDate", "matDate", "birthDate", "currentDate"]
RATES = ["baseFee", "riderFee", "rollUpRate", "wbWithdrawalRate"]
AMOUNTS = ["gbAmt", "gmwbBalance", "withdrawal"]
TERMS = [
    "recordID",
    "survivorShip",
    "gender",
    "productType",
    *DATES,
    "baseFee",
    "riderFee",
    "rollUpRate",
    "gbAmt",
    "gmwbBalance",
    "wbWithdrawalRate",
    "withdrawal",
]
MODERN = [
    "deathBase",
    "premium",
    "bonusBase",
    "bonusYears",
    "withdrawalAge",
    "withdrawalAmount",
    "emptyRate",
    "birthDate2",
    "gender2",
]


def modern_columns(contracts: pd.DataFrame) -> dict[str, np.ndarray]:
    """`MODERN` as arrays, neutral if the table lacks them. `gender2` is 0 (F), 1 (M) or -1."""
    count = len(contracts)
    if "gender2" in contracts:
        columns = {name: contracts[name].to_numpy() for name in MODERN[:-1]}
        return columns | {"gender2": contracts["gender2"].cat.codes.to_numpy()}
    return {name: np.zeros(count) for name in MODERN[:-2]} | {
        "birthDate2": np.full(count, "NaT", "datetime64[s]"),
        "gender2": np.full(count, -1, np.int8),
    }


def with_modern(contracts: pd.DataFrame) -> pd.DataFrame:
    """The table with `MODERN` in their place, neutral if it lacked them."""
    if "gender2" in contracts:
        return contracts
    added = pd.DataFrame(modern_columns(contracts), contracts.index)
    added["gender2"] = pd.Categorical.from_codes(added["gender2"], dtype=GENDER)
    place = contracts.columns.get_loc(TERMS[-1]) + 1
    return pd.concat([contracts.iloc[:, :place], added, contracts.iloc[:, place:]], axis=1)


def own_columns(catalogue: Catalogue) -> list[str]:
    """Those that the user's rules read, beyond metava's."""
    names = (name for rule in catalogue.rules for name in rule.columns)
    return [name for name in dict.fromkeys(names) if name not in TERMS + MODERN]


def fund_columns(prefix: str, count: int) -> list[str]:
    """`FundValue1` ... or `FundFee1` ..., for `count` funds."""
    return [f"{prefix}{fund}" for fund in range(1, count + 1)]


def fund_count(contracts: pd.DataFrame) -> int:
    """The number of `FundValue` columns."""
    return sum(str(name).startswith("FundValue") for name in contracts.columns)


def fund_values(contracts: pd.DataFrame) -> Floats:
    """Money in each fund: (contracts, funds)."""
    return contracts[fund_columns("FundValue", fund_count(contracts))].to_numpy(float)


def fund_fees(contracts: pd.DataFrame) -> Floats:
    """Each fund's yearly fee: (contracts, funds)."""
    return contracts[fund_columns("FundFee", fund_count(contracts))].to_numpy(float)


def exposures(contracts: pd.DataFrame, market: Market) -> Floats:
    """Money in each index, through the fund map: (contracts, indices)."""
    values = fund_values(contracts)[:, : len(market.fund_map)]
    return blend(values, np.array(market.fund_map)[: values.shape[1]].T)


def years_between(contracts: pd.DataFrame, start: str, end: str) -> Floats:
    """Days / 365 from one date column to another, as in `birthDate` to `currentDate`."""
    return (_dates(contracts, end) - _dates(contracts, start)) / YEAR


def months_between(contracts: pd.DataFrame, start: str, end: str) -> Ints:
    """Calendar months from one date column to another."""
    first, last = (_dates(contracts, name).astype("datetime64[M]") for name in (start, end))
    return (last - first).astype(int)


def _dates(contracts: pd.DataFrame, name: str) -> np.ndarray:
    """As a measure of its length, a contract for life ends when the younger life is 110."""
    dates = contracts[name].to_numpy()
    if name != "matDate" or not np.isnat(dates).any():
        return dates
    born = np.fmax(contracts["birthDate"].to_numpy(), modern_columns(contracts)["birthDate2"])
    end = np.maximum(born + 110 * YEAR, contracts["currentDate"].to_numpy() + YEAR)
    return np.where(np.isnat(dates), end, dates)


def content_hash(table: pd.DataFrame, salt: str = "") -> str:
    """A hash of a contract table's cells, in their order, whatever file they came from."""
    digest = hashlib.sha256(f"{salt}{[*table.columns]}".encode())
    for _, column in table.items():
        if column.dtype.kind in "fiM":
            digest.update(np.ascontiguousarray(column).view(np.uint8).data)
        else:
            digest.update(pd.util.hash_pandas_object(column, index=False).to_numpy().data)
    return digest.hexdigest()


def results_frame(
    contracts: pd.DataFrame, values: Floats, columns: list[str], se: Floats | None = None
) -> pd.DataFrame:
    """`recordID`, the columns, and then their standard errors if there are any."""
    if se is not None:
        values, columns = np.hstack([values, se]), [*columns, *(f"{name}_se" for name in columns)]
    frame = pd.DataFrame(values, columns=columns)
    frame.insert(0, "recordID", contracts["recordID"].array)
    return frame
