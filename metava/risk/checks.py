"""Checks that the risk models share."""

import numpy as np
from numpy.typing import ArrayLike

from metava._types import Floats
from metava.errors import InputError, warn

THIN_TAIL = 10
"""With fewer paths than this in the tail, its standard errors cannot be trusted."""


def simulated(losses: ArrayLike, dimensions: int) -> Floats:
    """`losses` as finite floats with a row for each path."""
    try:
        array = np.asarray(losses, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"The losses must be numbers: {error}.") from None
    if array.ndim != dimensions or len(array) < 2 or not array.size:
        layout = "one for each path" if dimensions == 1 else "a table of paths by parts"
        raise InputError(
            f"The losses have the shape {array.shape}. Give {layout}, on at least 2 paths."
        )
    if not np.isfinite(array).all():
        path = np.argwhere(~np.isfinite(array))[0, 0]
        raise InputError(f"The loss on path {path}, counting from 0, is missing or infinite.")
    return array


def tail_paths(paths: int, level: float) -> float:
    """How many paths lie beyond the confidence level; not always a whole number."""
    if not 0 < level < 1:
        raise InputError(f"level is {level:g}; it must be between 0 and 1. Write 95% as 0.95.")
    tail = round((1 - level) * paths, 6)  # 1 - 0.995 is not exactly 0.005.
    if tail < 1:
        raise InputError(
            f"None of {paths:,} paths lies beyond the level {level:.10g}. "
            "Use more paths or a lower level."
        )
    return tail


def warn_of_thin_tail(paths: int, level: float) -> None:
    """Say so if too few paths lie beyond the level."""
    if (tail := tail_paths(paths, level)) < THIN_TAIL:
        warn(
            f"The tail beyond the level {level:.10g} holds only {tail:.3g} of the {paths:,} paths, "
            "so its figures and their standard errors are rough. Use more paths."
        )
