"""Standard normals for the index paths, in independent batches whose spread gives the error."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from metava._types import Floats, Ints
from metava.market.model import Market
from metava.market.paths.published import PublishedStream
from metava.market.paths.scenarios import blend, rate_loadings
from metava.market.volatility import TYPICAL_TERM


def sobol(market: Market, batches: Ints, steps: int, seed: int, piece: int) -> Iterator[Floats]:
    """One scramble for each batch. The best coordinates go where the path varies most."""
    from metava.market.paths.sobol import add_waves, scores

    # The principal components of the whole path are those of time crossed with those of the
    # indices.
    by_wave = bool(market.rates or market.skew or market.volatility_tenors)
    spreads, rotation = (_components_by_wave if by_wave else _components)(market, steps)
    by_variance = np.argsort(-spreads, axis=None, kind="stable")
    coordinate = np.argsort(by_variance).reshape(-1, steps)

    for paths, rng in zip(batches, np.random.default_rng(seed).spawn(len(batches)), strict=True):
        # The rate's course within a step moves too little to be worth coordinates.
        (scrambler, minor), counts = rng.spawn(2), pieces([paths], piece)
        for count, points in zip(counts, scores(coordinate, counts, scrambler, rng), strict=True):
            if by_wave:
                normals = np.empty((count, steps, market.shocks), order="F")
                amplitudes = np.ascontiguousarray(np.einsum("dwp,dsw->swp", points, rotation))
                normals[..., : len(coordinate)] = add_waves(amplitudes).T[:count]
                rest = normals[..., len(coordinate) :]
                rest[:] = minor.standard_normal(rest.shape)
                yield normals
            else:
                yield blend(add_waves(points).T, rotation.T)[:count]


def _components(market: Market, steps: int) -> tuple[Floats, Floats]:
    """How far each direction moves the path (directions, waves), and its blend of the shocks."""
    waves = 2 * steps + 1
    time_spread = 1 / np.sin(np.arange(1, waves, 2) * np.pi / (2 * waves))
    _, index_spread, rotation = np.linalg.svd(market.loadings)
    return np.outer(index_spread, time_spread), _signed(rotation)


def _components_by_wave(market: Market, steps: int) -> tuple[Floats, Floats]:
    """The same for monthly steps, with each wave's own blends: (directions, shocks, waves).

    The path is the log of every index and of the discount factor. Interest adds up the rate, which
    adds up its shocks, so the rate leads the slow waves and hardly counts in the fast ones.
    So it is with skew, whose variance adds up to the spread of an equity's log.
    """
    months = np.arange(steps) + 0.5
    cosines = np.cos(np.outer(months, months) * np.pi / (steps + 0.5))  # (waves, steps)

    def added_up(mean_reversion: float, volatility: float) -> Floats:
        decay = np.exp(-mean_reversion * months / 12)
        return np.cumsum(volatility * decay * np.cumsum(cosines / decay, axis=1), axis=1) / 12

    mixing = np.linalg.cholesky(market.correlations)
    mixing = np.pad(mixing, (0, bool(market.skew) + bool(market.rates)))
    rate: Floats = np.zeros(len(mixing))
    interest = np.zeros_like(cosines)
    if model := market.rates:
        rate, interest = rate_loadings(market), added_up(model.mean_reversion, model.volatility)
    # The quotes, and not what is fitted to them, whose last digits could reorder the points.
    quoted = replace(market, repriced=False).step_volatilities(steps)
    volatilities = np.pad(quoted, [(0, 0), (0, bool(market.rates))]).T
    squares = np.zeros((steps, len(mixing), len(mixing)))
    for own, volatility in zip(mixing, volatilities, strict=False):
        moves, blends = np.array([np.cumsum(cosines * volatility, axis=1), interest]), [own, rate]
        products = np.einsum("aws,bws->wab", moves, moves)
        squares += np.einsum("wab,ai,bj->wij", products, blends, blends)
    if skew := market.skew:
        own = np.pad(skew.loadings(market.correlations, market.is_equity), (0, bool(market.rates)))
        # Four times its effect on the spread does best, as it also scales every later shock.
        weight = np.square(market.volatilities)[market.is_equity].sum() * 4 / TYPICAL_TERM
        moves = added_up(skew.mean_reversion, skew.volatility)
        squares += np.multiply.outer(weight * np.square(moves).sum(axis=1), np.outer(own, own))
    variances, directions = np.linalg.eigh(squares)
    rotation = _signed(directions.transpose(0, 2, 1)).transpose(1, 2, 0)
    return np.sqrt(np.abs(variances.T)), np.ascontiguousarray(rotation)


def _signed(directions: Floats) -> Floats:
    """With the largest part of each positive, since LAPACK's signs vary."""
    largest = np.abs(directions).argmax(axis=-1, keepdims=True)
    return directions * np.sign(np.take_along_axis(directions, largest, axis=-1))


def random(market: Market, batches: Ints, steps: int, seed: int, piece: int) -> Iterator[Floats]:
    """NumPy's generator."""
    rng = np.random.default_rng(seed)
    for count in pieces(batches, piece):
        yield rng.standard_normal((count, steps, market.shocks))


def published(market: Market, batches: Ints, steps: int, seed: int, piece: int) -> Iterator[Floats]:
    """The authors' own numbers, by path, then step, then shock. `steps` must be even."""
    stream, shocks = PublishedStream(seed), market.shocks
    for count in pieces(batches, piece):
        yield stream.normals(count * steps * shocks).reshape(count, steps, shocks)


STREAMS: dict[str, Callable[[Market, Ints, int, int, int], Iterator[Floats]]] = {
    "sobol": sobol,
    "random": random,
    "published": published,
}
"""Each takes the paths in each batch, and yields normals (paths, steps, shocks) in `pieces`.

`piece` is a power of two, which bounds the memory and changes no number.
"""


def pieces(batches: Ints | list[int], piece: int) -> list[int]:
    """The numbers of paths when each batch is cut into pieces of at most `piece`."""
    return [int(min(piece, size - start)) for size in batches for start in range(0, size, piece)]


def extension(market: Market, counts: list[int], steps: int, seed: int) -> Iterator[Floats]:
    """Normals for steps beyond the horizon, for each of the `counts` of paths in turn.

    Asking for more steps changes no earlier one, as they are drawn step by step. So a first pass
    finds where each step starts.
    """
    rng, *starts = (np.random.default_rng([seed, 2**32]) for _ in range(1 + steps))
    for start in starts:
        start.bit_generator.state = rng.bit_generator.state
        rng.standard_normal((sum(counts), market.shocks))
    for count in counts:
        normals = np.empty((steps, count, market.shocks))
        for start, own in zip(starts, normals, strict=True):
            start.standard_normal(out=own)
        yield normals.transpose(1, 0, 2)
