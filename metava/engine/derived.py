"""All that the kernels know of a contract's rules, derived from `rules.py` as they compile.

Each rule is traced alone, so the code grows with the rules and not with their combinations. Its
`if`s become branches, and its parameters stay numbers: one kernel serves every product.

A contract's life is cut into *stretches* of steps. Each `Kind` of stretch gets code of its own,
without the rules that cannot act in it. Kernels keep amounts on *pages*, which have a row of lanes
for each amount and start with those of `State`.
"""

from collections.abc import Callable, Iterator
from functools import partial, reduce, wraps
from math import inf
from operator import or_
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from metava._adjoint import Amounts, pull_back
from metava._jit import record
from metava._lanes import Lanes, fill, load, store
from metava._tracing import each_way, in_parts, is_zero, loop, register, scratch, traced
from metava._types import Floats
from metava.engine.rules import RULES, Flows, Scenario, State, Step, Terms
from metava.portfolio.catalogue import Living, Reduction

SCALE, STATE_ROWS = State._fields.index("scale"), len(State._fields)
PARTS = {"pv_death_benefit": 1.0, "pv_living_benefit": 1.0, "pv_risk_charge": -1.0}
"""The flows that make up the value, with their signs."""


class Kind(NamedTuple):
    """What holds for all the steps of a stretch, and the fields of `State` that they may change."""

    assumed: dict[str, Any]  # fields of the terms, of the steps and of the state
    changes: tuple[str, ...]
    switches: tuple[str, ...] = ()  # terms that get code for each way, in place of branches


def _false(names: str) -> dict[str, Any]:
    return dict.fromkeys(names.split(), False)


CLASSIC_ROWS = 3
"""The rows of `State` that a `classic` contract has: one with only the papers' kinds of term."""
_CLASSIC = (
    {"classic": True, "cap": inf, "instalment": 1.0, "bonus": 0.0, "lapse_rate": 0.0}
    | {"on_withdrawal": Reduction.NONE, "death_on_withdrawal": Reduction.NONE}
    | _false("lifetime own_death_base ends_when_empty ratchet_after_withdrawal")
    | _false("death_grows starts started fee_due death_fee_due")
    | dict.fromkeys(State._fields[CLASSIC_ROWS:], 0.0)
    | {"persistency": 1.0}
)
_MODERN = _false("classic shortfall_after_withdrawal")
_NO_DATE = _false("anniversary grows death_grows defers starts renews last") | {"roll_up": 1.0}
_NO_MONEY = _NO_DATE | _false("withdraws fee_due death_fee_due moves_money")
_PLAIN = _CLASSIC | _false("defers renews last by_path")
_PLAIN |= {"anniversary": True, "grows": True, "shortfall_after_withdrawal": False}
_WITHDRAWING = {"withdraws": True, "moves_money": True, "living": Living.WITHDRAWAL}
_ANY_QUIET = _CLASSIC | _NO_MONEY | {"death_benefit": True}
_QUIET = _ANY_QUIET | {"by_path": False}
KINDS = (
    Kind(_MODERN, State._fields),
    Kind(_MODERN | _NO_DATE, ("scale", "base", "balance", "death_base", "persistency", "funded")),
    Kind(_MODERN | _NO_MONEY, ("persistency",)),
    Kind(_CLASSIC, State._fields[:CLASSIC_ROWS]),
    Kind(_PLAIN | _false("withdraws moves_money"), ("base",), ("death_benefit", "ratchet")),
    Kind(_PLAIN | _WITHDRAWING, State._fields[:CLASSIC_ROWS], ("death_benefit", "ratchet")),
    Kind(_QUIET | {"insures_balance": False}, ()),
    Kind(_QUIET | {"insures_balance": False, "charge_rate": 0.0, "scale": 1.0}, ()),
    Kind(_QUIET | {"insures_balance": True}, ()),
    Kind(_ANY_QUIET, ()),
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


class _Assuming:
    """A record, with constants in place of some of its fields."""

    def __init__(self, fields: Any, assumed: dict[str, Any]) -> None:
        self._fields = fields
        vars(self).update(assumed)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._fields, name)

    __getitem__ = __getattr__


