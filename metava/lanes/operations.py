"""What a rule may do to amounts, besides arithmetic: on numbers, on lanes and while traced."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Real
from typing import Any

import numpy as np

_JUMP: ContextVar[Callable[[Any, Any], Any]] = ContextVar("jump")


def maximum(left: Any, right: Any) -> Any:
    """The larger of two amounts, path by path.

    Examples:
        >>> from metava.rules import maximum
        >>> maximum(100.0 - 120.0, 0.0)
        0.0
    """
    return _call("maximum", max, left, right)


def minimum(left: Any, right: Any) -> Any:
    """The smaller of two amounts, path by path.

    Examples:
        >>> from metava.rules import minimum
        >>> minimum(3.0, 5.0)
        3.0
    """
    return _call("minimum", min, left, right)


def where(condition: Any, if_true: Any, if_false: Any) -> Any:
    """Choose path by path, on a comparison at which the two are equal. For a jump, use `above`.

    Examples:
        >>> from metava.rules import where
        >>> account = 120.0
        >>> where(account > 100, 0.5 * (account - 100), 0.0)
        10.0
    """
    if isinstance(condition, Real | np.bool_):
        return if_true if condition else if_false
    return _call("where", None, condition, if_true, if_false)


def above(amount: Any, level: Any) -> Any:
    """1 where the amount is over the level, and else 0. The Greeks allow for that jump.

    Examples:
        >>> from metava.rules import above
        >>> 500 * above(120.0, 100.0)
        500.0
    """
    if jump := _JUMP.get(None):
        return jump(amount, level)
    return _call("above", lambda a, b: float(a > b), amount, level)


def everywhere(condition: Any) -> Any:
    """Whether a comparison holds on all the paths at hand, as it mostly should.

    An `if` may test it, but only to take a quicker way to the same amounts and slopes.
    """
    return _call("everywhere", bool, condition)


@contextmanager
def jumping(jump: Callable[[Any, Any], Any]) -> Iterator[None]:
    """In the block, `above` is this function."""
    token = _JUMP.set(jump)
    try:
        yield
    finally:
        _JUMP.reset(token)


def _call(name: str, on_numbers: Any, *operands: Any) -> Any:
    for operand in operands:
        if hasattr(operand, "recorder"):
            return operand.recorder.operate(name, *operands)
    if all(isinstance(operand, Real | np.bool_) for operand in operands):
        return on_numbers(*operands)
    from metava.lanes import vectors  # Not above: reading a portfolio needs no compiler.

    return getattr(vectors, name)(*operands)
