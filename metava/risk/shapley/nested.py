"""The nested simulation of one tile of outer paths, and the split of its monthly gains.

Each month of an outer path branches eight ways, one for each coalition of sources whose shocks
are kept. The guarantee is valued at the tip of every branch. All the tips of an outer path, in
every month, go on to maturity with the same inner shocks, so that differences between their values
show the outer shocks and little else.
"""

from dataclasses import dataclass

import numpy as np

from metava._types import Floats
from metava.lanes.vectors import WIDTH, aligned
from metava.market.egarch.dynamics import DISCOUNT, FACTORS, LOG_INDICES
from metava.risk.decomposition import shapley_values
from metava.risk.shapley.config import GMMB, ShapleyConfig
from metava.risk.shapley.projection import ACCOUNT, build_model, draw_shocks, opening_state, project

SOURCES = ["equity", "rates", "mortality", "time"]
TIME = SOURCES.index("time")

# Markets are numbered `equity + 2 * rates` and lives `mortality`, with 1 for a shock that is kept.
REALISED_MARKET, BUMPED_MARKET, REALISED_LIFE = 3, 4, 1
_SOURCE_OF_SHOCK = np.array([1, 1, 1, 0, 0, 0, 2, 2])  # Each row's place in `SOURCES`.


@dataclass(frozen=True)
class Branches:
    """The tips of the branches at the end of months 0 to T. At 0 they all are the state at issue.

    Attributes:
        markets: (dates, 4, rows, paths); for a hedge, a fifth is the realised one with the account
            bumped.
        lives: (dates, 2, rows, paths).
        flows: The cash flow on the branch, discounted to issue: (dates, 4, 2, paths).
    """

    markets: Floats
    lives: Floats
    flows: Floats


