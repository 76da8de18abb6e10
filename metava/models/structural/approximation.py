"""A contract table taken apart for the structural model: its features and approximate Greeks."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from metava._types import Floats, Ints
from metava.greeks import GAMMA, POINT, VEGA
from metava.market import Market
from metava.market.curves.curve import HORIZON_YEARS, exact_forwards, shocked, simple_forwards
from metava.models.structural.blend import Blend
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
_WIDE_BUMP = 0.05
_BASE, _ACCOUNT, _VOLATILITY, _FEES, _WIDE_UP, _WIDE_DOWN, _CURVES = range(7)

YARDSTICKS = 2
"""The last columns of `Approximation.parts`, which are shapes of error, not approximations."""


class Approximation:
    """What the structural model knows of some contracts before it sees a label.

    Args:
        delay: The years after maturity at which contracts are settled. Engines that settle late
            also count whole calendar months, and read only 30 years of the curve.
        first_release: As in metava 0.1, which did both whatever the delay, and counted
            anniversaries from the latest renewal.

    Attributes:
        size: The mean of the account and the guarantee. The value is proportional to it when all
            amounts move together, so `policies` are scaled to a size of 1.
    """

    def __init__(
        self,
        contracts: pd.DataFrame,
        market: Market,
        catalogue: Catalogue = PRODUCTS,
        delay: float = 0.0,
        first_release: bool = False,
    ) -> None:
        self.market, self._delay, self._first_release = market, delay, first_release
        values = fund_values(contracts)[:, : len(market.fund_map)]
        account = values.sum(axis=1)
        terms = {name: contracts[name].to_numpy(float) for name in RATES + AMOUNTS}
        self.size = (account + np.maximum(terms["gbAmt"], terms["gmwbBalance"])) / 2
        size = np.where(self.size > 0, self.size, 1.0)
        product = catalogue.of(contracts["productType"])
        rolls_up = (product.roll_up > 0) | (product.rolls_up & (terms["rollUpRate"] > 0))
        dates = ["issueDate", "currentDate", "matDate"]
        run, left = months_run_and_left(*(contracts[name].to_numpy() for name in dates))
        if delay or first_release:
            run, months = (months_between(contracts, *pair) for pair in pairwise(dates))
            # Without a delay, a maturity later this month would be lost.
            left = months if delay else np.maximum(months, left.clip(max=1))
        fees = fund_fees(contracts)[:, : values.shape[1]]
        self.blend = blend = Blend(values, fees, market, left / 12)
        self.policies = Policies(
            account=(account / size)[None],
            volatility=blend.volatility[None],
            fees=(terms["baseFee"] + terms["riderFee"] + blend.fee)[None],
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
        is least sure (for the value, the vega; for an index's Greek, the gamma; for a rho, a
        ratchet), and the second is the same for all.
        """
        market, p, blend = self.market, self.policies, self.blend
        rhos = [name for name in market.rho_columns if name in targets]
        bumped, world = self._bumped(rhos)
        values = present_values(bumped, world)
        slopes = (values - values[:, [_BASE]]) / _BUMP
        ones, ratcheted = np.ones(len(p.term)), (p.ratchet | (p.deferral > 0)) * p.account[0]
        vega = slopes[:, _VOLATILITY].sum(axis=0) * p.volatility[0]
        parts = {"fmv": [*values[:, _BASE], vega, ones]}
        gamma = (slopes[:, _WIDE_UP] + slopes[:, _WIDE_DOWN]).sum(axis=0)
        # An empty account that is topped up has no exposure yet, but a vega.
        refilled = (p.account[0] == 0) & (p.living == Living.ACCUMULATION)
        for index, name in enumerate(market.delta_columns):
            share = blend.shares[:, index]
            by_mix = (
                slopes[:, _VOLATILITY] * blend.volatility_moves[:, index]
                + slopes[:, _FEES] * blend.fee_moves[:, index]
            )
            by_account = slopes[:, _ACCOUNT] * share
            parts[name] = [*by_account, by_mix.sum(axis=0), gamma * share, p.account[0] * share]
            if (name := VEGA.column(index + 1)) in targets:
                point = POINT * slopes[:, _VOLATILITY]
                moves = [*point * blend.by_indices[:, index], *point * blend.by_rates[:, index]]
                parts[name] = [*moves, gamma * share, p.account[0] * share + refilled]
            if (name := GAMMA.column(index + 1)) in targets:
                bent = self._either_way(index, world) - 2 * values[:, _BASE]
                parts[name] = [*bent / GAMMA.shock**2, gamma * share**2, p.account[0] * share**2]
        for scenario, name in enumerate(rhos, _CURVES):
            by_rate = slopes[:, scenario] * (_BUMP / _RATE_BUMP)
            parts[name] = [*by_rate, ratcheted, ones]
        running = (p.term > 0) & (self.size > 0)
        return {name: (np.array(parts[name]) * running).T for name in targets}

    def _either_way(self, index: int, world: World) -> Floats:
        """The `present_values` with an index up by gamma's shock, plus those with it down."""
        p, blend = self.policies, self.blend
        moves = np.array([GAMMA.shock, -GAMMA.shock])
        moved = [blend.moved(index, move) for move in moves]
        policies = replace(
            p,
            account=p.account * (1 + np.outer(moves, blend.shares[:, index])),
            volatility=np.array([each.volatility for each in moved]),
            fees=p.fees + np.array([each.fee - blend.fee for each in moved]),
        )
        unmoved = replace(world, forwards=world.forwards[[_BASE, _BASE]])
        return present_values(policies, unmoved).sum(axis=1)

    def _bumped(self, rhos: list[str]) -> tuple[Policies, World]:
        """The base case; bumps to the account, volatility and fees; and one for each rho."""
        bumps = np.eye(_CURVES + len(rhos))[:, :, None]
        p, market, curve = self.policies, self.market, self.market.curve
        # Up to the horizon the two readings differ by less than these approximations can tell, and
        # saved models hold corrections to the simple one.
        long = not (self._delay or self._first_release) and curve.tenors[-1] > HORIZON_YEARS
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
        return policies, World(market, forwards, self._delay, self._first_release)
