"""The outer paths: simulated from regimes, or the user's own."""

from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from metava._types import FilePath, Floats
from metava.compute.memory import room
from metava.engine import Engine
from metava.errors import InputError, located, warn, whole_number
from metava.io.config import read_config
from metava.io.market.scenarios import read_index_paths
from metava.market import IndexScenarios, Market
from metava.market.paths.model import Paths
from metava.market.paths.regimes import ACADEMY, ACADEMY_LEVELS, FITTED, RealWorld, RegimePaths
from metava.market.paths.scenarios import risk_neutral
from metava.market.paths.step_length import check_step_length
from metava.market.plausibility import check_returns

DEFAULT_PATHS = 1000
MAX_PATHS = 100_000
_UNLIKE = 1.5  # Long options' implied volatilities are often a third above those realised.
_COPIES = 8  # Of a number for each path, month and index, at the job's peak.


def outer_paths(
    engine: Engine, source: FilePath | Floats | None, count: int | None, months: int
) -> Paths:
    """From the default regimes, a TOML file of others, or a folder or an array of factors."""
    market, forwards = engine.simulation.market, engine.rates.forwards[1:]
    count = None if count is None else whole_number("outer", count, 2, MAX_PATHS)
    if isinstance(source, np.ndarray) and source.ndim == 3:
        factors = IndexScenarios(source, np.zeros(source.shape[1:2])).factors
        return _given(engine, factors, "real_world", count, months)
    if not isinstance(source, str | PathLike | None):
        raise InputError(
            "real_world must be a TOML file, a folder, or a NumPy array of monthly factors with "
            "the shape (paths, months, indices)."
        )
    if source is not None and Path(source).is_dir():
        return _given(engine, read_index_paths(source), source, count, months)
    if source is None and not market.is_equity.any():
        raise InputError(
            "The default real-world paths are for equity, and the market has no equity index. "
            "Mark one in indices.equity, or give --real-world."
        )
    world = RealWorld.default(market) if source is None else read_config(source, RealWorld)
    with located(source):
        model = RegimePaths(world, market, forwards)
    shocks = market.rates_alone().shocks + 1
    paths = model.paths(_normals(engine, count or DEFAULT_PATHS, months, shocks))
    if source is None:
        _check_default(market)
    else:
        _check_fit(paths.factors, market, source, "are yearly fractions: write 0.5% as 0.005")
    return paths


def _given(
    engine: Engine, factors: Floats, source: object, count: int | None, months: int
) -> Paths:
    market, (paths, steps, indices) = engine.simulation.market, factors.shape
    count = count or paths
    with located(source):
        if indices != len(market.indices):
            raise InputError(
                f"there are {indices} indices, and the market has {len(market.indices)}. Give a "
                "market file whose fund map matches them."
            )
        if paths < max(count, 2):
            raise InputError(
                f"{max(count, 2):,} paths are needed, and there are only {paths:,}. Give more, or "
                "lower --outer."
            )
        if steps < months:
            raise InputError(
                f"reaching year {months // 12} takes {months} monthly steps, and there are only "
                f"{steps}. Give longer paths, or lower --years."
            )
        # A month's factor is unlike the last one, but a level moves only a little from it.
        logs = np.log(factors[:1000])
        moves = np.diff(logs, axis=1).std(axis=(0, 1))
        if ((moves > 0.02) & (moves < 0.7 * logs.std(axis=(0, 1)))).any():
            raise InputError(
                "each factor stays close to the one before, so they seem to be cumulative. Divide "
                "each by the one before, to give that of a single month: 1.02 for a rise of 2%."
            )
    # Turned on its side, a table keeps its volatility. A 1 for time 0 then makes one more path.
    if steps > paths >= 12 and steps % 12 > 1 >= paths % 12:
        warn(
            f"{source}: there are {paths:,} paths of {steps:,} months, which looks like the other "
            "way round. Check that each path is a row, and each month a column."
        )
    cure = "Give a factor for each month. For a market that is meant to be so, give its regimes."
    check_step_length(factors, market, source, cure)
    factors = factors[:count, :months]
    _check_fit(factors, market, source, "are the factors of single months: 1.02 for a rise of 2%")
    if market.rates:
        warn(
            "The real-world paths have no interest rates, so those of the market's Hull-White "
            "model are drawn independently of them, even of a bond index."
        )
    model = risk_neutral(market.rates_alone(), engine.rates.forwards[1:])
    rates = model.paths(_normals(engine, count, months, model.market.shocks))
    return rates._replace(log_returns=np.log(factors))


def _check_default(market: Market) -> None:
    """The default regimes take only the ratios of the market's equity volatilities."""
    first = market.is_equity.argmax()
    months, variances = zip(
        *((r.months or 0, np.square(r.volatilities)) for r in FITTED), strict=True
    )
    fitted, own = np.sqrt(np.average(variances, weights=months)), market.volatilities[first]
    if not fitted / _UNLIKE <= own <= fitted * _UNLIKE:
        warn(
            f"The default real-world paths give {market.indices[first]!r} the volatility of large "
            f"US stocks, {fitted:.0%} a year, and scale any other equity index with it. The market "
            f"has {own:.0%}, so the losses may well be too {'small' if own > fitted else 'large'}. "
            "Unless that is meant, give your own regimes or paths with --real-world."
        )


def _check_fit(factors: Floats, market: Market, source: object, unit: str) -> None:
    labels = [f"series {number}" for number, _ in enumerate(market.indices, 1)]
    cure = f"Unless that is meant, check that the figures are in the market's order, and {unit}."
    check_returns(factors.reshape(-1, len(labels)) - 1, labels, market, source, cure)


def _normals(engine: Engine, count: int, months: int, shocks: int) -> Floats:
    """More paths, or more months, change none of the earlier ones."""
    if (needed := 8 * _COPIES * count * months * (shocks + 4)) > room():
        raise InputError(
            f"{count:,} paths of {months // 12} years need about {needed / 2**30:.3g} GB, more "
            "than this machine has left. Lower --outer or --years."
        )
    generators = np.random.default_rng([engine.simulation.seed, 1]).spawn(count)
    return np.array([own.standard_normal((months, shocks)) for own in generators])


def volatilities(paths: Paths) -> Floats:
    """Each index's on these paths, yearly."""
    return paths.log_returns.std(axis=(0, 1)) * np.sqrt(12)


def calibration(paths: Paths, market: Market) -> pd.DataFrame:
    """What 1 in the first equity index grows to on these paths, and the Academy's points."""
    rows = []
    for years, points in ACADEMY.items():
        if market.equities and 12 * years <= paths.log_returns.shape[1]:
            grown = np.exp(
                paths.log_returns[:, : 12 * years, market.is_equity.argmax()].sum(axis=1)
            )
            found = [*np.quantile(grown, ACADEMY_LEVELS), grown.mean()]
            rows += [(years, "paths", *found), (years, "Academy", *points)]
    levels = [f"{100 * level:g}%" for level in ACADEMY_LEVELS]
    return pd.DataFrame(rows, columns=["years", "source", *levels, "mean"])
