"""A contract's funds as the one lognormal asset that the closed forms take."""

from dataclasses import replace

import numpy as np

from metava._types import Floats
from metava.market import Market
from metava.market.paths.hull_white import quadrature

_LEAST_VOLATILITY = 0.005
_NODES, _WEIGHTS = quadrature(8)


class Blend:
    """From the funds' `values` and `fees`, (contracts, funds), and the `years` left to each.

    Attributes:
        shares: Of the account in each index: (contracts, indices).
        volatility: The Black volatility of the account's forward price, over those years.
        volatility_moves, fee_moves: Their changes for a unit relative rise in each index.
        by_indices, by_rates: The change in `volatility` for a unit on each index's own, through
            its covariances with the indices and with the short rate.
    """

    def __init__(self, values: Floats, fees: Floats, market: Market, years: Floats) -> None:
        self._values, self._others = values, (fees, market, years)
        self._fund_map = fund_map = np.array(market.fund_map)[: values.shape[1]]
        account = values.sum(axis=1)
        funds = values / np.where(account > 0, account, 1.0)[:, None]
        self.shares, self.fee = funds @ fund_map, (funds * fees).sum(axis=1)
        self.fee_moves = (funds * (fees - self.fee[:, None])) @ fund_map

        implied, (with_rates, of_rates) = _implied(market, years), _rates(market, years)
        risks = self.shares * implied
        pulls = risks @ np.array(market.correlations)
        common = (risks * with_rates).sum(axis=1) + of_rates
        covariances = (implied * (pulls + with_rates) + common[:, None]) @ fund_map.T
        variance = (funds * covariances).sum(axis=1)
        self.volatility = np.sqrt(variance + _LEAST_VOLATILITY**2)
        riskier = (funds * (covariances - variance[:, None])) @ fund_map
        self.volatility_moves = riskier / self.volatility[:, None]
        self.by_indices = self.shares * pulls / self.volatility[:, None]
        self.by_rates = self.shares * with_rates / self.volatility[:, None]

    def moved(self, index: int, move: float) -> "Blend":
        """After an index has moved by a share of itself."""
        return Blend(self._values * (1 + move * self._fund_map[:, index]), *self._others)


def _implied(market: Market, years: Floats) -> Floats:
    """Each index's implied volatility for each term: (contracts, indices)."""
    if market.skew:  # The lognormal index with the same quotes is the nearer to it.
        market = replace(market, skew=None)
    months = np.round(12 * years).astype(int).clip(1)
    totals = np.cumsum(market.step_volatilities(months.max(initial=1)) ** 2, axis=0)
    return np.sqrt(totals[months - 1] / months[:, None])


def _rates(market: Market, years: Floats) -> tuple[Floats, Floats]:
    """What rates add to each term's yearly covariances: for each index's unit shock, and alone."""
    if market.rates is None:
        return np.zeros((len(years), 1)), np.zeros(len(years))
    bond = market.rates.volatility * market.rates.duration(np.outer(years.clip(0), _NODES))
    return np.outer(bond @ _WEIGHTS, market.rates.correlations), bond**2 @ _WEIGHTS
