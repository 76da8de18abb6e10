"""The indices' returns, as a user gives them in `--moves`."""

from collections.abc import Sequence

import numpy as np

from metava._types import Floats
from metava.errors import InputError, require

Returns = Sequence[float] | Floats | None


def read_moves(moves: Returns, indices: Sequence[str]) -> Floats:
    """Each index's return, as a fraction, in the order of `indices`. None is no move.

    Examples:
        >>> read_moves([-0.03, 0], ["Equity", "Bonds"]).tolist()
        [-0.03, 0.0]
    """
    if moves is None:
        return np.zeros(len(indices))
    labels = list(getattr(moves, "keys", list)())
    if set(labels) == set(indices):  # A Series or a dict, whose order need not be the market's.
        moves = [moves[name] for name in indices]  # type: ignore[call-overload]
    elif any(isinstance(label, str) for label in labels):
        raise InputError(f"The moves are for {labels}, but the indices are {list(indices)}.")
    numbers = np.atleast_1d(moves)
    if numbers.shape != (len(indices),) or numbers.dtype.kind not in "iuf":
        raise InputError(
            f"Give --moves one number for each of the {len(indices)} indices, in this order: "
            f"{', '.join(indices)}. Write 0 for one that has not moved."
        )
    for name, move in zip(indices, numbers, strict=True):
        cure = "Moves are fractions: write a fall of 3% as -0.03."
        require(f"The move of {name!r} in --moves", move, -0.99, 2, cure)
    return numbers.astype(float)
