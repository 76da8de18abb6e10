"""How each file was read, for `metava check`. What may change a result is a warning instead."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_NOTES: ContextVar[dict[str, list[str]]] = ContextVar("notes")


def note(source: object, fact: str) -> None:
    """Record a sentence about a file, if anyone is taking notes."""
    facts = _NOTES.get({}).setdefault(str(source), [])
    if fact not in facts:
        facts.append(fact)


@contextmanager
def taking_notes() -> Iterator[dict[str, list[str]]]:
    """The notes made in the block, by file."""
    notes: dict[str, list[str]] = {}
    token = _NOTES.set(notes)
    try:
        yield notes
    finally:
        _NOTES.reset(token)
