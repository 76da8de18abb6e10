"""`metava.stress`: the grid, its files and its tracking."""

from collections.abc import Iterator
from functools import partial
from itertools import groupby, product
from pathlib import Path
from typing import Unpack

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from metava._types import FilePath, Floats
from metava.compute.threads import thread_count
from metava.engine import Engine, Simulation, cluster
from metava.engine.tiles import batch_sizes
from metava.errors import noting, whole_number
from metava.io.inforce.chunks import Portfolio, Reading
from metava.models.two_fidelity.traits import describe
from metava.tracking.runs import tracked
from metava.workflows.book import Book, need_output
from metava.workflows.folder import check_folder, provenance, publish
from metava.workflows.settings import (
    Compute,
    StressKeywords,
    accepts_keywords,
    input_files,
    pick,
    set_up,
)
from metava.workflows.stress.sample import Sample, draw_sample, mean_and_error, tile_sums
from metava.workflows.stress.shocks import (
    AXES,
    Moves,
    needs_of,
    read_axes,
    shock_funds,
    shock_market,
)
from metava.workflows.totals import Results, as_table

DEFAULT_SIZE = 2000
NUDGE = 0.05
"""The equity move, up and down, that gives the gamma of all the equity indices together."""
_LEVEL = 8  # The unshocked point's sample is this many times as large.
_UNSHOCKED = (0.0, 0.0, 0.0)

Point = tuple[float, ...]


@as_table
@accepts_keywords
@noting()
def stress(
    portfolio: Portfolio,
    *,
    equity: Moves = None,
    rates: Moves = None,
    volatility: Moves = None,
    size: int = DEFAULT_SIZE,
    output: FilePath | None = None,
    track: bool | str = False,
    track_contracts: bool = False,
    skip_invalid: bool = False,
    **keywords: Unpack[StressKeywords],
) -> Results:
    """The portfolio's totals under every combination of instant shocks, on the same random numbers.

    Returns a DataFrame with a row for each: `equity`, `rates` and `volatility`; `fmv`; its `change`
    from the unshocked value, positive for a loss; and the Greeks in the shocked market. Each has a
    standard error, as in `change_se`, that covers both the paths and the sampling of contracts.
    `attrs["summary"]` has the `unshocked` figures and the `worst` point. A grid may have up to
    2,000 points.

    Args:
        equity: Moves of the equity indices, as fractions; by default -0.3 to 0.3 in steps of 0.1.
        rates: Basis points on every quote; by default -100, 0 and 100. Bond indices move by
            their durations.
        volatility: Added to the equity indices' volatilities; by default -0.05, 0 and 0.05.
        size: The contracts valued on each path. A portfolio of no more is revalued in full.
        output: A folder for `grid.csv` and `report.html`.
        track: Record the run in MLflow: True for the default store, or a store's URI.
        track_contracts: Let a store other than `./.metava` have what tells of single contracts.
        skip_invalid: Leave out bad rows, and write them in the `output` folder.
        **keywords: Those of `metava.value`, except `greeks`, `keep` and `by`.

    Examples:
        A fall in equities costs more than the same rise gains:

        >>> import metava
        >>> grid = metava.stress("data/inforce.csv", equity=[-0.2, 0, 0.2], rates=0, volatility=0)
        >>> grid.set_index("equity")["change"].round(-5).to_dict()
        {-0.2: 2500000.0, 0.0: 0.0, 0.2: -1900000.0}
    """
    from metava.reports.stress import build_report

    page = check_folder(output, ["grid"], portfolio, *input_files(keywords))
    need_output(skip_invalid, output)
    size, simulation = whole_number("size", size, 100, 10**9), set_up(**keywords)
    axes = read_axes(simulation, equity=equity, rates=rates, volatility=volatility)
    grid = [*product(*axes.values())]
    points = sorted({_UNSHOCKED, *grid, *_along_each_axis(axes)})
    file = None if output is None else Path(output, "grid.csv")
    reading, needs = pick(Reading, keywords), needs_of(axes)
    book = Book(portfolio, simulation, reading, skip_invalid=skip_invalid, output=file, needs=needs)
    simulation = book.simulation
    for shock in dict.fromkeys(point[1:] for point in points):
        shock_market(simulation, *shock)  # To refuse at once. Kept, each might hold its own paths.
    contracts, market = book.contracts, simulation.market
    settings = {"contracts": len(contracts), "size": min(size, len(contracts)), **axes}
    settings |= simulation.settings() | {"lapses": book.lapses, "basis": book.basis}
    settings["equity_indices"] = market.equities
    if needs.durations and (durations := market.index_durations) is not None:
        settings["durations"] = dict(zip(market.indices, durations.tolist(), strict=True))
    with tracked("stress", track, contracts=track_contracts) as run:
        found = _revalue(contracts, simulation, points, size, pick(Compute, keywords))
        table, unshocked = found.loc[grid].reset_index(), found.loc[_UNSHOCKED]
        worst = table.loc[table["change"].idxmax(), [*AXES, "change", "change_se"]]
        figures = {
            "unshocked": unshocked.drop(["change", "change_se"]).to_dict(),
            "worst": worst.to_dict(),
            "interval": float(stdtrit(len(batch_sizes(simulation)) - 1, 0.975)),
        }
        summary = {"control_totals": book.control_totals, **settings, **figures}
        summary |= {"rejected": book.chunks.skipped, "run_id": run.id}
        if run.id:
            settings |= provenance(contracts, simulation)
        metrics = figures | {"control": book.control_totals}
        report = partial(build_report, summary, table, found, market, NUDGE)
        publish(run, page, report, settings, metrics, book=book)
    return Results(table, summary)


