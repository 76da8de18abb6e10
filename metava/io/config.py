"""TOML files read into frozen dataclasses, whose annotations say what each key may hold."""

import os
import re
import tomllib
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import asdict, is_dataclass
from pathlib import Path
from typing import Any, TypeVar

from metava._types import FilePath
from metava.errors import InputError, located, refuse_newer, warn
from metava.io.tables.text import WINDOWS, encoding_of, read_text, warn_of_code_page
from metava.keys import beside, build

T = TypeVar("T")

VERSION = 1
_PASTED = str.maketrans("\xa0\u201c\u201d\u2212", ' ""-')
"""What word processors and web pages put in place of spaces, quotes and minus signs."""


def read_config(path: FilePath, cls: type[T], as_written: Collection[str] = ()) -> T:
    """The dataclass `cls`, with the file's keys in place of its defaults.

    A table updates the default instance of its field. Under the keys `as_written`, 1.0 is not
    taken for the whole number: to scikit-learn the one may be a share, and the other a count.
    """
    document = read_toml(path)
    for key in document.keys() & as_written:
        document[key] = _parse(read_text(path), float)[key]
    for key, table in document.items():
        if isinstance(table, dict) and is_dataclass(default := vars(cls).get(key)):
            document[key] = asdict(default) | table  # type: ignore[arg-type]
    with located(path):
        return build(cls, document, path)


def read_toml(path: FilePath, *, if_empty: str = "") -> dict[str, Any]:
    """A file's keys but `version`. With `if_empty`, one that has none is refused with that cure."""
    text = read_text(path)
    try:
        document = _parse(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path}: this is not valid TOML: {error}. Text goes in straight quotes, numbers "
            "have a decimal point, and folders are separated by /."
        ) from None
    if not document and if_empty:
        raise InputError(f"{path} sets nothing. {if_empty}")
    if not document:
        warn(f"{path} sets nothing, so every default is used.")
    accented = re.search(r"\w*[^\0-\x7f]+\w*", str(document))  # Comments do not count.
    if accented and encoding_of(path) == WINDOWS:
        warn_of_code_page(path, accented[0])
    with located(path):
        _check_version(document.pop("version", VERSION))
    return document


def _parse(text: str, number: Callable[[str], float] | None = None) -> dict[str, Any]:
    with suppress(tomllib.TOMLDecodeError):
        return tomllib.loads(text, parse_float=number or _number)
    return tomllib.loads(text.translate(_PASTED), parse_float=number or _number)


def _number(text: str) -> float:
    """So that a count may be written 1e6."""
    return int(number) if (number := float(text)).is_integer() else number


def named_files(path: FilePath) -> list[Path]:
    """The existing files that any text in a TOML file names, which are inputs as much as it is."""

    def texts(value: Any) -> list[str]:
        if isinstance(value, dict | list):
            items = value.values() if isinstance(value, dict) else value
            return [text for item in items for text in texts(item)]
        return [value] if isinstance(value, str) else []

    with suppress(InputError, tomllib.TOMLDecodeError):
        paths = [beside(path, text) for text in texts(_parse(read_text(path)))]
        return [found for found in paths if os.path.isfile(found)]  # noqa: PTH113 (never raises)
    return []


def _check_version(version: object) -> None:
    if type(version) is not int or version < 1:
        raise InputError(f"version is {version!r}. Write version = {VERSION}, or leave it out.")
    refuse_newer("this file", version, VERSION)
