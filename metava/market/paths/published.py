"""The random numbers behind Gan and Valdez's published results, rebuilt from their seed.

They come from the 32-bit words of MT19937, seeded the classic way.
"""

import numpy as np

from metava._types import Floats, Ints


class PublishedStream:
    """Uniforms, integers and normals, drawn in turn from one sequence of words."""

    def __init__(self, seed: int) -> None:
        self._state = np.random.RandomState(seed)

    def uniforms(self, count: int) -> Floats:
        """Each takes the top 26 bits of two words."""
        high, low = (self._words(2 * count) >> 6).reshape(count, 2).T
        return (high * 2.0**26 + low) / 2.0**52

    def normals(self, count: int) -> Floats:
        """Box-Muller pairs, cosine first. An odd count uses up its last pair."""
        u, v = self.uniforms(count + count % 2).reshape(-1, 2).T
        radius, angle = np.sqrt(-2 * np.log(v)), 2 * np.pi * u
        return np.column_stack([radius * np.cos(angle), radius * np.sin(angle)]).ravel()[:count]

    def integer(self, bound: int) -> int:
        """A whole number below `bound`, which must not be a power of two."""
        while True:
            bits = int(self._words(1)[0]) >> 1
            if bits - bits % bound + bound - 1 < 2**31:
                return bits % bound

    def _words(self, count: int) -> Ints:
        return self._state._bit_generator.random_raw(count)
