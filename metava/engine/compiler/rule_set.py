"""The built-in rules and a user's as one value, and what can be read from their graphs."""

import hashlib
import json
from collections.abc import Callable, Mapping
from functools import cache, cached_property, partial
from types import SimpleNamespace
from typing import Any

import numba

from metava.engine.contract import rules
from metava.engine.contract.rules import STEP, Flows, Scenario, State
from metava.engine.contract.terms import TERMS
from metava.lanes.graph import Graph, Rule
from metava.lanes.jit import record
from metava.lanes.operations import jumping
from metava.lanes.recorder import Prover, same, trace
from metava.portfolio.own_rules import MAX_STATE, READABLE, STAGES, OwnRule

STATE_ROWS = len(State._fields) + MAX_STATE
_MARK = "rules_"
_BY_KEY: dict[str, "RuleSet"] = {}


class RuleSet:
    """A step's rules in their order. A user's state and terms have the prefix `own_`.

    Attributes:
        state: The fields of `State`, and then the user's `own_state`.
        cases: Which of the user's rules apply, for each way that a product has them; first none.
        dtype: What a contract's terms gain: the user's terms and opening state; the number of its
            `case`; for each of their rules, `applies0` and so on; `becomes_annuity`, for
            `empty_account.py`; and a field that names this set, for `of`.
    """

    def __init__(self, own: tuple[OwnRule, ...]) -> None:
        self.own = own
        described = json.dumps([rule.to_dict() for rule in own]).encode()
        self.key = hashlib.sha256(described).hexdigest()[:16]
        remembered, terms = (
            [*dict.fromkeys(f"own_{name}" for rule in own for name, _ in getattr(rule, kind))]
            for kind in ("state", "terms")
        )
        self.own_state, self.state = remembered, (*State._fields, *remembered)
        self.guards = [f"applies{number}" for number in range(len(own))]
        products = ["", *(product for rule in own for product in rule.products)]
        self.cases = [*dict.fromkeys(map(self.applying_to, products))]
        numbers = ["case", *remembered, *terms, *["own_premium"] * bool(own)]
        truths = [*self.guards, "becomes_annuity"]
        # The mark is a number, so that the record stays aligned.
        self.dtype = record(
            *((name, float) for name in [_MARK + self.key, *numbers]),
            *((name, bool) for name in truths),
        )
        self._truths = {"terms.blended"} | {
            f"{source}.{name}"
            for source, kind in [("terms", TERMS), ("terms", self.dtype), ("step", STEP)]
            for name in kind.names or ()
            if kind[name].kind == "b"
        }
        _BY_KEY[self.key] = self

    def applying_to(self, product: str) -> tuple[bool, ...]:
        """Whether each of the user's rules does."""
        return tuple(product in rule.products for rule in self.own)

    def guards_in(self, case: int) -> dict[str, bool]:
        """The terms `applies0` and so on."""
        return dict(zip(self.guards, self.cases[case], strict=True))

    @staticmethod
    def of(terms: Any) -> "RuleSet":
        """The set that some terms are for. A kernel is compiled for their type, and so for it."""
        mark = next(name for name in reversed(terms.dtype.names) if name.startswith(_MARK))
        return _BY_KEY[mark.removeprefix(_MARK)]

    @cached_property
    def graphs(self) -> dict[str, Graph]:
        """Each rule's, by its name."""
        functions = self._functions(lambda rule: rule.graph)
        return {name: trace(function, self._truths) for name, function in functions.items()}

    @cached_property
    def rules(self) -> list[Rule]:
        """The graphs or, without the compiler, the functions themselves, for a debugger."""
        if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
            return [*self._functions(lambda rule: rule.function or rule.graph).values()]
        return [*self.graphs.values()]

    def __str__(self) -> str:
        return "\n\n".join(f"# {name}\n{graph}" for name, graph in self.graphs.items())

    def changes(self, assumed: Mapping[str, Any]) -> tuple[str, ...]:
        """The state that a step may change, if these fields of terms, step and state are so."""
        before, after = self._follow(Prover(self._truths), assumed)
        changed = (name for name in self.state if not same(before[name], after[name]))
        return tuple(name for name in changed if name not in assumed)

    def moves_money(self, assumed: Mapping[str, Any]) -> bool:
        """Whether such a step may pay into the account or out of it."""
        before, after = self._follow(Prover(self._truths), assumed)
        return not same(after["account"], before["scale"] * before["unit"])

    def outcome(
        self, assumed: Mapping[str, Any], expected: Callable[[Any, Any, Any], Mapping[str, Any]]
    ) -> bool:
        """Whether such a step is sure to leave the amounts `expected(policy, terms, step)`.

        A shortcut is safe only if the rules do what it does. No term is taken to be negative.
        """
        prover = Prover(self._truths, unsigned=lambda name: name not in self.own_state)
        before, after = self._follow(prover, assumed)
        terms, step = (prover.fields(source, assumed) for source in ("terms", "step"))
        wanted = expected(SimpleNamespace(**before), terms, step)
        return all(same(after[name], amount) for name, amount in wanted.items())

    def _follow(self, prover: Prover, assumed: Mapping[str, Any]) -> tuple[Any, Any]:
        names = (*self.state, *Scenario._fields)
        before = {name: assumed.get(name, prover.read("policy", name)) for name in names}
        before |= dict.fromkeys(Flows._fields, 0.0)
        return before, prover.follow(self.graphs.values(), before, assumed)

    def _functions(self, form: Callable[[OwnRule], Rule]) -> dict[str, Rule]:
        functions: dict[str, Rule] = {}
        for built_in in rules.RULES:
            functions[built_in.__name__] = built_in
            stage = rules.STAGES.get(built_in)
            own = [
                (g, rule)
                for g, rule in zip(self.guards, self.own, strict=True)
                if rule.after == stage
            ]
            for guard, rule in own:
                functions[f"{rule.name} ({guard})"] = partial(
                    _in_its_place, guard, rule, form(rule)
                )
            if own and stage == "living_benefit":
                functions["leavers"] = rules.leavers
        return functions


@cache
def rule_set(own: tuple[OwnRule, ...] = ()) -> RuleSet:
    """The built-in rules with these."""
    return RuleSet(own)


def _in_its_place(
    guard: str, rule: OwnRule, function: Rule, policy: Any, terms: Any, step: Any
) -> None:
    """Run a user's rule on its products, under the names that it knows."""
    if not getattr(terms, guard):
        return
    changes = {name: name for name in STAGES[rule.after]}
    changes |= {name: f"own_{name}" for name, _ in rule.state}
    reads = {
        name: name if name in READABLE else f"own_{name}" for name in rule.graph.reads("policy")
    }
    seen = {name: getattr(policy, ours) for name, ours in (reads | changes).items()}
    theirs = SimpleNamespace(**seen)
    own_terms = {name: getattr(terms, f"own_{name}") for name in rule.graph.reads("terms")}
    with jumping(partial(rules.own_jump, terms=terms)):
        function(theirs, SimpleNamespace(**own_terms), step)
    for name, ours in changes.items():
        if (amount := getattr(theirs, name)) is seen[name]:
            continue
        if name == "account":
            rules.set_account(amount, policy, terms)
        else:
            setattr(policy, ours, amount)
