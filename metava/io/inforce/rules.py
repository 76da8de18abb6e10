"""A user's rules, from a Python file or as functions: checked, and traced to their graphs."""

import math
import os
import runpy
import traceback
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from numbers import Real
from typing import Any, TypeAlias

from metava._types import FilePath
from metava.errors import InputError, suggest
from metava.io.inforce.column_map import proper_name
from metava.io.notes import note
from metava.io.tables.header import key
from metava.io.tables.text import open_bytes
from metava.lanes.graph import Rule, RuleError, trace
from metava.portfolio.own_rules import MAX_STATE, READABLE, STAGES, STEP_FIELDS, Declared, OwnRule
from metava.portfolio.table import AMOUNTS

Rules: TypeAlias = FilePath | Sequence[Rule] | None
"""A Python file, or functions, marked by `metava.rules.rule`."""

_STARTS = [*AMOUNTS, "premium", "deathBase", "bonusBase", "withdrawalAmount"]
"""Of metava's own columns, those at which a state may start."""
_TAKEN = {*READABLE, *(name for names in STAGES.values() for name in names)}


def read_rules(source: Rules, products: Collection[str]) -> tuple[OwnRule, ...]:
    """In their order. A file is run, as any Python program is."""
    functions: Any = source or ()
    if isinstance(source, str | os.PathLike):
        with open_bytes(source), _blamed_on(os.fspath(source), None):
            found = runpy.run_path(os.fspath(source)).values()
        functions = [*dict.fromkeys(item for item in found if _is_marked(item))]
        if not functions:
            raise InputError(
                f"{source}: there is no rule. Mark each with @rule, from metava.rules."
            )
    elif callable(functions):
        functions = [functions]
    for function in functions:
        if not _is_marked(function):
            raise InputError(f"{function!r} is not a rule. Mark it with @rule, from metava.rules.")
    rules: list[OwnRule] = []
    for function in functions:
        with _blamed_on(function.__code__.co_filename, function.__code__.co_firstlineno):
            rules.append(_traced(function, _checked(function.declared, products, rules), rules))
        note("The rules", f"{rules[-1].name} applies to {', '.join(rules[-1].products)}.")
    return tuple(rules)


def _is_marked(item: object) -> bool:
    return isinstance(getattr(item, "__dict__", {}).get("declared"), Declared)


@contextmanager
def _blamed_on(file: str, line: int | None) -> Iterator[None]:
    """One message for whatever goes wrong, with the last line reached in the user's file."""
    try:
        yield
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        line = next((f.lineno for f in reversed(frames) if f.filename == file), line)
        problem = str(error)
        if isinstance(error, SyntaxError):
            line, problem = error.lineno, f"this is not valid Python: {error.msg}."
        elif not isinstance(error, RuleError):
            problem = f"{type(error).__name__}: {problem}.".replace("_StandIn", "amount or term")
        raise InputError(f"{file}{f', line {line}' if line else ''}: {problem}") from None


def _checked(declared: Declared, known: Collection[str], earlier: list[OwnRule]) -> Declared:
    products, after, terms, state = declared
    products = [products] if isinstance(products, str) else [*products]
    if not products:
        raise RuleError("products is empty. Name those that the rule applies to.")
    for name in products:
        if name not in known:
            raise RuleError(f"there is no product {name!r}. {suggest(name, known)}")
    if after not in STAGES:
        raise RuleError(f"there is no stage {after!r}. {suggest(after, STAGES)}")
    for name, start in [*terms.items(), *state.items()]:
        if not name.isidentifier() or name[0] == "_" or name in _TAKEN or proper_name(key(name)):
            raise RuleError(f"{name!r} is one of metava's own names, or no plain name. Rename it.")
        if name in state and isinstance(start, str):
            if proper_name(key(start)) not in (None, *_STARTS):
                raise RuleError(f"{name} cannot start at {start}, which is not an amount.")
        elif not (isinstance(start, Real) and math.isfinite(start)):
            raise RuleError(f"{name} is {start!r}. Give a number.")
    starts = {
        name: _column(start, [name, *terms]) if isinstance(start, str) else float(start)
        for name, start in state.items()
    }
    _check_names(terms, starts, products, earlier)
    return Declared(products, after, {name: float(x) for name, x in terms.items()}, starts)


def _column(heading: str, names: list[str]) -> str:
    """One spelling for a column, as `monthsLeft` and `months_left` are the same."""
    return proper_name(key(heading)) or next((n for n in names if key(n) == key(heading)), heading)


def _check_names(terms: Any, state: Any, products: list[str], earlier: list[OwnRule]) -> None:
    """A name is one column of the in-force file, and so means one thing for a product."""
    all_terms = {name for rule in earlier for name, _ in rule.terms} | {*terms}
    all_state = {name for rule in earlier for name, _ in rule.state} | {*state}
    names = [*all_terms, *all_state]
    for name in [*terms, *state]:
        if sum(key(other) == key(name) for other in names) > 1:
            raise RuleError(f"{name} is too like another term or state. Rename one.")
    if len(all_state) > MAX_STATE:
        raise RuleError(f"the rules may remember at most {MAX_STATE} amounts in all. Share some.")
    for rule in (rule for rule in earlier if {*rule.products} & {*products}):
        for name, start in rule.terms + rule.state:
            if {**terms, **state}.get(name, start) != start:
                raise RuleError(f"{name} is {start!r} in the rule {rule.name}. Give it the same.")


class _Limited:
    """`policy`, `terms` or `step`, with only the names that a rule may use."""

    def __init__(self, title: str, fields: Any, read: Sequence[str], write: Sequence[str]) -> None:
        vars(self).update(_title=title, _fields=fields, _read=read, _write=write)

    def __getattr__(self, name: str) -> Any:
        if name not in self._read:
            raise RuleError(f"{self._title} has no {name} here. {suggest(name, self._read)}")
        return getattr(self._fields, name)

    def __setattr__(self, name: str, amount: Any) -> None:
        if name not in self._write:
            allowed = ", ".join(self._write) or "nothing of it"
            raise RuleError(
                f"{self._title}.{name} cannot be changed at this stage, but only {allowed}. "
                "Choose another with after=, or remember an amount with state=."
            )
        setattr(self._fields, name, amount)


def _traced(function: Any, declared: Declared, earlier: list[OwnRule]) -> OwnRule:
    products, after, terms, state = declared
    changes = [*STAGES[after], *state]
    shared = [name for rule in earlier if {*products} <= {*rule.products} for name, _ in rule.state]
    amounts = [*dict.fromkeys([*READABLE, *changes, *shared])]

    def limited(policy: Any, own_terms: Any, step: Any) -> None:
        returned = function(
            _Limited("policy", policy, amounts, changes),
            _Limited("terms", own_terms, ["premium", *terms], ()),
            _Limited("step", step, STEP_FIELDS, ()),
        )
        if returned is not None:
            raise RuleError("a rule returns nothing. Set an amount, as in policy.account -= fee.")

    graph = trace(limited, ["step.anniversary", "step.last"], guards_division=True)
    pairs = tuple(terms.items()), tuple(state.items())
    return OwnRule(function.__name__, tuple(products), after, *pairs, graph, function)
