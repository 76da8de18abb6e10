"""The contract table in the two file layouts of Gan and Valdez."""

import numpy as np
import pandas as pd

from metava.portfolio.products import STUDY_PRODUCTS
from metava.portfolio.table import MODERN, TERMS, fund_columns, fund_count


def dataset_layout(contracts: pd.DataFrame) -> pd.DataFrame:
    """The layout of the 190,000-contract data set: 45 columns for ten funds, and any others."""
    values, numbers, fees = (
        fund_columns(prefix, fund_count(contracts))
        for prefix in ("FundValue", "FundNum", "FundFee")
    )
    numbered = pd.DataFrame({name: fund for fund, name in enumerate(numbers, 1)}, contracts.index)
    terms = contracts[TERMS]
    if "gender2" in contracts:
        drawn = np.where(contracts["withdrawalAmount"] > 0, "yes", "no")
        terms = contracts[TERMS + MODERN].assign(withdrawing=drawn)
    own = contracts.drop(columns=TERMS + MODERN + values + fees, errors="ignore")
    return pd.concat([terms, contracts[values], numbered, contracts[fees], own], axis=1)


def study_layout(contracts: pd.DataFrame) -> pd.DataFrame:
    """The copula study's layout, for contracts of its five products."""
    table = dataset_layout(contracts)
    names = {ours: theirs for theirs, ours in STUDY_PRODUCTS.items()}
    product = table["productType"].astype(str).map(names)
    year = {name: table[name].dt.year for name in ("birthDate", "currentDate", "matDate")}
    guarantees = pd.DataFrame(
        {
            "age": year["currentDate"] - year["birthDate"],
            "baseFee": table["baseFee"],
            "riderFee": table["riderFee"],
            "gmdbAmt": table["gbAmt"] * product.isin(["DBRP", "DBRU"]),
            "dbRollUpRate": table["rollUpRate"],
            "gmwbAmt": table["gbAmt"] * table["wbWithdrawalRate"],
            "gmwbBalance": table["gmwbBalance"],
            "wbRollUpRate": 0.0,
            "wbWithdrawalRate": table["wbWithdrawalRate"],
            "gmmbAmt": table["gbAmt"] * (product == "MB"),
            "mbRollUpRate": 0.0,
            "withdrawal": table["withdrawal"],
            "ttm": year["matDate"] - year["currentDate"],
        }
    )
    funds = [
        f"{prefix}{fund}"
        for fund in range(1, fund_count(contracts) + 1)
        for prefix in ("FundNum", "FundValue", "FundFee")
    ]
    identity = table.loc[:, :"currentDate"].assign(productType=product)
    return pd.concat([identity, guarantees, table[funds]], axis=1)
