"""The kinds of *stretch*: a run of like steps in a contract's life.

A kind is some facts about the terms, the step and the state. Its code is the rules with those facts
as constants, and so lacks the rules that cannot act. The same facts decide which kind a step is.

A *classic* contract has only the papers' kinds of term, and its state changes only at *events*.
Any other is *modern*, and its state may change in every step.
"""

from collections.abc import Callable
from functools import cache
from math import inf
from typing import Any, NamedTuple

import numpy as np

from metava.engine.compiler.rule_set import RuleSet
from metava.engine.contract.rules import STEP, State, Step, Terms
from metava.lanes.jit import lean_inline, record
from metava.lanes.tracing import each_way, traced
from metava.portfolio.catalogue import Living, Reduction

Facts = dict[str, Any]

LONGEST = 12
STRETCH = record(
    ("kind", np.uint32),
    ("start", np.uint32),
    ("length", np.uint32),  # at most LONGEST, unless it only takes charges
    ("page", np.uint32),  # on a tape, which has one for each step that may change the state
)


class StretchKind(NamedTuple):
    """What holds in all of a stretch's steps."""

    given: Facts  # of every step that is a candidate
    tested: Facts  # what makes a candidate this kind
    switches: tuple[str, ...]  # terms that get code for each way, in place of branches


KINDS: list[StretchKind] = []


def _kind(given: Facts, tested: Facts, *switches: str) -> int:
    KINDS.append(StretchKind(given, tested, switches))
    return len(KINDS) - 1


def _false(names: str) -> Facts:
    return dict.fromkeys(names.split(), False)


MODERN = _false("classic shortfall_after_withdrawal")
_NO_ANNIVERSARY = _false("may_start partial annuitises exercises death_rolls_up")  # Only on those.
CLASSIC_ROWS = 3
"""The first so many fields of `State` are all that a classic contract has."""
CLASSIC = (
    {"classic": True, "cap": inf, "instalment": 1.0, "bonus": 0.0, "lapse_rate": 0.0}
    | {"on_withdrawal": Reduction.NONE, "death_on_withdrawal": Reduction.NONE}
    | _false("lifetime own_death_base ends_when_empty ratchet_after_withdrawal")
    | _false("death_grows mixed started fee_due death_fee_due")
    | _NO_ANNIVERSARY
    | dict.fromkeys(State._fields[CLASSIC_ROWS:], 0.0)
    | {"persistency": 1.0}
)
_NO_DATE = _false("anniversary grows death_grows defers renews last") | {"roll_up": 1.0}
NOTHING_DUE = _NO_DATE | _false("withdraws fee_due death_fee_due")

USUAL: Facts = {"by_path": False, "lapse_segments": 1, "lapse_all": 0}
"""Fixed rates, and curves of lapses with up to two points. Code for just that is a fifth faster."""

# A modern contract's steps.
DATE = _kind(MODERN, {})
PLAIN_DATE = _kind(MODERN, _false("may_start partial annuitises exercises renews defers"))
MONTH = _kind(MODERN | _NO_ANNIVERSARY, _NO_DATE)
LAPSING = _kind(MODERN | _NO_ANNIVERSARY, NOTHING_DUE)

# A classic contract's events.
_ANNIVERSARY = {"anniversary": True, "grows": True} | _false("defers renews last by_path")
_PAYS_OUT = {"withdraws": True, "moves_money": True, "living": Living.WITHDRAWAL}
_PAYS_OUT |= _false("shortfall_after_withdrawal")
EVENT = _kind(CLASSIC, {})
STEP_UP = _kind(CLASSIC, _ANNIVERSARY | _false("withdraws moves_money"), "death_benefit", "ratchet")
WITHDRAWAL = _kind(CLASSIC, _ANNIVERSARY | _PAYS_OUT, "death_benefit", "ratchet")

# Its other steps, if it has a death benefit. What falls due in them has no effect.
_IDLE = CLASSIC | NOTHING_DUE | {"death_benefit": True}
_ON_BASE = _false("by_path insures_balance")
QUIET = _kind(_IDLE, {})
ON_BALANCE = _kind(_IDLE, {"by_path": False, "insures_balance": True})
ON_BASE = _kind(_IDLE, _ON_BASE)
EARLY = _kind(_IDLE, _ON_BASE | {"early": True, "scale": 1.0, "charge_rate": 0.0})

CHARGES = len(KINDS)
"""Without a death benefit, they only take charges: linear in the funds, so they need no rule."""

# Each group goes from its general kind to its most special.
DATES = DATE, PLAIN_DATE
MODERN_KINDS = *DATES, MONTH, LAPSING
EVENTS = EVENT, STEP_UP, WITHDRAWAL
QUIET_KINDS = QUIET, ON_BALANCE, ON_BASE, EARLY
TAPED = MODERN_KINDS + EVENTS
ONE_STEP = DATES + EVENTS


def is_usual(terms: np.ndarray, curves: np.ndarray) -> bool:
    """Whether `USUAL` holds. It goes by all the products' curves, and so not by the book."""
    sources = (terms if name == "by_path" else curves for name in USUAL)
    return all((own[name] <= USUAL[name]).all() for own, name in zip(sources, USUAL, strict=True))


@lean_inline
def has_event(stretch: Any) -> bool:
    """Whether its steps may change the state, and so have pages on a tape."""
    return stretch.kind in TAPED


@cache
def assumed_in(rules: RuleSet, kind: int, case: int | None = None) -> Facts:
    """A kind's facts, with those that follow for these rules, and for one of their `cases`."""
    assumed = KINDS[kind].given | KINDS[kind].tested
    if kind not in MODERN_KINDS:  # No contract that a user's rule applies to is classic.
        assumed |= rules.guards_in(0) | dict.fromkeys(rules.own_state, 0.0)
    elif case is not None:
        assumed |= rules.guards_in(case)
    if kind not in ONE_STEP and not rules.moves_money(assumed):
        assumed["moves_money"] = False
    return assumed


def _chooser(kinds: tuple[int, ...]) -> Callable[[Terms, Step, bool], float]:
    def choose(terms: Terms, step: Step, early: bool) -> float:
        """The most special kind whose facts hold. It is `early` until money first moves."""

        def holds(name: str, fact: Any) -> bool:
            source = step if name in (STEP.names or ()) else terms
            found = early if name == "early" else source[name]
            return bool(found) is fact if isinstance(fact, bool) else bool(found == fact)

        def fits(kind: int) -> bool:
            return all(holds(*fact) for fact in KINDS[kind].tested.items())

        return each_way(lambda: {"kind": next(filter(fits, kinds[::-1]))})["kind"]

    return traced(choose)


modern_kind, event_kind, quiet_kind = map(_chooser, (MODERN_KINDS, EVENTS, QUIET_KINDS))
