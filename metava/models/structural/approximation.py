"""A contract table taken apart for the structural model: its features and approximate Greeks."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from metava._types import Floats, Ints
from metava.market import Market
from metava.market.curve import HORIZON_YEARS, exact_forwards, shocked, simple_forwards
from metava.models.structural.closed_form import Policies, World, present_values
from metava.portfolio.catalogue import Catalogue, Living
from metava.portfolio.dates import months_run_and_left
from metava.portfolio.products import PRODUCTS
from metava.portfolio.table import (
    AMOUNTS,
    RATES,
    fund_fees,
    fund_values,
    months_between,
    years_between,
)
from metava.portfolio.validation import MAX_TERM_YEARS

_BUMP = 1e-5
_RATE_BUMP = 0.1  # Basis points.
_LEAST_VOLATILITY = 0.005
_WIDE_BUMP = 0.05
_BASE, _ACCOUNT, _VOLATILITY, _FEES, _WIDE_UP, _WIDE_DOWN, _CURVES = range(7)

YARDSTICKS = 2
"""The last columns of `Approximation.parts`, which are shapes of error, not approximations."""


class Approximation:
    """What the structural model knows of some contracts before it sees a label.

    Args:
        delay: The years after maturity at which contracts are settled. Engines that settle late
            also count whole calendar months, and read only 30 years of the curve.

    Attributes:
        size: The mean of the account and the guarantee. The value is proportional to it when all
            amounts move together, so `policies` are scaled to a size of 1.
        shares: Of the account in each index: (contracts, indices).
        volatility_moves, fee_moves: The funds count as one asset. These are the changes in it for
            a unit relative rise in each index: (contracts, indices).
    """

    def __init__(
        self,
        contracts: pd.DataFrame,
        market: Market,
        catalogue: Catalogue = PRODUCTS,
        delay: float = 0.0,
    ) -> None:
        self.market, self._delay = market, delay
        values = fund_values(contracts)[:, : len(market.fund_map)]
        fees = fund_fees(contracts)[:, : values.shape[1]]
        fund_map = np.array(market.fund_map)[: values.shape[1]]
        account = values.sum(axis=1)
        funds = values / np.where(account > 0, account, 1.0)[:, None]
        self.shares, fee = funds @ fund_map, (funds * fees).sum(axis=1)
        covariances = funds @ (fund_map @ market.covariance @ fund_map.T)
        variance = (funds * covariances).sum(axis=1)
        volatility = np.sqrt(variance + _LEAST_VOLATILITY**2)
        riskier = (funds * (covariances - variance[:, None])) @ fund_map
        self.volatility_moves = riskier / volatility[:, None]
        self.fee_moves = (funds * (fees - fee[:, None])) @ fund_map

        terms = {name: contracts[name].to_numpy(float) for name in RATES + AMOUNTS}
        self.size = (account + np.maximum(terms["gbAmt"], terms["gmwbBalance"])) / 2
        size = np.where(self.size > 0, self.size, 1.0)
        product = catalogue.of(contracts["productType"])
        rolls_up = (product.roll_up > 0) | (product.rolls_up & (terms["rollUpRate"] > 0))
        dates = ["issueDate", "currentDate", "matDate"]
        if delay:
            run, left = (months_between(contracts, *pair) for pair in pairwise(dates))
        else:
            run, left = months_run_and_left(*(contracts[name].to_numpy() for name in dates))
        self.policies = Policies(
            account=(account / size)[None],
            volatility=volatility[None],
            fees=(terms["baseFee"] + terms["riderFee"] + fee)[None],
            rider_fee=terms["riderFee"],
            base=terms["gbAmt"] / size,
            balance=terms["gmwbBalance"] / size,
            withdrawal_rate=terms["wbWithdrawalRate"],
            roll_up=terms["rollUpRate"] * rolls_up,
            term=left / 12 + delay,
            elapsed=run / 12,
            deferral=product.deferral_years,
            age=years_between(contracts, "birthDate", "currentDate"),
            male=(contracts["gender"] == "M").to_numpy(),
            death_benefit=product.death_benefit,
            living=product.living,
            rolls_up=rolls_up,
            ratchet=product.ratchet,
        )

    def numbers(self) -> pd.DataFrame:
        """The features that are free of the contract's size."""
        p = self.policies
        guarantee = np.where(p.living == Living.WITHDRAWAL, p.balance, p.base)
        return pd.DataFrame(
            {
                "moneyness": np.log((guarantee + 0.1) / (p.account[0] + 0.1)),
                "volatility": np.sqrt(p.volatility[0]),
                "term": np.sqrt(p.term.clip(0)),
                "elapsed": p.elapsed,
                "age": p.age,
            }
        )

    def indicators(self) -> Floats:
        """What related products share: (contracts, indicators)."""
        p = self.policies
        living = [Living.MATURITY, Living.INCOME, Living.ACCUMULATION, Living.WITHDRAWAL]
        rules = [p.rolls_up, p.ratchet]
        others = [p.death_benefit, p.deferral > 0, p.male]
        return np.column_stack([*(p.living == kind for kind in living), *rules, *others])

    def kinds(self) -> Ints:
        """Codes of the family and the product, from their terms alone. Saved models hold them."""
        p = self.policies
        terms = 100 * (p.rolls_up + 2 * p.ratchet) + 10 * p.death_benefit + (p.deferral > 0)
        return np.column_stack([p.living, 1000 * p.living + terms])

    def parts(self, targets: list[str]) -> dict[str, Floats]:
        """For each of the market's `targets`, per unit of `size`: (contracts, parts).

        All but the `YARDSTICKS` add up to the approximation. Of those, the first is large where it
        is least sure (for the value, the vega; for a delta, the gamma; for a rho, a ratchet), and
        the second is the same for all.
        """
        market, p = self.market, self.policies
        rhos = [name for name in market.rho_columns if name in targets]
        values = present_values(*_bumped(p, market, rhos, self._delay))
        slopes = (values - values[:, [_BASE]]) / _BUMP
        ones, ratcheted = np.ones(len(p.term)), (p.ratchet | (p.deferral > 0)) * p.account[0]
        vega = slopes[:, _VOLATILITY].sum(axis=0) * p.volatility[0]
        parts = {"fmv": [*values[:, _BASE], vega, ones]}
        gamma = (slopes[:, _WIDE_UP] + slopes[:, _WIDE_DOWN]).sum(axis=0)
        for index, name in enumerate(market.delta_columns):
            share = self.shares[:, index]
            by_mix = (
                slopes[:, _VOLATILITY] * self.volatility_moves[:, index]
                + slopes[:, _FEES] * self.fee_moves[:, index]
            )
            by_account = slopes[:, _ACCOUNT] * share
            parts[name] = [*by_account, by_mix.sum(axis=0), gamma * share, p.account[0] * share]
        for scenario, name in enumerate(rhos, _CURVES):
            by_rate = slopes[:, scenario] * (_BUMP / _RATE_BUMP)
            parts[name] = [*by_rate, ratcheted, ones]
        running = (p.term > 0) & (self.size > 0)
        return {name: np.column_stack(parts[name]) * running[:, None] for name in targets}


def _bumped(p: Policies, market: Market, rhos: list[str], delay: float) -> tuple[Policies, World]:
    """The base case; bumps to the account, the volatility and the fees; and one for each rho."""
    bumps = np.eye(_CURVES + len(rhos))[:, :, None]
    curve = market.curve
    # Up to the horizon the two readings differ by less than these approximations can tell, and
    # saved models hold corrections to the simple one.
    long = not delay and curve.tenors[-1] > HORIZON_YEARS
    read, count = (exact_forwards, 12 * MAX_TERM_YEARS) if long else (simple_forwards, 12)
    forwards = np.tile(read(curve, curve.rates, count), (len(bumps), 1))
    if rhos:
        tenors = [market.rho_columns.index(name) for name in rhos]
        forwards[_CURVES:] = shocked(curve, _RATE_BUMP, read, count)[tenors, 0]
    policies = replace(
        p,
        account=p.account
        * (1 + _BUMP * bumps[_ACCOUNT] + _WIDE_BUMP * (bumps[_WIDE_UP] - bumps[_WIDE_DOWN])),
        volatility=p.volatility + _BUMP * bumps[_VOLATILITY],
        fees=p.fees + _BUMP * bumps[_FEES],
    )
    return policies, World(market, forwards, delay)
