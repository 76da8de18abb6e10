"""The engine: one simulation's scenarios, and the ways to run contracts over them."""

import copy
import threading
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd

from metava._types import Floats, Ints
from metava.compute.rows import add_up
from metava.compute.threads import in_threads
from metava.engine.compiler.rule_set import rule_set
from metava.engine.compiler.schedules import Schedules, build_schedules
from metava.engine.contract.lives import build_basis
from metava.engine.contract.rules import SIGNS
from metava.engine.contract.starts import with_each_start
from metava.engine.contract.terms import Contracts
from metava.engine.horizon import within_paths
from metava.engine.layout import RATE_FACTOR, Layout
from metava.engine.rates import build_rates
from metava.engine.runs import bumped, pathwise
from metava.engine.runs.columns import column_sums
from metava.engine.short_paths import ShortPaths, days_left, ending
from metava.engine.simulation import Simulation
from metava.engine.tiles import Tiles, in_windows, simulate, without_paths
from metava.greeks import DELTA, GAMMA, extras_among, kind_of
from metava.market import Market
from metava.portfolio.table import results_frame

PARTS = [name.removeprefix("pv_") for name in SIGNS]

KEPT_PATHS = 2048
"""The most that `Engine.windows` keeps for the next call."""
_GAMMA_PATHS = 16_384  # Of a contract's own. Few of them end within its narrow shock.
GROUP = 512
"""The most contracts in a thread's task: enough to repay fetching each tile into its cache."""


@dataclass(frozen=True)
class Valuation:
    """Contracts' values, and what is needed for the error of their totals.

    All contracts share the paths, so their errors do not diversify away: a total's error comes
    from the spread of the batches' totals.

    Attributes:
        values: `recordID`, `fmv`, `fmv_se`, the three parts, the Greeks, and the errors of any
            vegas and gammas, which are too noisy to be read without.
        batch_totals: Each of `Engine.columns`, summed over a batch's paths and a product's
            contracts: (products, batches, columns). If the table has the columns `group1`, ...,
            which number groups of contracts from 0, a row for each group follows the products'.
    """

    values: pd.DataFrame
    batch_totals: Floats


