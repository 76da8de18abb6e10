"""The rules as code for the kernels: forward and back over a stretch, derived from their graphs.

Each rule becomes code alone, so the code grows with the rules and not with their combinations. Its
`if`s become branches, and its parameters stay numbers: one kernel serves every product. Each of the
kinds in `kinds.py` gets code of its own.

Kernels keep amounts on *pages*, which have a row of lanes for each and start with those of `State`.
"""

from collections.abc import Callable, Iterator
from functools import cache, partial, reduce, wraps
from operator import or_
from types import SimpleNamespace
from typing import Any

import numpy as np

from metava._types import Floats
from metava.engine.compiler.kinds import (
    DATE,
    EVENT,
    KINDS,
    LAPSING,
    MODERN_KINDS,
    ONE_STEP,
    assumed_in,
)
from metava.engine.compiler.rule_set import RuleSet
from metava.engine.contract.rules import SIGNS, Flows, Scenario, State, Step, Terms
from metava.lanes.adjoint import Amounts, pull_back
from metava.lanes.tracing import (
    each_way,
    in_parts,
    is_zero,
    line,
    loop,
    register,
    scratch,
    traced,
    when,
)
from metava.lanes.vectors import Lanes, fill, load, store

SCALE = State._fields.index("scale")


@cache
def _changes(rules: RuleSet, kind: int, case: int | None) -> tuple[str, ...]:
    return rules.changes(assumed_in(rules, kind, case))


class Assuming:
    """A record, with constants in place of some of its fields."""

    def __init__(self, fields: Any, assumed: dict[str, Any]) -> None:
        self._fields = fields
        vars(self).update(assumed)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._fields, name)

    __getitem__ = __getattr__


class Stretch:
    """The rules over one stretch, in a function that is `compiled`.

    A `blended` one has ramps for the jumps: see `rules._above`.

    Attributes:
        changes: The fields of the state that its steps may change.
    """

    def __init__(
        self, terms: Terms, steps: np.ndarray, stretch: Any, blended: bool = False
    ) -> None:
        self._rules = rules = RuleSet.of(terms)
        self._assumed = assumed_in(rules, stretch.kind, stretch.case)
        self.changes = _changes(rules, stretch.kind, stretch.case)
        self.length = 1 if stretch.kind in ONE_STEP else stretch.length
        self.terms = Assuming(terms, self._assumed | {"blended": blended})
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

    def record(self, page: Floats, scenario: Callable[[Any], Scenario], tape: Floats) -> None:
        """Go `forward` only for the tape."""
        for _ in self.forward(page, scenario, tape):
            pass

    def back(
        self,
        page: Floats,
        scenario: Callable[[Any], Scenario],
        tape: Floats,
        d_page: Floats,
        order: Iterator[Any] | None = None,
    ) -> Iterator[tuple[Any, Flows, Scenario]]:
        """Each step's number, its flows, and the value's slopes in its scenario.

        The state on `page`, and the slopes in it on `d_page`, move back to the stretch's start.
        Steps that change no state may be taken in any `order`.
        """
        last, d_now, changes = self._read(page), scratch(len(self._rules.state)), self.changes
        self._write(d_now, self._read(d_page), self.fields)
        moved: list[str] = []
        for number in order or loop(self.length, backward=bool(changes)):
            taped = self._read(tape[number])
            state = last | {name: taped[name] for name in changes}
            *befores, after = self._stages(number, state, scenario(number))
            slopes = met = dict.fromkeys(after, 0.0) | self._read(d_now) | SIGNS
            for rule, before in zip(self._rules.rules[::-1], befores[::-1], strict=True):
                applied = partial(_apply, rule, self.terms, self._step(number))
                slopes = each_way(pull_back, applied, before, slopes)
            moved = [name for name in self.fields if slopes[name] is not met[name]]
            self._write(d_now, slopes, moved)
            yield number, _pick(Flows, after), _pick(Scenario, slopes)
        self._write(d_page, self._read(d_now), moved)
        self._write(page, self._read(tape[0]), changes)

    def _step(self, number: Any) -> Step:
        return Assuming(self.steps[number], self._assumed)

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


def compiled(*kinds: int) -> Callable[[Callable[..., None]], Any]:
    """Make `function(terms, steps, stretch, ...)` for kernels, with code for these kinds or all."""

    def decorate(function: Callable[..., None]) -> Any:
        @wraps(function)
        def by_kind(terms: Terms, steps: np.ndarray, stretch: Any, *others: Any) -> None:
            def run(kind: int, case: int | None, terms: Terms) -> None:
                fields = {name: stretch[name] for name in ("start", "length", "page")}
                own = SimpleNamespace(kind=kind, case=case, **fields)
                # Modern rules hold more amounts, so fewer lanes fit in the registers.
                lanes = line() if kind in MODERN_KINDS else 4 * register()
                in_parts(lanes, function, terms, steps, own, *others)

            cases = range(len(RuleSet.of(terms).cases))
            for kind in kinds or range(len(KINDS)):
                is_kind, switches = stretch.kind == kind, KINDS[kind].switches
                # These steps are so cheap that a test for each of a user's rules would show.
                if kind == LAPSING and len(cases) > 1:
                    for case in cases:
                        when(is_kind & (terms.case == case), run, kind, case, terms)
                else:
                    when(is_kind, _switch, terms, switches, partial(run, kind, None))

        return traced(by_kind, large=True)

    return decorate


def _switch(terms: Terms, switches: tuple[str, ...], run: Callable[[Terms], None]) -> None:
    """Run on the terms, with code for each way that the switches can be set."""
    if not switches:
        return run(terms)
    for way in (False, True):
        is_so = np.where(terms[switches[0]], way, not way)
        when(is_so, _switch, Assuming(terms, {switches[0]: way}), switches[1:], run)


def _effects_in(kind: int) -> Callable[[Terms, Step], tuple[bool, bool]]:
    def effects(terms: Terms, step: Step) -> tuple[bool, bool]:
        """Whether a step changes the state or pays the living, and whether it moves money."""
        rules = RuleSet.of(terms)
        assumed = assumed_in(rules, kind) | {"blended": False}
        amounts = {name: fill(1.0) for name in (*rules.state, *Scenario._fields, *Flows._fields)}

        def note(rule: Any, so_far: Amounts) -> Amounts:
            after = _apply(rule, Assuming(terms, assumed), Assuming(step, assumed), amounts)
            return {name: after[name] is not amounts[name] or was for name, was in so_far.items()}

        written = dict.fromkeys([*State._fields, "account", "living_benefit"], False)
        for rule in rules.rules[1:]:
            written = each_way(note, rule, written)
        return reduce(or_, written.values()), written["account"]

    return traced(effects)


classic_effects, modern_effects = _effects_in(EVENT), _effects_in(DATE)


def net(flows: Flows) -> Lanes:
    """The present value of benefits less charges."""
    return sum(sign * getattr(flows, name) for name, sign in SIGNS.items())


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
    if unknown := vars(policy).keys() - amounts.keys():
        raise AttributeError(f"A rule sets {unknown.pop()}: add it to State or Flows.")
    return vars(policy)


def _pick(kind: Any, amounts: Amounts) -> Any:
    return kind(*(amounts[name] for name in kind._fields))