class Stretch:
    """The rules over one stretch, in a function that is `compiled`. See `rules._above`."""

    def __init__(
        self, terms: Terms, steps: np.ndarray, stretch: Any, blended: bool = False
    ) -> None:
        self.kind = KINDS[stretch.kind]
        self.length = 1 if stretch.kind in (DATE, *range(EVENT, QUIET)) else stretch.length
        self.terms = _Assuming(terms, self.kind.assumed | {"blended": blended})
        self.steps = steps[stretch.start :]
        self.fields = [name for name in State._fields if name not in self.kind.assumed]

    def forward(
        self, page: Floats, scenario: Callable[[Any], Scenario], tape: Floats | None = None
    ) -> Iterator[tuple[Any, Flows]]:
        """Each step's number and flows. The state moves on its `page`.

        A `tape` gets a page for each step, with the fields that may change as the step met them.
        """
        now, changes = scratch(STATE_ROWS), self.kind.changes
        _write(now, _read(page), self.fields)
        for number in loop(self.length):
            if tape is not None:
                _write(tape[number], _read(now), changes)
            after = self._stages(number, _read(now), scenario(number))[-1]
            _write(now, after, changes)
            yield number, _pick(Flows, after)
        _write(page, _read(now), changes)

    def back(
        self, page: Floats, scenario: Callable[[Any], Scenario], tape: Floats, d_page: Floats
    ) -> Iterator[tuple[Any, Flows, Scenario]]:
        """Each step's number, its flows, and the value's slopes in its scenario.

        The state on `page`, and the slopes in it on `d_page`, move back to the stretch's start.
        """
        last, d_now, changes = _read(page), scratch(STATE_ROWS), self.kind.changes
        _write(d_now, _read(d_page), self.fields)
        for number in loop(self.length, backward=bool(changes)):
            taped = _read(tape[number])
            state = last | {name: taped[name] for name in changes}
            *befores, after = self._stages(number, state, scenario(number))
            slopes = dict.fromkeys(after, 0.0) | _read(d_now) | PARTS
            for rule, before in zip(RULES[::-1], befores[::-1], strict=True):
                applied = partial(_apply, rule, self.terms, self._step(number))
                slopes = each_way(pull_back, applied, before, slopes)
            _write(d_now, slopes, self.fields)
            yield number, _pick(Flows, after), _pick(Scenario, slopes)
        _write(d_page, _read(d_now), self.fields)
        _write(page, _read(tape[0]), changes)

    def _step(self, number: Any) -> Step:
        return _Assuming(self.steps[number], self.kind.assumed)

    def _stages(self, number: Any, state: Amounts, scenario: Scenario) -> list[Amounts]:
        """The amounts before each rule, and after the last."""
        state = {name: self.kind.assumed.get(name, amount) for name, amount in state.items()}
        stages = [state | scenario._asdict() | dict.fromkeys(Flows._fields, 0.0)]
        for rule in RULES:
            stages.append(each_way(_apply, rule, self.terms, self._step(number), stages[-1]))
        for name in state.keys() - {*self.kind.changes}:
            assert stages[-1][name] is state[name], f"A rule changes {name}: see KINDS."
        return stages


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
    assumed = KINDS[kind].assumed | {"blended": False}

    def effects(terms: Terms, step: Step) -> tuple[bool, bool]:
        """Whether a step changes the state or pays the living, and whether it moves money."""
        amounts = {name: fill(1.0) for name in (*State._fields, *Scenario._fields, *Flows._fields)}

        def note(rule: Any, so_far: Amounts) -> Amounts:
            after = _apply(rule, _Assuming(terms, assumed), _Assuming(step, assumed), amounts)
            return {name: after[name] is not amounts[name] or was for name, was in so_far.items()}

        written = dict.fromkeys([*State._fields, "account", "living_benefit"], False)
        for rule in RULES[1:]:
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
    """All the rows of `State`."""
    write_opening_rows(page, terms, live, range(STATE_ROWS))


def write_opening_rows(page: Floats, terms: Terms, live: Floats, rows: range) -> None:
    """Spare lanes start with nothing, and so pay and charge nothing."""
    for row in rows:
        store(page[row], terms[State._fields[row]] * load(live))


def _read(page: Floats) -> Amounts:
    return {name: load(page[row]) for row, name in enumerate(State._fields)}


def _write(page: Floats, amounts: Amounts, names: Any) -> None:
    for name in names:
        store(page[State._fields.index(name)], amounts[name])


def _apply(rule: Any, terms: Terms, step: Step, amounts: Amounts) -> Amounts:
    policy = SimpleNamespace(**amounts)
    rule(policy, terms, step)
    for name in vars(policy).keys() - amounts.keys():
        raise AttributeError(f"The rule {rule.__name__} sets {name}: add it to State or Flows.")
    return vars(policy)


def _pick(kind: Any, amounts: Amounts) -> Any:
    return kind(*(amounts[name] for name in kind._fields))
