"""Checks on the contracts and labels that a metamodel is given."""

from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
import pandas as pd

from metava import greeks
from metava.errors import InputError
from metava.market import Market
from metava.models.features import has_papers_terms, is_classic
from metava.portfolio import modern
from metava.portfolio.catalogue import Catalogue
from metava.portfolio.table import (
    AMOUNTS,
    DATES,
    GENDER,
    MODERN,
    RATES,
    TERMS,
    fund_columns,
    fund_count,
)

LITERATURE = (
    "linear, interactions, kriging, universal-kriging, gb2, boosting, random-forest, "
    "bagging, ntk, neural-network"
)
"""The published models that fit any target of any product."""
_READ_IT = "Pass the portfolio through metava.read_portfolio first."
_GIVE_IT = "Give the model the market that the labels came from"


def target_names(columns: Iterable[Any]) -> list[str]:
    """The value and the Greeks among `columns`, in lower case."""
    return [name for name in (str(c).lower() for c in columns) if greeks.is_target(name)]


def some_of(names: Collection[str]) -> str:
    """The first few, for a message."""
    return ", ".join(sorted(names)[:20]) + f" and {len(names) - 20:,} more" * (len(names) > 20)


def check_contracts(contracts: Any, catalogue: Catalogue) -> None:
    """Refuse anything that is not a contract table."""
    if not isinstance(contracts, pd.DataFrame):
        raise InputError(f"Contracts are a DataFrame, not a {type(contracts).__name__}. {_READ_IT}")
    count = max(fund_count(contracts), 1)
    funds = fund_columns("FundValue", count) + fund_columns("FundFee", count)
    added = MODERN if contracts.columns.isin(MODERN).any() else []
    for name in TERMS + added + funds:
        if name not in contracts:
            raise InputError(f"The contracts have no column {name!r}. {_READ_IT}")
    for name in [*DATES, "survivorShip", *RATES, *AMOUNTS, *added, *funds]:
        values = contracts[name]
        kinds = "M" if "Date" in name else "O" if name == "gender2" else "fiu"
        if values.dtype.kind not in kinds or (kinds == "O" and values.dtype != GENDER):
            raise InputError(f"The contracts' column {name!r} is of the wrong type. {_READ_IT}")
        if name not in ("matDate", "birthDate2", "gender2"):
            missing = np.isinf(values) if name == "withdrawalAge" else ~np.isfinite(values)
            _refuse(contracts, missing, f"{name} is missing or infinite. {_READ_IT}")
    _refuse(
        contracts, ~contracts["gender"].isin(["F", "M"]), f"its gender is not known. {_READ_IT}"
    )
    if unknown := set(map(str, contracts["productType"].unique())) - set(catalogue):
        raise InputError(
            f"A productType is not known to the model: {some_of(unknown)}. {_READ_IT} "
            "For a new product, fit a model with the catalogue that has it."
        )
    product = catalogue.of(contracts["productType"])
    endless = contracts["matDate"].isna().to_numpy() & ~modern.may_last_for_life(product)
    _refuse(contracts, endless, f"matDate is missing. {_READ_IT}")
    for name, used in () if added else modern.used_by(product).items():
        _refuse(contracts, used, f"its product needs the column {name!r}. {_READ_IT}")
    if added:
        undecided = contracts["withdrawalAge"].isna() & (contracts["withdrawalAmount"] == 0)
        problem = "it has no withdrawalAge, and the model's behaviour has no withdrawals.start_ages"
        _refuse(
            contracts, undecided & ~product.has_start_ages, f"{problem}. Give one or the other."
        )


def check_funds(contracts: pd.DataFrame, market: Market) -> None:
    """Refuse money in a fund that the market's fund map does not have."""
    for name in fund_columns("FundValue", fund_count(contracts))[len(market.fund_map) :]:
        problem = f"it has a {name}, but the market has {len(market.fund_map)} funds."
        _refuse(contracts, contracts[name] != 0, f"{problem} {_GIVE_IT}.")


def check_classic(contracts: pd.DataFrame, catalogue: Catalogue) -> None:
    """Refuse what the structural model's closed forms know nothing of."""
    if (classic := is_classic(contracts, catalogue)).all():
        return
    first = contracts.iloc[classic.argmin()]
    name = first["productType"]
    if not has_papers_terms(catalogue[name]) or any(name in r.products for r in catalogue.rules):
        what = f"the product {name}"
    elif catalogue.behaviour.lapse_of(name):
        what = "lapses"
    elif catalogue.of([name]).partial[0]:
        what = "partial withdrawals"
    else:
        what = "a contract for life" if pd.isna(first["matDate"]) else "a second life"
    raise InputError(
        f"Contract {first['recordID']}: the structural model has no closed form for {what}. "
        f"These models can serve it: auto and guided (in `metava estimate`), unit-gp, {LITERATURE}."
    )


def check_greeks(targets: list[str], market: Market) -> None:
    """Refuse a Greek of an index or a tenor that the market does not have."""
    known = {"fmv", *market.rho_columns, *greeks.index_places(len(market.indices))}
    for name in targets:
        if name not in known:
            raise InputError(
                f"The labels have {name}, but the market has {len(market.indices)} indices; its "
                f"tenors are {', '.join(market.curve.labels)}. {_GIVE_IT}, or drop that column."
            )


def label_table(contracts: pd.DataFrame, labels: Any) -> pd.DataFrame:
    """The value and Greek columns of `labels`, with one row for each contract, in their order.

    Rows are matched on `recordID` if the labels have it, and otherwise by position.
    """
    frame = labels.to_frame() if isinstance(labels, pd.Series) else labels
    names = target_names(frame.columns) if isinstance(frame, pd.DataFrame) else []
    if not names:
        raise InputError(
            "The labels have no value or Greek. Give a DataFrame with columns such as fmv, delta1, "
            "rho10y, vega1 and gamma1, or a Series with one of those names."
        )
    frame = frame.rename(columns=lambda name: str(name).lower())
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"The labels have the column {name!r} twice. Keep one.")
    if "recordid" in frame:
        frame = _match_records(contracts, frame)
    elif len(frame) != len(contracts):
        raise InputError(
            f"There are {len(contracts):,} contracts and {len(frame):,} rows of labels. "
            "Give one row for each contract, or add a recordID column to the labels."
        )
    return frame[names].reset_index(drop=True)


def label_values(contracts: pd.DataFrame, labels: pd.DataFrame) -> np.ndarray:
    """A `label_table` as finite numbers."""
    values = labels.apply(pd.to_numeric, errors="coerce").to_numpy(float, na_value=np.nan)
    for name, column in zip(labels, values.T, strict=True):
        cure = "Value it again, or leave it out of the representatives."
        _refuse(contracts, ~np.isfinite(column), f"its {name} is not a finite number. {cure}")
    return values


def _match_records(contracts: pd.DataFrame, labels: pd.DataFrame) -> pd.DataFrame:
    wanted, given = contracts["recordID"].astype(str), pd.Index(labels["recordid"].astype(str))
    if np.array_equal(wanted, given):
        return labels
    if given.has_duplicates:
        raise InputError(
            f"The labels have recordID {given[given.duplicated()][0]} twice. Keep one."
        )
    rows = given.get_indexer(wanted)
    _refuse(contracts, rows < 0, "it has no label. Fit on the contracts that were valued.")
    return labels.iloc[rows]


def _refuse(contracts: pd.DataFrame, wrong: Any, problem: str) -> None:
    if np.any(wrong):
        raise InputError(f"Contract {contracts['recordID'].iloc[np.argmax(wrong)]}: {problem}")
