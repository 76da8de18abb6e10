"""Brute force at a node: every contract, as it stands there, valued by the ordinary engine."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
import pandas as pd

from metava._types import Floats, Ints
from metava.compute.dispatch import Advance, Arrays
from metava.compute.threads import in_threads
from metava.engine import Engine
from metava.engine.contract.terms import Contracts
from metava.engine.runs.moving import in_force_at, one_path
from metava.engine.tiles import WINDOW, Tiles, batch_sizes, blank, from_normals, normals
from metava.engine.valuation import groups
from metava.errors import warn
from metava.estimators.hedge.nodes import Nodes
from metava.estimators.hedge.sample import LIMITS, Frame, Task, relative
from metava.lanes.vectors import WIDTH
from metava.market.paths.model import Paths
from metava.market.paths.scenarios import risk_neutral
from metava.market.rolled import rolled

BATCHES = 8
_PATHS = 16_384  # Or a quarter of them, where the limits are doubled.
_PATHS_EACH = 1024  # Nor more than so many for each contract, or for each of two.
_VALUATIONS = 2**15  # Of a contract on a tile. Each has one at least, and a large one has more.
_CHUNK = 2**18


@dataclass(frozen=True)
class BruteForce(Task):
    """Some contracts' value and Greeks at one node, from each of some independent batches."""

    contracts: Contracts
    tiles: Ints  # how many each is valued on
    factors: Floats  # the indices', on the node's path
    month: int
    rates: Floats  # the Hull-White factor in each month from 0, or zeros
    paths: int
    seed: int

    def run(self, engine: Engine, threads: int | None, advance: Advance) -> Arrays:
        contracts, tiles = self._standing(engine, threads)
        market = rolled(
            engine.simulation.market,
            engine.rates.interest,
            self.month,
            float(self.rates[self.month]),
        )
        later = Engine(replace(engine.simulation, market=market, paths=self.paths, seed=self.seed))
        assert len(batch_sizes(later.simulation)) == BATCHES

        def value(task: tuple[Ints, Ints, Tiles]) -> Floats:
            _, rows, own = task
            sums = later.batch_sums(contracts.take(rows), own)[..., later.target_places]
            return (sums / tiles[rows, None, None]).sum(axis=0) * BATCHES / WIDTH

        # Neighbours are alike, and are dealt to the batches in turn, unless they take every tile.
        count = self.paths // WIDTH
        dealt, whole = (
            np.repeat(np.arange(len(tiles)), tiles % count),
            np.flatnonzero(tiles == count),
        )
        totals, number = np.zeros((BATCHES, len(later.target_places))), 0
        steps = int(contracts.terms["last_step"].max(initial=0))
        for window in _windows(later, max(steps, 1)):
            batches, turns = np.divmod(number + np.arange(len(window.live)), count // BATCHES)
            tasks = [(batches, whole[part], window) for part in groups(len(whole), self.paths)]
            for place, first in enumerate(turns * BATCHES + batches):
                rows, own = dealt[first::count], window.only(np.array([place]))
                tasks += [(batches[[place]], rows[p], own) for p in groups(len(rows), WIDTH, 1)]
            number += len(window.live)
            for task, found in zip(tasks, in_threads(value, tasks, threads), strict=True):
                np.add.at(totals, task[0], found)
        advance(len(self))
        return (totals,)

    def _standing(self, engine: Engine, threads: int | None) -> tuple[Contracts, Ints]:
        path = one_path(self.factors, self.rates, engine.simulation.market)

        def stand(rows: slice) -> tuple[np.ndarray, ...]:
            contracts, origins = in_force_at(engine, self.contracts.take(rows), path, self.month)
            return *contracts, self.tiles[rows][origins]

        parts = in_threads(stand, groups(len(self.tiles), 1), threads)
        *arrays, tiles = map(np.concatenate, zip(*parts, strict=True))
        return Contracts(*arrays), tiles


def _windows(engine: Engine, steps: int) -> Iterator[Tiles]:
    """As `Engine.windows`, but no longer than the contracts: that is cheaper, and more even."""
    simulation = engine.simulation
    if steps >= simulation.horizon:
        yield from engine.windows(steps)
        return
    model = risk_neutral(simulation.market, engine.rates.forwards[1:])
    pieces = normals(simulation, steps, simulation.market)
    while own := [*islice(pieces, WINDOW)]:
        like = blank([*map(len, own)], 0, 0)
        yield from_normals(simulation, model, np.asfortranarray(np.concatenate(own)), like)


def choose_nodes(frame: Frame, paths: int, dates: Ints, count: int, seed: int) -> Ints:
    """Random paths, at dates spread evenly while any contract runs: (count, 2) places."""
    rng, running = np.random.default_rng([seed, 2]), (dates < frame.reach).sum()
    places = (np.arange(count) + rng.random(count)) * running / max(count, 1)
    return np.column_stack([rng.integers(paths, size=count), places.astype(int)])


def brute_force(frame: Frame, paths: Paths, path: int, month: int, seed: int) -> list[BruteForce]:
    """The tasks whose results add up to one node's."""
    inner = round(_PATHS * (LIMITS[0] / frame.limits[0]) ** 2)
    inner = min(inner, _PATHS_EACH * max(1 << (len(frame.sizes) - 1).bit_length(), 2))
    shares = frame.sizes / frame.sizes.sum()
    tiles = np.ceil(_VALUATIONS * shares).clip(1, inner // WIDTH).astype(np.int16)
    rates = np.append(0, paths.states[path].sum(axis=-1))
    factors, costs = np.exp(paths.log_returns[path]), frame.cost_by_engine(month, tiles)
    return [
        BruteForce(
            costs[rows].sum() + frame.cost_of_paths(inner),
            frame.contracts.take(rows),
            *(tiles[rows], factors, month, rates, inner, seed),
        )
        for rows in (slice(start, start + _CHUNK) for start in range(0, len(tiles), _CHUNK))
    ]


def compare(nodes: Nodes, chosen: Ints, batches: Floats, columns: list[str]) -> pd.DataFrame:
    """Errors as shares of the root mean square of the brute-force totals: a row for each column.

    `batches` has brute force's for the `chosen` nodes: (nodes, batches, columns).
    """
    table = pd.DataFrame(np.nan, columns, ["error", "bias", "bias_se", "own_error"])
    if len(chosen):
        truth = batches.mean(axis=1)
        errors = nodes.values[*chosen.T, :-2] - truth
        table["error"], bias = relative(errors, truth), errors.mean(axis=0)
        table["bias"] = np.sign(bias) * relative(bias, truth)
        table["bias_se"] = relative(nodes.noise_of_mean(chosen, errors), truth)
        table["own_error"] = relative(batches.std(axis=1, ddof=1), truth) / np.sqrt(BATCHES)
    return table


def warn_if_poor(errors: pd.DataFrame) -> bool:
    """Whether an error is over its limit, by more than brute force's own error explains."""
    unexplained = np.sqrt((errors["error"] ** 2 - errors["own_error"] ** 2).clip(0))
    worst = np.fmax(unexplained, errors["sampling_error"])
    if poor := [
        f"{worst[name]:.2%} for {name}, against {limit:.0%}"
        for name, limit in errors["limit"].items()
        if worst[name] > limit
    ]:
        warn(
            f"The nodes' errors are over their limits: {'; '.join(poor)}. They are shares of the "
            "totals, so a total near 0 makes them large. The hedge will look worse than it is: "
            "the report says by how much."
        )
    return bool(poor)
