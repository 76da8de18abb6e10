"""The samplers by name, and the checks that every sampler's input and output go through."""

import importlib
import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any, Protocol

import numpy as np
import pandas as pd

from metava._types import Floats, Ints, Seed
from metava.compute import plugins as _plugins
from metava.errors import InputError, look_up
from metava.sampling.rounds import Rounds, takes


class Sampler(Protocol):
    """The form of a function that chooses representative contracts.

    It returns the positions of `size` distinct rows, the same ones for the same seed. Numeric
    columns of `features` are numbers, already scaled; the others are categories. It may return
    `(rows, weights)`, where a weight is the number of contracts that its row stands for.

    It may name two more keywords. `money` is each contract's account value plus benefit base, for
    all its policies. With `labels` it works in rounds: it gets a DataFrame of the targets of its
    rows so far, indexed by position and at first empty, and returns the next rows. It is called
    again, with the same seed, until it has returned `size` rows in all, or returns none.

    Examples:
        >>> import numpy as np
        >>> import metava
        >>> def evenly(features, size, *, seed):
        ...     return np.arange(size) * len(features) // size
        >>> metava.select("data/inforce.csv", size=5, sampler=evenly)["recordID"].tolist()
        [1, 39, 77, 115, 153]
    """

    def __call__(
        self, features: pd.DataFrame, size: int, *, seed: Seed
    ) -> Ints | tuple[Ints, Floats]: ...


@dataclass(frozen=True)
class _BuiltIn:
    """The `sample` function of a module of this package, which is imported on first use."""

    module: str

    @property
    def _sample(self) -> Any:
        return importlib.import_module(f"metava.sampling.{self.module}").sample

    @property
    def __signature__(self) -> inspect.Signature:
        """Its function's, with `seed` in the place of `rng`."""
        features, size, rng, *others = inspect.signature(self._sample).parameters.values()
        seed = rng.replace(name="seed", kind=rng.KEYWORD_ONLY)
        return inspect.Signature([features, size, seed, *others])

    def __call__(self, features: pd.DataFrame, size: int, *, seed: Seed, **others: Any) -> Any:
        _check_request(features, size, seed)
        if size == len(features) and not others:
            return np.arange(size)
        answer = self._sample(features, int(size), np.random.default_rng(seed), **others)
        return answer if isinstance(answer, tuple) else np.sort(answer)


SAMPLERS: Mapping[str, Sampler] = {
    "random": _BuiltIn("stratified"),
    "tfcm": _BuiltIn("tfcm"),
    "kmeans": _BuiltIn("kmeans"),
    "hkmeans": _BuiltIn("hkmeans"),
    "kprototypes": _BuiltIn("kprototypes"),
    "lhs": _BuiltIn("lhs"),
    "clhs": _BuiltIn("clhs"),
    "active": _BuiltIn("active"),
    "balanced": _BuiltIn("balanced"),
}
"""The built-in samplers, by name. `select` describes them.

Examples:
    >>> from metava.sampling import SAMPLERS
    >>> list(SAMPLERS)
    ['random', 'tfcm', 'kmeans', 'hkmeans', 'kprototypes', 'lhs', 'clhs', 'active', 'balanced']
"""


def select(
    features: pd.DataFrame,
    size: int,
    sampler: str | Sampler,
    *,
    seed: Seed = 0,
    labels: pd.DataFrame | None = None,
    money: Floats | None = None,
) -> Ints:
    """Choose `size` distinct rows to represent a table. Returns their positions, in rising order.

    `metava.select` does this for a portfolio, and makes the features itself.

    Args:
        features: A row for each contract. Numeric columns are numbers, which should be on
            comparable scales; the others are categories.
        sampler: `random`, stratified by product; `tfcm`, the truncated fuzzy c-means of Gan and
            Valdez (2017b); `kmeans`, hierarchical `hkmeans` or `kprototypes`; a Latin hypercube,
            `lhs` or conditioned `clhs`; `active`, in rounds; `balanced`; an import path such as
            `mine:choose`; or a `Sampler`.
        labels: Every row's targets, for a sampler in rounds. It is shown only those it asks for.
        money: Each row's size, for a sampler that takes it. By default they are equal.

    Examples:
        The middle of each cluster:

        >>> import pandas as pd
        >>> from metava.sampling import select
        >>> features = pd.DataFrame({"moneyness": [0.7, 0.8, 0.9, 1.4, 1.5, 1.6]})
        >>> select(features, 2, "kmeans").tolist()
        [1, 4]
    """
    rounds = start(features, size, sampler, seed, money)
    if labels is None:
        refuse_rounds(sampler, "Give `labels`.")
        labels = features[[]]
    elif len(labels) != len(features):
        raise InputError(f"labels must have all {len(features):,} rows, not {len(labels):,}.")
    while len(rounds.ask(labels.iloc[rounds.rows])):
        pass
    return np.sort(rounds.rows)


def start(
    features: pd.DataFrame, size: int, sampler: str | Sampler, seed: Seed, money: Floats | None
) -> Rounds:
    """A selection that is yet to be asked for its first rows."""
    function = resolve(sampler)
    _check_request(features, size, seed)
    if isinstance(
        getattr(function, "func", function), _BuiltIn
    ):  # So that its rounds draw on one stream.
        seed = np.random.default_rng(seed)
    return Rounds(function, _name(sampler), features, size, seed, money)


def refuse_rounds(sampler: str | Sampler, cure: str) -> None:
    """Where no labels can be had."""
    if takes(resolve(sampler), "labels"):
        raise InputError(
            f"The sampler {_name(sampler)} needs the values of each round of contracts before it "
            f"can choose the next. {cure}"
        )


def resolve(sampler: str | Sampler) -> Sampler:
    """The sampler that a name or an import path stands for."""
    found: Any = sampler
    if isinstance(sampler, str):
        is_path = ":" in sampler or "." in sampler
        found = _plugins.load(sampler) if is_path else look_up("sampler", sampler, SAMPLERS)
    try:
        others = {name: name for name in ("labels", "money") if takes(found, name)}
        inspect.signature(found).bind("features", "size", seed="seed", **others)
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


def _name(sampler: Any) -> str:
    sampler = getattr(sampler, "func", sampler)  # One with options is a `partial`.
    return sampler if isinstance(sampler, str) else getattr(sampler, "__name__", repr(sampler))
