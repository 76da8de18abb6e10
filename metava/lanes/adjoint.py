"""Reverse-mode differentiation of straight-line arithmetic, on NumPy arrays or on traced code."""

from collections.abc import Callable
from typing import Any

import numpy as np

from metava.lanes.symbol import COMPARISONS, Symbol
from metava.lanes.tracing import is_zero

Amounts = dict[str, Any]

_SLOPES: dict[Any, Callable[..., tuple[Any, ...]]] = {
    np.add: lambda slope, a, b: (slope, slope),
    np.subtract: lambda slope, a, b: (slope, 0.0 - slope),
    np.multiply: lambda slope, a, b: (slope * b, slope * a),
    np.divide: lambda slope, a, b: (slope * (1 / b), slope * (1 / b) * ((0.0 - a) * (1 / b))),
    np.where: lambda slope, on, a, b: (0.0, np.where(on, slope, 0.0), np.where(on, 0.0, slope)),
}
"""From the slope in an operation's result, those in its operands."""


class _Watched(Symbol):
    """An amount that notes, in `history`, each operation that it takes part in."""

    def __init__(self, value: Any, history: list[Any]) -> None:
        self.value, self.history, self.slope = value, history, 0.0

    def apply(self, operation: Any, *operands: Any) -> Any:
        values = [x.value if isinstance(x, _Watched) else x for x in operands]
        if operation in COMPARISONS:
            return operation(*values)
        result = _Watched(operation(*values), self.history)
        self.history.append((result, operation, operands, values))
        return result


def pull_back(function: Callable[[Amounts], Amounts], before: Amounts, slopes: Amounts) -> Amounts:
    """The slopes in a function's inputs, at `before`, from the `slopes` in its results."""
    history: list[Any] = []
    inputs = {name: _Watched(value, history) for name, value in before.items()}
    for name, result in function(inputs).items():
        _credit(result, slopes[name])
    for result, operation, operands, values in reversed(history):
        if not is_zero(result.slope):
            for pair in zip(operands, _SLOPES[operation](result.slope, *values), strict=True):
                _credit(*pair)
    return {name: amount.slope for name, amount in inputs.items()}


def _credit(amount: Any, slope: Any) -> None:
    if isinstance(amount, _Watched):
        amount.slope = slope if is_zero(amount.slope) else amount.slope + slope
