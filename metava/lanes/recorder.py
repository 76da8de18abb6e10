"""From plain Python to a `Graph`, and what is certain of the amounts that some graphs leave.

A rule is run on stand-ins, once for each way through its `if`s.

    >>> from metava.lanes.operations import maximum
    >>> from metava.lanes.recorder import trace
    >>> def top_up(policy, terms, step):
    ...     if step.last:
    ...         policy.paid = maximum(terms.floor - policy.account, 0.0)
    >>> print(trace(top_up, truths=["step.last"]))
    if step.last:
        policy.paid = maximum((terms.floor - policy.account), 0)
"""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from metava.lanes.graph import LEAST_DIVISOR, Graph, Node, Rule, RuleError, Way
from metava.lanes.operations import where
from metava.lanes.symbol import COMPARISONS, SIGNS, Symbol

MAX_WAYS = 512


@dataclass(eq=False, repr=False)
class _StandIn(Symbol):
    """A node, while a rule is being traced. Equal expressions have the same one."""

    recorder: "Recorder"
    place: int
    by_path: bool
    is_truth: bool
    unsigned: bool  # It is known not to be negative.

    def apply(self, operation: Any, *operands: Any) -> Any:
        if operation is np.negative:
            return 0.0 - self
        if operation not in SIGNS:
            raise RuleError(
                f"NumPy's {operation.__name__} cannot be used. A rule has + - * /, and the "
                "maximum, minimum, where and above of metava.rules."
            )
        return self.recorder.operate(SIGNS[operation], *operands)

    def _unknown(self, *_: Any) -> Any:
        raise RuleError(
            "this number is not known until a contract is valued, so it cannot be rounded, given "
            "to math or looked up. For a table, write: if step.age < 70: ... elif ..."
        )

    __index__ = __int__ = __float__ = __round__ = __hash__ = _unknown

    def __bool__(self) -> bool:
        if self.by_path:
            raise RuleError(
                "an amount differs by path, so if, and, or, max and min cannot test it. Use "
                "maximum, minimum or where from metava.rules, or above if the result jumps."
            )
        return self.recorder.decide(self if self.is_truth else self != 0)


class _Reading:
    def __init__(self, recorder: "Recorder", source: str, known: Mapping[str, Any]) -> None:
        vars(self).update(known, _recorder=recorder, _source=source)

    def __getattr__(self, name: str) -> Any:
        return self._recorder.read(self._source, name)

    def __setattr__(self, name: str, amount: Any) -> None:
        vars(self)[name] = self._recorder.as_number(amount)


