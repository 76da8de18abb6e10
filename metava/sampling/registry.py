"""The samplers by name, and the checks that every sampler's input and output go through."""

import importlib
import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any, Protocol

import numpy as np
import pandas as pd

from metava._types import Ints, Seed
from metava.compute import plugins as _plugins
from metava.errors import InputError, look_up


class Sampler(Protocol):
    """The form of a function that chooses representative contracts.

    It returns the positions of `size` distinct rows, the same ones for the same seed. Numeric
    columns of `features` are numbers, already scaled; the others are categories.

    Examples:
        >>> import numpy as np
        >>> import metava
        >>> def evenly(features, size, *, seed):
        ...     return np.arange(size) * len(features) // size
        >>> metava.select("data/inforce.csv", size=5, sampler=evenly)["recordID"].tolist()
        [1, 39, 77, 115, 153]
    """

    def __call__(self, features: pd.DataFrame, size: int, *, seed: Seed) -> Ints: ...


@dataclass(frozen=True)
class _BuiltIn:
    """The `sample` function of a module of this package, which is imported on first use."""

    module: str

    def __call__(self, features: pd.DataFrame, size: int, *, seed: Seed) -> Ints:
        _check_request(features, size, seed)
        if size == len(features):
            return np.arange(size)
        sample = importlib.import_module(f"metava.sampling.{self.module}").sample
        return np.sort(sample(features, int(size), np.random.default_rng(seed)))


SAMPLERS: Mapping[str, Sampler] = {
    "random": _BuiltIn("stratified"),
    "tfcm": _BuiltIn("tfcm"),
    "kmeans": _BuiltIn("kmeans"),
    "hkmeans": _BuiltIn("hkmeans"),
    "kprototypes": _BuiltIn("kprototypes"),
    "lhs": _BuiltIn("lhs"),
    "clhs": _BuiltIn("clhs"),
}
"""The built-in samplers, by name. `select` describes them.

Examples:
    >>> from metava.sampling import SAMPLERS
    >>> list(SAMPLERS)
    ['random', 'tfcm', 'kmeans', 'hkmeans', 'kprototypes', 'lhs', 'clhs']
"""


def select(features: pd.DataFrame, size: int, sampler: str | Sampler, *, seed: Seed = 0) -> Ints:
    """Choose `size` distinct rows to represent a table. Returns their positions, in rising order.

    `metava.select` does this for a portfolio, and makes the features itself.

    Args:
        features: A row for each contract. Numeric columns are numbers, which should be on
            comparable scales; the others are categories.
        sampler: `random`, stratified by product; `tfcm`, the truncated fuzzy c-means of Gan and
            Valdez (2017b); `kmeans`, hierarchical `hkmeans` or `kprototypes`; a Latin hypercube,
            `lhs` or conditioned `clhs`; an import path such as `mine:choose`; or a `Sampler`.

    Examples:
        The middle of each cluster:

        >>> import pandas as pd
        >>> from metava.sampling import select
        >>> features = pd.DataFrame({"moneyness": [0.7, 0.8, 0.9, 1.4, 1.5, 1.6]})
        >>> select(features, 2, "kmeans").tolist()
        [1, 4]
    """
    function = resolve(sampler)
    _check_request(features, size, seed)
    name = sampler if isinstance(sampler, str) else getattr(sampler, "__name__", repr(sampler))
    return _checked_rows(function(features, size, seed=seed), size, len(features), name)


def resolve(sampler: str | Sampler) -> Sampler:
    """The sampler that a name or an import path stands for."""
    found: Any = sampler
    if isinstance(sampler, str):
        is_path = ":" in sampler or "." in sampler
        found = _plugins.load(sampler) if is_path else look_up("sampler", sampler, SAMPLERS)
    try:
        inspect.signature(found).bind("features", "size", seed="seed")
    except (TypeError, ValueError):
        raise InputError(
            f"{sampler!r} is not a sampler: it must be callable as sampler(features, size, seed=0)."
        ) from None
    return found


def _check_request(features: pd.DataFrame, size: int, seed: Seed) -> None:
    if not isinstance(features, pd.DataFrame):
        raise InputError(f"features must be a pandas DataFrame, not {type(features).__name__}.")
    if not isinstance(size, Integral) or not 1 <= size <= len(features):
        raise InputError(
            f"size must be a whole number from 1 to {len(features):,}, the number of contracts, "
            f"not {size!r}."
        )
    if not isinstance(seed, np.random.Generator) and not (isinstance(seed, Integral) and seed >= 0):
        raise InputError(f"seed must be a whole number from 0 up, or a Generator, not {seed!r}.")


def _checked_rows(answer: Any, size: int, count: int, name: str) -> Ints:
    rows = np.asarray(answer)
    if rows.ndim != 1 or rows.dtype.kind not in "iu":
        fault = f"{rows.dtype} values of shape {rows.shape}"
    elif len(rows) != size:
        fault = f"{len(rows):,} rows"
    elif rows.min() < 0 or rows.max() >= count:
        fault = f"positions from {rows.min():,} to {rows.max():,}"
    elif len(np.unique(rows)) < size:
        fault = f"only {len(np.unique(rows)):,} distinct rows"
    else:
        return np.sort(rows).astype(np.int64)
    raise InputError(
        f"The sampler {name} returned {fault}. It must return {size:,} distinct row positions, "
        f"as integers from 0 to {count - 1:,}."
    )
