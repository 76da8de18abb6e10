"""The back end's choices: the type of number in a lane, and how many lanes go together."""

import numpy as np

NUMBER = np.dtype(np.float64)
WIDTH = 32
"""Lanes in a row. A row holds a tile's paths, and any lanes beyond those are spare."""
LINE = 64
"""Bytes in a cache line, and in the widest register."""
FOLDED = LINE // NUMBER.itemsize
"""Lanes in that register: the partial sums that `accumulate` keeps, on any processor."""
FLAGS = ("contract", "nsz", "nnan")
"""Liberties with the arithmetic: fused multiply-adds, and the sign of zero, and that no
NaN comes up. Nothing is added or multiplied in another order."""


def register_lanes(features: str) -> int:
    """Lanes in one of the widest registers of a processor with these LLVM features."""
    return FOLDED if "+avx512f" in features else FOLDED // 2