def _along_each_axis(axes: dict[str, list[float]]) -> Iterator[Point]:
    """What the report draws, whether or not the grid holds it."""
    nudges = [-NUDGE, NUDGE] if any(axes["equity"]) else []
    for place, moves in enumerate((axes | {"equity": axes["equity"] + nudges}).values()):
        for move in moves:
            yield (*_UNSHOCKED[:place], move, *_UNSHOCKED[place + 1 :])


def _revalue(
    contracts: pd.DataFrame,
    simulation: Simulation,
    points: list[Point],
    size: int,
    compute: Compute,
) -> pd.DataFrame:
    """One sample gives the changes from the unshocked point, and a larger one gives its level."""
    traits = describe(contracts, simulation.market, ["fmv"], simulation.catalogue)
    rng = np.random.default_rng([simulation.seed, size])
    sample = draw_sample(contracts, traits, size, simulation, rng)
    order = sorted(points, key=lambda point: point[1:])
    tasks = [
        (shock, sample, [point[0] for point in own])
        for shock, own in groupby(order, lambda point: point[1:])
    ]
    if sampled := len(contracts) > size:
        larger = draw_sample(contracts, traits, _LEVEL * size, simulation, rng)
        tasks.append((_UNSHOCKED[1:], larger, [0.0]))
    results = []
    for sums in _run(tasks, simulation, compute):
        results.append(sums)
        if compute.progress:
            compute.progress("revaluing", len(results), len(points) + sampled)

    base = results[order.index(_UNSHOCKED)]
    changes = np.array(results[: len(order)]) - base
    sums = np.insert(changes + (results[-1] if sampled else base), 1, changes[:, 0], axis=1)
    names = np.insert(simulation.target_columns, 1, "change")
    return pd.DataFrame(
        np.dstack(mean_and_error(sums, simulation)).reshape(len(order), -1),
        pd.MultiIndex.from_tuples(order, names=[*AXES]),
        [name + suffix for name in names for suffix in ("", "_se")],
    ).sort_index()


def _run(
    tasks: list[tuple[Point, Sample, list[float]]], unshocked: Simulation, compute: Compute
) -> Iterator[Floats]:
    threads = thread_count(compute.threads)
    if compute.scheduler is None:
        for task in tasks:
            yield from _move_equity(unshocked, *task, threads)
        return
    with cluster.connect(compute.scheduler, unshocked, threads) as workers:
        for wait in [workers.call(_on_a_worker, *task) for task in tasks]:
            yield from wait()


def _move_equity(
    unshocked: Simulation, shock: Point, sample: Sample, moves: list[float], threads: int
) -> Iterator[Floats]:
    """The `tile_sums` of the value and Greeks after each move, at one `shock` of the other axes."""
    engine = Engine(shock_market(unshocked, *shock), numbers_of=unshocked.market)
    contracts, tiles = engine.prepare(sample.table)
    tiles = tiles.separated()
    for move in moves:
        moved = shock_funds(contracts, unshocked.market, move, shock[0])
        yield tile_sums(engine, moved, tiles, sample.draws, threads)[engine.target_places]


def _on_a_worker(
    unshocked: Engine, shock: Point, sample: Sample, moves: list[float]
) -> list[Floats]:
    return [*_move_equity(unshocked.simulation, shock, sample, moves, 1)]
