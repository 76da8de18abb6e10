"""`metava risk portfolio`: a portfolio's expected shortfall, allocated to its products."""

from functools import partial
from typing import Any, Unpack

import numpy as np
import pandas as pd

from metava import risk
from metava._types import FilePath, Progress
from metava.engine import Engine
from metava.errors import noting, require, warn
from metava.estimators.chunks import chunk_rows, split
from metava.io.inforce.chunks import Portfolio, Reading
from metava.reports.risk.portfolio import build_report, layout
from metava.reports.tables import percent
from metava.risk.checks import warn_of_thin_tail
from metava.tracking.runs import tracked
from metava.workflows.book import Book
from metava.workflows.folder import PAGE, check_folder, publish
from metava.workflows.risk.common import RiskResult
from metava.workflows.settings import PathKeywords, accepts_keywords, input_files, pick, set_up

PATHS = 4096
TOTAL = "Total"
_MEASURES = {
    "risk-neutral": "The paths are risk-neutral, so the mean is the fair market value, and the "
    "tail is not a real-world capital requirement.",
    "scenarios": "The paths are the scenarios that were given, so the figures are under their "
    "measure: real-world only if they are.",
}


@accepts_keywords
@noting()
def run_portfolio(
    portfolio: Portfolio,
    output: FilePath | None = None,
    *,
    level: float = 0.95,
    threads: int | None = None,
    track: bool | str = False,
    track_contracts: bool = False,
    progress: Progress | None = None,
    **keywords: Unpack[PathKeywords],
) -> RiskResult:
    """A portfolio's value at risk and expected shortfall, with their Euler allocations to products.

    The loss on a path is the present value of benefits less rider fees, to the last maturity, with
    no hedge. The paths are risk-neutral unless you give `scenarios`, so the tail is not a capital
    requirement. Returns a `RiskResult`, whose `tables` are the `allocation` and the `losses`.

    Args:
        output: A folder for the report and its table.
        level: The confidence level.
        track: Record the run in MLflow: True for the default store, or a store's URI.
        track_contracts: Let a store other than `./.metava` have what tells of single contracts.
        **keywords: Those of `metava.value` for the basis, the paths and reading the portfolio.
            By default there are 4,096 `random` paths, since standard errors need independent ones.

    Examples:
        >>> import metava
        >>> from metava.workflows.risk import run_portfolio
        >>> book = metava.generate(contracts=10, mix={"DBRP": 1, "MBRP": 1})
        >>> table = run_portfolio(book).tables["allocation"].set_index("product")
        >>> table[["mean", "expected_shortfall", "standalone"]].round(-3)
                    mean  expected_shortfall  standalone
        product
        DBRP    -12000.0             23000.0     23000.0
        MBRP     51000.0            312000.0    312000.0
        Total    39000.0            335000.0    335000.0
    """
    page = check_folder(output, ["allocation"], portfolio, *input_files(keywords))
    require("level", level, 0.5, 1, "Write 95% as 0.95.")
    if (scenarios := keywords.get("scenarios")) is None:
        keywords["stream"] = keywords.get("stream") or "random"
        keywords["paths"] = PATHS if keywords.get("paths") is None else keywords["paths"]
    simulation, stream = (
        set_up(greeks="none", precision="double", **keywords),
        keywords.get("stream"),
    )
    warn_of_thin_tail(simulation.paths, level)
    book = Book(portfolio, simulation, pick(Reading, keywords))
    contracts = book.contracts
    measure = "risk-neutral" if scenarios is None else "scenarios"
    settings: dict[str, Any] = {"measure": measure, "level": level, "contracts": len(contracts)}
    settings |= {key: getattr(simulation, key) for key in ("conventions", "paths")}
    settings |= {"stream": stream, "seed": simulation.seed} if scenarios is None else {}
    settings |= {"lapses": book.lapses, "basis": book.basis}
    note = (
        f"The present value of benefits less charges, at {percent(level)} on {simulation.paths:,} "
        f"paths; positive is a loss to the insurer. {_MEASURES[measure]}"
    )
    with tracked("risk", track, name="portfolio", contracts=track_contracts) as run:
        losses = _path_values(Engine(simulation), contracts, threads, progress)
        table = _allocate(losses, level)
        if stream == "sobol":
            warn("Sobol paths are not independent, so there are no standard errors.")
            table[table.filter(like="_se").columns] = np.nan
        rows = table.set_index("product").to_dict("index")
        counts = contracts["productType"].value_counts()
        alone = [*counts.index[counts == 1]]  # Such a product's figures are one contract's.
        hidden = alone if alone and not run.may_keep("products of one contract") else []
        metrics = {name: row for name, row in rows.items() if name not in hidden}
        report = partial(build_report, settings, note, losses, table)
        files = [PAGE, "allocation.csv"] if alone else []
        publish(run, page, report, settings, metrics, confidential=files)
    summary = {"control_totals": book.control_totals} | settings
    summary |= {"total": rows.pop(TOTAL), "products": rows}
    tables = {"allocation": table, "losses": losses}
    return RiskResult(summary, layout(table, page=False), note, tables, page, run.id)


def _path_values(
    engine: Engine, contracts: pd.DataFrame, threads: int | None, progress: Progress | None
) -> pd.DataFrame:
    losses, done = pd.DataFrame(), 0
    for chunk in split(contracts, chunk_rows(engine.simulation)):
        losses = engine.path_values(chunk, threads=threads).add(losses, fill_value=0)
        done += len(chunk)
        if progress:
            progress("Valuing", done, len(contracts))
    return losses


def _allocate(losses: pd.DataFrame, level: float) -> pd.DataFrame:
    total = losses.sum(axis=1)
    table = pd.DataFrame(index=pd.Index([*losses.columns, TOTAL], name="product"))
    for name in ("mean", "value_at_risk", "expected_shortfall"):
        shares = risk.euler_allocation(losses, name, level)
        shares.loc[TOTAL] = risk.measures.MEASURES[name](total.to_numpy(), level)
        table[[name, f"{name}_se"]] = shares
    alone = [risk.expected_shortfall(part, level) for _, part in losses.items()]
    table[["standalone", "standalone_se"]] = [*alone, (sum(x.value for x in alone), np.nan)]
    return table.reset_index()
