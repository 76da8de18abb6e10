"""Fitting the scenario models to a history of monthly returns."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from metava.errors import InputError, look_up
from metava.market.paths.autoregression import Var
from metava.risk.static_hedge.config import FundModel, StaticHedgeConfig
from metava.risk.static_hedge.valuation import growth

MIN_MONTHS = 24


def fit_var(returns: pd.DataFrame, random_walks: Collection[str] = ()) -> Var:
    """Least squares about the sample mean, on monthly log returns with the rate last.

    Args:
        random_walks: Columns that neither depend on last month nor drive the others. This is the
            restricted form, which suits share indices.
    """
    from statsmodels.tsa.ar_model import AutoReg
    from statsmodels.tsa.vector_ar.var_model import VAR

    for name in random_walks:
        look_up("series", name, dict.fromkeys(returns.columns))
    series = returns.to_numpy(dtype=float)
    months, size = series.shape
    if months < (needed := max(MIN_MONTHS, 3 * size)) or not np.isfinite(series).all():
        raise InputError(f"A fit needs {needed} months or more with no gaps; there are {months}.")
    centred = series - series.mean(axis=0)
    free = np.flatnonzero(~returns.columns.isin(random_walks) & (np.ptp(series, axis=0) > 0))
    phi = np.zeros((size, size))
    if len(free) > 1:
        phi[np.ix_(free, free)] = VAR(centred[:, free]).fit(1, trend="n").coefs[0]
    elif len(free) == 1:
        phi[free, free] = AutoReg(centred[:, free[0]], 1, trend="n").fit().params
    residuals = centred[1:] - centred[:-1] @ phi.T
    covariance = residuals.T @ residuals / (len(residuals) - len(free))
    return Var(series.mean(axis=0).tolist(), phi.tolist(), covariance.tolist())


def fit_models(config: StaticHedgeConfig, returns: pd.DataFrame) -> StaticHedgeConfig:
    """The configuration with `assets` and `funds` fitted to `returns`, as its `history` says."""
    if (history := config.history) is None:
        raise InputError("The configuration has no history to say which columns to fit.")
    names = [*history.assets, history.rate]
    for name in names:
        look_up("column", name, dict.fromkeys(returns.columns))
    _check_monthly(returns.index)
    logs = returns[names] if history.log_returns else np.log1p(returns[names])
    rate = logs[history.rate].to_numpy()
    if rate.mean() > 0.01:
        raise InputError(
            f"The rate {history.rate!r} averages {12 * rate.mean():.0%} a year. If it is a yearly "
            "yield, divide it by 12."
        )
    assets = fit_var(logs, history.random_walks)
    funds = []
    for rebalanced in (True, False):
        for name, weights in config.allocations.items():
            value = growth(logs.to_numpy()[None, :, :-1], weights, rebalanced)[0]
            both = pd.DataFrame({"fund": np.diff(np.log(value), prepend=0), "rate": rate})
            funds.append(FundModel(name, rebalanced, fit_var(both)))
    return replace(config, history=None, assets=assets, funds=tuple(funds))


def _check_monthly(dates: pd.Index) -> None:
    if isinstance(dates, pd.DatetimeIndex):
        days = (dates[1:] - dates[:-1]).days
        for place in np.flatnonzero((days < 24) | (days > 38))[:1]:
            raise InputError(
                f"{dates[place]:%Y-%m-%d} is followed by {dates[place + 1]:%Y-%m-%d}. "
                "Give one row for each month."
            )
