"""Which contracts to value, and what that costs.

The chances only steer the noise: whatever they are, weighted totals have no bias. Costs are in
microseconds of one core, for a tile. Only their ratios matter.
"""

import hashlib
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from metava._types import Floats, Ints
from metava.compute.dispatch import Advance, Arrays
from metava.engine import Engine
from metava.engine.contract.starts import with_drawn_starts
from metava.market.paths.scenarios import blend
from metava.portfolio.catalogue import Living

LIMITS = (0.01, 0.02)
"""For the errors of the value and of a Greek. They are doubled for modern terms or lapses."""
_NEGLIGIBLE = 1e-6
_ROUNDS, _GAIN = 12, 1.4  # In `rebalance`. A smaller saving may be the pilot's luck.
_SPREADS = {Living.NONE: 0.25, Living.WITHDRAWAL: 0.3, Living.ACCUMULATION: 1.5}


@dataclass(frozen=True)
class Task:
    """Its length is its `cost` in milliseconds."""

    cost: float
    label: str = field(default="", kw_only=True)  # Of the run and the task's place in it.

    def __len__(self) -> int:
        return 1 + int(self.cost / 1000)

    def key(self, salt: str) -> str:
        return hashlib.sha256((salt + self.label).encode()).hexdigest()

    def run(self, engine: Engine, threads: int | None, advance: Advance) -> Arrays:
        raise NotImplementedError


class Frame:
    """The running `contracts`, in a line on which neighbours are alike.

    Attributes:
        sizes: The larger of each one's account and its guarantee.
        chances: Of each draw. They add up to 1, and a large contract comes often.
        reach: The step at which the last of them ends.
        limits: `LIMITS`, for the value, each delta and rho.
        mix: Each index's share of the portfolio.
    """

    def __init__(self, engine: Engine, table: pd.DataFrame, dates: Ints) -> None:
        market, contracts = (
            engine.simulation.market,
            with_drawn_starts(engine.encode(table), engine.basis),
        )
        terms, fund_map = contracts.terms, np.array(market.fund_map)
        account = terms["scale"] * contracts.fund_values.sum(axis=1)
        promised = [terms[name] for name in ("base", "balance", "death_base")]
        guarantee = np.max([*promised, 10 * terms["amount"]], axis=0)
        sizes = terms["lives"] * np.maximum(account, guarantee)
        shares = blend(contracts.fund_values, fund_map[: contracts.fund_values.shape[1]].T)
        shares /= shares.sum(axis=1, keepdims=True)
        # A volatile index has the noisiest delta, and one that few contracts hold needs them all.
        self.mix = held = (sizes[:, None] * shares).sum(axis=0) / (sizes.sum() or 1)
        shares /= np.clip(10 * held, 1e-6, 1)
        shares *= 0.05 + 5 * np.square(market.volatilities)

        def band(values: Floats, count: int) -> Floats:
            return np.ceil(count * pd.Series(values).groupby(terms["entry"]).rank(pct=True))

        largest = np.argsort(-(sizes[:, None] * shares).sum(axis=0), kind="stable")[:3]
        keys = [account / (guarantee + 1e-9), *(band(shares[:, index], 3) for index in largest)]
        line = np.lexsort([*keys, band(terms["last_step"], 6), terms["entry"]])
        line = line[(sizes[line] > 0) & (terms["last_step"][line] > 0)]
        self.contracts, self.sizes = contracts.take(line), sizes[line]

        terms = self.contracts.terms
        self._ends = terms["last_step"]
        self.reach = int(self._ends.max(initial=0))
        modern = self.sizes[~terms["classic"]].sum() > self.sizes.sum() / 2
        self.limits = (1 + modern) * np.repeat(LIMITS, [1, len(market.indices) + 1])
        self._path_cost = 0.1 * market.shocks * self.reach
        eventful = terms["ratchet"] | (terms["living"] == Living.WITHDRAWAL)
        kinds = [~terms["classic"], terms["death_benefit"], eventful]
        self._step_costs = np.select(kinds, [0.17, 0.035, 0.011], 0.0006)

        # Each contract's chance goes with the spread of its results, over the root of its cost.
        spreads = np.select([terms["living"] == kind for kind in _SPREADS], [*_SPREADS.values()], 1)
        spreads *= 1 + (((terms["roll_up"] > 1) | terms["ratchet"]) & ~terms["lifetime"])
        spreads *= self.sizes * np.sqrt(np.searchsorted(dates, self._ends))
        whole = np.linalg.norm(shares[line], axis=1, keepdims=True)
        self._variances = np.square(spreads[:, None] * np.hstack([whole, shares[line], whole]))
        self._costs = self.costs(dates)
        chances = np.sqrt(self._variances[:, 0] / self._costs)
        self.chances = chances / (chances.sum() or 1)

    def rebalance(self, excess: Floats) -> bool:
        """Favour the contracts behind the errors that are largest, if that pays.

        `excess` has each column's error over its limit. Returns whether the `chances` changed.
        """

        def variances(chances: Floats) -> Floats:
            return (1 / chances) @ self._variances

        today = variances(self.chances)
        scales = np.divide(excess**2, today, out=0 * today, where=today > 0)
        if not scales.any():
            return False
        weights = scales / (scales * today).max()
        for _ in range(_ROUNDS):
            chances = np.sqrt(self._variances @ weights / self._costs)
            chances = 0.8 * chances / chances.sum() + 0.2 * self.chances
            found = scales * variances(chances)
            weights *= found / found.max()
        now, then = excess.max() ** 2 * self.chances, found.max() * chances
        if pays := bool(now @ self._costs > _GAIN * then @ self._costs):
            self.chances = chances
        return pays

    def costs(self, dates: Ints, valued: bool = True) -> Floats:
        """Of following each contract through these dates, and of valuing it at them."""
        running = np.searchsorted(dates, self._ends)
        middle = (np.append(0, dates.cumsum())[running] / running).astype(int)
        moving = (0.06 + self._step_costs / 3) * np.minimum(self._ends, dates[-1])
        return 2 + moving + valued * running * self._valuation(middle)

    def cost_by_engine(self, month: int, tiles: Ints) -> Floats:
        """Of moving each contract to a month, and valuing it there on so many tiles."""
        valuing = (self._ends > month) * tiles * (6 + 1.2 * self._valuation(month))
        return 5 + 0.1 * np.minimum(self._ends, month) + valuing

    def cost_of_paths(self, count: int) -> float:
        """Of making so many inner paths."""
        return count * self._path_cost

    def _valuation(self, month: Ints | int) -> Floats:
        return 0.25 + self._step_costs * (self._ends - month).clip(0)


def relative(errors: Floats, totals: Floats) -> Floats:
    """One root mean square over another, for the value and each Greek on the last axis.

    A total counts as at least a millionth of the largest, or one that is 0 but for rounding, as is
    the rho of fees alone, would seem to have large errors.
    """
    above, below = (np.square(x).reshape(-1, x.shape[-1]).mean(axis=0) for x in (errors, totals))
    below = np.maximum(below, _NEGLIGIBLE**2 * below.max())
    return np.sqrt(above / np.where(below > 0, below, np.inf))
