"""Standard normals for the index paths, in independent batches whose spread gives the error."""

from collections.abc import Callable, Iterator

import numpy as np

from metava._types import Floats, Ints
from metava.market.model import Market
from metava.market.published import PublishedStream
from metava.market.scenarios import blend

# Scrambling costs the cube of this. The direction numbers need 18, and chance fills in the rest.
_SOBOL_BITS = 18


def sobol(market: Market, batches: Ints, steps: int, seed: int, piece: int) -> Iterator[Floats]:
    """One scramble for each batch. The best coordinates go where the path varies most."""
    from scipy.fft import dct
    from scipy.special import ndtri
    from scipy.stats import qmc

    # The principal components of the whole path are those of time crossed with those of the
    # indices. A random walk's are cosine waves, so a cosine transform adds them up.
    waves = 2 * steps + 1
    time_spread = 1 / np.sin(np.arange(1, waves, 2) * np.pi / (2 * waves))
    _, index_spread, rotation = np.linalg.svd(market.loadings)
    largest = np.abs(rotation).argmax(axis=1, keepdims=True)
    rotation *= np.sign(np.take_along_axis(rotation, largest, axis=1))  # LAPACK's signs vary.
    by_variance = np.argsort(-np.outer(index_spread, time_spread), axis=None, kind="stable")
    coordinate = np.argsort(by_variance).reshape(-1, steps)

    for paths, rng in zip(batches, np.random.default_rng(seed).spawn(len(batches)), strict=True):
        sequence = qmc.Sobol(coordinate.size, bits=_SOBOL_BITS, rng=rng)
        for count in pieces([paths], piece):
            points = sequence.random(piece)[:count]
            points += rng.uniform(2.0**-30, 1 - 2.0**-30, points.shape) / 2**_SOBOL_BITS
            amplitudes = np.zeros((count, len(market.indices), waves))
            amplitudes[..., 1::2] = ndtri(points)[:, coordinate]
            increments = dct(amplitudes, type=3)[..., :steps] / np.sqrt(waves)
            yield blend(increments.transpose(0, 2, 1), rotation.T)


def random(market: Market, batches: Ints, steps: int, seed: int, piece: int) -> Iterator[Floats]:
    """NumPy's generator."""
    rng = np.random.default_rng(seed)
    for count in pieces(batches, piece):
        yield rng.standard_normal((count, steps, len(market.indices)))


def published(market: Market, batches: Ints, steps: int, seed: int, piece: int) -> Iterator[Floats]:
    """The authors' own numbers, by path, then step, then index. `steps` must be even."""
    stream, indices = PublishedStream(seed), len(market.indices)
    for count in pieces(batches, piece):
        yield stream.normals(count * steps * indices).reshape(count, steps, indices)


STREAMS: dict[str, Callable[[Market, Ints, int, int, int], Iterator[Floats]]] = {
    "sobol": sobol,
    "random": random,
    "published": published,
}
"""Each takes the paths in each batch, and yields normals (paths, steps, indices) in `pieces`.

`piece` is a power of two, which bounds the memory and changes no number.
"""


def pieces(batches: Ints | list[int], piece: int) -> list[int]:
    """The numbers of paths when each batch is cut into pieces of at most `piece`."""
    return [int(min(piece, size - start)) for size in batches for start in range(0, size, piece)]


def extension(market: Market, paths: int, steps: int, seed: int) -> Floats:
    """Normals for steps beyond the horizon. Asking for more steps changes no earlier one."""
    rng = np.random.default_rng([seed, 2**32])
    return rng.standard_normal((steps, paths, len(market.indices))).transpose(1, 0, 2)
