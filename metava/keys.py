"""Keys checked by pydantic against a dataclass's annotations, with errors in the user's terms.

Pydantic is imported only to check, so a command that reads no TOML file does not wait for it.
"""

import datetime
import json
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, is_dataclass, make_dataclass
from functools import cache
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args, get_origin, get_type_hints

from metava.errors import InputError, suggest

T = TypeVar("T")

_UNKNOWN = "unexpected_keyword_argument"
_EXPECTED = {
    "int": "a whole number",
    "float": "a number",
    "finite": "a number",
    "bool": "true or false",
    "string": "text in quotes",
    "tuple": "a list in [brackets]",
    "dict": "a table of keys",
    "dataclass": "a table of keys",
}
"""By the first word of pydantic's type of error."""


def beside(path: str | os.PathLike[str], name: str) -> Path:
    """The file that the TOML file `path` means by `name`, which may be written as on Windows."""
    return Path(path).parent / os.path.expanduser(name.replace("\\", "/"))  # noqa: PTH111


@dataclass(frozen=True)
class _Limit:
    """For `Annotated`. `fault` says what is wrong with a value, to follow its key."""

    fault: Callable[[Any], str | None]

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> Any:
        from pydantic_core import PydanticCustomError, core_schema

        def check(value: T) -> T:
            if fault := self.fault(value):
                raise PydanticCustomError("limit", "{fault}", {"fault": fault})
            return value

        return core_schema.no_info_after_validator_function(check, handler(source))


def between(low: float, high: float, cure: str = "") -> _Limit:
    """A number's limits, which it may reach."""
    limits = f"it must be between {low:,.10g} and {high:,.10g}. {cure}".rstrip()
    return _Limit(lambda value: None if low <= value <= high else f"is {value:,.10g}; {limits}")


def such_that(holds: Callable[[Any], bool], cure: str) -> _Limit:
    """Any other limit."""
    return _Limit(lambda value: None if holds(value) else f"cannot be {json.dumps(value)}. {cure}")


def one_of(*choices: object) -> _Limit:
    """As `Literal`, under which pydantic would take true for 1."""

    def fault(value: object) -> str | None:
        cure = suggest(value if isinstance(value, str) else "", map(str, choices))
        return None if value in choices else f"cannot be {value!r}. {cure}"

    return _Limit(fault)


@dataclass(frozen=True)
class _FromText:
    """For `Annotated`: in a file, text that `convert` takes after the file's path."""

    expected: str
    convert: Callable[[Any, str], object]

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> Any:
        from pydantic_core import core_schema as schemas

        converted = schemas.with_info_after_validator_function(
            lambda text, info: self.convert(info.context, text), schemas.str_schema(min_length=1)
        )
        worded = schemas.custom_error_schema(converted, "text", custom_error_message=self.expected)
        return schemas.json_or_python_schema(worded, schemas.any_schema())


File = Annotated[Path, _FromText("a file name in quotes", beside)]
"""Relative to the TOML file that names it."""
Day = Annotated[
    datetime.date,
    _FromText("a date like 2014-06-11", lambda _, text: datetime.date.fromisoformat(text)),
]


def build(cls: type[T], table: Mapping[str, Any], path: str | os.PathLike[str] = "") -> T:
    """The dataclass `cls` from the keys of the file `path`."""
    # Only from JSON does strict pydantic take a table for a dataclass, and a list for a tuple.
    text = json.dumps({"table": table}, default=str)
    with _explained(cls, table) as model:
        return model.model_validate_json(text, strict=True, context=path).table


def check_keys(instance: Any, prefix: str = "") -> Mapping[str, Any]:
    """Refuse a dataclass that was built with bad values. Returns them in their fields' types."""
    with _explained(_bare(instance.__class__), vars(instance), prefix) as model:
        return vars(model(table=vars(instance)).table)


