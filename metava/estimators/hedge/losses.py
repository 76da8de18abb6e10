"""From the nodes to each strategy's losses, and their measures."""

from collections.abc import Callable, Mapping
from functools import partial
from itertools import pairwise

import numpy as np
import pandas as pd

from metava import risk
from metava._types import Floats, Ints
from metava.engine import Engine
from metava.market.curves.curve import BASIS_POINT
from metava.market.paths.model import Paths
from metava.market.rolled import zero_interest

SWAP_YEARS = 10
TAILS: dict[str, tuple[Callable[..., risk.Measurement], float]] = {
    "cte70": (risk.expected_shortfall, 0.7),
    "cte98": (risk.expected_shortfall, 0.98),
    "var_1y": (risk.value_at_risk, 0.995),
}
"""The measures of the tail, with their levels."""
_NONE = risk.Measurement(np.nan, np.nan)


def period_losses(
    engine: Engine, paths: Paths, dates: Ints, nodes: Floats, cost: float
) -> dict[str, Floats]:
    """Each strategy's losses, discounted to today: (paths, periods).

    `nodes` are (paths, dates, columns): the value, the deltas, rho, claims and charges.
    """
    interest, levels = (
        np.insert(part.cumsum(axis=1), 0, 0, axis=1)[:, dates]
        for part in (paths.interest, paths.log_returns)
    )
    today = nodes * np.exp(-interest)[..., None]
    cash, growth = np.exp(np.diff(interest)), np.exp(np.diff(levels, axis=1))
    losses = {"none": np.diff(today[..., 0]) + today[:, 1:, -2] - today[:, 1:, -1]}

    def hedging(held: Floats, gain: Floats, carried: Floats) -> Floats:
        """Costs less gains. By a period's end, 1 `held` has made a `gain` and become `carried`."""
        before = np.insert((held * carried / cash)[:, :-1], 0, 0, axis=1)
        return cost * BASIS_POINT * np.abs(held - before) - held * gain / cash

    losses["delta"] = losses["none"].copy()
    for index, grown in enumerate(np.moveaxis(growth, 2, 0), 1):
        losses["delta"] += hedging(today[:, :-1, index], grown - cash, grown)
    if engine.simulation.market.rates:
        rho, worth = _swaps(engine, paths, dates)
        notional = today[:, :-1, -3] / rho
        losses["delta_rho"] = losses["delta"] + hedging(notional, worth - cash, np.ones(1))
    return losses


def _swaps(engine: Engine, paths: Paths, dates: Ints) -> tuple[Floats, Floats]:
    """For a new par swap in each period: its rho, and its fixed leg and notional a period on.

    It receives a fixed rate once a year, and pays what cash earns.
    """
    interest = partial(zero_interest, engine.simulation.market, engine.rates.interest)
    factors, due = np.insert(paths.states[..., 0], 0, 0, axis=1), 12 * np.arange(1, SWAP_YEARS + 1)
    rho, worth = np.empty((2, len(factors), len(dates) - 1))
    for period, (start, end) in enumerate(pairwise(dates)):
        prices = np.exp(-interest(start, factors[:, start], due))
        payments = ((1 - prices[:, -1]) / prices.sum(axis=1))[:, None] + (due == due[-1])
        rho[:, period] = -(payments * prices * due / 12).sum(axis=1) * BASIS_POINT
        later = np.exp(-interest(end, factors[:, end], due - (end - start)))
        worth[:, period] = (payments * later).sum(axis=1)
    return rho, worth


def measure(losses: Mapping[str, Floats], noise: Mapping[str, Floats], dates: Ints) -> pd.DataFrame:
    """A row for each strategy. `noise` has samples of the errors in its period losses."""
    rows = {}
    for name, periods in losses.items():
        total, first_year = periods.sum(axis=1), periods[:, dates[1:] <= 12].sum(axis=1)
        found = {"mean": risk.mean(total), "sd": risk.standard_deviation(total)}
        for key, (function, level) in TAILS.items():
            enough = round(len(total) * (1 - level), 6) >= 1
            found[key] = (
                function(first_year if key == "var_1y" else total, level) if enough else _NONE
            )
        parts = [periods, losses["none"], noise[name]]
        found["variance_removed"], whole = _removed(*(x.sum(axis=1, keepdims=True) for x in parts))
        found["period_variance_removed"], single = _removed(*parts)
        row = {k + end: x for k in found for end, x in zip(("", "_se"), found[k], strict=True)}
        rows[name] = row | {"noise": whole, "period_noise": single}
    return pd.DataFrame(rows).T.rename_axis("strategy")


def _removed(hedged: Floats, unhedged: Floats, noise: Floats) -> tuple[risk.Measurement, float]:
    """The share of the columns' variances that a hedge removes, and the share that noise adds."""
    left, whole = (np.square(x - x.mean(axis=0)).sum(axis=1) for x in (hedged, unhedged))
    if not np.ptp(unhedged, axis=0).any():
        return _NONE, np.nan
    ratio = left.sum() / whole.sum()
    se = risk.mean(left - ratio * whole).se / whole.mean()
    return risk.Measurement(1 - ratio, se), np.square(noise).sum(axis=1).mean() / whole.mean()
