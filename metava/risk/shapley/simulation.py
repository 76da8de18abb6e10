"""A contract's losses on every outer path, split by source.

Each tile of outer paths and each pair of inner paths has a random stream of its own, and sums are
taken in a fixed order, so nothing depends on the thread count. Contracts share their outer paths.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from metava._types import Floats, Progress
from metava.compute.threads import in_threads
from metava.errors import InputError
from metava.lanes.vectors import WIDTH
from metava.risk.shapley.config import GMMB, ShapleyConfig
from metava.risk.shapley.nested import SOURCES, TIME, Nest
from metava.risk.shapley.projection import draw_shocks

OUTER, INNER, PRICING = range(3)
"""The kinds of random stream."""

_PAIRS_IN_TASK = 6  # Even, for the halves; enough to repay branching, and few enough for Ctrl-C.
_TILES_IN_TASK = 64


@dataclass(frozen=True)
class LossSplit:
    """One contract's result, with or without its hedge. Amounts are per 1 of premium, at issue.

    Attributes:
        value: The guarantee's value to the insurer at issue: fees and penalties less the benefit.
        value_se: Its standard error.
        losses: The lifetime loss from each source on each outer path. A row adds up to `value`
            less the path's discounted cash flows and hedging gains (eq. 2.4).
        monthly: The `mean` and `sd`, over the paths, of the gain from each `source` in each
            `month`. The inner paths' noise is taken out of `sd`.
        inner_error: How far the inner paths' noise moves one path's loss from each source, and its
            `total`: a root mean square.
    """

    contract: GMMB
    hedged: bool
    value: float
    value_se: float
    losses: pd.DataFrame
    monthly: pd.DataFrame
    inner_error: pd.Series

    @property
    def noise_share(self) -> float:
        """The share of the total loss's variance that is noise in the delta; 0 with no hedge."""
        variance = self.losses.sum(axis=1).var()
        return float(self.inner_error["total"] ** 2 / variance) if self.hedged and variance else 0.0


def split_losses(
    config: ShapleyConfig | None = None,
    *,
    threads: int | None = None,
    progress: Progress | None = None,
) -> list[LossSplit]:
    """Simulate each contract without a hedge and, if it asks for one, with."""
    config = config or ShapleyConfig()
    nests = [Nest(config, contract) for contract in config.contracts]
    done, total = 0, sum(nest.months for nest in nests) * _tiles(config.outer_paths)

    def advance(months: int) -> None:
        nonlocal done
        done += months
        if progress:
            progress("Nested simulation", done, total)

    advance(0)
    return [split for nest in nests for split in _split_contract(nest, threads, advance)]


def stream(config: ShapleyConfig, *key: int) -> np.random.Generator:
    """The random numbers for one purpose."""
    return np.random.default_rng(np.random.SeedSequence(config.seed, spawn_key=key))


def value_at_issue(nest: Nest, threads: int | None = None) -> tuple[float, float]:
    """The value and its standard error, from antithetic pairs of pricing paths."""
    pairs = nest.config.pricing_paths // 2
    tiles = range(_tiles(pairs))

    def run(first: int) -> Floats:
        rng = stream(nest.config, PRICING, first)
        return np.ravel([nest.opening_values(rng) for _ in tiles[first : first + _TILES_IN_TASK]])

    values = np.concatenate([*in_threads(run, tiles[::_TILES_IN_TASK], threads)])[:pairs]
    _check_finite(nest, values)
    return float(values.mean()), float(values.std(ddof=1) / np.sqrt(pairs))


def _split_contract(
    nest: Nest, threads: int | None, advance: Callable[[int], None]
) -> Iterator[LossSplit]:
    value, value_se = value_at_issue(nest, threads)
    lifetimes, sums = [], np.zeros((3, 1 + nest.contract.hedge, nest.months, len(SOURCES)))
    for halves in _halves(nest, threads):
        _check_finite(nest, halves)
        lifetimes.append(halves.sum(axis=2))
        first, second = halves[:, :, 1:]
        sums += np.sum([first, second, first * second], axis=3)
        advance(nest.months)
    losses = -np.concatenate(lifetimes, axis=2)
    losses[..., TIME] += value

    for strategy in range(losses.shape[1]):
        first, second = (pd.DataFrame(half, columns=SOURCES) for half in losses[:, strategy])
        noise = (first - second) / 2
        noise["total"] = noise.sum(axis=1)
        yield LossSplit(
            contract=nest.contract,
            hedged=bool(strategy),
            value=value,
            value_se=value_se,
            losses=(first + second) / 2,
            monthly=_monthly(sums[:, strategy], len(first)),
            inner_error=noise.pow(2).mean() ** 0.5,
        )


def _halves(nest: Nest, threads: int | None) -> Iterator[Floats]:
    """For each tile, `Nest.estimate` averaged over either half of the inner paths, stacked."""
    config = nest.config
    tiles, pairs = range(_tiles(config.outer_paths)), range(config.inner_paths // 2)
    batches = [pairs[first : first + _PAIRS_IN_TASK] for first in pairs[::_PAIRS_IN_TASK]]

    def run(task: tuple[int, range]) -> Floats:
        tile, batch = task
        # An exploding model is reported once, by `_check_finite`.
        with np.errstate(all="ignore"):
            branches = nest.branch(draw_shocks(config, nest.months, stream(config, OUTER, tile)))
            parts = [nest.estimate(branches, stream(config, INNER, tile, pair)) for pair in batch]
            return np.array([sum(parts[0::2]), sum(parts[1::2])])

    results = in_threads(run, [(tile, batch) for tile in tiles for batch in batches], threads)
    for tile in tiles:
        halves = np.sum([next(results) for _ in batches], axis=0) / (len(pairs) / 2)
        yield halves[..., : config.outer_paths - tile * WIDTH, :]


def _monthly(sums: Floats, paths: int) -> pd.DataFrame:
    first, second, product = sums / paths
    mean = (first + second) / 2
    # The halves' noises are independent, so their covariance is the variance without noise.
    variance = (product - first * second) * paths / (paths - 1)
    rows = pd.MultiIndex.from_product([range(1, len(mean) + 1), SOURCES], names=["month", "source"])
    columns = {"mean": mean.ravel(), "sd": np.sqrt(variance.clip(0)).ravel()}
    return pd.DataFrame(columns, index=rows).reset_index()


def _check_finite(nest: Nest, amounts: Floats) -> None:
    if not (np.abs(amounts) < 1e12).all():
        raise InputError(
            f"Contract {nest.contract.name!r}: the simulation explodes. Check the fund's intercept "
            "and loadings, and the EGARCH parameters: all are for monthly returns."
        )


def _tiles(paths: int) -> int:
    return -(-paths // WIDTH)
