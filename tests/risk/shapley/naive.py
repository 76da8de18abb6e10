"""The slow, obvious twin: Godin et al. (2023) as printed, for one path at a time.

Unlike the kernel it has separate pricing dynamics (appendix B), one state for each coalition,
values at their own dates, a closed form for the futures and Shapley values from permutations.
"""

from itertools import permutations
from math import exp, log, pi, sqrt
from types import SimpleNamespace

import numpy as np

ROWS = {"equity": [3, 4, 5], "rates": [0, 1, 2], "mortality": [6, 7]}


class Twin:
    def __init__(self, config, contract, fund):
        self.config, self.contract, self.fund = config, contract, fund
        self.months = 12 * contract.years
        rates = config.rates
        self.kappa, self.mu, self.sigma = map(np.array, (rates.kappa, rates.mu, rates.sigma))
        self.kappa_q = self.kappa - self.sigma * rates.risk_premium
        self.mu_q = self.kappa * self.mu / self.kappa_q
        a, b, c = rates.correlations
        self.gamma = np.array([[1, a, b], [a, 1, c], [b, c, 1]])

    def start(self):
        return SimpleNamespace(
            t=0,
            x=np.array(self.config.rates.start),
            s=np.ones(2),
            h=np.square(self.config.indices.volatility) / 12,
            h_fund=self.fund.volatility**2 / 12,
            u=self.config.mortality.index,
            account=1.0,
            guarantee=self.contract.guarantee,
            last_ratchet_year=None,
            active=1.0,
        )

    def rate(self, state):
        return max(self.config.rates.floor, state.x.sum())

    def step(self, old, z, pricing):
        """The next state, and the cash flow on reaching it."""
        new = SimpleNamespace(**vars(old))
        new.t += 1
        move = self.move_pricing if pricing else self.move_real
        excess, z_index, z_fund = move(old, new, z)
        index, fund = self.config.indices, self.fund
        new.h = np.exp(egarch(index, z_index, old.h))
        new.h_fund = max(exp(egarch(fund, z_fund, old.h_fund)), fund.volatility_floor**2 / 12)
        return new, self.cash_flow(old, new, z, exp(excess + self.rate(old) / 12))

    def move_real(self, old, new, z):
        fund, premium = self.fund, np.array(self.config.indices.risk_premium)
        new.x = old.x + self.kappa * (self.mu - old.x) + self.sigma * z[:3]
        returns = self.rate(old) / 12 + premium * old.h**0.5 - old.h / 2 + old.h**0.5 * z[3:5]
        new.s = old.s * np.exp(returns)
        excess = fund.intercept + np.dot(fund.rate_loadings, new.x - (1 - self.kappa_q) * old.x)
        excess += np.dot(fund.index_loadings, returns) + sqrt(old.h_fund) * z[5]
        return excess, z[3:5], z[5]

    def move_pricing(self, old, new, z):
        fund, index = self.fund, self.config.indices
        new.x = old.x + self.kappa_q * (self.mu_q - old.x) + self.sigma * z[:3]
        drift = self.rate(old) / 12 - old.h / 2
        new.s = old.s * np.exp(drift + old.h**0.5 * z[3:5])
        bonds, shares = self.sigma * fund.rate_loadings, old.h**0.5 * fund.index_loadings
        variance = bonds @ self.gamma @ bonds + shares @ shares + old.h_fund
        variance += 2 * index.correlation * shares[0] * shares[1]
        phi = fund.intercept + np.dot(fund.rate_loadings, self.kappa_q * self.mu_q)
        phi += np.dot(fund.index_loadings, drift)
        excess = -variance / 2 + bonds @ z[:3] + shares @ z[3:5] + sqrt(old.h_fund) * z[5]
        return excess, z[3:5] - index.risk_premium, z[5] - (phi + variance / 2) / sqrt(old.h_fund)

    def cash_flow(self, old, new, z, growth):
        life, lapses, ratchet = self.config.mortality, self.config.lapses, self.config.ratchet
        year = old.t // 12
        age = self.contract.age + year
        new.u = old.u + life.drift / 12 + sqrt(life.variance / 12) * z[6]
        noise = sqrt(12) * (life.noise[0] + life.noise[1] * age + life.noise[2] * age**2) * z[7]
        a, b = life.a[age - life.first_age], life.b[age - life.first_age]
        survives = (1 - min(1, exp(a + b * new.u + noise))) ** (1 / 12)
        yearly = np.interp(old.account / old.guarantee, lapses.moneyness, lapses.rates)
        stays = (1 - yearly) ** (1 / 12)
        new.active = old.active * survives * stays
        lapsing = log(stays) / log(stays * survives) * (1 - stays * survives)

        fee = (self.fund.fee if self.contract.fee is None else self.contract.fee) / 12
        new.account = old.account * growth * (1 - fee)
        if (
            self.contract.ratchet
            and old.t < self.months - 12 * ratchet.final_years
            and new.account / old.guarantee >= ratchet.trigger
            and old.last_ratchet_year != year
        ):
            new.guarantee, new.last_ratchet_year = new.account, year
        penalty = lapses.penalties[year] if year < len(lapses.penalties) else 0
        flow = old.active * new.account * (fee / (1 - fee) + lapsing * penalty)
        if new.t == self.months:
            flow -= new.active * max(0, new.guarantee - new.account)
        return flow

    def value(self, state, inner_paths):
        """The average, over the inner paths, of the later cash flows discounted to the state."""
        total = 0.0
        for shocks in inner_paths:
            now, discount = state, 1.0
            for z in shocks[state.t :]:
                discount *= exp(-self.rate(now) / 12)
                now, flow = self.step(now, z, pricing=True)
                total += discount * flow
        return total / len(inner_paths)

    def carry(self, x, n):
        """Equation 3.12."""
        k = self.kappa_q
        reach = (1 - (1 - k) ** n) / k
        both = np.outer(1 - k, 1 - k)
        v = np.outer(self.sigma / k, self.sigma / k) * self.gamma
        v *= n - reach[:, None] - reach[None, :] + (1 - both**n) / (1 - both)
        return exp(((x - self.mu_q) * reach + self.mu_q * n).sum() / 12 + v.sum() / 288)

    def positions(self, state, inner_paths):
        """Equation 3.17."""
        hedge = self.config.hedge
        bumped = SimpleNamespace(**vars(state) | {"account": state.account * (1 + hedge.bump)})
        change = self.value(bumped, inner_paths) - self.value(state, inner_paths)
        delta = change / (hedge.bump * state.account)
        futures = state.s * self.carry(state.x, hedge.futures_months)
        return -delta * state.account * np.array(self.fund.index_loadings) / futures

    def split(self, outer, inner_paths, delta_paths):
        """Discounted gains: (unhedged and hedged, months, equity, rates, mortality and time)."""
        state, discount, months = self.start(), 1.0, []
        n = self.config.hedge.futures_months
        for z in outer:
            growth = exp(self.rate(state) / 12)
            discount /= growth
            before = self.value(state, inner_paths)
            positions = self.positions(state, delta_paths(state.t))
            gains = {}
            for kept in {frozenset(o[:size]) for o in permutations(ROWS) for size in range(4)}:
                mask = np.isin(range(8), [row for source in kept for row in ROWS[source]])
                new, flow = self.step(state, z * mask, pricing=False)
                gain = self.value(new, inner_paths) + flow - growth * before
                move = new.s * self.carry(new.x, n - 1) - state.s * self.carry(state.x, n)
                gains[kept] = np.array([gain, gain + positions @ move])
            parts = dict.fromkeys(ROWS, 0.0) | {"time": gains[frozenset()]}
            for order in permutations(ROWS):
                for i, source in enumerate(order):
                    parts[source] += (
                        gains[frozenset(order[: i + 1])] - gains[frozenset(order[:i])]
                    ) / 6
            months.append(discount * np.array(list(parts.values())))
            state, _ = self.step(state, z, pricing=False)
        return np.transpose(months, (2, 0, 1))


def egarch(model, z, h):
    news = np.multiply(model.alpha, z) + np.multiply(model.gamma, abs(z) - 2 / sqrt(2 * pi))
    return np.add(model.omega, news) + np.multiply(model.beta, np.log(h))
