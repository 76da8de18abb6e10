"""A user's rules, from a Python file or as functions: checked, and traced to their graphs."""

import math
import os
import runpy
import traceback
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from numbers import Real
from types import FunctionType
from typing import Any, TypeAlias

from metava._types import FilePath
from metava.errors import InputError, suggest
from metava.io.inforce.column_map import proper_name
from metava.io.notes import note
from metava.io.tables.header import key
from metava.io.tables.text import open_bytes
from metava.lanes.graph import Graph, Rule, RuleError
from metava.lanes.recorder import trace
from metava.portfolio.catalogue import Catalogue
from metava.portfolio.modern import used_by
from metava.portfolio.own_rules import (
    MARKED,
    MAX_STATE,
    READABLE,
    STAGES,
    STEP_FIELDS,
    Declared,
    OwnRule,
)
from metava.portfolio.table import AMOUNTS

Rules: TypeAlias = FilePath | Sequence[Rule] | None
"""A Python file, or functions, marked by `metava.rules.rule`."""

_STARTS = [*AMOUNTS, "premium", "deathBase", "bonusBase", "withdrawalAmount"]
"""Of metava's own columns, those at which a state may start."""
_TAKEN = {*READABLE, *(name for names in STAGES.values() for name in names)}


def read_rules(source: Rules, catalogue: Catalogue) -> tuple[OwnRule, ...]:
    """In their order. A file is run, as any Python program is."""
    if isinstance(source, str | os.PathLike):
        marked = _run(os.fspath(source))
    else:
        functions = [source] if callable(source) else source or ()
        for function in (function for function in functions if not _marks(function)):
            raise InputError(f"{function!r} is not a rule. Mark it with @rule, from metava.rules.")
        marked = [declared for function in functions for declared in _marks(function)]
    rules: list[OwnRule] = []
    for declared in marked:
        code = declared.function.__code__
        with _blamed_on(code.co_filename, code.co_firstlineno):
            rules.append(_traced(_checked(declared, catalogue, rules), catalogue, rules))
        note("The rules", f"{rules[-1].name} applies to {', '.join(rules[-1].products)}.")
    return tuple(rules)


def _run(path: str) -> list[Declared]:
    """The rules that a file defines, after any that it only imports."""
    defined: list[Declared] = []
    token = MARKED.set(defined)
    try:
        with open_bytes(path), _blamed_on(path, None):
            names = runpy.run_path(path)
    finally:
        MARKED.reset(token)
    defined = [one for one in defined if one.function.__code__.co_filename == path]
    named = {id(one): one for item in names.values() for one in _marks(item)}
    imported = [one for one in named.values() if not any(one is own for own in defined)]
    if not (marked := imported + defined):
        raise InputError(f"{path}: there is no rule. Mark each with @rule(...), from metava.rules.")
    return marked


def _marks(item: object) -> list[Declared]:
    return vars(item).get("declared", []) if isinstance(item, FunctionType) else []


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
        elif problem.startswith("rule() "):
            problem = 'write it like @rule(products=["NAME"], after="fees").'
        elif not isinstance(error, RuleError):
            problem = f"{type(error).__name__}: {problem}.".replace("_StandIn", "amount or term")
        raise InputError(f"{file}{f', line {line}' if line else ''}: {problem}") from None


def _checked(declared: Declared, known: Catalogue, earlier: list[OwnRule]) -> Declared:
    products, after, terms, state = declared[:4]
    if not (isinstance(terms, Mapping) and isinstance(state, Mapping)):
        raise RuleError('terms and state give each name a value, as in {"flat_fee": 5.0}.')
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
            if (column := proper_name(key(start))) not in (None, *_STARTS) or start in READABLE:
                raise RuleError(
                    f"{name} cannot start at {start}, which is not an amount of the in-force file, "
                    "such as gbAmt or premium."
                )
            if column != "premium" and not all(used_by(known.of(products)).get(column or "", [1])):
                raise RuleError(f"{name} cannot start at {start}, which not all its products have.")
        elif not (isinstance(start, Real) and math.isfinite(start)):
            raise RuleError(f"{name} is {start!r}. Give a number.")
    starts = {
        name: _column(start, [name, *terms]) if isinstance(start, str) else float(start)
        for name, start in state.items()
    }
    _check_names(terms, starts, products, earlier)
    defaults = {name: float(default) for name, default in terms.items()}
    return declared._replace(products=products, terms=defaults, state=starts)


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

    def __getitem__(self, name: str) -> Any:
        raise RuleError(f"write {self._title}.{name}, with a dot.")

    def __setattr__(self, name: str, amount: Any) -> None:
        if name not in (*self._read, *_TAKEN):
            getattr(self, name)  # A slip of spelling.
        if name not in self._write:
            allowed = ", ".join(self._write) or "nothing of it"
            raise RuleError(
                f"{self._title}.{name} cannot be changed at this stage, but only {allowed}. "
                "Choose another with after=, or remember an amount with state=."
            )
        setattr(self._fields, name, amount)


def _traced(declared: Declared, known: Catalogue, earlier: list[OwnRule]) -> OwnRule:
    from metava.engine.contract.rules import STEP  # Not above: reading a file needs no Numba.

    products, after, terms, state, written, variables = declared
    parts = None, written.__defaults__, written.__closure__
    function = FunctionType(written.__code__, written.__globals__ | variables, *parts)
    function.__kwdefaults__ = written.__kwdefaults__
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

    truths = [f"step.{name}" for name in STEP_FIELDS if STEP[name].kind == "b"]
    graph = trace(limited, truths, guards_division=True)
    _check_death_base(graph, products, known)
    pairs = tuple(terms.items()), tuple(state.items())
    return OwnRule(function.__name__, tuple(products), after, *pairs, graph, function)


def _check_death_base(graph: Graph, products: Sequence[str], known: Catalogue) -> None:
    """A product with one base has no other, so such a rule would quietly do nothing."""
    product, changed = known.of([*products]), "death_base" in graph.sets()
    lacking = ~product.own_death_base
    if (changed or "death_base" in graph.reads("policy")) and lacking.all():
        name = products[0]
    elif changed and (lacking & product.death_benefit).any():
        name = products[(lacking & product.death_benefit).argmax()]
    else:
        return
    raise RuleError(f"{name} has only one base, and so no policy.death_base. Use policy.base.")