@cache
def _model(cls: Any) -> Any:
    from pydantic import ConfigDict, create_model

    # A plain dataclass takes its configuration from a model around it.
    config = ConfigDict(extra="forbid", allow_inf_nan=False)
    return create_model("Keys", __config__=config, table=(cls, ...))


@cache
def _bare(cls: Any) -> type:
    """Its fields alone, so that its `__post_init__` may call `check_keys`."""
    return make_dataclass(cls.__name__, get_type_hints(cls, include_extras=True).items())


@contextmanager
def _explained(cls: Any, table: Mapping[str, Any], prefix: str = "") -> Iterator[Any]:
    from pydantic import ValidationError

    try:
        yield _model(cls)
    except ValidationError as failure:
        raise InputError(_message(failure.errors(), cls, table, prefix)) from None


def _message(errors: list[Any], cls: Any, table: Mapping[str, Any], prefix: str) -> str:
    """The first error as ours: the key, what is wrong and the cure."""
    errors.sort(key=lambda error: error["type"] != _UNKNOWN)  # A misspelt key is also missing.
    found = [(*_follow(error["loc"][1:], table), error) for error in errors]
    # Each member of a union has an error, and the one that got furthest was meant.
    found = [one for one in found if one[0][: len(found[0][0])] == found[0][0]]
    place, value, error = max(found, key=lambda one: (len(one[0]), one[2]["type"] == "missing"))
    here = [other for at, _, other in found if at == place]
    key, kind, last = prefix + _dotted(place), error["type"], error["loc"][-1]
    if kind == "value_error":  # From a `__post_init__`.
        return str(error["ctx"]["error"])
    if kind == "limit":
        return f"{key} {error['msg']}"
    if kind == _UNKNOWN:
        cure = _home(cls, place) or suggest(last, _keys_at(cls, place[:-1]))
        return f"unknown key {key!r}. {cure}"
    if kind == "missing" and isinstance(last, str):
        return f"the key {_dotted([*place, last])!r} is missing. Add it."
    if kind in ("missing", "too_long"):
        count = len(value) + len(here) if kind == "missing" else error["ctx"]["max_length"]
        return f"{key} must be a list of {count} values, not {value!r}."
    if kind == "dataclass_type" and (home := _home(cls, place)):
        return f"{key} = ... is out of place. {home}"
    return f"{key} must be {' or '.join(map(_expected, here))}, not {value!r}."


def _expected(error: Any) -> str:
    if error["type"] == "literal_error":
        return "one of " + error["ctx"]["expected"].replace(" or ", ", ")
    return _EXPECTED.get(error["type"].partition("_")[0], error["msg"])


def _follow(steps: tuple[Any, ...], value: Any) -> tuple[list[Any], Any]:
    """Those of an error's steps that lead into the data, and what they lead to."""
    place = []
    for step in steps:
        with suppress(LookupError, TypeError):
            value = value[step]
            place.append(step)
    return place, value


def _dotted(place: list[Any]) -> str:
    return "".join(f"[{at + 1}]" if isinstance(at, int) else f".{at}" for at in place)[1:]


def _keys_of(hint: Any) -> dict[str, Any]:
    """The annotations of the dataclass in a hint, if it has one."""
    if is_dataclass(hint):
        return get_type_hints(hint)
    return next(filter(None, map(_keys_of, get_args(hint))), {})


def _keys_at(cls: Any, place: list[Any]) -> dict[str, Any]:
    keys = _keys_of(cls)
    for step in place:
        keys = _keys_of(keys.get(step)) or keys
    return keys


def _home(cls: Any, place: list[Any]) -> str:
    """The cure for a key that belongs in one of the tables beside it."""
    for name, hint in _keys_at(cls, place[:-1]).items():
        if get_origin(hint) not in (dict, tuple) and place[-1] in _keys_of(hint):
            return f"It belongs under [{_dotted([*place[:-1], name])}]."
    return ""
