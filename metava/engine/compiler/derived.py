"""All that the kernels know of a contract's rules, derived from their graphs as they compile.

Each rule becomes code alone, so the code grows with the rules and not with their combinations. Its
`if`s become branches, and its parameters stay numbers: one kernel serves every product.

A contract's life is cut into *stretches* of steps. Each `Kind` of stretch gets code of its own,
without the rules that cannot act in it. Kernels keep amounts on *pages*, which have a row of lanes
for each amount and start with those of `State`.
"""

from collections.abc import Callable, Iterator
from functools import cache, partial, reduce, wraps
from math import inf
from operator import or_
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from metava._types import Floats
from metava.engine.compiler.rule_set import RuleSet
from metava.engine.contract.rules import Flows, Scenario, State, Step, Terms
from metava.lanes.adjoint import Amounts, pull_back
from metava.lanes.jit import record
from metava.lanes.tracing import each_way, in_parts, is_zero, loop, register, scratch, traced
from metava.lanes.vectors import Lanes, fill, load, store
from metava.portfolio.catalogue import Living, Reduction

SCALE = State._fields.index("scale")
PARTS = {"pv_death_benefit": 1.0, "pv_living_benefit": 1.0, "pv_risk_charge": -1.0}
"""The flows that make up the value, with their signs."""


class Kind(NamedTuple):
    """What holds for all the steps of a stretch."""

    assumed: dict[str, Any]  # fields of the terms, of the steps and of the state
    switches: tuple[str, ...] = ()  # terms that get code for each way, in place of branches


def _false(names: str) -> dict[str, Any]:
    return dict.fromkeys(names.split(), False)


CLASSIC_ROWS = 3
"""The rows of `State` that a `classic` contract has: one with only the papers' kinds of term."""
CLASSIC = (
    {"classic": True, "cap": inf, "instalment": 1.0, "bonus": 0.0, "lapse_rate": 0.0}
    | {"on_withdrawal": Reduction.NONE, "death_on_withdrawal": Reduction.NONE}
    | _false("lifetime own_death_base ends_when_empty ratchet_after_withdrawal")
    | _false("death_grows starts started fee_due death_fee_due")
    | dict.fromkeys(State._fields[CLASSIC_ROWS:], 0.0)
    | {"persistency": 1.0}
)
MODERN = _false("classic shortfall_after_withdrawal")
_NO_DATE = _false("anniversary grows death_grows defers starts renews last") | {"roll_up": 1.0}
NO_MONEY = _NO_DATE | _false("withdraws fee_due death_fee_due moves_money")
_PLAIN = CLASSIC | _false("defers renews last by_path")
_PLAIN |= {"anniversary": True, "grows": True, "shortfall_after_withdrawal": False}
_WITHDRAWING = {"withdraws": True, "moves_money": True, "living": Living.WITHDRAWAL}
_ANY_QUIET = CLASSIC | NO_MONEY | {"death_benefit": True}
_QUIET = _ANY_QUIET | {"by_path": False}
KINDS = (
    Kind(MODERN),
    Kind(MODERN | _NO_DATE),
    Kind(MODERN | NO_MONEY),
    Kind(CLASSIC),
    Kind(_PLAIN | _false("withdraws moves_money"), ("death_benefit", "ratchet")),
    Kind(_PLAIN | _WITHDRAWING, ("death_benefit", "ratchet")),
    Kind(_QUIET | {"insures_balance": False}),
    Kind(_QUIET | {"insures_balance": False, "charge_rate": 0.0, "scale": 1.0}),
    Kind(_QUIET | {"insures_balance": True}),
    Kind(_ANY_QUIET),
)
DATE, MONTH, LAPSING, EVENT, STEP_UP, WITHDRAWAL = range(6)
QUIET, EARLY, ON_BALANCE, BY_PATH, CHARGES = range(6, len(KINDS) + 1)
"""Contracts that are not classic have only the first three kinds, and the others only the rest.

`EVENT` and `BY_PATH` are the general ones, and the others leave out more rules. An `EARLY` stretch
comes before any money moves. One of the last kind only takes charges. They are linear in the funds,
and need no rule.
"""