class Engine:
    """Values contract tables under one `Simulation`. Several threads may share it.

    It draws the random `numbers_of` another market, if its own is a shock to that one.
    """

    def __init__(self, simulation: Simulation, numbers_of: Market | None = None) -> None:
        self.simulation, self._numbers_of = simulation, numbers_of
        self.columns = ["fmv", *PARTS, *simulation.greek_columns]
        self.target_places = [self.columns.index(name) for name in simulation.target_columns]
        self._with_errors = [0, *(n for n, c in enumerate(self.columns) if extras_among([c]))]
        self.rates = build_rates(simulation)
        self.basis, self.rules = build_basis(simulation), rule_set(simulation.catalogue.rules)
        self._bumping = None
        if simulation.bumped and simulation.greeks == "pathwise":
            self._bumping = Engine(replace(simulation, greeks="bump"), numbers_of)
        self._layout = Layout(simulation)
        self._fund_map, self._mix = self._layout.fund_map, self._layout.main
        self._tiles: Tiles | None = None
        self._short = ShortPaths(simulation, self.rates, numbers_of)
        self._lock = threading.Lock()

    def value(
        self,
        table: pd.DataFrame,
        *,
        threads: int | None = None,
        advance: Callable[[int], None] | None = None,
    ) -> Valuation:
        """Value a contract table. `advance` is told of each group of contracts finished."""
        contracts, tiles = self.prepare(table)
        batch_paths = tiles.batch_paths
        values = np.empty((len(table), len(self.columns) + len(self._with_errors)))
        products = len(table["productType"].cat.categories)
        numbered = products + table.filter(regex=r"^group\d+$").to_numpy(int)
        places = np.column_stack([contracts.terms["product"], numbered])
        count = places.max(initial=products - 1) + 1
        totals = np.zeros((count, len(batch_paths), len(self.columns)))

        def run(rows: Ints) -> tuple[int, Ints, Floats]:
            sums = self.batch_sums(contracts.take(rows), tiles)
            means = sums.sum(axis=1) / batch_paths.sum()
            noisy = np.ascontiguousarray(sums[..., self._with_errors].swapaxes(1, 2))
            se = standard_error(noisy, batch_paths)
            values[rows] = np.hstack([means[:, :1], se[:, :1], means[:, 1:], se[:, 1:]])
            held, own = np.unique(places[rows], return_inverse=True)
            flat = sums.reshape(len(sums), -1)
            by_place = sum(add_up(each, len(held), flat) for each in own.reshape(len(sums), -1).T)
            return len(sums), held, np.reshape(by_place, (-1, *sums.shape[1:]))

        for finished, held, sums in in_threads(run, self._tasks(contracts), threads):
            totals[held] += sums
            if advance:
                advance(finished)
        return Valuation(self.frame(table, values), totals)

    def frame(self, table: pd.DataFrame, values: Floats) -> pd.DataFrame:
        """`Valuation.values`, from its numbers."""
        first, *others = (f"{self.columns[place]}_se" for place in self._with_errors)
        return results_frame(table, values, ["fmv", first, *self.columns[1:], *others])

    def path_values(self, table: pd.DataFrame, *, threads: int | None = None) -> pd.DataFrame:
        """The present value of benefits less charges on each path: (paths, products held)."""
        contracts, tiles = self.prepare(table)
        contracts = with_each_start(contracts, self.basis)

        def run(rows: Ints) -> Floats:
            engine, part, paths = self.to_the_day(contracts.take(rows), tiles, shared=True)
            schedules, no_greeks = engine.schedules(part, early=False), self.rates.slope[:0]
            return pathwise.project(schedules, paths, self._mix.to_greeks, no_greeks, True).by_path

        products = table["productType"].cat.categories
        values = np.zeros((len(products), *tiles.live.shape))
        tasks = self._tasks(contracts)
        for rows, by_path in zip(tasks, in_threads(run, tasks, threads), strict=True):
            np.add.at(values, contracts.terms["product"][rows], by_path)
        frame = pd.DataFrame(values[:, tiles.live > 0].T, columns=products)
        return frame.iloc[:, np.unique(contracts.terms["product"])]

    def shocked_values(self, table: pd.DataFrame, *, threads: int | None = None) -> pd.DataFrame:
        """`fmv`, then `fmv1u`, `fmv1d`, ...: the value with each index 1% up and down."""
        contracts, tiles = self.prepare(table)

        def run(rows: Ints) -> Floats:
            engine, part, paths = self.to_the_day(contracts.take(rows), tiles)
            schedules, rates = engine.schedules(part), engine.rates
            rates = rates._replace(shocked=rates.shocked[:0], deflator=rates.deflator[:0])
            base = pathwise.project(schedules, paths, self._mix.to_greeks, rates.slope[:0])
            shocked = bumped.revalue(schedules, paths, self._fund_map, rates).sum(axis=1)
            # `revalue` leaves out the early charges, which are linear in the funds.
            moves = [DELTA.shock, -DELTA.shock]
            early = base.deltas.sum(axis=1)[:, : self._fund_map.shape[1], None] * moves
            shocked += early.reshape(shocked.shape) - base.early_charges.sum(axis=1)[:, None]
            return np.column_stack([base.values.sum(axis=1), shocked]) / tiles.live.sum()

        indices = range(1, self._fund_map.shape[1] + 1)
        names = ["fmv", *(f"fmv{index}{way}" for index in indices for way in "ud")]
        tasks = self._tasks(contracts)
        values = np.vstack([*in_threads(run, tasks, threads)])
        return pd.DataFrame(values[np.argsort(np.concatenate(tasks))], columns=names)

    def prepare(self, table: pd.DataFrame) -> tuple[Contracts, Tiles]:
        """The contracts as the kernels read them, and paths long enough for all of them."""
        contracts = self.encode(table)
        return contracts, self._paths(int(contracts.terms["last_step"].max(initial=0)))

    def on_paths(self, paths: int) -> "Engine":
        """The same engine with another number of paths."""
        other = copy.copy(self)
        other.simulation, other._tiles = replace(self.simulation, paths=paths), None
        other._short = ShortPaths(other.simulation, self.rates, self._numbers_of)
        other._bumping = self._bumping and self._bumping.on_paths(paths)
        return other

    def to_the_day(
        self, contracts: Contracts, tiles: Tiles, shared: bool = False
    ) -> tuple["Engine", Contracts, Tiles]:
        """The engine, contracts and paths for those of one `ending`. See `ShortPaths.of`."""
        if not contracts.terms["days_left"].any():
            return self, contracts, tiles
        other = copy.copy(self)
        contracts, other.rates, tiles = self._short.of(contracts, tiles, shared)
        return other, contracts, tiles

    def encode(self, table: pd.DataFrame) -> Contracts:
        """The contracts as the kernels read them."""
        contracts = within_paths(table, self.simulation, self.basis)[0]
        contracts.terms["days_left"] = days_left(table, contracts.terms, self.simulation)
        contracts.terms["rates_row"] = contracts.terms["by_path"] = self._layout.rates
        contracts.terms["rate_factor_row"] = self._layout.states.get(RATE_FACTOR, 0)
        return contracts

    def windows(self, steps: int) -> Iterable[Tiles]:
        """All the tiles in turn, separated. Unless they are few, none is kept."""
        if self.simulation.paths <= KEPT_PATHS:
            return [self._paths(steps).separated()]
        return in_windows(self.simulation, self.rates.forwards, steps, self._numbers_of)

    def _tasks(self, contracts: Contracts) -> list[Ints]:
        order = like_together(contracts)
        usual, *short = np.split(order, _new_endings(contracts.terms[order]))
        tasks = [usual[rows] for rows in groups(len(usual), self.simulation.paths)]
        return tasks + [own[rows] for own in short for rows in groups(len(own), 1, 1)]

    def _paths(self, steps: int) -> Tiles:
        with self._lock:
            if self._tiles is None or self._tiles.steps < steps:
                # Longer paths start with the shorter ones, so no contract's value changes.
                self._tiles = None  # Let go first: two tables may not fit.
                forwards = self.rates.forwards
                self._tiles = simulate(self.simulation, forwards, steps, self._numbers_of)
            return self._tiles

    def schedules(
        self, contracts: Contracts, number: np.dtype | None = None, **options: bool
    ) -> Schedules:
        """See `build_schedules`. By default, `number` is the simulation's."""
        number = self.simulation.number if number is None else number
        return build_schedules(contracts, self._mix, self.basis, self.rates, number, **options)

    def batch_sums(self, contracts: Contracts, tiles: Tiles) -> Floats:
        """`columns` summed over each batch's paths: (contracts, batches, columns)."""
        order = like_together(contracts)
        if (np.diff(order) < 0).any():
            return self.batch_sums(contracts.take(order), tiles)[np.argsort(order)]
        entries = [[*self.simulation.catalogue].index(name) for name in self.simulation.bumped]
        if self._bumping and (jumps := np.isin(contracts.terms["entry"], entries)).any():
            found_so = np.empty((len(jumps), len(tiles.summed), len(self.columns)))
            for engine, rows in (self._bumping, jumps), (self, ~jumps):
                if rows.any():
                    found_so[rows] = engine.batch_sums(contracts.take(np.flatnonzero(rows)), tiles)
            return found_so
        cuts = [0, *_new_endings(contracts.terms), len(order)]
        parts = [contracts.take(slice(*ends)) for ends in pairwise(cuts)]
        return np.concatenate([self._sums_to_the_day(part, tiles) for part in parts])

    def _sums_to_the_day(self, contracts: Contracts, tiles: Tiles) -> Floats:
        engine, short, own = self.to_the_day(contracts, tiles)
        schedules = engine.schedules(short)
        sums = column_sums(self.simulation, self._layout, engine.rates, short, schedules, own)
        gammas = [kind_of(name) is GAMMA for name in self.columns]
        if own is not tiles and any(gammas) and self.simulation.paths < _GAMMA_PATHS:
            many = without_paths(self._for_gammas.simulation)
            means = self._for_gammas._sums_to_the_day(contracts, many) / many.batch_paths[:, None]
            ends = without_paths(self.simulation).spans[:, 1]
            if len(ends) == len(many.spans):
                means = means[:, np.searchsorted(ends, own.first + own.spans[:, 0], "right")]
            else:
                means = means.mean(axis=1, keepdims=True)
            sums[..., gammas] = means[..., gammas] * own.batch_paths[:, None]
        return sums

    @cached_property
    def _for_gammas(self) -> "Engine":
        return self.on_paths(_GAMMA_PATHS)


