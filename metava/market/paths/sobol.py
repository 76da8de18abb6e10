"""From scrambled Sobol points to normals. Arrays end with the paths, in whole lanes.

The points are those of SciPy's `qmc.Sobol`, whose import alone takes longer than 8,000 paths.
"""

from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np
import scipy
from numpy.polynomial import Polynomial
from scipy.special import ndtri

from metava._types import Floats, Ints
from metava.lanes.jit import lean_kernel
from metava.lanes.vectors import WIDTH, align_stack, aligned, fill, load, padded, store

BITS = 18
"""Scrambling costs the cube of this. The direction numbers need 18; chance fills in the rest."""
_TABLE = Path(scipy.__file__).parent / "stats" / "_sobol_direction_numbers.npz"
_PLACES = 2 ** np.arange(BITS, dtype=np.uint32)
_CELLS, _TAIL_CELLS, _TERMS = 4096, 40, 7
_MARGIN = 2.0**-30
_AT_ONCE = 4


def scores(
    coordinate: Ints, counts: list[int], scrambler: np.random.Generator, rng: np.random.Generator
) -> Iterator[Floats]:
    """One scramble's points as normals, shaped (*coordinate.shape, paths), `counts` at a time.

    All the counts but the last are one power of two. `rng` gives the bits beyond `BITS`.
    """
    shift, numbers = _scrambled(coordinate.size, sum(counts).bit_length(), scrambler)
    # A point is linear in its number's Gray code, so every piece is the first one, shifted.
    pattern = np.array([_point(numbers, number) for number in range(counts[0])]).T.copy()
    rows, tails = np.argsort(coordinate, axis=None), np.empty(pattern.size, np.int64)
    for number, count in enumerate(counts):
        start, found = (
            shift ^ _point(numbers, number * counts[0]),
            aligned(len(rows), padded(count)),
        )
        fine = rng.random((count, len(rows)))
        listed = tails[: _invert(start, pattern, fine, rows, _series(), found, tails)]
        found.reshape(-1)[listed] = ndtri(found.reshape(-1)[listed])
        yield found.reshape(*coordinate.shape, -1)


def add_waves(amplitudes: Floats) -> Floats:
    """The steps of random walks, from the amplitudes of their principal components.

    Both are (walks, steps, paths). This sine transform is a plain product of matrices: its length,
    721, suits no fast one.
    """
    walks, steps, paths = amplitudes.shape
    waves = _waves(steps)
    increments = aligned(walks, len(waves), paths)
    _multiply(waves, amplitudes, increments)
    return increments[:, :steps]


@cache
def direction_numbers(dimensions: int) -> np.ndarray:
    """Joe and Kuo's, from SciPy's table: (dimensions, BITS)."""
    if not _TABLE.exists():  # It is no public part of SciPy. This way is, and is slow.
        from scipy.stats import qmc

        sequence = qmc.Sobol(dimensions, scramble=False, bits=BITS).fast_forward(1)
        points = [sequence.fast_forward(int(place) - 1).random() for place in _PLACES]
        return (np.vstack(points).T * 2**BITS).astype(np.uint32)
    with np.load(_TABLE) as table:
        polynomial, numbers = table["poly"][:dimensions], table["vinit"][:dimensions, :BITS]
    degree, rows = np.log2(polynomial).astype(int), np.arange(dimensions)
    for bit in range(1, BITS):
        new = numbers[rows, np.maximum(bit - degree, 0)]
        for back in range(1, bit + 1):
            present = (polynomial >> np.maximum(degree - back, 0)) & (back <= degree)
            new ^= present * (numbers[:, bit - back] << back)
        numbers[:, bit] = np.where(bit < degree, numbers[:, bit], new)
    numbers[0] = 1
    return (numbers * _PLACES[::-1]).astype(np.uint32)


def _scrambled(dimensions: int, bits: int, rng: np.random.Generator) -> tuple[Ints, Ints]:
    """A random shift, and the first direction numbers times random triangular matrices."""
    shift = rng.integers(2, size=(dimensions, BITS), dtype=np.uint32) @ _PLACES
    leading = _PLACES[::-1]
    matrices = rng.integers(2, size=(dimensions, BITS, BITS), dtype=np.uint32) @ leading
    matrices = matrices & ~(leading - 1) | leading
    overlaps = direction_numbers(dimensions)[:, :bits, None] & matrices[:, None]
    return shift, (np.bitwise_count(overlaps) & 1) @ leading


def _point(numbers: Ints, number: int) -> Ints:
    gray = number ^ number >> 1
    return np.bitwise_xor.reduce(numbers[:, gray & _PLACES[: numbers.shape[1]] > 0], axis=1)


@cache
def _series() -> Floats:
    """Taylor's coefficients of `ndtri` about the middle of each cell, in a cell's widths."""
    x = ndtri((np.arange(_CELLS) + 0.5) / _CELLS)
    slope = np.sqrt(2 * np.pi) * np.exp(x**2 / 2) / _CELLS
    terms, factor = [x], Polynomial([1])
    for order in range(1, _TERMS):
        terms.append(factor(x) * slope**order)
        factor = (factor.deriv() + Polynomial([0, order]) * factor) / (order + 1)
    return np.column_stack(terms)


@lean_kernel
def _invert(
    start: Ints, pattern: Ints, fine: Floats, rows: Ints, series: Floats, found: Floats, tails: Ints
) -> int:
    """`ndtri` to rounding. In the tails it leaves the point, and lists it. Returns their number."""
    count = 0
    for dimension in range(len(start)):
        row = found[rows[dimension]]
        for path in range(len(fine)):
            within = _MARGIN + (1 - 2 * _MARGIN) * fine[path, dimension]
            scaled = ((start[dimension] ^ pattern[dimension, path]) + within) * (_CELLS / 2**BITS)
            cell = np.uint32(scaled)
            if _TAIL_CELLS <= cell < _CELLS - _TAIL_CELLS:
                offset, score = scaled - cell - 0.5, series[cell, _TERMS - 1]
                for order in range(_TERMS - 2, -1, -1):
                    score = score * offset + series[cell, order]
                row[path] = score
            else:
                row[path], tails[count] = scaled / _CELLS, rows[dimension] * len(row) + path
                count += 1
    return count


@cache
def _waves(steps: int) -> Floats:
    odd, length = np.arange(1, 2 * steps, 2), 2 * steps + 1
    angles = np.outer(odd, odd) % (4 * length) * np.pi / (2 * length)
    return np.pad(2 * np.cos(angles) / np.sqrt(length), [(0, -steps % _AT_ONCE), (0, 0)])


@lean_kernel
def _multiply(waves: Floats, amplitudes: Floats, increments: Floats) -> None:
    align_stack()
    for walk in range(len(amplitudes)):
        for lane in range(0, amplitudes.shape[2], WIDTH):
            for step in range(0, len(waves), _AT_ONCE):
                a = b = c = d = fill(0.0)
                for wave in range(amplitudes.shape[1]):
                    amplitude = load(amplitudes[walk, wave][lane:])
                    a += waves[step, wave] * amplitude
                    b += waves[step + 1, wave] * amplitude
                    c += waves[step + 2, wave] * amplitude
                    d += waves[step + 3, wave] * amplitude
                store(increments[walk, step][lane:], a)
                store(increments[walk, step + 1][lane:], b)
                store(increments[walk, step + 2][lane:], c)
                store(increments[walk, step + 3][lane:], d)
