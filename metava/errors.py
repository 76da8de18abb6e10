"""The one error and the one warning that metava raises on purpose."""

import difflib
import warnings
from collections.abc import Iterable, Mapping
from typing import TypeVar

T = TypeVar("T")


class InputError(ValueError):
    """Bad input. The message says where it is and how to cure it."""


class MetavaWarning(UserWarning):
    """Something that the user should know about a result that was still produced."""


def warn(message: str) -> None:
    """Raise a `MetavaWarning`."""
    warnings.warn(message, MetavaWarning, stacklevel=3)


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
