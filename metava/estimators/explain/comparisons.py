"""Weighted differences of valuations, each on a sample that suits it and all on the same paths."""

import hashlib
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from metava._types import Floats, Ints
from metava.compute.checkpoint import Checkpoint
from metava.compute.dispatch import Advance, Arrays, Compute, Dispatch
from metava.engine import Engine, Simulation
from metava.engine.tiles import batch_sizes, tile_spans
from metava.estimators.stress.sample import STACK, Draw, Population, tile_sums
from metava.estimators.stress.shocks import move_funds
from metava.portfolio.table import content_hash


class Term(NamedTuple):
    """One valuation, after the indices' `returns`, with its weight in each result.

    A weight is a number, or an array that broadcasts to (the value and any Greeks, batches).
    """

    weights: Mapping[str, Floats | float]
    returns: Floats | None = None


class Side(NamedTuple):
    """The contracts in one state and on one basis, with their groups: (contracts, `by` columns)."""

    table: pd.DataFrame
    codes: Ints
    simulation: Simulation
    terms: Sequence[Term]


class Comparison(NamedTuple):
    """Sides whose rows are the same contracts, of which about `size` are valued on each path.

    They are drawn by any `sizes`, or else by their own on the last side.
    """

    sides: Sequence[Side]
    size: int
    sizes: Floats | None = None


def evaluate(
    comparisons: Sequence[Comparison], groups: int, compute: Compute, checkpoint: Checkpoint | None
) -> dict[str, Floats]:
    """Each result's sums, for `mean_and_errors`: (the portfolio and its groups, parts, tiles).

    The first side's market sets the random numbers.
    """
    bases: list[Simulation] = []
    for side in (side for comparison in comparisons for side in comparison.sides):
        if side.simulation not in bases:
            bases.append(side.simulation)
    tasks = [
        task
        for number, comparison in enumerate(comparisons)
        for task in _tasks(comparison, number, bases, groups)
    ]
    tasks.sort(key=lambda task: task.basis)
    engines = _Engines(_Bases(bases))
    dispatch = Dispatch(engines, sum(map(len, tasks)), compute, "explaining", checkpoint)
    results: dict[str, Floats] = {}
    for task, (sums,) in dispatch.map((task, task) for task in tasks):
        for name, own in zip(task.names, sums, strict=True):
            results[name] = results.get(name, 0) + own
    return results


def _tasks(
    comparison: Comparison, number: int, bases: list[Simulation], groups: int
) -> Iterator["_Task"]:
    (first, *_), last = comparison.sides, comparison.sides[-1]
    if not (count := len(last.table)):
        return
    # A contract may change its group. And no product may go unseen, as it alone may have changed.
    regrouped = not np.array_equal(first.codes, last.codes)
    codes = [first.codes, *[groups + last.codes] * regrouped]
    if first.simulation.catalogue != last.simulation.catalogue:
        codes.append(2 * groups + last.table["productType"].cat.codes.to_numpy(int)[:, None])
    numbered = last.table.assign(row=np.arange(count))
    population = Population(numbered, last.simulation, np.hstack(codes), comparison.sizes)
    rng = np.random.default_rng([last.simulation.seed, number])
    sample = population.draw(comparison.size, rng)
    for side in comparison.sides:
        names = sorted({name for term in side.terms for name in term.weights})
        shape = len(side.simulation.target_columns), len(batch_sizes(side.simulation))
        weights = [[np.broadcast_to(t.weights.get(n, 0), shape) for n in names] for t in side.terms]
        flat = np.zeros(len(side.simulation.market.indices))
        yield _Task(
            side.table.iloc[sample.table["row"]].reset_index(drop=True),
            sample.draws,
            bases.index(side.simulation),
            np.array([flat if term.returns is None else term.returns for term in side.terms]),
            names,
            np.array(weights, float),
            np.append(0, 1 + groups * (regrouped and side is last) + np.arange(groups)),
            min(comparison.size, count),
        )


