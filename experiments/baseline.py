"""The yardstick for the engine's speed: bump and revalue, compiled but straightforward.

It projects every fund month by month on every path, once for the value and twice for each Greek,
under the standard conventions. All that does not depend on the path is worked out beforehand and
is not timed.
"""

from collections import namedtuple

import numba
import numpy as np

from metava.portfolio.catalogue import Living

Terms = namedtuple(
    "Terms",
    "insurance_fee rider_fee base balance first_anniversary maturity last_step ratchet roll_up "
    "withdrawal_rate living term death_benefit",
)


@numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def project(terms, opening, decay, factors, death_weights, living_weights, guarantee):
    """The value of one contract. `factors` is (paths, steps, funds)."""
    value = 0.0
    funds = np.empty_like(opening)
    kept = decay * (1 - terms.insurance_fee / 12)
    charge_rate = terms.rider_fee / (12 - terms.insurance_fee)
    for path in range(len(factors)):
        for fund in range(len(funds)):
            funds[fund] = opening[fund]
        base, balance = terms.base, terms.balance
        anniversary, renewal = terms.first_anniversary, terms.maturity
        for step in range(1, terms.last_step + 1):
            account = 0.0
            for fund in range(len(funds)):
                funds[fund] *= factors[path, step - 1, fund] * kept[fund]
                account += funds[fund]
            left = account
            withdrawal = living = 0.0
            if step == anniversary:
                anniversary += 12
                base = max(base, account) if terms.ratchet else base * terms.roll_up
                withdrawal = min(base * terms.withdrawal_rate, balance)
            death = max(base - account, 0.0)
            if terms.living == Living.WITHDRAWAL:
                death = max(balance - account, 0.0)
                living = death if step == terms.last_step else max(withdrawal - account, 0.0)
                balance -= withdrawal
                left = max(account - withdrawal, 0.0)
            elif terms.living == Living.ACCUMULATION and step == renewal:
                renewal += terms.term
                living = death
                base = left = max(base, account)
            elif terms.living != Living.NONE and step == terms.last_step:
                living = max(base * guarantee - account, 0.0)
            if left != account:
                for fund in range(len(funds)):
                    funds[fund] *= left / account
            charge = account * charge_rate
            value += death_weights[step] * death + living_weights[step] * (living - charge)
    return value / len(factors)


class Baseline:
    """The 27 projections of some contracts, on the paths of an engine with bumped Greeks."""

    def __init__(self, engine, table):
        self.contracts, tiles = engine.prepare(table)
        self.schedules = engine.schedules(self.contracts, every_step=True)
        self.fund_map = np.array(engine.simulation.market.fund_map)
        growth = tiles.growth.transpose(0, 3, 2, 1)[tiles.live > 0]
        steps = growth.shape[1]
        self.deflators = np.vstack([np.ones(steps), engine.rates.deflator[:, :steps]])
        self.factors = [
            np.ascontiguousarray(growth[:, 1:] / growth[:, :-1] * (row[:-1] / row[1:])[:, None])
            for row in self.deflators
        ]

    def value(self, row):
        """The value, the deltas and the rhos of one contract."""
        terms, funds, decay = (array[row] for array in self.contracts[:3])
        terms = Terms(*(terms[name] for name in Terms._fields))
        steps = terms.last_step + 1
        death = np.where(terms.death_benefit, self.schedules.steps["death_weight"][row, :steps], 0)
        living = self.schedules.steps["living_weight"][row, :steps]

        def run(opening, curve):
            deflator = self.deflators[curve, :steps]
            guarantee = self.schedules.annuity_ratios[row, 0, curve, 0] or 1.0
            weights = death * deflator, living * deflator
            return project(terms, opening, decay, self.factors[curve], *weights, guarantee)

        moves = 0.01 * self.fund_map.T * funds
        deltas = [(run(funds + move, 0) - run(funds - move, 0)) / 0.02 for move in moves]
        rhos = [(run(funds, up) - run(funds, up + 1)) / 20 for up in range(1, len(self.factors), 2)]
        return [run(funds, 0), *deltas, *rhos]
