"""The rows of the growth table, and which of them a run reads for each Greek.

The value's slope in an amount of a row gives a Greek, even if no money is held in that row. A
fund's own row gives the deltas. Its derivative in an index's volatility gives a vega.

A gamma is a difference of deltas. The index moves up on half of the paths and down on the others,
so that one more run serves for both. That move is an amount in the funds' *signed* rows.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from metava._types import Floats, Ints
from metava.engine.simulation import Simulation
from metava.greeks import GAMMA, VEGA

RATE_FACTOR = "rate_factor"
"""The state of the Hull-White model, or what a `BondFit` finds in its place."""


class Mix(NamedTuple):
    """What a run holds: a share of some fund's value, in each of some rows.

    Attributes:
        counted: The first so many make up the account.
        read: The first so many give slopes.
        to_greeks: From the slopes in the table's rows to the run's Greeks: (rows, Greeks).
    """

    rows: Ints
    funds: Ints
    shares: Floats
    counted: int
    read: int
    to_greeks: Floats


class Layout:
    """The funds' rows come first, and then any of these.

    Attributes:
        rates: With stochastic rates, the row of the path's discount factor over the curve's; or 0.
        states: The row of each variable that the paths' model remembers, by name.
        pairs: For vegas: (fund, index) wherever the fund map has a weight.
        vegas: The rows (ways, pairs): of derivatives, or of growth with the volatility up and down.
        signed: For pathwise gammas, a row for each fund: its growth, negated on every other path.
        skewed: Whether the paths are made with skew.
    """

    def __init__(self, simulation: Simulation) -> None:
        self.fund_map = np.array(simulation.market.fund_map)
        self.pathwise, funds = simulation.greeks == "pathwise", len(self.fund_map)
        self.skewed = bool(simulation.market.skew) and simulation.scenarios is None
        self.rates = funds * simulation.discounts_by_path
        self.count = funds + simulation.discounts_by_path
        names = [RATE_FACTOR] * simulation.discounts_by_path
        self.states = dict(zip(names, self._add(len(names)).tolist(), strict=True))
        self.pairs = np.argwhere(self.fund_map * (VEGA.name in simulation.extra))
        self.vegas = self._add((2 - self.pathwise) * len(self.pairs)).reshape(2 - self.pathwise, -1)
        self.signed = self._add(funds * (self.pathwise and GAMMA.name in simulation.extra))

    def _add(self, count: int) -> Ints:
        self.count += count
        return np.arange(self.count - count, self.count)

    @cached_property
    def main(self) -> Mix:
        """Its Greeks, each for every index: the deltas, and any vegas and deltas in signed rows."""
        funds, indices = self.fund_map.shape
        own: Ints = np.arange(funds)
        rows, held, blocks = [own], [own], [self.fund_map]
        if self.pathwise and len(self.pairs):
            rows.append(self.vegas[0])
            held.append(self.pairs[:, 0])
            blocks.append(np.eye(indices)[self.pairs[:, 1]])
        if len(self.signed):
            rows.append(self.signed)
            held.append(own)
            blocks.append(self.fund_map)
        to_greeks: Floats = np.zeros((self.count, len(blocks), indices))
        for place, (part, block) in enumerate(zip(rows, blocks, strict=True)):
            to_greeks[part, place] = block
        read = np.concatenate(rows)
        shares, to_greeks = np.ones(len(read)), to_greeks.reshape(self.count, -1)
        return Mix(read, np.concatenate(held), shares, funds, len(read), to_greeks)

    def moved(self, index: int) -> Mix:
        """With an index moved by gamma's shock. Its one Greek is the delta in the signed rows."""
        funds = np.arange(len(self.fund_map))
        shares = np.append(GAMMA.shock * self.fund_map[:, index], np.ones(len(funds)))
        to_greeks = np.zeros((self.count, 1))
        to_greeks[self.signed] = 1 / GAMMA.shock
        rows = np.append(self.signed, funds)
        return Mix(rows, np.tile(funds, 2), shares, len(rows), len(funds), to_greeks)

    def bumped(self, index: int, way: int) -> Mix:
        """With an index's volatility up, for a `way` of 0, or down."""
        funds, own = np.arange(len(self.fund_map)), self.pairs[:, 1] == index
        rows = funds.copy()
        rows[self.pairs[own, 0]] = self.vegas[way, own]
        return Mix(
            rows, funds, np.ones(len(funds)), len(funds), len(funds), np.zeros((self.count, 0))
        )
