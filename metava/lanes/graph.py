"""A rule as data: a graph, which can be printed, hashed, saved and run. `recorder.py` makes it.

A rule is a function of `policy`, whose amounts differ by path, and of `terms` and `step`, which do
not. Its graph is a rule again: on NumPy arrays it computes, and inside a kernel it writes vector
instructions.
"""

import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

from metava.lanes.operations import above, everywhere, maximum, minimum, where

Rule = Callable[[Any, Any, Any], None]
Node = tuple[Any, ...]
"""`("number", 2.0)`, `("read", "terms", "cap")`, or an operation and the places of its operands."""
Way = tuple[Any, ...]
"""`("if", node, way, way)`, or `("set", ((amount, node), ...))`."""

LEAST_DIVISOR = 1e-9
_OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
_OPERATORS |= {"%": operator.mod, ">": operator.gt, ">=": operator.ge, "<=": operator.le}
_OPERATORS |= {"==": operator.eq, "!=": operator.ne}
_RUN = _OPERATORS | {each.__name__: each for each in (maximum, minimum, where, above, everywhere)}


class RuleError(Exception):
    """A rule does what no graph can hold. The message has the cure."""


@dataclass(frozen=True)
class Graph:
    """A rule's arithmetic as `nodes`, and the tree of its `if`s."""

    nodes: tuple[Node, ...]
    body: Way

    def __call__(self, policy: Any, terms: Any, step: Any) -> None:
        """Run it, on whatever kind of numbers these hold."""
        value, way = self.evaluator(policy, terms, step), self.body
        while way[0] == "if":
            way = way[2] if value(way[1]) else way[3]
        for name, amount in [(name, value(place)) for name, place in way[1]]:
            setattr(policy, name, amount)

    def evaluator(self, policy: Any, terms: Any, step: Any) -> Callable[[int], Any]:
        """A function from a node's place to its value, which it works out once."""
        sources = {"policy": policy, "terms": terms, "step": step}

        @cache
        def value(place: int) -> Any:
            kind, *parts = self.nodes[place]
            if kind == "read":
                return getattr(sources[parts[0]], parts[1])
            return parts[0] if kind == "number" else _RUN[kind](*map(value, parts))

        return value

    def reads(self, source: str) -> list[str]:
        """The names that it takes from `policy`, `terms` or `step`."""
        return [node[2] for node in self.nodes if node[:2] == ("read", source)]

    def sets(self, way: Way | None = None) -> set[str]:
        """The amounts that it may change."""
        kind, first, *others = way or self.body
        return (
            {name for name, _ in first} if kind == "set" else set().union(*map(self.sets, others))
        )

    @classmethod
    def from_lists(cls, nodes: list[Any], body: list[Any]) -> "Graph":
        """From its fields as JSON gives them back."""

        def frozen(item: Any) -> Any:
            return tuple(map(frozen, item)) if isinstance(item, list | tuple) else item

        return cls(frozen(nodes), frozen(body))

    def __str__(self) -> str:
        return "\n".join(self._lines(self.body, ""))

    def _lines(self, way: Way, indent: str) -> Iterator[str]:
        """The amounts on the right are all as the rule found them."""
        if way[0] == "set":
            yield from (f"{indent}policy.{name} = {self._text(place)}" for name, place in way[1])
            return
        yield f"{indent}if {self._text(way[1])}:"
        yield from [*self._lines(way[2], indent + "    ")] or [f"{indent}    pass"]
        if otherwise := [*self._lines(way[3], indent + "    ")]:
            yield from (f"{indent}else:", *otherwise)

    def _text(self, place: int) -> str:
        kind, *parts = self.nodes[place]
        if kind in ("read", "number"):
            return ".".join(parts) if kind == "read" else f"{parts[0]:g}"
        texts = [*map(self._text, parts)]
        return (
            f"({f' {kind} '.join(texts)})" if kind in _OPERATORS else f"{kind}({', '.join(texts)})"
        )
