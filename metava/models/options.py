"""A model's options, checked before anything is valued or fitted."""

from collections.abc import Collection, Mapping
from math import isfinite
from typing import Any

from metava.errors import InputError, look_up, suggest

_COMMON = ("market", "catalogue", "seed")
_SHARES = ("subsample", "max_features")


def with_options(model: Any, options: Mapping[str, Any], fixed: Collection[str] = ()) -> Any:
    """`model`, with these options set. Those that are `fixed` belong to its name.

    metava's own models take one of their `choices`, or else a positive value of the default's kind.
    """
    if not options:
        return model
    defaults = model.get_params() if hasattr(model, "get_params") else {}
    known = [name for name in defaults if name not in (*_COMMON, *fixed)]
    for name, value in options.items():
        if name not in known:
            cure = suggest(name, known) if known else "It takes none."
            raise InputError(f"The model has no option {name!r}. {cure}")
        if name in getattr(model, "choices", ()):
            look_up(name, str(value), model.choices[name])
        elif type(model).__module__.startswith("metava.models."):
            _check_number(name, value, defaults[name])
    return model.set_params(**options)


def _check_number(name: str, value: Any, default: Any) -> None:
    several = isinstance(default, tuple) and isinstance(value, list | tuple) and len(value) > 0
    kinds = (int, float) if isinstance(default, float) else (int,)
    lowest = {"random_state": -1, "folds": 1}.get(name, 0)
    for item in value if several else [value]:
        if type(item) not in kinds or not (isfinite(item) and item > lowest):
            kind = "a number" if float in kinds else "a whole number"
            raise InputError(f"The option {name} must be {kind} above {lowest}, not {value!r}.")
        if name in _SHARES and item > 1:
            raise InputError(f"The option {name} is a share, so at most 1, not {value!r}.")
