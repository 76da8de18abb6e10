"""`metava stress`: the portfolio's value and Greeks on a grid of shocks."""

from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import Any, Unpack

import pandas as pd

from metava._types import FilePath
from metava.errors import noting, warn, whole_number
from metava.estimators.stress.grid import revalue
from metava.estimators.stress.shocks import UNSHOCKED, Point, index_returns
from metava.estimators.stress.sizing import PRECISION, interval
from metava.estimators.trades import propose_trades
from metava.io.hedges import read_hedges
from metava.io.inforce.chunks import Portfolio
from metava.market import Market
from metava.market.instruments import Hedges
from metava.tracking.runs import tracked
from metava.workflows.folder import check_folder, in_folder
from metava.workflows.job import Job
from metava.workflows.settings import (
    StressKeywords,
    accepts_keywords,
    set_up,
)
from metava.workflows.stress_axes import AXES, Moves, check_points, needs_of, read_axes
from metava.workflows.totals import Results, as_table

NUDGE = 0.05
"""The equity move, up and down, that gives the gamma of all the equity indices together."""


@as_table
@accepts_keywords
@noting()
def stress(
    portfolio: Portfolio,
    *,
    equity: Moves = None,
    rates: Moves = None,
    volatility: Moves = None,
    mortality: Moves = None,
    lapse: Moves = None,
    hedges: FilePath | None = None,
    size: int | None = None,
    output: FilePath | None = None,
    track: bool | str = False,
    track_contracts: bool = False,
    skip_invalid: bool = False,
    **keywords: Unpack[StressKeywords],
) -> Results:
    """The portfolio's totals under every combination of instant shocks, on the same random numbers.

    Returns a DataFrame with a row for each: the five shocks; `fmv`; its `change` from the unshocked
    value, positive for a loss; and the Greeks in the shocked market. Each has a standard error, as
    in `change_se`, that covers both the paths and the sampling of contracts.
    `attrs["summary"]` has the `unshocked` figures and the `worst` point. A grid may have up to
    2,000 points.

    Args:
        equity: Moves of the equity indices, as fractions; by default -0.3 to 0.3 in steps of 0.1.
        rates: Basis points on every quote; by default -100, 0 and 100. Bond indices move by
            their durations.
        volatility: Added to the equity indices' volatilities; by default -0.05, 0 and 0.05.
        mortality: Multiples of the yearly death rates, which stop at 1; by default 1.
        lapse: The same for the yearly lapse rates.
        hedges: A TOML file of futures and swaps. It adds `net_change`, the change less the gain on
            what is held, and to the summary the `trades` and the Greeks `left` after them.
        size: The contracts valued on each path. A portfolio of no more is revalued in full. By
            default up to 2,000 are, and a larger one gets a sample that should keep each change's
            95% interval within 1% of the largest change.
        output: A folder for `grid.csv`, `by_product.csv` and `report.html`.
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
    from metava.reports.trades import TABLES

    job = Job(portfolio, keywords, in_folder(output, "grid.csv"), skip_invalid, [hedges])
    check_folder(output, ["by_product", *(TABLES if hedges else ())], *job.inputs)
    size = None if size is None else whole_number("size", size, 100, 10**9)
    simulation = set_up(**keywords)
    moves = equity, rates, volatility, mortality, lapse
    axes = read_axes(simulation, **dict(zip(AXES, moves, strict=True)))
    instruments = None if hedges is None else read_hedges(hedges, simulation.market)
    grid = [Point(*point) for point in product(*axes.values())]
    points = sorted({UNSHOCKED, *grid, *_along_each_axis(axes)})
    needs = needs_of(axes)
    book = job.read(simulation, needs=needs)
    simulation = book.simulation
    contracts, market = book.contracts, simulation.market
    check_points(points, simulation, contracts)
    settings: dict[str, Any] = {"contracts": len(contracts), "size": size, **axes}
    settings |= simulation.settings() | {"lapses": book.lapses, "basis": book.basis}
    settings["equity_indices"] = market.equities
    if needs.durations and (durations := market.index_durations) is not None:
        settings["durations"] = dict(zip(market.indices, durations.tolist(), strict=True))
    with tracked("stress", track, contracts=track_contracts) as run:
        found, parts, settings["size"] = revalue(contracts, simulation, points, size, job.compute)
        if instruments:
            _add_net_change(found, instruments, market)
        table, unshocked = found.loc[grid].reset_index(), found.loc[UNSHOCKED]
        if mortality is None and lapse is None:  # Out of the way of a reader of the market's alone.
            table = table[sorted(table, key=lambda name: name in ("mortality", "lapse"))]
        parts = parts[parts.index.droplevel("product").isin(grid)].reset_index()
        changes = [name for name in table if "change" in name]
        worst = table.loc[table["change"].idxmax(), [*AXES, *changes]]
        figures = {
            "unshocked": unshocked.drop(changes).to_dict(),
            "worst": worst.to_dict(),
            "interval": interval(simulation),
        }
        reach, largest = (
            interval(simulation) * found["change_se"].max(),
            found["change"].abs().max(),
        )
        if size is None and settings["size"] < len(contracts) and reach > PRECISION * largest:
            warn(
                f"The changes' 95% intervals are as wide as {reach / largest:.1%} of the largest "
                "change, mostly from the paths' own error. Use more --paths."
            )
        summary = {"control_totals": book.control_totals, **settings, **figures}
        summary |= {"rejected": book.chunks.skipped, "run_id": run.id}
        if instruments:
            summary |= propose_trades(instruments, market, figures["unshocked"])
            figures["left"] = summary["left"]
        build = partial(build_report, summary, table, parts, found, market, NUDGE)
        job.publish_report(run, build, at_times=TABLES)
        job.record(run, simulation, settings, figures)
    return Results(table, summary)


def _add_net_change(found: pd.DataFrame, hedges: Hedges, market: Market) -> None:
    """The gain on what is held is exact, so it adds no error."""
    gains = [
        hedges.gain(market, index_returns(market, equity, rates), market.curve.shifted(rates).rates)
        for equity, rates, *_ in found.index
    ]
    place = [*found].index("change_se") + 1
    found.insert(place, "net_change", found["change"] - gains)
    found.insert(place + 1, "net_change_se", found["change_se"])


def _along_each_axis(axes: dict[str, list[float]]) -> Iterator[Point]:
    """What the report draws, whether or not the grid holds it."""
    nudges = [-NUDGE, NUDGE] if any(axes["equity"]) else []
    for name, moves in (axes | {"equity": axes["equity"] + nudges}).items():
        for move in moves:
            yield Point(**{name: move})
