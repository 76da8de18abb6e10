"""Standard normals for the index paths, in independent batches whose spread gives the error."""

from collections.abc import Callable

import numpy as np

from metava._types import Floats, Ints
from metava.market.model import Market
from metava.market.published import PublishedStream
from metava.market.scenarios import blend

# Scrambling costs the cube of this. The direction numbers need 18, and chance fills in the rest.
_SOBOL_BITS = 18


def sobol(market: Market, batches: Ints, steps: int, seed: int) -> Floats:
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

    normals = []
    for paths, rng in zip(batches, np.random.default_rng(seed).spawn(len(batches)), strict=True):
        sequence = qmc.Sobol(coordinate.size, bits=_SOBOL_BITS, rng=rng)
        points = sequence.random_base2(int(paths - 1).bit_length())[:paths]
        points += rng.uniform(2.0**-30, 1 - 2.0**-30, points.shape) / 2**_SOBOL_BITS
        amplitudes = np.zeros((paths, len(market.indices), waves))
        amplitudes[..., 1::2] = ndtri(points)[:, coordinate]
        increments = dct(amplitudes, type=3)[..., :steps] / np.sqrt(waves)
        normals.append(blend(increments.transpose(0, 2, 1), rotation.T))
    return np.concatenate(normals)


def random(market: Market, batches: Ints, steps: int, seed: int) -> Floats:
    """NumPy's generator."""
    return np.random.default_rng(seed).standard_normal((batches.sum(), steps, len(market.indices)))


def published(market: Market, batches: Ints, steps: int, seed: int) -> Floats:
    """The authors' own numbers, by path, then step, then index."""
    shape = (int(batches.sum()), steps, len(market.indices))
    return PublishedStream(seed).normals(int(np.prod(shape))).reshape(shape)


STREAMS: dict[str, Callable[[Market, Ints, int, int], Floats]] = {
    "sobol": sobol,
    "random": random,
    "published": published,
}
"""Each takes the paths in each batch and returns normals of shape (paths, steps, indices)."""


def extension(market: Market, paths: int, steps: int, seed: int) -> Floats:
    """Normals for steps beyond the horizon. Asking for more steps changes no earlier one."""
    rng = np.random.default_rng([seed, 2**32])
    return rng.standard_normal((steps, paths, len(market.indices))).transpose(1, 0, 2)
