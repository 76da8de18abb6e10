"""Fitting a `MarketModel`: the larger a part of the answer, the more contracts are valued for it.

The level takes every contract, in full or as `estimate` does. The slopes and curvatures along the
main axes take a large sample. The rest of the shape is small, and takes a small sample in many
markets.
"""

from dataclasses import replace
from itertools import chain

import numpy as np
import pandas as pd

from metava._types import Floats, Ints
from metava.compute.dispatch import Dispatch
from metava.compute.memory import give_back
from metava.compute.threads import one_blas_thread
from metava.engine import Engine
from metava.errors import warn
from metava.estimators.full import in_full
from metava.estimators.groups import ALL
from metava.estimators.methods import estimate_values
from metava.estimators.proxy.design import Design, along_axes, throughout
from metava.estimators.proxy.model import MarketModel, features, steps_of
from metava.estimators.proxy.region import Region
from metava.estimators.proxy.samples import Revaluation
from metava.estimators.proxy.surface import LARGER, Surface
from metava.estimators.settings import FitSettings
from metava.estimators.stress.sample import Population
from metava.estimators.stress.sizing import interval
from metava.estimators.work import Workload
from metava.models.structural.matern import NOISE, SMOOTH, Sites, tune

PATHS = 8192
"""By default. An estimate's usual 1,024 would alone put a delta a quarter of a percent out."""
_REPRESENTATIVES = 340
_SIZE, _SIZE_PATHS, _LEAST_SIZE = 100, 1024, 32  # The small sample: contracts on each of its paths.
_IN_FULL = 30  # Times the small sample. Valuing so many takes less time than the samples do.
_TOGETHER = 8  # Markets in a task.


def fit_market_model(
    work: Workload, region: Region, size: int | None
) -> tuple[MarketModel, list[str]]:
    """The model, and the products held. Its totals are the portfolio's, theirs, and the groups'."""
    simulation = work.engine.simulation
    codes, products = pd.factorize(work.contracts["productType"], sort=True)
    level, level_se = _level(work, [ALL, *products, *work.groups.keys])
    give_back()
    designs = throughout(region), along_axes(region)
    codes = np.column_stack([codes, len(products) + work.groups.codes])
    found = _revalue(work, region, designs, codes, size)
    many, few = (features(region, level[0], [*chain(*x)])[1:] for x in designs)
    at_many, at_few = (_changes(region, *pair) for pair in zip(designs, found, strict=True))
    surface = Surface(many, few, at_many, at_few, *_kernels(many, at_many[:, :, 0].mean(axis=-1)))
    return MarketModel(region, level, level_se, surface, interval(simulation)), [*products]


def _level(work: Workload, names: list[str]) -> tuple[Floats, Floats]:
    """These totals before any move, and their errors to the exact value."""
    simulation = work.engine.simulation
    own = replace(work, engine=Engine(simulation))  # Its paths go when it has finished.
    if len(work) <= _IN_FULL * _usual_size(work):
        result = in_full(own, "an estimate would add more error than it saves time")
    else:
        result = estimate_values(own, FitSettings("auto", _REPRESENTATIVES))
    totals = result.totals
    if "exact_se" not in totals and simulation.scenarios is None:
        warn(
            f"The guarantees pay on too few of the {simulation.paths:,} paths to measure the "
            "error, so the intervals may be too narrow. Use more --paths."
        )
    se = np.hypot(totals["se"] * (result.model is not None), totals["simulation_se"])
    se = totals["exact_se"].fillna(se) if "exact_se" in totals else se
    rows = pd.MultiIndex.from_product([names, simulation.target_columns])
    value, se = (x.reindex(rows).to_numpy().reshape(len(names), -1) for x in (totals["value"], se))
    return value, se


def _revalue(
    work: Workload, region: Region, designs: tuple[Design, Design], codes: Ints, size: int | None
) -> list[Floats]:
    """The totals of the small sample and of the large: (moves, totals, columns, batches)."""
    # Other random numbers than the level's, so that the two errors are independent.
    simulation = work.engine.simulation
    simulation = replace(simulation, seed=(simulation.seed + 1) % 2**32)
    small = large = most = simulation.paths
    if simulation.scenarios is None:
        small, large = (min(most, max(most, PATHS) // part) for part in (8, 2))
    size = size or max(
        _usual_size(work) * _SIZE_PATHS * max(most, PATHS) // PATHS // small, _LEAST_SIZE
    )
    # A large sample's paths, or a folder's, take too much memory to be held for several markets.
    plans = [
        (small, size, _TOGETHER if small <= _SIZE_PATHS else 1),
        (large, LARGER * size * small // large, 1),
    ]
    tasks = []
    for number, (design, (paths, count, step)) in enumerate(zip(designs, plans, strict=True)):
        population = Population(work.contracts, replace(simulation, paths=paths), codes)
        sample = population.draw(count, np.random.default_rng([simulation.seed, number]))
        parts = (design[first : first + step] for first in range(0, len(design), step))
        tasks += [(number, Revaluation(sample, paths, region, part)) for part in parts]
    total = sum(len(task) for _, task in tasks)
    dispatch = Dispatch(Engine(simulation), total, work.compute, "revaluing", work.checkpoint)
    found: list[list[Floats]] = [[], []]
    for number, (means,) in dispatch.map(tasks):
        found[number].append(means)
    return [np.concatenate(each) for each in found]


def _usual_size(work: Workload) -> int:
    """Larger for contracts of the papers' kinds, which take a small part of the others' time."""
    some = work.contracts.iloc[:: 1 + len(work) // 1000]
    return int(_SIZE / np.where(work.engine.encode(some).terms["classic"], 1 / 3, 1).mean() + 0.5)


def _changes(region: Region, design: Design, totals: Floats) -> Floats:
    """From the first move, for a `Surface`. The value's is less the Greeks' trapezoid."""
    steps = np.array([steps_of(region, move) for move in chain(*design)])
    changes, greeks = totals - totals[0], totals[:, :, 1 : 1 + steps.shape[1]]
    changes[:, :, 0] -= np.einsum("mtgb,mg->mtb", greeks + greeks[0], steps / 2)
    return np.ascontiguousarray(changes[1:].transpose(2, 0, 1, 3), np.float32)


@one_blas_thread()
def _kernels(points: Floats, changes: Floats) -> Floats:
    """The lengths and the three variances of a `Surface`, from each column's `changes`."""
    sites = Sites(points, np.zeros((len(points), 2), int), points[None])
    kernels = (tune(sites, own[None].astype(float)) for own in changes)
    parts = [
        [x.lengths, x.variances[:SMOOTH].sum(axis=0), x.variances[SMOOTH], x.variances[NOISE]]
        for x in kernels
    ]
    return np.swapaxes(parts, 0, 1)[:, :, None]
