"""The lines from the opening value to the closing one, as comparisons of valuations.

Each line has a sample of its own, drawn by what makes that line large. So a large contract that
came, left or changed is valued on every path. The closing value is the sum of the lines.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np
import pandas as pd

from metava._types import Bools, Floats, Ints
from metava.compute.checkpoint import Checkpoint
from metava.compute.dispatch import Compute
from metava.engine import Simulation
from metava.engine.contract.terms import steps_run_and_left
from metava.engine.tiles import batch_sizes
from metava.estimators.explain import shapley
from metava.estimators.explain.comparisons import Comparison, Side, Term, evaluate
from metava.estimators.explain.extracts import money_between
from metava.estimators.explain.markets import index_lines, mixed, predictions, same_volatilities
from metava.estimators.explain.meanwhile import Meanwhile
from metava.estimators.stress.sample import mean_and_errors
from metava.estimators.stress.sizing import IN_FULL
from metava.portfolio.table import fund_columns, fund_count
from metava.sampling.weighted import money_of

SIZE = 500
"""The contracts on each path, for a line of more than `IN_FULL`."""
_LEVEL = 8  # The opening value's sample is this many times as large.
_LARGE_MOVE, _MOST_COALITIONS, _MOST_PAIRS = 0.05, 1024, 64
# Roughly, as shares of the account and base: for a step, and for a day without one. They only
# guide the sample.
_MONTHS_THETA, _DAYS_THETA = 0.003, 3e-5
_PREDICTED = "predicted "


class Extract(NamedTuple):
    """A contract table, with each row's groups: (contracts, `by` columns)."""

    table: pd.DataFrame
    codes: Ints

    def take(self, rows: Ints | Bools) -> "Extract":
        """Some of them."""
        return Extract(self.table.iloc[rows].reset_index(drop=True), self.codes[rows])

    def on(self, simulation: Simulation, line: str, sign: float = 1) -> Side:
        """Their value on a basis, as a part of one line."""
        return Side(*self, simulation, [Term({line: sign})])


class Day(NamedTuple):
    """What changed from one valuation to the next.

    Attributes:
        restated: `new`, with the old products' terms wherever the extract leaves them out.
        places: Each old contract's row in `new`, or -1.
        before, after: The two bases.
    """

    old: Extract
    new: Extract
    restated: Extract
    places: Ints
    before: Simulation
    after: Simulation
    moves: Floats


