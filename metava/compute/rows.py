"""Named tuples of arrays with a row for each contract, as the chunks of a portfolio are."""

from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from numpy.lib.recfunctions import repack_fields

from metava._types import Floats, Ints

T = TypeVar("T")


def take(arrays: T, rows: slice | Ints) -> T:
    """Some of the rows: views for a slice, and otherwise copies."""
    whole: Any = arrays
    if isinstance(whole, tuple):
        return type(whole)(*(take(array, rows) for array in whole))  # type: ignore[return-value]
    # On records, `take` is faster than an index.
    return whole[rows] if isinstance(rows, slice) else whole.take(rows, axis=0)


def content(array: np.ndarray) -> memoryview:
    """Its bytes, for a hash: without the padding of records, which a copy leaves to chance."""
    return np.ascontiguousarray(repack_fields(array)).view(np.uint8).data


def join(chunks: Sequence[T]) -> T:
    """All their rows in turn. An array that lacks another's last columns gets zeros there."""
    parts: Any = chunks
    first = parts[0]
    if len(parts) == 1:
        return first
    if isinstance(first, tuple):
        return type(first)(*map(join, zip(*parts, strict=True)))  # type: ignore[return-value]
    if isinstance(first, pd.Categorical):
        return pd.Categorical.from_codes(join([part.codes for part in parts]), dtype=first.dtype)
    if first.dtype.names:  # As bytes, which is faster and keeps the padding.
        return np.concatenate([part.view(np.uint8) for part in parts]).view(first.dtype)
    if len(widths := {part.shape[1] for part in parts if part.ndim == 2}) > 1:
        parts = [np.pad(part, [(0, 0), (0, max(widths) - part.shape[1])]) for part in parts]
    return np.concatenate(parts)  # type: ignore[return-value]


def add_up(places: Ints, count: int, *arrays: Floats) -> Floats:
    """The sums of the rows that share each of `count` places: (arrays, places, columns)."""
    width = arrays[0].shape[1]
    cells = (places.astype(int)[:, None] * width + np.arange(width)).ravel()
    sums = [np.bincount(cells, array.ravel(), count * width) for array in arrays]
    return np.array(sums, float).reshape(len(arrays), count, width)