STRETCH = record(
    ("kind", np.uint32),
    ("start", np.uint32),
    ("length", np.uint32),  # at most LONGEST, unless it only takes charges
    ("page", np.uint32),  # on a tape, which has one for each step that may change the state
)
LONGEST = 12


@cache
def _assumed(rules: RuleSet, kind: int) -> dict[str, Any]:
    assumed = dict(KINDS[kind].assumed)
    if kind >= EVENT:  # No contract that a user's rule applies to is classic.
        assumed |= dict.fromkeys(rules.guards, False)
        assumed |= dict.fromkeys(rules.state[len(State._fields) :], 0.0)
    if kind == LAPSING and not rules.outcome(assumed, lambda p, *_: {"account": p.scale * p.unit}):
        del assumed["moves_money"]  # Some rule moves it even when nothing is due.
    return assumed


@cache
def _changes(rules: RuleSet, kind: int) -> tuple[str, ...]:
    return rules.changes(_assumed(rules, kind))


class _Assuming:
    """A record, with constants in place of some of its fields."""

    def __init__(self, fields: Any, assumed: dict[str, Any]) -> None:
        self._fields = fields
        vars(self).update(assumed)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._fields, name)

    __getitem__ = __getattr__


class Stretch:
    """The rules over one stretch, in a function that is `compiled`. See `rules._above`.

    Attributes:
        changes: The fields of the state that its steps may change.
    """

    def __init__(
        self, terms: Terms, steps: np.ndarray, stretch: Any, blended: bool = False
    ) -> None:
        self._rules = rules = RuleSet.of(terms)
        self._assumed, self.changes = _assumed(rules, stretch.kind), _changes(rules, stretch.kind)
        self.length = 1 if stretch.kind in (DATE, *range(EVENT, QUIET)) else stretch.length
        self.terms = _Assuming(terms, self._assumed | {"blended": blended})
        self.steps = steps[stretch.start :]
        self.fields = [name for name in rules.state if name not in self._assumed]

    def forward(
        self, page: Floats, scenario: Callable[[Any], Scenario], tape: Floats | None = None
    ) -> Iterator[tuple[Any, Flows]]:
        """Each step's number and flows. The state moves on its `page`.

        A `tape` gets a page for each step, with the fields that may change as the step met them.
        """
        now, changes = scratch(len(self._rules.state)), self.changes
        self._write(now, self._read(page), self.fields)
        for number in loop(self.length):
            if tape is not None:
                self._write(tape[number], self._read(now), changes)
            after = self._stages(number, self._read(now), scenario(number))[-1]
            self._write(now, after, changes)
            yield number, _pick(Flows, after)
        self._write(page, self._read(now), changes)

    def back(
        self, page: Floats, scenario: Callable[[Any], Scenario], tape: Floats, d_page: Floats
    ) -> Iterator[tuple[Any, Flows, Scenario]]:
        """Each step's number, its flows, and the value's slopes in its scenario.

        The state on `page`, and the slopes in it on `d_page`, move back to the stretch's start.
        """
        last, d_now, changes = self._read(page), scratch(len(self._rules.state)), self.changes
        self._write(d_now, self._read(d_page), self.fields)
        for number in loop(self.length, backward=bool(changes)):
            taped = self._read(tape[number])
            state = last | {name: taped[name] for name in changes}
            *befores, after = self._stages(number, state, scenario(number))
            slopes = dict.fromkeys(after, 0.0) | self._read(d_now) | PARTS
            for rule, before in zip(self._rules.rules[::-1], befores[::-1], strict=True):
                applied = partial(_apply, rule, self.terms, self._step(number))
                slopes = each_way(pull_back, applied, before, slopes)
            self._write(d_now, slopes, self.fields)
            yield number, _pick(Flows, after), _pick(Scenario, slopes)
        self._write(d_page, self._read(d_now), self.fields)
        self._write(page, self._read(tape[0]), changes)

    def _step(self, number: Any) -> Step:
        return _Assuming(self.steps[number], self._assumed)

    def _stages(self, number: Any, state: Amounts, scenario: Scenario) -> list[Amounts]:
        """The amounts before each rule, and after the last."""
        state = {name: self._assumed.get(name, amount) for name, amount in state.items()}
        stages = [state | scenario._asdict() | dict.fromkeys(Flows._fields, 0.0)]
        for rule in self._rules.rules:
            stages.append(each_way(_apply, rule, self.terms, self._step(number), stages[-1]))
        return stages

    def _read(self, page: Floats) -> Amounts:
        return {name: load(page[row]) for row, name in enumerate(self._rules.state)}

    def _write(self, page: Floats, amounts: Amounts, names: Any) -> None:
        for name in names:
            store(page[self._rules.state.index(name)], amounts[name])