class Explanation:
    """A day's lines. `size` is the contracts on each path, if it is not left to the default.

    Attributes:
        cash: The `living_benefit` paid and the `risk_charge` earned in the `time` line.
        expected_exits: The number of contracts that the old basis expects to leave.
    """

    def __init__(self, day: Day, size: int | None) -> None:
        self._day, self._size, old = day, size, day.old.table
        precision = (
            "double" if "double" in (day.before.precision, day.after.precision) else "single"
        )
        self._opening, self._closing = (
            replace(basis, greeks="none", extra=(), bumped=(), precision=precision)
            for basis in (day.before, day.after)
        )
        today, later = (x.table["currentDate"].to_numpy() for x in (day.old, day.new))
        dates = np.where(day.places < 0, np.maximum(later.max(), today), later[day.places])
        self._meanwhile = Meanwhile(old, dates, self._opening)
        self._aged, market = day.old._replace(table=self._meanwhile.aged()), self._opening.market
        self._leaving: Floats = np.zeros(len(old))
        self._passes = bool((dates > today).any())
        if self._passes:
            curve = replace(market.curve, date=day.after.market.curve.date)
            market, self._leaving = replace(market, curve=curve), self._meanwhile.leaving()
        self._later = replace(self._opening, market=market)
        self._moved = mixed(self._later, self._closing, True, True)
        self.cash, self.expected_exits = self._meanwhile.cash(), float(self._leaving.sum())

    def size(self, contracts: int, times: int = 1) -> int:
        """The contracts on each path, for a line that has so many."""
        if self._size is None and contracts <= IN_FULL:
            return contracts
        return min(times * (self._size or SIZE), contracts)

    def lines(self, groups: int, compute: Compute, checkpoint: Checkpoint | None) -> pd.DataFrame:
        """`amount`, `se` and `predicted` by `group` and `line`. Group -1 is the portfolio.

        After `closing` comes the `change` from the opening value.
        """
        old = self._day.old
        level = Comparison([old.on(self._opening, "opening")], self.size(len(old.table), _LEVEL))
        comparisons = [level, *self._time(), *self._market(), *self._book(), *self._assumptions()]
        found = evaluate(comparisons, groups, compute, checkpoint)
        foreseen = [*index_lines(self._opening.market), "rates", "volatility", "exits"]
        names = ["opening", "time", *foreseen, "accounts", "new_business", "assumptions"]
        zero = np.zeros_like(found["opening"])
        sums = np.stack([found.get(name, zero) for name in names], axis=1)
        totals = np.stack([sums.sum(axis=1), sums[:, 1:].sum(axis=1)], axis=1)
        amount, se, _ = mean_and_errors(np.hstack([sums, totals]), self._opening)
        amount[:, -2] = amount[:, :-2].cumsum(axis=1)[:, -1]  # To the last bit.
        names += ["closing", "change"]
        if not (same_volatilities(self._opening, self._closing) or self._day.before.extra):
            foreseen.remove("volatility")  # Given scenarios have no vega.
        sums = np.stack([found.get(_PREDICTED + name, zero) for name in names], axis=1)
        guessed = np.where(
            np.isin(names, foreseen), mean_and_errors(sums, self._opening)[0], np.nan
        )
        return pd.DataFrame(
            {"amount": amount.ravel(), "se": se.ravel(), "predicted": guessed.ravel()},
            pd.MultiIndex.from_product([range(-1, groups), names], names=["group", "line"]),
        )

    def _time(self) -> Iterator[Comparison]:
        if not self._passes:
            return
        old, aged, meanwhile = self._day.old, self._aged, self._meanwhile
        # A contract that loses no step only gets older, unless it is valued to the day.
        soon = ((old.table["matDate"] - old.table["currentDate"]).dt.days <= 366).to_numpy()
        left = [steps_run_and_left(x.table, self._opening.convention)[1] for x in (old, aged)]
        lost = np.maximum(meanwhile.months, (left[0] - left[1]) * old.table["matDate"].notna())
        share = _MONTHS_THETA * (np.asarray(lost) + soon) + meanwhile.matures
        share += _DAYS_THETA * meanwhile.days
        sizes = money_between(old.table, aged.table) + share * money_of(old.table)
        sides = [old.on(self._opening, "time", -1), aged.on(self._later, "time")]
        yield Comparison(sides, self.size(len(sizes), 2), sizes)

    def _market(self) -> Iterator[Comparison]:
        day, old, new = self._day, self._later, self._closing
        quotes = old.market.curve != new.market.curve, not same_volatilities(old, new)
        changed = np.append(day.moves != 0, quotes)
        if not (players := [*compress([*index_lines(old.market), "rates", "volatility"], changed)]):
            return
        size, terms = self.size(len(day.old.table)), defaultdict(list)
        for coalition, weights in self._coalitions(len(players), size).items():
            moved = changed.copy()
            moved[changed] = coalition
            term = Term(dict(zip(players, weights, strict=True)), day.moves * moved[:-2])
            terms[*moved[-2:].tolist()].append(term)
        sides = [Side(*self._aged, mixed(old, new, *key), own) for key, own in terms.items()]
        # On the same sample, so that the gap between a line and its prediction is no noise.
        moves = predictions(day.before, new.market, day.moves)
        greeks = Term({_PREDICTED + line: moves[line][:, None] for line in players})
        yield Comparison([Side(*day.old, day.before, [greeks]), *sides], size)

    def _coalitions(self, players: int, size: int) -> shapley.Weights:
        """Orders matter more after a large move, and their noise cancels less in few contracts."""
        batches = len(batch_sizes(self._opening))
        large = max(abs(self._day.moves).max() / _LARGE_MOVE, 1)
        pairs = math.ceil(large * max(2 * SIZE / size, 1))
        if 2**players <= min(4 * players * pairs, _MOST_COALITIONS):
            return shapley.exact(players, batches)
        rng = np.random.default_rng([self._opening.seed, players])
        return shapley.sampled(players, batches, min(pairs, _MOST_PAIRS // batches), rng)

    def _book(self) -> Iterator[Comparison]:
        day, basis, table = self._day, self._moved, self._aged.table.copy()
        growth = 1 + np.array(basis.market.fund_map)[: fund_count(table)] @ day.moves
        table[fund_columns("FundValue", len(growth))] *= growth
        moved, stays = self._aged._replace(table=table), day.places >= 0

        def alone(contracts: Extract, line: str, sign: float) -> Comparison:
            return Comparison([contracts.on(basis, line, sign)], self.size(len(contracts.table), 2))

        yield alone(moved.take(~stays), "exits", -1)
        leavers = table.assign(survivorShip=table["survivorShip"] * self._leaving)
        yield alone(Extract(leavers, moved.codes).take(self._leaving > 0), f"{_PREDICTED}exits", -1)

        before, after = moved.take(stays), day.restated.take(day.places[stays])
        sizes = money_between(before.table, after.table)
        sizes += (before.codes != after.codes).any(axis=1) * money_of(before.table)
        before, after, sizes = before.take(sizes > 0), after.take(sizes > 0), sizes[sizes > 0]
        sides = [before.on(basis, "accounts", -1), after.on(basis, "accounts")]
        yield Comparison(sides, self.size(len(sizes), 2), sizes)

        added = np.isin(np.arange(len(day.new.table)), day.places, invert=True)
        yield alone(day.restated.take(added), "new_business", 1)

    def _assumptions(self) -> Iterator[Comparison]:
        day, old, new = self._day, self._moved, self._closing
        if (old.market, old.catalogue) != (new.market, new.catalogue):
            sides = [day.restated.on(old, "assumptions", -1), day.new.on(new, "assumptions")]
            yield Comparison(sides, self.size(len(day.new.table), 2))
