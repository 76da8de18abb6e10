"""The `MODERN` columns of a block of an in-force file."""

from collections.abc import Mapping

import numpy as np

from metava._types import Bools
from metava.io.inforce.column_map import GENDERS, NOT_A_GENDER, WITHDRAWING
from metava.io.tables.cells import Cells
from metava.portfolio import modern
from metava.portfolio.validation import MAX_AMOUNT, Columns

_ANSWERS = dict.fromkeys(["YES", "Y", "TRUE", "1", "1.0"], 1)
_ANSWERS |= dict.fromkeys(["NO", "N", "FALSE", "0", "0.0"], 0)
_UNUSED = {
    "deathBase": "no separate death benefit",
    "bonusBase": "no bonus",
    "bonusYears": "no bonus",
    "withdrawalAmount": "no lifetime benefit",
    "withdrawalAge": "no lifetime benefit",
    "emptyRate": "no third number in its rates",
}
"""Not `premium`, which is a plain fact of any contract, and is kept to be written back."""


def read_modern(
    cells: Cells,
    places: Mapping[str, int],
    terms: Columns,
    product: np.recarray,
    genders: Mapping[str, str],
) -> tuple[dict[str, np.ndarray], dict[str, Bools], dict[str, Bools]]:
    """The columns with their defaults, 0 where unused; remarks on cells that were dropped; and,
    by column, the rows for which there is no default, or only a guess.

    `terms` has the other columns, and `genders` the user's own codes.
    """
    used = modern.used_by(product)
    empty = {name: cells.empty(places[name]) for name in [*used, "birthDate2", "gender2"]}
    columns, remarks = {}, {}
    for name, rows in used.items():
        values = cells.numbers(places[name], rate=name == "emptyRate", optional=True, unused=~rows)
        kept = name not in _UNUSED and (values > 0) & (values <= MAX_AMOUNT)
        columns[name] = np.where(rows | kept, values, 0.0)
        if name in _UNUSED:
            # Extracts often repeat a product's only base or rate in each column of that kind.
            only = terms["wbWithdrawalRate" if name == "emptyRate" else "gbAmt"]
            given = f"an {name}" if name == "emptyRate" else f"a {name}"
            remark = f"{given} is given for a product with {_UNUSED[name]}, and is not used"
            remarks[remark] = ~rows & (values != 0) & (values != only)
    for name, default in modern.defaults({**terms, **columns}, product).items():
        columns[name] = np.where(used[name] & empty[name], default, columns[name])
    answers = np.full(len(product), -1)
    if WITHDRAWING in places:
        reason = "is not yes or no"
        answers = cells.choices(places[WITHDRAWING], _ANSWERS, {}, reason, optional=True)
    drawing, waiting = (used["withdrawalAge"] & (answers == answer) for answer in (1, 0))
    reason = "must be above 0, as withdrawing is yes; give the yearly amount"
    cells.reject(drawing & (columns["withdrawalAmount"] == 0), places["withdrawalAmount"], reason)
    # Until withdrawals start, an extract's amount and rate only illustrate them.
    columns["withdrawalAmount"] = np.where(waiting, 0, columns["withdrawalAmount"])
    columns["wbWithdrawalRate"] = np.where(waiting, 0, terms["wbWithdrawalRate"])
    unstarted = columns["withdrawalAmount"] == 0
    columns["emptyRate"] = np.where(unstarted, 0, columns["emptyRate"])
    undecided = used["withdrawalAge"] & empty["withdrawalAge"] & unstarted
    columns["withdrawalAge"] = np.where(undecided, np.nan, columns["withdrawalAge"])

    for name, other in [("birthDate2", "gender2"), ("gender2", "birthDate2")]:
        reason = f"is missing, though there is a {other}; give both for a second life, or neither"
        cells.reject(empty[name] & ~empty[other], places[name], reason)
    columns["birthDate2"] = cells.dates(places["birthDate2"], optional=True)
    columns["gender2"] = cells.choices(
        places["gender2"], GENDERS, genders, NOT_A_GENDER, optional=True
    )
    unstated = {
        name: rows & empty[name] for name, rows in modern.path_dependent(terms, product).items()
    }
    unstated["withdrawalAge"] = undecided & ~product.has_start_ages
    both = modern.starts_twice({**terms, **columns})
    columns["withdrawalAge"] = np.where(both & drawing, 0, columns["withdrawalAge"])
    return columns, remarks, unstated | {WITHDRAWING: both & ~drawing}