class Nest:
    """The steps of the nested simulation for one contract. Several threads may share it."""

    def __init__(self, config: ShapleyConfig, contract: GMMB) -> None:
        self.config, self.contract = config, contract
        self.model = build_model(config, contract)
        self.months = 12 * contract.years
        self.market, self.life = (state[None, None] for state in opening_state(config, contract))

    def opening_values(self, rng: np.random.Generator) -> Floats:
        """`WIDTH` independent estimates of the value at issue."""
        return self.revalue(self.market, self.life, rng)[0, 0, 0]

    def run(
        self,
        markets: Floats,
        lives: Floats,
        shocks: Floats,
        *,
        pricing: bool,
        start: int = 0,
        steps: int | None = None,
    ) -> Branches:
        """`project` on copies of the states, by default to maturity."""
        flows = aligned(*markets.shape[:2], lives.shape[1], WIDTH)
        end = Branches(aligned(*markets.shape), aligned(*lives.shape), flows)
        end.markets[:], end.lives[:] = markets, lives
        steps = self.months if steps is None else steps
        project(self.model, end.markets, end.lives, flows, shocks, start, steps, pricing)
        return end

    def branch(self, shocks: Floats) -> Branches:
        """Follow real-world `shocks`, and branch off at each month."""
        before_markets, before_lives = self._follow(shocks)
        dates = self.months + 1
        markets = np.tile(self.market, (dates, 4 + self.contract.hedge, 1, 1))
        lives = np.tile(self.life, (dates, 2, 1, 1))
        flows = np.zeros((dates, 4, 2, WIDTH))
        for coalition in range(8):
            kept = shocks * (coalition >> _SOURCE_OF_SHOCK & 1)[:, None]
            tip = self.run(before_markets, before_lives, kept, pricing=False, steps=1)
            life, market = divmod(coalition, 4)
            markets[1:, market], lives[1:, life] = tip.markets[:, 0], tip.lives[:, 0]
            flows[1:, market, life] = tip.flows[:, 0, 0]
        if self.contract.hedge:
            markets[:, BUMPED_MARKET] = markets[:, REALISED_MARKET]
            markets[:, BUMPED_MARKET, ACCOUNT] *= 1 + self.config.hedge.bump
        return Branches(markets, lives, flows)

    def estimate(self, branches: Branches, rng: np.random.Generator) -> Floats:
        """An unbiased estimate of the split, from one antithetic pair of inner paths.

        Returns:
            Gains discounted to issue: (strategies, dates, paths, `SOURCES`). The strategies are
            no hedge and, if the contract has one, the hedge. Date 0 holds, under time, this
            pair's value at issue, so that all the dates add up to the discounted cash flows.
        """
        values = self.revalue(branches.markets, branches.lives, rng)
        strategies = [self.gains(branches, values)]
        if self.contract.hedge:
            exposure = self._exposure(branches, values, rng)
            strategies.append(strategies[0] + self.hedge_gains(branches, exposure))
        parts = np.zeros((len(strategies), self.months + 1, WIDTH, len(SOURCES)))
        parts[:, 0, :, TIME] = values[0, REALISED_MARKET, REALISED_LIFE]
        parts[:, 1:] = [split(gains) for gains in strategies]
        return parts

    def revalue(self, markets: Floats, lives: Floats, rng: np.random.Generator) -> Floats:
        """The value of each state, discounted to issue, on an inner path and its mirror image."""
        shocks = draw_shocks(self.config, self.months, rng)
        one = self.run(markets, lives, shocks, pricing=True).flows
        other = self.run(markets, lives, np.negative(shocks, out=shocks), pricing=True).flows
        return (one + other) / 2

    def gains(self, branches: Branches, values: Floats) -> Floats:
        """Each month's discounted gain on each branch (eq. 2.3): (months, 4, 2, paths)."""
        before = values[:-1, REALISED_MARKET, REALISED_LIFE]
        return branches.flows[1:] + values[1:, :4] - before[:, None, None]

    def hedge_gains(self, branches: Branches, exposure: Floats) -> Floats:
        """The same for the futures (eqs. 3.13 and 3.17): (months, 4, 1, paths).

        Args:
            exposure: The delta times the account at the start of each month, discounted to issue.
        """
        hedge = self.config.hedge
        before, after = branches.markets[:-1, [REALISED_MARKET]], branches.markets[1:, :4]
        bought = self._log_futures(before, hedge.futures_months)
        sold = self._log_futures(after, hedge.futures_months - 1)
        basket_return = np.array(self.model.market.index_loadings) @ np.expm1(sold - bought)
        discount = after[:, :, DISCOUNT] / before[:, :, DISCOUNT]
        return (-exposure[:, None] * basket_return * discount)[:, :, None]

    def _exposure(self, branches: Branches, values: Floats, rng: np.random.Generator) -> Floats:
        """See `hedge_gains`. It is a forward difference (eq. 3.15)."""
        both = [REALISED_MARKET, BUMPED_MARKET]
        opening = values[:-1, both, REALISED_LIFE]
        if noisy := self.model.ratchet_months:
            markets, lives = branches.markets[:noisy, both], branches.lives[:noisy, [REALISED_LIFE]]
            for _ in range(self.config.hedge.ratchet_effort - 1):
                opening[:noisy] += self.revalue(markets, lives, rng)[:, :, 0]
            opening[:noisy] /= self.config.hedge.ratchet_effort
        return (opening[:, 1] - opening[:, 0]) / self.config.hedge.bump

    def _follow(self, shocks: Floats) -> tuple[Floats, Floats]:
        """The realised market and life at the start of each month."""
        markets = np.tile(self.market, (self.months, 1, 1, 1))
        lives = np.tile(self.life, (self.months, 1, 1, 1))
        unused = aligned(1, 1, 1, WIDTH)
        for month in range(self.months - 1):
            market, life = markets[month + 1 : month + 2], lives[month + 1 : month + 2]
            market[:], life[:] = markets[month], lives[month]
            project(self.model, market, life, unused, shocks, month, 1, False)
        return markets, lives

    def _log_futures(self, markets: Floats, months: int) -> Floats:
        carry = self.config.rates.log_carry(markets[..., FACTORS : FACTORS + 3, :], months)
        return markets[..., LOG_INDICES : LOG_INDICES + 2, :] + carry[..., None, :]


def split(gains: Floats) -> Floats:
    """Gains on the branches as the parts of `SOURCES` (eqs. 2.7-2.9): (months, paths, sources)."""
    by_coalition = gains.transpose(0, 3, 2, 1).reshape(len(gains), -1, 8)
    return np.concatenate([shapley_values(by_coalition), by_coalition[..., :1]], axis=-1)
