"""`metava hedge`: the portfolio and its hedge, through time on real-world paths."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Unpack

import numpy as np
import pandas as pd

from metava._types import FilePath, Floats
from metava.engine import Engine
from metava.engine.runs import jumps
from metava.errors import InputError, look_up, noting, require, whole_number
from metava.estimators.hedge.backtest import backtest
from metava.estimators.hedge.check import warn_if_poor
from metava.estimators.hedge.sample import Frame
from metava.io.inforce.chunks import Portfolio
from metava.market.rolled import rolled
from metava.tracking.runs import tracked
from metava.workflows.folder import check_folder, in_folder
from metava.workflows.job import Job
from metava.workflows.outer_paths import calibration, outer_paths, volatilities
from metava.workflows.settings import (
    HedgeKeywords,
    accepts_keywords,
    set_up,
)
from metava.workflows.unstated import Needs

INTERVALS = {"month": 1, "quarter": 3, "year": 12}
MAX_YEARS = 50
_WIDEST_GAP = 0.1  # Between pathwise and bumped Greeks. Noise alone reaches half of it.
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

    job = Job(portfolio, keywords, in_folder(output, _NODES), skip_invalid, [real_world])
    check_folder(output, _TABLES, *job.inputs)
    years, check = whole_number("years", years, 1, MAX_YEARS), whole_number("check", check, 0, 1000)
    dates = np.arange(0, 12 * years + 1, look_up("interval", every, INTERVALS))
    require("cost", cost, 0, 1000, "It is in basis points: write 0.05% as 5.")
    cost = float(cost)  # `require` passes a number in quotes, too.
    simulation = set_up(**keywords)
    market, seed = simulation.market, simulation.seed
    book = job.read(simulation, needs=Needs(equity=real_world is None, rate_model=True))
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
    frame = Frame(engine, book.contracts, dates)
    if not len(frame.sizes):
        raise InputError(
            f"{book.chunks.source}: every contract has matured or holds nothing, so there is "
            "nothing to hedge. Check the matDate and currentDate."
        )
    settings: dict[str, Any] = {"contracts": len(book), "outer": len(paths.interest)}
    source = "array" if isinstance(real_world, np.ndarray) else str(real_world or "default")
    settings |= {"years": years, "every": every, "real_world": source, "cost": cost, "seed": seed}
    settings |= {"checked": check, "lapses": book.lapses, "basis": book.basis}

    with tracked("hedge", track, contracts=track_contracts) as run:
        found = backtest(engine, frame, paths, dates, cost, check, job.compute, job.checkpoint)
        nodes, _, measures, errors, _, settings["draws"] = found
        figures = {"strategies": measures.to_dict("index"), "errors": errors.to_dict("index")}
        figures["today"] = nodes.loc[0, errors.index].to_dict()
        summary = {"control_totals": book.control_totals, **settings, **figures}
        summary |= {"poor": warn_if_poor(errors), "rejected": book.chunks.skipped}
        summary["run_id"] = run.id
        tables = dict(zip(_TABLES, [*found[1:-1], calibration(paths, market)], strict=True))
        report = partial(build_report, summary, tables, nodes, market, volatilities(paths))
        job.publish_report(run, report, nodes)
        job.record(run, simulation, settings, figures)
    return HedgeResult(*found[:-1], summary)
