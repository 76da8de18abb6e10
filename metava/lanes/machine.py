"""The back end's choices: the types of number in a lane, and how many lanes go together."""

import numpy as np

SINGLE, DOUBLE = np.dtype(np.float32), np.dtype(np.float64)
PRECISIONS: dict[str, np.dtype] = {"single": SINGLE, "double": DOUBLE}
WIDTH = 32
"""Lanes in a row. A row holds a tile's paths, and any lanes beyond those are spare."""
LINE = 64
"""Bytes in a cache line, and in the widest register."""
FLAGS = ("contract", "nsz", "nnan")
"""Liberties with the arithmetic: fused multiply-adds, and the sign of zero, and that no
NaN comes up. Nothing is added or multiplied in another order."""


def register_bytes(features: str) -> int:
    """In one of the widest registers of a processor with these LLVM features."""
    return LINE if "+avx512f" in features else LINE // 2
