"""The one error and the one warning that metava raises on purpose, and their usual wordings."""

import difflib
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral
from typing import TypeVar

T = TypeVar("T")
_noted: ContextVar[list[str]] = ContextVar("noted")


class InputError(ValueError):
    """Bad input, as a `ValueError`. The message says where it is and how to cure it.

    Examples:
        >>> import metava
        >>> metava.Market(volatilities=[0.15, 0.2])
        Traceback (most recent call last):
        metava.errors.InputError: There are 5 indices and 2 volatilities; give one volatility, or
        one row of them, for each index.
    """


class MetavaWarning(UserWarning):
    """Something that you should know about a result that was still produced.

    Examples:
        A production run can stop at the first one:

        >>> import warnings
        >>> import metava
        >>> with warnings.catch_warnings(action="error", category=metava.MetavaWarning):
        ...     metava.age("data/inception.csv")
        Traceback (most recent call last):
        metava.errors.MetavaWarning: The accounts were aged on a simulated history.
        Give --history to use the real one.
    """


def warn(message: str) -> None:
    """Raise a `MetavaWarning`."""
    noted().append(message)
    warnings.warn(message, MetavaWarning, stacklevel=3)


@contextmanager
def noting() -> Iterator[None]:
    """Keep the block's warnings for `noted`, shown or not, and apart from any outer block's."""
    token = _noted.set([])
    try:
        yield
    finally:
        _noted.reset(token)


def noted() -> list[str]:
    """This thread's warnings so far in `noting`."""
    return _noted.get([])


def suggest(name: object, known: Iterable[str]) -> str:
    """The cure for an unknown name: the nearest known one, or else all of them."""
    by_lower_case = {option.lower(): option for option in known}
    close = difflib.get_close_matches(str(name).lower(), by_lower_case, n=1)
    if close:
        return f"Did you mean {by_lower_case[close[0]]!r}?"
    return f"Choose from: {', '.join(by_lower_case.values())}."


def look_up(kind: str, name: str, registry: Mapping[str, T]) -> T:
    """`registry[name]`, or an `InputError` that lists the choices."""
    if name not in registry:
        raise InputError(f"Unknown {kind} {name!r}. Choose from: {', '.join(registry)}.")
    return registry[name]


def whole_number(name: str, value: object, lowest: int, highest: int) -> int:
    """`value` as an int, or an `InputError` that states the limits."""
    if isinstance(value, Integral) and lowest <= int(value) <= highest:
        return int(value)
    raise InputError(
        f"{name} must be a whole number from {lowest:,} to {highest:,}, not {value!r}."
    )


def require(key: str, value: object, low: float, high: float, cure: str = "") -> None:
    """Refuse a number, or any of several, outside `low` to `high`."""
    import numpy as np  # Not above: `--help` loads this module.

    for number in np.ravel(np.asarray(value, dtype=float)):
        if not low <= number <= high:
            limits = f"it must be between {low:,.10g} and {high:,.10g}"
            raise InputError(f"{key} is {number:,.10g}; {limits}. {cure}".rstrip())


def refuse_newer(what: object, version: int, newest: int, cure: str = "Upgrade metava.") -> None:
    """Refuse what a later release stored, in a format that this one would misread."""
    if version > newest:
        raise InputError(
            f"{what} is in format {version}, but this metava reads formats up to {newest}. {cure}"
        )


@contextmanager
def located(where: object) -> Iterator[None]:
    """Put a file's name, or another place, in front of any `InputError` raised in the block."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}" if where else str(error)) from None
