"""The groups of contracts that a user wants totals by."""

import numpy as np
import pandas as pd

from metava._types import Floats, Ints
from metava.errors import InputError

ALL = "all"
"""The product label of the whole portfolio."""
MOST = 10_000
BLANK = "(blank)"


class Groups:
    """A group is a value of a `by` column. They are numbered from 0, through all the columns.

    Attributes:
        names: The columns.
        labels: Each group's column, and its value as text.
        keys: What stands for each group in a table of totals, after the products.
        codes: The groups that each contract is in: (contracts, columns).
    """

    def __init__(self, by: pd.DataFrame) -> None:
        self.names: list[str] = list(by)
        self.labels: list[tuple[str, str]] = []
        self.codes: Ints = np.empty(by.shape, int)
        for place, name in enumerate(self.names):
            codes, values = pd.factorize(by[name], use_na_sentinel=False)
            if len(values) > MOST:
                raise InputError(
                    f"The column {name} has {len(values):,} different values, and totals can be "
                    f"by at most {MOST:,}. Carry it to the output with --keep instead."
                )
            texts = [_label(value) for value in values]
            order = {text: number for number, text in enumerate(sorted({*texts}, key=_rank))}
            self.codes[:, place] = len(self.labels) + np.array([order[t] for t in texts])[codes]
            self.labels += [(name, text) for text in order]
        # No product's name starts with a space, so none can be taken for a group.
        self.keys = [f" group {number}" for number in range(len(self.labels))]

    @classmethod
    def none(cls, contracts: int) -> "Groups":
        """For a job that totals only by product."""
        return cls(pd.DataFrame(index=range(contracts)))

    def add_up(self, values: Floats, rows: slice | Ints = slice(None)) -> Floats:
        """The sums of these contracts' `values` in each group: (groups, columns)."""
        sums = np.zeros((len(self.labels), values.shape[1]))
        for codes in self.codes[rows].T:
            np.add.at(sums, codes, values)
        return sums

    def members(self) -> list[Ints]:
        """The rows of each group's contracts."""
        ends = np.bincount(self.codes.ravel(), minlength=len(self.labels)).cumsum()
        rows = np.argsort(self.codes.T.ravel(), kind="stable") % len(self.codes)
        return [*np.split(rows, ends)[:-1]]

    def split(self, table: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, pd.DataFrame]]:
        """The rows of a table that are not indexed by `keys`; and those that are, by column."""
        numbers = pd.Index(self.keys).get_indexer(table.index.get_level_values(0))
        rest, table, numbers = table[numbers < 0], table[numbers >= 0], numbers[numbers >= 0]
        names, texts = np.array(self.labels, object).reshape(-1, 2)[numbers].T
        inner = [table.index.get_level_values(n) for n in range(1, table.index.nlevels)]
        table = table.set_index([pd.Index(texts, name="group"), *inner])
        return rest, {name: table[names == name] for name in self.names}


def _label(value: object) -> str:
    if pd.isna(value) or value == "":
        return BLANK
    return str(value).removesuffix(" 00:00:00") if isinstance(value, pd.Timestamp) else str(value)


def _rank(label: str) -> tuple[float, str]:
    """Numbers in their order, and then words."""
    number = pd.to_numeric(label, errors="coerce")
    return np.inf if np.isnan(number) else float(number), label