def compiled(kinds: range = range(CHARGES)) -> Callable[[Callable[..., None]], Any]:
    """Make `function(terms, steps, stretch, ...)` for kernels, with code for each of some kinds."""

    def decorate(function: Callable[..., None]) -> Any:
        @wraps(function)
        def by_kind(terms: Terms, steps: np.ndarray, stretch: Any, *others: Any) -> None:
            for kind in kinds:
                lanes = 8 if kind < EVENT else 4 * register()  # Modern rules hold more amounts.
                for _ in loop(stretch.kind == kind):
                    fields = {name: stretch[name] for name in STRETCH.names or ()}
                    own = SimpleNamespace(**fields | {"kind": kind})
                    for case in _cases(terms, KINDS[kind].switches):
                        in_parts(lanes, function, case, steps, own, *others)

        return traced(by_kind)

    return decorate


def _cases(terms: Terms, switches: tuple[str, ...]) -> Iterator[Terms]:
    """The terms, with each way that the switches can be set, where they are so set."""
    if not switches:
        yield terms
        return
    for way in (False, True):
        for _ in loop(np.where(terms[switches[0]], way, not way)):
            yield from _cases(_Assuming(terms, {switches[0]: way}), switches[1:])


def _effects_in(kind: int) -> Callable[[Terms, Step], tuple[bool, bool]]:
    def effects(terms: Terms, step: Step) -> tuple[bool, bool]:
        """Whether a step changes the state or pays the living, and whether it moves money."""
        rules = RuleSet.of(terms)
        assumed = _assumed(rules, kind) | {"blended": False}
        amounts = {name: fill(1.0) for name in (*rules.state, *Scenario._fields, *Flows._fields)}

        def note(rule: Any, so_far: Amounts) -> Amounts:
            after = _apply(rule, _Assuming(terms, assumed), _Assuming(step, assumed), amounts)
            return {name: after[name] is not amounts[name] or was for name, was in so_far.items()}

        written = dict.fromkeys([*State._fields, "account", "living_benefit"], False)
        for rule in rules.rules[1:]:
            written = each_way(note, rule, written)
        return reduce(or_, written.values()), written["account"]

    return traced(effects)


classic_effects, modern_effects = _effects_in(EVENT), _effects_in(DATE)


def net(flows: Flows) -> Lanes:
    """The present value of benefits less charges."""
    return sum(sign * getattr(flows, name) for name, sign in PARTS.items())


def add(page: Floats, *amounts: Lanes) -> None:
    """Add each amount to a row."""
    for row, amount in enumerate(amounts):
        if not is_zero(amount):
            store(page[row], load(page[row]) + amount)


@traced
def write_opening_state(page: Floats, terms: Terms, live: Floats) -> None:
    """All the rows of the state."""
    write_opening_rows(page, terms, live, range(len(RuleSet.of(terms).state)))


def write_opening_rows(page: Floats, terms: Terms, live: Floats, rows: range) -> None:
    """Spare lanes start with nothing and nobody, and so pay and charge nothing."""
    for row in rows:
        store(page[row], terms[RuleSet.of(terms).state[row]] * load(live))


def _apply(rule: Any, terms: Terms, step: Step, amounts: Amounts) -> Amounts:
    policy = SimpleNamespace(**amounts)
    rule(policy, terms, step)
    for name in vars(policy).keys() - amounts.keys():
        raise AttributeError(f"The rule {rule.__name__} sets {name}: add it to State or Flows.")
    return vars(policy)


def _pick(kind: Any, amounts: Amounts) -> Any:
    return kind(*(amounts[name] for name in kind._fields))