class _Bases(NamedTuple):
    simulations: list[Simulation]

    def fingerprint(self) -> str:
        return "".join(simulation.fingerprint() for simulation in self.simulations)


class _Engines:
    """Only the last is kept, as each holds its paths."""

    def __init__(self, bases: _Bases) -> None:
        self.simulation, like = bases, bases.simulations[0].market

        @lru_cache(maxsize=1)
        def on(basis: int) -> Engine:
            own = bases.simulations[basis]
            # Another model may need more random numbers, or fewer.
            return Engine(own, like if own.market.shocks == like.shocks else None)

        self.on = on


@dataclass(frozen=True)
class _Task:
    """A side's sample. The `weights` are (terms, `names`, columns, batches)."""

    table: pd.DataFrame
    draws: list[Draw]
    basis: int
    returns: Floats
    names: list[str]
    weights: Floats
    totals: Ints
    size: int

    def __len__(self) -> int:
        return int(np.ceil(self.size * self.weights.any(axis=(1, 2)).mean(axis=1).sum())) or 1

    def key(self, salt: str) -> str:
        drawn = [part for draw in self.draws for part in (draw.rows, draw.weights, draw.totals)]
        arrays = [self.returns, self.weights, self.totals, *drawn]
        digest = hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()
        return content_hash(self.table, f"explain {self.basis} {digest} {salt}")

    def run(self, engines: _Engines, threads: int | None, advance: Advance) -> Arrays:
        engine = engines.on(self.basis)
        contracts, tiles = engine.prepare(self.table)
        spans, market = tile_spans(batch_sizes(engine.simulation)), engine.simulation.market
        weights = np.repeat(self.weights, spans[:, 1] - spans[:, 0], axis=-1)
        results = np.zeros((len(self.names), len(self.totals), 3, len(tiles.live)))
        runs, done, tiles = self._runs(spans), 0, tiles.separated()
        known = self.totals <= self.draws[0].groups  # These contracts may lack the last groups.
        for number, ((start, stop), terms) in enumerate(runs.items(), 1):
            own, draws = slice(start, stop), _within(self.draws, start, stop)
            paths = tiles.only(np.arange(start, stop))
            for stack in np.array_split(terms, -(-len(terms) // STACK)):
                moved = [move_funds(contracts, market, self.returns[term]) for term in stack]
                sums = tile_sums(engine, moved, paths, draws, threads)
                sums = sums.reshape(len(stack), -1, weights.shape[2], *sums.shape[2:])
                results[:, known, :, own] += np.einsum(
                    "vnct,vgcpt->ngpt", weights[stack][..., own], sums[:, self.totals[known]]
                )
            advance((due := len(self) * number // len(runs)) - done)
            done = due
        return (results,)

    def _runs(self, spans: Ints) -> dict[tuple[int, int], list[int]]:
        """The terms by the tiles that they count on: all of them, or else each batch's."""
        runs = defaultdict(list)
        for term, counts in enumerate(abs(self.weights).sum(axis=(1, 2)) > 0):
            whole = counts.all() or not counts.any()
            for start, stop in [(0, spans[-1, 1])] if whole else spans[counts]:
                runs[int(start), int(stop)].append(term)
        return runs


def _within(draws: list[Draw], start: int, stop: int) -> list[Draw]:
    """The draws on some of the tiles, which are numbered anew."""
    own = []
    for draw in draws:
        if draw.tile is None:
            weights = draw.weights if draw.weights.shape[2] == 1 else draw.weights[..., start:stop]
            if (x := weights.any(axis=(1, 2))).any():
                own.append(
                    draw._replace(rows=draw.rows[x], weights=weights[x], totals=draw.totals[x])
                )
        elif start <= draw.tile < stop:
            own.append(draw._replace(tile=draw.tile - start))
    return own
