"""The back-test: the nodes, their check by brute force, and each strategy's losses."""

import hashlib
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from metava._types import Floats, Ints
from metava.compute.checkpoint import Checkpoint
from metava.compute.dispatch import Compute, Dispatch
from metava.compute.rows import content
from metava.compute.threads import thread_count
from metava.engine import Engine
from metava.errors import noting, warn
from metava.estimators.hedge import check
from metava.estimators.hedge.losses import measure, period_losses
from metava.estimators.hedge.nodes import Design, Following
from metava.estimators.hedge.sample import Frame, Task
from metava.market.paths.model import Paths

LONG_SECONDS = 3600


class Backtest(NamedTuple):
    """The tables of a `HedgeResult`, and the contracts that each sample `draws`."""

    nodes: pd.DataFrame
    paths: pd.DataFrame
    measures: pd.DataFrame
    errors: pd.DataFrame
    check: pd.DataFrame
    draws: int


def backtest(
    engine: Engine,
    frame: Frame,
    paths: Paths,
    dates: Ints,
    cost: float,
    checked: int,
    compute: Compute,
    checkpoint: Checkpoint | None,
) -> Backtest:
    """Rebalance on the outer `paths` at the `dates`, in months. `cost` is in basis points."""
    design = Design(engine, frame, paths, dates, thread_count(compute.threads))
    chosen = check.choose_nodes(frame, len(paths.interest), dates, checked, engine.simulation.seed)
    checks = [
        check.brute_force(frame, paths, path, dates[date], design.seed(3, node))
        for node, (path, date) in enumerate(chosen)
    ]
    digest = hashlib.sha256(f"{checked} {design.draws}".encode())
    for array in (dates, paths.log_returns, paths.interest, *frame.contracts):
        digest.update(content(array))
    with noting():  # That it was long, or resumed, is no matter for the report.
        forced = _run(engine, design, checks, compute, checkpoint, digest.hexdigest())
    nodes, columns = design.nodes(), ["fmv", *engine.simulation.market.delta_columns, "rho"]

    losses = period_losses(engine, paths, dates, nodes.values, cost)
    again = period_losses(engine, design.take(nodes.repeated), dates, nodes.again, cost)
    noise = {name: (losses[name][nodes.repeated] - again[name]) / 2**0.5 for name in losses}
    by_path = pd.DataFrame({name: periods.sum(axis=1) for name, periods in losses.items()})
    by_path.insert(0, "path", by_path.index + 1)
    errors = check.compare(nodes, chosen, forced, columns)
    errors["sampling_error"], errors["limit"] = nodes.errors, frame.limits
    every_node = np.argwhere(np.ones(nodes.values.shape[:2]))
    both = np.hstack([nodes.values[*chosen.T, :-2], forced.mean(axis=1)])
    return Backtest(
        _by_node(every_node, dates, nodes.values, [*columns, "claims", "charges"]),
        by_path,
        measure(losses, noise, dates),
        errors,
        _by_node(chosen, dates, both, columns + [f"{name}_brute_force" for name in columns]),
        design.draws,
    )


def _run(
    engine: Engine,
    design: Design,
    checks: list[list[check.BruteForce]],
    compute: Compute,
    checkpoint: Checkpoint | None,
    key: str,
) -> Floats:
    """Give the design its results. Returns the checks': (nodes, batches, columns)."""

    def tasks() -> Iterator[tuple[Following | int, Task]]:
        yield from ((task, task) for task in design.tasks())  # One at a time, as samples are large.
        yield from ((node, task) for node, own in enumerate(checks) for task in own)

    work = sum(len(task) for _, task in tasks())
    threads = min(thread_count(compute.threads), thread_count(None))
    if (seconds := work * design.pace / threads) > LONG_SECONDS:
        warn(
            f"This run would take about {seconds / 3600:.1f} hours on {threads} of this machine's "
            "cores. To shorten it, lower --outer, --years or --check, rebalance less often with "
            "--every, or use a larger cluster with --scheduler."
        )
    labelled = ((tag, replace(task, label=f"{key} {n}")) for n, (tag, task) in enumerate(tasks()))
    forced = np.zeros((len(checks), check.BATCHES, len(engine.target_places)))
    for tag, (found,) in Dispatch(engine, work, compute, "hedging", checkpoint).map(labelled):
        if isinstance(tag, int):
            forced[tag] += found
        else:
            design.add(tag, found)
    return forced


def _by_node(places: Ints, dates: Ints, values: Floats, columns: list[str]) -> pd.DataFrame:
    table = pd.DataFrame(values.reshape(-1, len(columns)), columns=columns)
    table.insert(0, "month", dates[places[:, 1]])
    table.insert(0, "path", places[:, 0] + 1)
    return table
