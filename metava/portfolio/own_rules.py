"""A user's rule as data: its products, stage, terms, state and graph."""

from collections.abc import Iterator, Mapping, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

from metava.lanes.graph import Graph, Rule

STAGES = {
    "fees": ("account", "risk_charge"),
    "anniversary": ("account", "base", "death_base"),
    "death_benefit": ("death_benefit",),
    "living_benefit": ("living_benefit", "leaving"),
}
"""What a rule may change at each, besides its own state."""
READABLE = ("account", "base", "death_base", "amount")
STEP_FIELDS = ("month", "anniversary", "age", "last")
MAX_STATE = 7
"""The amounts that all of a catalogue's rules may remember."""


class Declared(NamedTuple):
    """The arguments of `metava.rules.rule`, not yet checked."""

    products: Sequence[str]
    after: str
    terms: Mapping[str, float]
    state: Mapping[str, float | str]
    function: Any
    variables: dict[str, Any]  # Its module's, when it was marked.


MARKED: ContextVar[list[Declared]] = ContextVar("marked")
"""While a file of rules is run: each as it is marked, even if a later one takes its name."""


@dataclass(frozen=True)
class OwnRule:
    """A checked rule.

    Attributes:
        terms: Each with its default.
        state: Each with the number or the in-force column that it starts at.
        function: What was traced, for a debugger. It is neither compared, saved nor pickled.
    """

    name: str
    products: tuple[str, ...]
    after: str
    terms: tuple[tuple[str, float], ...]
    state: tuple[tuple[str, float | str], ...]
    graph: Graph
    function: Rule | None = field(default=None, compare=False, repr=False)

    @property
    def columns(self) -> list[str]:
        """Those of an in-force file that it may read."""
        sources = [start for _, start in self.state if isinstance(start, str)]
        return [*dict(self.terms), *dict(self.state), *sources]

    def amounts(self, table: pd.DataFrame) -> Iterator[tuple[str, Any]]:
        """Each term and opening state: the contracts' own, or else its default."""
        for name, start in self.terms + self.state:
            default = table.get(start, 0) if isinstance(start, str) else start
            yield name, table[name].fillna(default) if name in table else default

    def to_dict(self) -> dict[str, Any]:
        """As plain data for JSON."""
        data = {name: item for name, item in vars(self).items() if name != "function"}
        return data | {"graph": vars(self.graph)}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "OwnRule":
        """The inverse of `to_dict`."""
        terms, state = (tuple(map(tuple, data[name])) for name in ("terms", "state"))
        graph = Graph.from_lists(**data["graph"])
        return cls(data["name"], tuple(data["products"]), data["after"], terms, state, graph)

    def __reduce__(self) -> tuple[Any, ...]:
        return OwnRule.from_dict, (self.to_dict(),)
