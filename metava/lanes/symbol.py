"""What stands in for numbers while a function is traced or differentiated."""

from typing import Any

import numpy as np

COMPARISONS = {np.greater: ">", np.greater_equal: ">=", np.less: "<", np.less_equal: "<="}
COMPARISONS |= {np.equal: "==", np.not_equal: "!="}
_ARITHMETIC = {np.add: "+", np.subtract: "-", np.multiply: "*", np.divide: "/", np.remainder: "%"}
SIGNS = _ARITHMETIC | COMPARISONS


class Symbol(np.lib.mixins.NDArrayOperatorsMixin):
    """A stand-in for numbers. Every operator on it, and `np.where`, ends in `apply`."""

    def apply(self, operation: Any, *operands: Any) -> Any:
        raise NotImplementedError

    def __array_ufunc__(self, operation: Any, _: str, *operands: Any, out: Any = None) -> Any:
        return self.apply(operation, *operands)

    def __array_function__(self, operation: Any, _: Any, operands: Any, __: Any) -> Any:
        return self.apply(operation, *operands)
