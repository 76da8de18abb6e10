"""Checks of one key of a product or of behaviour, whether it came from a file or from Python."""

from collections.abc import Sequence
from numbers import Real

from metava.errors import InputError, require, suggest

FRACTION = "It is a yearly fraction: write 2% as 0.02."


def check_number(key: str, value: object, low: float, high: float, cure: str = "") -> None:
    """Refuse all but a number from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"{key} must be a number, not {value!r}.")
    require(key, value, low, high, cure)


def check_whole(key: str, value: int, high: int) -> None:
    """Refuse all but a whole number from 0 to `high`."""
    check_number(key, value, 0, high)
    if value % 1:
        raise InputError(f"{key} must be a whole number, not {value!r}.")


def check_choice(key: str, value: object, choices: Sequence[object]) -> None:
    """Refuse all but one of the choices."""
    if isinstance(value, bool) or value not in choices:
        near = value if isinstance(value, str) else ""
        raise InputError(f"{key} cannot be {value!r}. {suggest(near, map(str, choices))}")
