"""TOML files read into frozen dataclasses, whose annotations say what each key may hold."""

import dataclasses
import datetime
import math
import os
import re
import tomllib
import types
import typing
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal, TypeVar

from metava._types import FilePath
from metava.errors import InputError, located, refuse_newer, suggest, warn
from metava.io.tables.text import WINDOWS, encoding_of, read_text, warn_of_code_page

T = TypeVar("T")

VERSION = 1
_UNIONS = (typing.Union, types.UnionType)
_PASTED = str.maketrans("\xa0\u201c\u201d\u2212", ' ""-')
"""What word processors and web pages put in place of spaces, quotes and minus signs."""
_EXPECTED = {
    int: "a whole number",
    float: "a number",
    bool: "true or false",
    str: "text in quotes",
    Path: "a file name in quotes",
    datetime.date: "a date like 2014-06-11",
}


def read_config(path: FilePath, cls: type[T], *, if_empty: str = "") -> T:
    """The dataclass `cls`, with the file's keys in place of its defaults.

    A table updates the default instance of its field. A `Path` is relative to the file.
    With `if_empty`, a file that sets nothing is refused with that cure.
    """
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
        config: T = _build(cls, document, "", path, None)
    return config


def _parse(text: str) -> dict[str, Any]:
    with suppress(tomllib.TOMLDecodeError):
        return tomllib.loads(text)
    return tomllib.loads(text.translate(_PASTED))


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


def beside(path: FilePath, name: str) -> Path:
    """The file that the TOML file `path` means by `name`, which may be written as on Windows."""
    return Path(path).parent / os.path.expanduser(name.replace("\\", "/"))  # noqa: PTH111


def _check_version(version: object) -> None:
    if type(version) is not int or version < 1:
        raise InputError(f"version is {version!r}. Write version = {VERSION}, or leave it out.")
    refuse_newer("this file", version, VERSION)


def _build(cls: Any, table: dict[str, Any], prefix: str, path: FilePath, default: Any) -> Any:
    fields = {field.name: field for field in dataclasses.fields(cls) if field.init}
    hints = typing.get_type_hints(cls)
    values = {}
    for key, value in table.items():
        home = _home(key, list(fields), hints, prefix)
        if key not in fields:
            raise InputError(f"unknown key {prefix + key!r}. {home or suggest(key, fields)}")
        is_table = all(map(dataclasses.is_dataclass, _choices(hints[key])))
        if home and is_table and not isinstance(value, dict):
            raise InputError(f"{prefix + key} = ... is out of place. {home}")
        inner = _default(fields[key]) if default is None else getattr(default, key)
        values[key] = _convert(value, hints[key], prefix + key, path, inner)
    if default is not None:
        return dataclasses.replace(default, **values)
    for name, field in fields.items():
        if name not in values and _default(field) is dataclasses.MISSING:
            raise InputError(f"the key {prefix + name!r} is missing. Add it.")
    return cls(**values)


def _default(field: dataclasses.Field[Any]) -> Any:
    return (
        field.default if field.default_factory is dataclasses.MISSING else field.default_factory()
    )


def _home(key: str, known: list[str], hints: dict[str, Any], prefix: str) -> str:
    """The cure for a key that one of the `known` tables has."""
    for name in known:
        for hint in _choices(hints[name]):
            if key in getattr(hint, "__dataclass_fields__", ()):
                return f"It belongs under [{prefix}{name}]."
    return ""


def _choices(hint: Any) -> list[Any]:
    """The members of a union but None, which TOML cannot write."""
    members = typing.get_args(hint) if typing.get_origin(hint) in _UNIONS else [hint]
    return [member for member in members if member is not types.NoneType]


def _convert(value: Any, hint: Any, key: str, path: FilePath, default: Any = None) -> Any:
    """`value` as the first member of `hint` that fits it."""
    for choice in _choices(hint):
        origin, args = typing.get_origin(choice), typing.get_args(choice)
        if dataclasses.is_dataclass(choice) and isinstance(value, dict):
            start = default if isinstance(default, typing.cast(type, choice)) else None
            return _build(choice, value, f"{key}.", path, start)
        if origin is dict and isinstance(value, dict):
            return {
                name: _convert(item, args[1], f"{key}.{name}", path) for name, item in value.items()
            }
        if origin is tuple and isinstance(value, list):
            hints = args[:1] * len(value) if args[-1] is ... else args
            if len(hints) == len(value):
                return tuple(
                    _convert(item, hints[place], f"{key}[{place + 1}]", path)
                    for place, item in enumerate(value)
                )
        elif (scalar := _scalar(value, choice, path)) is not None:
            return scalar
    expected = " or ".join(map(_describe, _choices(hint)))
    raise InputError(f"{key} must be {expected}, not {value!r}.")


def _scalar(value: Any, hint: Any, path: FilePath) -> Any:
    """`value` as a `hint`, or None if it is not one."""
    if typing.get_origin(hint) is Literal:
        return next(
            (o for o in typing.get_args(hint) if (type(o), o) == (type(value), value)), None
        )
    if hint in (int, float) and type(value) in (int, float):
        with suppress(OverflowError):
            if math.isfinite(value) and (hint is float or value == int(value)):
                return hint(value)
        return None
    if hint is Path and isinstance(value, str) and value:
        return beside(path, value)
    if hint is datetime.date and isinstance(value, str):
        with suppress(ValueError):
            return datetime.date.fromisoformat(value)
    return value if hint is Any or type(value) is hint else None


def _describe(hint: Any) -> str:
    origin, args = typing.get_origin(hint), typing.get_args(hint)
    if origin is Literal:
        return f"one of {', '.join(map(repr, args))}"
    if origin is tuple:
        return "a list in [brackets]" if args[-1] is ... else f"a list of {len(args)} values"
    return _EXPECTED.get(hint, "a table of keys")
