"""`metava proxy`: fit the portfolio's totals over a range of markets."""

from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

from metava._types import FilePath
from metava.engine import Engine, Simulation
from metava.errors import InputError, noting, require, whole_number
from metava.estimators.groups import Groups
from metava.estimators.proxy.design import throughout
from metava.estimators.proxy.fitting import PATHS, fit_market_model
from metava.estimators.proxy.region import Region
from metava.estimators.work import Workload
from metava.io.inforce.chunks import Portfolio
from metava.io.storage.together import Drafts
from metava.tracking.runs import tracked
from metava.workflows.job import Job
from metava.workflows.reprice import Proxy
from metava.workflows.settings import ProxyKeywords, accepts_keywords, set_up
from metava.workflows.unstated import Needs

MOST_GROUPS = 100
_VOLATILITY = 0.05


@accepts_keywords
@noting()
def proxy(
    portfolio: Portfolio,
    *,
    equity: float = 0.25,
    rates: float = 100,
    volatility: float | None = None,
    size: int | None = None,
    output: FilePath | None = None,
    track: bool | str = False,
    track_contracts: bool = False,
    skip_invalid: bool = False,
    **keywords: Unpack[ProxyKeywords],
) -> Proxy:
    """Fit the portfolio's value and Greeks over a range of markets, to `Proxy.reprice` at once.

    Args:
        equity: The equity indices' largest common move, either way, as a fraction. Each may be
            0.05 from it, and the other indices may move by 0.05.
        rates: The curve's largest shift, in basis points. It may also twist by 30 at each end.
        volatility: The equity volatilities' largest move: 0.05, or 0 with `scenarios`.
        size: The contracts on each path in the smaller sample; by default 100, or up to 300 of
            the papers' quicker kinds. The larger sample grows with it, and the intervals narrow.
        output: A file to save it in.
        track: Record the run in MLflow: True for the default store, or a store's URI.
        track_contracts: Let a store other than `./.metava` have what tells of single contracts.
        skip_invalid: Leave out bad rows, and write them beside the `output`.
        **keywords: Those of `metava.value`, except `greeks` and `keep`. The default `paths` is
            8,192, and `by` may make up to 100 groups.

    Examples:
        After equities fall by a fifth, the guarantees are worth more:

        >>> import metava
        >>> today = metava.proxy("data/inforce.csv", paths=256)
        >>> fallen = today.reprice(moves=[-0.2, -0.2, -0.2, 0, 0])
        >>> [int(x.loc["fmv", "value"].round(-6)) for x in (today.reprice(), fallen)]
        [14000000, 16000000]
    """
    job = Job(portfolio, keywords, output, skip_invalid, suffixes=None)
    size = None if size is None else whole_number("size", size, 10, 10**9)
    if keywords.get("paths") is None and keywords.get("scenarios") is None:
        keywords["paths"] = PATHS
    simulation = set_up(**keywords)
    reach = _reach(simulation, equity, rates, volatility)
    book = job.read(simulation, needs=Needs(equity=True))
    _check_groups(book.groups)
    simulation = book.simulation
    region = _region(simulation, reach)
    settings = {"contracts": len(book), "size": size, **{x: getattr(region, x) for x in reach}}
    settings |= simulation.settings() | {"lapses": book.lapses, "basis": book.basis}
    work = Workload(
        Engine(simulation), book.contracts, job.compute, book.groups, checkpoint=job.checkpoint
    )
    with tracked("proxy", track, contracts=track_contracts) as run:
        model, products = fit_market_model(work, region, size)
        fitted = Proxy(model, simulation.target_columns, products, book.groups.labels, settings)
        if output is not None:

            def write(drafts: Drafts) -> list[Path]:
                fitted.save(draft := drafts.of(output))
                return [draft]

            # The total of a product or group may be that of one contract.
            job.publish(run, write, confidential=[Path(output).name])
        job.record(run, simulation, settings, {"total": fitted.reprice().to_dict("index")})
        run.log_market(simulation.market.to_dict())
    facts = {"control_totals": book.control_totals, "rejected": book.chunks.skipped}
    return replace(fitted, summary=settings | facts | {"run_id": run.id})


def _reach(
    simulation: Simulation, equity: float, rates: float, volatility: float | None
) -> dict[str, Any]:
    if simulation.conventions != "standard":
        raise InputError(
            f"The {simulation.conventions} conventions reproduce a paper, in which the market "
            "stands still. Use the standard conventions."
        )
    if volatility and simulation.scenarios is not None:
        raise InputError(
            "A move in volatility needs the paths made again, which only their own generator can "
            "do. Leave out --volatility, or --scenarios."
        )
    if volatility is None:
        volatility = _VOLATILITY * (simulation.scenarios is None)
    require("--equity", equity, 0, 0.6, "It is a fraction, either way: write ±25% as 0.25.")
    require("--volatility", volatility, 0, 0.3, "It is a fraction: write ±5 points as 0.05.")
    if rates:
        require("--rates", rates, 1, 500, "It is in basis points: write ±1% as 100.")
    return {"equity": float(equity), "rates": float(rates), "volatility": float(volatility)}


def _region(simulation: Simulation, reach: dict[str, float]) -> Region:
    """Refuses at once a range that has a market which cannot be."""
    region = Region(simulation.market, **reach)
    if not region.is_equity.any():
        region = replace(region, equity=0.0, volatility=0.0)
    try:
        for moves in throughout(region):
            region.moved(moves[0])
    except InputError as error:
        raise InputError(
            f"The market cannot move by --rates {region.rates:g} and --volatility "
            f"{region.volatility:g} either way, so give a smaller range. {error}"
        ) from None
    return region


def _check_groups(groups: Groups) -> None:
    if len(groups.labels) > MOST_GROUPS:
        raise InputError(
            f"--by {' '.join(groups.names)} makes {len(groups.labels):,} groups, and a proxy can "
            f"have {MOST_GROUPS}, as each needs a sample of its own. Ask for fewer."
        )
