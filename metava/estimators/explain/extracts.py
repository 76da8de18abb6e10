"""Two extracts of one portfolio: which contracts they share, and how far those differ."""

import numpy as np
import pandas as pd

from metava._types import Floats, Ints
from metava.errors import InputError
from metava.portfolio.table import fund_values, with_modern

_MONEY = ("FundValue", "gbAmt", "gmwbBalance", "deathBase", "bonusBase")
_NOT_TERMS = {"recordID", "currentDate", "withdrawal"}
_ROUNDING = 1e-12


def identifiers(table: pd.DataFrame) -> pd.Index:
    """As text, since one extract's may all be numbers while the other's are not."""
    return pd.Index(table["recordID"].astype(str))


def match(old: pd.DataFrame, new: pd.DataFrame) -> Ints:
    """Each old contract's row in `new`, or -1. Extracts that cannot follow so are refused."""
    places = identifiers(new).get_indexer(identifiers(old))
    before, after = old[places >= 0], new.iloc[places[places >= 0]]
    if 2 * len(before) < min(len(old), len(new)):
        gone, come = identifiers(old)[places < 0], identifiers(new).difference(identifiers(old))
        raise InputError(
            f"They share only {len(before):,} identifiers, of {len(old):,} and {len(new):,}: the "
            f"first has {gone[0]!r}, and the second {come[0]!r}. Give two extracts of one "
            "portfolio, with recordID written alike in both."
        )
    born, issued = (before[n].to_numpy() != after[n].to_numpy() for n in ("birthDate", "issueDate"))
    if (others := born & issued).mean() > 0.5:
        raise InputError(
            f"Of the identifiers that they share, {others.sum():,} have another birthDate and "
            f"issueDate, such as {identifiers(before)[others][0]!r}. Give a recordID that stays "
            "with its contract, such as the policy number, and write the dates alike in both."
        )
    first, second = (table["currentDate"].to_numpy("datetime64[D]") for table in (before, after))
    for row in np.flatnonzero(first > second)[:1]:
        raise InputError(
            f"They are in the wrong order: recordID {identifiers(before)[row]} is valued on "
            f"{first[row]} in the first, and on {second[row]} in the second. Give the earlier "
            "extract first."
        )
    return places


def money_between(before: pd.DataFrame, after: pd.DataFrame) -> Floats:
    """Roughly the most that each row's value can differ by; 0 if nothing but rounding has changed.

    An amount counts by its change, and any other term by its relative change times the contract.
    """
    before, after = with_modern(before), with_modern(after)
    size = np.maximum(
        *(fund_values(x).sum(axis=1) + x["gbAmt"].to_numpy() for x in (before, after))
    )
    size, moved = size + 1, np.zeros(len(before))
    for name in sorted({*before, *after} - _NOT_TERMS):
        a, b = (np.asarray(x.get(name, np.zeros(len(x)))) for x in (before, after))
        differs = (a != b) & ~(pd.isna(a) & pd.isna(b))
        if a.dtype.kind != "f":
            moved += differs * size
            continue
        a, b = a[differs], b[differs]
        share = np.nan_to_num(abs(a - b) / np.maximum(abs(a), abs(b)), nan=1)
        amount = abs(a - b) if name.startswith(_MONEY) else share * size[differs]
        moved[differs] += amount * (share > _ROUNDING)
    return moved * np.maximum(*(x["survivorShip"].to_numpy() for x in (before, after)))