def standard_error(sums: Floats, batch_paths: Floats) -> Floats:
    """The error of a mean over all paths, from its sums over independent batches (last axis)."""
    batches, paths = len(batch_paths), batch_paths.sum()
    surprises = sums - sums.sum(axis=-1, keepdims=True) * (batch_paths / paths)
    return np.sqrt(np.square(surprises).sum(axis=-1) * batches / (batches - 1)) / paths


def groups(count: int, paths: int, at_least: int = 16) -> list[slice]:
    """Rows 0 to `count` as tasks: enough to share out, and short enough for Ctrl-C to be felt.

    They ignore the thread count, so that totals are added in the same order whatever it is.
    """
    size = max(min(GROUP, count // at_least, GROUP * 2048 // paths), 8)
    return [slice(start, start + size) for start in range(0, count, size)]


def like_together(contracts: Contracts) -> Ints:
    """An order by product and number of funds, in which the processor foresees the branches.

    Those with the fewest funds come last, so that the threads finish together.
    """
    held = np.count_nonzero(contracts.fund_values, axis=1)
    return np.lexsort([-held, -contracts.terms["entry"], ending(contracts.terms)])


def _new_endings(terms: np.ndarray) -> Ints:
    """Where in some contracts, `like_together`, those on other paths start."""
    return np.flatnonzero(np.diff(ending(terms))) + 1
