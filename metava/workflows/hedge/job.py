"""`metava.hedge`: the job, its files and its tracking."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Unpack

import numpy as np
import pandas as pd

from metava._types import FilePath, Floats, Ints
from metava.compute.threads import thread_count
from metava.engine import Engine
from metava.engine.contract.terms import renews
from metava.engine.runs import jumps
from metava.errors import InputError, look_up, noting, require, warn, whole_number
from metava.io.inforce.chunks import Portfolio, Reading
from metava.io.storage.checkpoint import Checkpoint
from metava.io.storage.output import check_output
from metava.market.rolled import rolled
from metava.portfolio.table import content_hash
from metava.tracking.runs import tracked
from metava.workflows.book import Book, need_output
from metava.workflows.chunks import Dispatch
from metava.workflows.folder import check_folder, provenance, publish
from metava.workflows.hedge import check as checking
from metava.workflows.hedge.losses import measure, period_losses
from metava.workflows.hedge.nodes import Design, Following
from metava.workflows.hedge.outer import calibration, outer_paths, volatilities
from metava.workflows.hedge.sample import Frame, Job
from metava.workflows.settings import (
    Compute,
    HedgeKeywords,
    accepts_keywords,
    input_files,
    pick,
    set_up,
)
from metava.workflows.unstated import Needs

INTERVALS = {"month": 1, "quarter": 3, "year": 12}
MAX_YEARS = 50
_WIDEST_GAP = 0.1  # Between pathwise and bumped Greeks. Noise alone reaches half of it.
LONG_SECONDS = 3600
VERSION = 1
"""Of what the jobs keep in a checkpoint. It is part of their keys."""
_NODES = "nodes.parquet"
_TABLES = ("paths", "measures", "errors", "check", "calibration")


@dataclass(frozen=True)
class HedgeResult:
    """What `hedge` found.

    Attributes:
        nodes: For each `path` and `month`: `fmv`, the deltas, `rho`, `claims` and `charges`, in
            that date's money. The last two are those of the period that ends there.
        paths: Each path's present value of losses, with a column for each strategy.
        measures: Those losses' measures and standard errors, with a row for each strategy.
        errors: Of the value and each Greek, as shares of their root mean square.
        check: The nodes that were valued by brute force, with both results.
        summary: The settings and the main figures, as `--json` prints them.
    """

    nodes: pd.DataFrame
    paths: pd.DataFrame
    measures: pd.DataFrame
    errors: pd.DataFrame
    check: pd.DataFrame
    summary: dict[str, Any]


@accepts_keywords
@noting()
def hedge(
    portfolio: Portfolio,
    output: FilePath | None = None,
    *,
    outer: int | None = None,
    years: int = 30,
    every: str = "month",
    real_world: FilePath | Floats | None = None,
    cost: float = 0.0,
    check: int = 20,
    track: bool | str = False,
    track_contracts: bool = False,
    skip_invalid: bool = False,
    **keywords: Unpack[HedgeKeywords],
) -> HedgeResult:
    """Back-test a dynamic hedge of the guarantees on real-world paths, by nested simulation.

    At each date of each path, a node, the portfolio is valued risk-neutrally with its Greeks. The
    strategy `none` is unhedged, and `delta` holds index futures until the next node. With
    stochastic rates, `delta_rho` adds a ten-year swap. A period's loss is the change in `fmv`, less
    interest on it, plus claims, less rider fees, less the hedge's gain after costs.

    Returns a `HedgeResult`. Its `paths` has each path's present value of losses, and its `measures`
    has their `mean`, `sd`, `cte70`, `cte98` and `variance_removed`.

    Args:
        output: A folder for `nodes.parquet`, `paths.csv` and `report.html`. With one, a run that
            was killed resumes.
        outer: The real-world paths: 1,000 by default, or all that `real_world` gives.
        years: How far they run, up to 50.
        every: When to value and rebalance: each `month`, `quarter` or `year`.
        real_world: A TOML file of regimes; or your own paths, as a folder of scenarios or an array
            of monthly factors (paths, months, indices). By default the indices switch between a
            calm and a turbulent regime, fitted to the American Academy of Actuaries' (2005) points.
        cost: Transaction costs, in basis points of what is traded.
        check: How many random nodes to value by brute force, to measure the nodes' errors.
        track: Record the run in MLflow: True for the default store, or a store's URI.
        track_contracts: Let a store other than `./.metava` have what tells of single contracts.
        skip_invalid: Leave out bad rows, and write them in the `output` folder.
        **keywords: `basis`, `market`, `products`, `behaviour`, `seed`, `date_order`, `columns`,
            `sheet`, `threads`, `scheduler` and `progress`, as in `metava.value`.

    Examples:
        >>> import metava
        >>> book = metava.generate(contracts=5, mix={"MBRP": 1})
        >>> result = metava.hedge(book, outer=30, years=1, every="quarter", check=0)
        >>> result.measures["variance_removed"].round(2).to_dict()
        {'none': 0.0, 'delta': 0.99}
    """
    from metava.reports.hedge import build_report

    inputs = portfolio, real_world, *input_files(keywords)
    page = check_folder(output, _TABLES, *inputs)
    file = None if page is None else page.with_name(_NODES)
    if file:
        check_output(file, *inputs)
    need_output(skip_invalid, output)
    years, check = whole_number("years", years, 1, MAX_YEARS), whole_number("check", check, 0, 1000)
    dates = np.arange(0, 12 * years + 1, look_up("interval", every, INTERVALS))
    require("cost", cost, 0, 1000, "It is in basis points: write 0.05% as 5.")
    cost = float(cost)  # `require` passes a number in quotes, too.
    simulation, compute = set_up(**keywords), pick(Compute, keywords)
    market, seed, threads = simulation.market, simulation.seed, thread_count(compute.threads)
    reading, needs = pick(Reading, keywords), Needs(equity=real_world is None, rate_model=True)
    book = Book(portfolio, simulation, reading, skip_invalid=skip_invalid, output=file, needs=needs)
    gaps = book.greek_gaps
    if spoilt := [name for name, gap in gaps.items() if gap > _WIDEST_GAP]:
        raise InputError(
            f"The rules of {', '.join(spoilt)} have jumps that put pathwise Greeks "
            f"{max(gaps.values()):.0%} off, and a back-test has no others. Leave those out."
        )
    # The check then measures what is left of that error.
    simulation = replace(simulation, bumped=tuple(n for n in gaps if gaps[n] > jumps.TOLERANCE))
    engine = Engine(replace(simulation, market=rolled(market, Engine(simulation).rates.interest)))
    paths = outer_paths(engine, real_world, outer, 12 * years)
    contracts = book.contracts
    frame = Frame(engine, contracts, dates)
    if not len(frame.sizes):
        raise InputError(
            f"{book.chunks.source}: every contract has matured or holds nothing, so there is "
            "nothing to hedge. Check the matDate and currentDate."
        )
    settings: dict[str, Any] = {"contracts": len(contracts), "outer": len(paths.interest)}
    source = "array" if isinstance(real_world, np.ndarray) else str(real_world or "default")
    settings |= {"years": years, "every": every, "real_world": source, "cost": cost, "seed": seed}
    settings |= {"checked": check, "lapses": book.lapses, "basis": book.basis}

    with tracked("hedge", track, contracts=track_contracts) as run:
        design = Design(engine, frame, paths, dates, threads)
        chosen = checking.choose_nodes(frame, len(paths.interest), dates, check, seed)
        checks = [
            checking.brute_force(frame, paths, path, dates[date], design.seed(3, node))
            for node, (path, date) in enumerate(chosen)
        ]
        digest = hashlib.sha256(f"{VERSION} {every} {check} {design.draws}".encode())
        digest.update(paths.log_returns.tobytes() + paths.interest.tobytes())
        key, checkpoint = (
            content_hash(contracts, digest.hexdigest()),
            Checkpoint(file) if file else None,
        )
        with noting():  # That it was long, or resumed, is no matter for the report.
            forced = _run(engine, design, checks, compute, checkpoint, key)
        nodes, columns = design.nodes(), ["fmv", *market.delta_columns, "rho"]

        losses = period_losses(engine, paths, dates, nodes.values, cost)
        again = period_losses(engine, design.take(nodes.repeated), dates, nodes.again, cost)
        noise = {name: (losses[name][nodes.repeated] - again[name]) / 2**0.5 for name in losses}
        measures, found = measure(losses, noise, dates), nodes.values[*chosen.T, :-2]
        errors = checking.compare(nodes, chosen, forced, columns)
        errors["sampling_error"], errors["limit"] = nodes.errors, frame.limits

        settings["draws"] = design.draws
        figures = {"strategies": measures.to_dict("index"), "errors": errors.to_dict("index")}
        figures["today"] = dict(zip(columns, nodes.values[0, 0, :-2].tolist(), strict=True))
        summary = {"control_totals": book.control_totals, **settings, **figures}
        summary |= {"poor": checking.warn_if_poor(errors), "rejected": book.chunks.skipped}
        summary |= {"renewing": bool(renews(frame.contracts.terms).any()), "run_id": run.id}

        every_node = np.argwhere(np.ones(nodes.values.shape[:2]))
        table = _by_node(every_node, dates, nodes.values, [*columns, "claims", "charges"])
        by_path = pd.DataFrame({name: periods.sum(axis=1) for name, periods in losses.items()})
        by_path.insert(0, "path", by_path.index + 1)
        both = np.hstack([found, forced.mean(axis=1)])
        checked = _by_node(chosen, dates, both, columns + [f"{c}_brute_force" for c in columns])
        shown = by_path, measures, errors, checked, calibration(paths, market)
        tables = dict(zip(_TABLES, shown, strict=True))
        if run.id:
            settings |= provenance(contracts, simulation)
        metrics = figures | {"control": book.control_totals}
        report = partial(build_report, summary, tables, table, market, volatilities(paths))
        publish(run, page, report, settings, metrics, book=book, untracked={_NODES: table})
        if checkpoint:
            checkpoint.clear()
    return HedgeResult(table, by_path, measures, errors, checked, summary)


def _run(
    engine: Engine,
    design: Design,
    checks: list[list[checking.BruteForce]],
    compute: Compute,
    checkpoint: Checkpoint | None,
    key: str,
) -> Floats:
    """Give the design its results. Returns the checks': (nodes, batches, columns)."""

    def jobs() -> Iterator[tuple[Following | int, Job]]:
        yield from ((job, job) for job in design.jobs())  # One at a time, as samples are large.
        yield from ((node, job) for node, own in enumerate(checks) for job in own)

    work = sum(len(job) for _, job in jobs())
    threads = min(thread_count(compute.threads), thread_count(None))
    if (seconds := work * design.pace / threads) > LONG_SECONDS:
        warn(
            f"This run would take about {seconds / 3600:.1f} hours on {threads} of this machine's "
            "cores. To shorten it, lower --outer, --years or --check, rebalance less often with "
            "--every, or use a larger cluster with --scheduler."
        )
    labelled = ((tag, replace(job, label=f"{key} {n}")) for n, (tag, job) in enumerate(jobs()))
    forced = np.zeros((len(checks), checking.BATCHES, len(engine.target_places)))
    for tag, _, found in _Dispatch(engine, work, compute, checkpoint, "hedging").run(labelled):
        if isinstance(tag, int):
            forced[tag] += found
        else:
            design.add(tag, found)
    return forced


class _Dispatch(Dispatch):
    def _saved(self) -> str:
        return f"{self.resumed / self._count:.0%} of the work had been done"


def _by_node(places: Ints, dates: Ints, values: Floats, columns: list[str]) -> pd.DataFrame:
    table = pd.DataFrame(values.reshape(-1, len(columns)), columns=columns)
    table.insert(0, "month", dates[places[:, 1]])
    table.insert(0, "path", places[:, 0] + 1)
    return table