class Recorder:
    """Makes the nodes of a graph, simplified as far as is certain.

    Args:
        truths: The fields that are true or false, such as `step.last`.
        unsigned: Whether a field is known not to be negative. That allows more to be simplified.
        guards_division: Take a divisor of 0 for a tiny one, as an empty account would give NaN.
    """

    def __init__(
        self,
        truths: Collection[str] = (),
        unsigned: Callable[[str], bool] = lambda _: False,
        guards_division: bool = False,
    ) -> None:
        self._truths, self._unsigned, self._guards_division = truths, unsigned, guards_division
        self._nodes: list[Node] = []
        self._stand_ins: dict[Node, _StandIn] = {}
        self._answers: dict[int, bool] = {}

    def fields(self, source: str, known: Mapping[str, Any]) -> Any:
        """`policy`, `terms` or `step`, whose fields are stand-ins unless they are `known`."""
        return _Reading(self, source, known)

    def read(self, source: str, name: str) -> Any:
        """A field's stand-in."""
        facts = source == "policy", f"{source}.{name}" in self._truths, self._unsigned(name)
        return self._node(("read", source, name), *facts)

    def operate(self, kind: str, *operands: Any) -> Any:
        """The result's stand-in, or a number if it is certain."""
        if kind == "everywhere":
            return self._node((kind, operands[0].place), False, True, True)
        if kind == "<":
            return self.operate(">", *operands[::-1])
        first = kind == "where"
        parts = [*operands[:first], *map(self.as_number, operands[first:])]
        if first and not (isinstance(parts[0], _StandIn) and parts[0].is_truth):
            raise RuleError("where needs a comparison first, as in where(a > b, x, y).")
        by_path = any(isinstance(part, _StandIn) and part.by_path for part in parts)
        if kind == "%" and by_path:
            raise RuleError("% cannot be used on an amount, but only on terms and step.")
        if kind in ("/", "%") and self._guards_division and not isinstance(parts[1], float):
            parts[1] = where(parts[1] * parts[1] > LEAST_DIVISOR**2, parts[1], LEAST_DIVISOR)
        if kind in ("/", "%") and same(parts[1], 0.0):
            raise RuleError("this divides by 0.")
        if (simple := self._simplified(kind, *parts)) is not None:
            return simple
        signs = [*map(_is_unsigned, parts[first:])]
        unsigned = any(signs) if kind == "maximum" else kind != "-" and all(signs)
        node = kind, *map(self._place, parts)
        return self._node(node, by_path, kind in COMPARISONS.values(), unsigned or kind == "above")

    def decide(self, condition: Any) -> bool:
        """An `if`'s answer on the present way. A new one is first true."""
        if len(self._answers) > MAX_WAYS:
            raise RuleError("a loop cannot depend on terms or step. Loop over a fixed range.")
        return self._answers.setdefault(condition.place, True)

    def graph(self, rule: Rule) -> Graph:
        """Trace a rule."""

        def settings(policy: Any) -> Way:
            found = ((name, x) for name, x in vars(policy).items() if name[0] != "_")
            changed = ((name, x) for name, x in found if x is not self.read("policy", name))
            return "set", tuple((name, self._place(x)) for name, x in changed)

        def grow(ways: list[tuple[dict[int, bool], Any]], depth: int) -> Way:
            if len(ways) == 1:
                return settings(ways[0][1])
            place = [*ways[0][0]][depth]
            yes, no = (
                grow([w for w in ways if w[0][place] is x], depth + 1) for x in (True, False)
            )
            return yes if yes == no else ("if", place, yes, no)

        body = grow([*self._ways(rule, {}, {})], 0)
        return Graph(tuple(self._nodes), body)

    def _ways(
        self, rule: Rule, amounts: Mapping[str, Any], known: Mapping[str, Any]
    ) -> Iterator[tuple[dict[int, bool], Any]]:
        """For each way through the rule: the answers to its `if`s, and the policy at its end."""
        self._answers = {}
        for _ in range(MAX_WAYS):
            policy = _Reading(self, "policy", amounts)
            rule(policy, _Reading(self, "terms", known), _Reading(self, "step", known))
            yield dict(self._answers), policy
            # Next, the last `if` that was true is false, and those after it are open again.
            answers = [*self._answers.items()]
            while answers and not answers[-1][1]:
                answers.pop()
            if not answers:
                return
            self._answers = dict(answers) | {answers[-1][0]: False}
        raise RuleError(f"there are over {MAX_WAYS} ways through its ifs. Split it into several.")

    def _node(self, node: Node, by_path: bool, is_truth: bool, unsigned: bool) -> _StandIn:
        if node not in self._stand_ins:
            self._stand_ins[node] = _StandIn(self, len(self._nodes), by_path, is_truth, unsigned)
            self._nodes.append(node)
        return self._stand_ins[node]

    def _place(self, operand: Any) -> int:
        if not isinstance(operand, _StandIn):
            operand = self._node(("number", operand), False, False, operand >= 0)
        return int(operand.place)

    def as_number(self, operand: Any) -> Any:
        """A number or a stand-in for one. A truth about terms or the step counts as 1 or 0."""
        if not isinstance(operand, _StandIn):
            if not isinstance(operand, Real | np.bool_) or operand != operand:
                raise RuleError(f"{operand!r} is not a number.")
            return float(operand)
        if operand.is_truth and operand.by_path:
            raise RuleError("a comparison of amounts is no number. For 1 or 0, use above.")
        return where(operand, 1.0, 0.0) if operand.is_truth else operand

    def _simplified(self, kind: str, *parts: Any) -> Any:
        left, right = parts[-2:]
        if kind == "where":
            return left if same(left, right) else None
        if kind in ("maximum", "minimum", ">") and same(right, 0.0) and self._is_negated(left):
            return {"maximum": 0.0, "minimum": left, ">": False}[kind]
        if same(left, 0.0) and (kind == "/" or (kind in (">", "above") and _is_unsigned(right))):
            return False if kind == ">" else 0.0
        if (kind == "-" and same(right, 0.0)) or (kind == "/" and same(right, 1.0)):
            return left
        for one, other in (left, right), (right, left):
            zero = same(one, 0.0)
            if zero and (kind == "*" or (kind == "minimum" and _is_unsigned(other))):
                return 0.0
            if zero and (kind == "+" or (kind == "maximum" and _is_unsigned(other))):
                return other
            if kind == "*" and same(one, 1.0):
                return other
        return None

    def _is_negated(self, operand: Any) -> bool:
        """Whether it is 0 less something that is not negative."""
        if not isinstance(operand, _StandIn) or self._nodes[operand.place][0] != "-":
            return False
        left, right = (self._nodes[place] for place in self._nodes[operand.place][1:])
        return left == ("number", 0.0) and self._stand_ins[right].unsigned


class Prover(Recorder):
    """Follows rules to find what is certain of their results. `everywhere` is taken to fail."""

    def operate(self, kind: str, *operands: Any) -> Any:
        return kind != "everywhere" and super().operate(kind, *operands)

    def follow(
        self, rules: Iterable[Rule], amounts: Mapping[str, Any], known: Mapping[str, Any]
    ) -> dict[str, Any]:
        """The `amounts` after the rules, whatever the terms and the step beyond those `known`.

        An amount that depends on the way through a rule becomes a new stand-in.
        """
        now = dict(amounts)
        for rule in rules:
            ends = [vars(policy) for _, policy in self._ways(rule, now, known)]
            for name in now:
                first, *others = results = [end[name] for end in ends]
                now[name] = first
                if not all(same(first, other) for other in others):
                    node = "read", "policy", f"{name} {len(self._nodes)}"
                    now[name] = self._node(node, True, False, all(map(_is_unsigned, results)))
        return now


def same(one: Any, other: Any) -> bool:
    """Whether two stand-ins or numbers are certain to be equal."""
    numbers = not isinstance(one, _StandIn) and not isinstance(other, _StandIn)
    return bool(one == other) if numbers else one is other


def _is_unsigned(operand: Any) -> bool:
    return bool(operand.unsigned if isinstance(operand, _StandIn) else operand >= 0)


def trace(rule: Rule, truths: Collection[str] = (), guards_division: bool = False) -> Graph:
    """A rule's graph. The other arguments are a `Recorder`'s."""
    return Recorder(truths, guards_division=guards_division).graph(rule)
