"""Full Monte Carlo: every contract on every path."""

from dataclasses import dataclass, field
from typing import Any, Unpack

import pandas as pd

from metava._types import FilePath
from metava.engine import Engine
from metava.engine.runs.cashflows import expected_cashflows
from metava.errors import InputError
from metava.estimators.chunks import ChunkedRun, chunk_rows, value_table
from metava.io.inforce.chunks import Portfolio
from metava.workflows.job import Job
from metava.workflows.settings import (
    PathKeywords,
    ValueKeywords,
    accepts_keywords,
    set_up,
)
from metava.workflows.totals import Results, Totals, as_table


@as_table
@accepts_keywords
def value(portfolio: Portfolio, **keywords: Unpack[ValueKeywords]) -> Results:
    """Value every contract's guarantees, with their Greeks, by risk-neutral Monte Carlo.

    Returns a DataFrame in the portfolio's row order. Amounts are present values at each contract's
    `currentDate`, in the portfolio's money, for `survivorShip` policies. `metava.totals` adds them
    up, with their errors.

    - `fmv` is the fair market value, positive for a liability: `death_benefit` plus
      `living_benefit`, less the rider fees `risk_charge`. `fmv_se` is its standard error.
    - `delta1`, `delta2`, ... are for each index, in money for a move of 100%.
    - `rho1y`, `rho2y`, ... are for each quote of the curve, in money for a basis point.

    Args:
        portfolio: An in-force file, a pandas or Polars frame, or a list of those.

    Keyword Args:
        basis (FilePath): A file such as `metava.toml`, which names the `columns`, `products`,
            `market` and `behaviour` that are not given here. None is read unless it is given.
        market (Market | FilePath): A market, or its TOML file. The built-in one serves only
            contracts valued in 2014.
        products (FilePath): A TOML file of your own products, which join the built-in ones.
        behaviour (FilePath): A TOML file of what holders do, `typical` or `none`. Only the
            papers' products, valued in 2014, may leave it out, and then nobody lapses.
        rules (FilePath | list): A Python file of your own rules, which is run; or functions marked
            by `metava.rules.rule`.
        paths (int): 1,024 by default.
        seed (int): Seeds the paths; 1 by default.
        stream (str): The random numbers: `sobol` by default, `random`, or the papers' `published`.
        scenarios (IndexScenarios | FilePath): Paths from your own generator, or their folder, in
            place of a stream.
        greeks (str): `pathwise` by default, `bump` for central differences, or `none`.
        extra (str | list[str]): `vega`, `gamma` or both, for each index. A vega is money for a
            point (0.01) of volatility. A move of x changes `fmv` by about delta x + gamma x² / 2.
            Each has its standard error, as in `vega1_se`.
        conventions (str): `standard` by default. `dataset` and `study` reproduce Gan and Valdez
            (2017a, 2017b), by default with 1,000 `published` paths and `bump` Greeks.
        precision (str): Of the arithmetic on each path: `single` by default, or `double`, which
            takes up to twice as long. Bumped Greeks, `dataset` and `study` always take `double`.
        date_order (str): As in `metava.read_portfolio`.
        columns (FilePath | dict[str, str]): As in `metava.read_portfolio`.
        sheet (str | list[str]): As in `metava.read_portfolio`.
        keep (str | list[str]): Columns of the portfolio to add at the end of the results.
        by (str | list[str]): Columns of the portfolio to total by, for `metava.totals`.
        threads (int): By default, every core. No result depends on it.
        scheduler (str): The address of a Dask scheduler, or `local` to start a cluster.
        progress (Progress): Called as `progress(stage, done, total)`.

    Examples:
        A GMDB whose fees exceed its claims, and a GMMB with a roll-up that is a liability:

        >>> import metava
        >>> book = metava.generate(contracts=2, mix={"DBRP": 1, "MBRU": 1}, seed=2)
        >>> values = metava.value(book, keep="productType").set_index("productType")
        >>> values[["fmv", "death_benefit", "living_benefit", "risk_charge", "delta1"]].round(-2)
                          fmv  death_benefit  living_benefit  risk_charge   delta1
        productType
        DBRP          -2700.0          200.0             0.0       2800.0  -1000.0
        MBRU         288300.0            0.0        295900.0       7600.0 -20100.0
    """
    job = Job(portfolio, keywords)
    book = job.read(set_up(**keywords))
    found = value_table(Engine(book.simulation), book.contracts, job.compute, book.groups)
    return book.results(*found)


@dataclass(frozen=True)
class Summary:
    """What `value_file` wrote.

    Attributes:
        totals: As `metava.totals` gives them.
        by_product: The same, for each product.
        by: The same, for each column of `by`.
        settings: The conventions, stream, paths, seed and Greeks, with their defaults filled in.
        rejected: Rows left out under `skip_invalid`.
        resumed: Contracts that an interrupted run had already valued.
        control_totals: As `metava.check` gives them.
        lapses: Whether lapses applied to any contract.
        basis: The dates, curve, rate model, mortality and behaviour, and their files.
    """

    contracts: int
    totals: pd.DataFrame
    by_product: pd.DataFrame
    settings: dict[str, Any]
    rejected: int
    resumed: int
    control_totals: dict[str, Any] = field(default_factory=dict)
    by: dict[str, pd.DataFrame] = field(default_factory=dict)
    lapses: bool = False
    basis: dict[str, Any] = field(default_factory=dict)


@accepts_keywords
def value_file(
    portfolio: Portfolio,
    output: FilePath,
    *,
    skip_invalid: bool = False,
    **keywords: Unpack[ValueKeywords],
) -> Summary:
    """`metava.value`, streamed to a file in memory that does not grow with the portfolio.

    Returns a `Summary`, with the count of `contracts` and their `totals`. Finished chunks wait in
    the folder `<output>.chunks` until the file is complete, so a run that was killed resumes.

    Args:
        output: A CSV, xlsx or Parquet file for the table.
        skip_invalid: Write bad rows to `<output's stem>.rejects.csv`, and value the rest.
        **keywords: Those of `metava.value`.

    Examples:
        >>> import metava
        >>> summary = metava.value_file("data/inforce.csv", "values.parquet")
        >>> summary.contracts, round(summary.totals.loc["fmv", "value"], -5).item()
        (190, 13800000.0)
    """
    job, simulation = Job(portfolio, keywords, output, skip_invalid), set_up(**keywords)
    book = job.read(simulation, rows=chunk_rows(simulation))
    run = ChunkedRun(Engine(book.simulation), len(book), job.compute, book.groups, job.checkpoint)
    job.write(run.values(book))
    whole, by_product, by = Totals.of(*book.groups.split(run.totals()))
    settings, counts = book.simulation.settings(), (book.chunks.skipped, run.dispatch.resumed)
    return Summary(len(book), whole, by_product, settings, *counts, by=by, **book.facts)


@as_table
@accepts_keywords
def cashflows(portfolio: Portfolio, record: object, **keywords: Unpack[PathKeywords]) -> Results:
    """One contract's expected cash flows: a DataFrame with a row for each month.

    The `account`, `base`, benefits and `risk_charge` are means over the paths, for one policy in
    force at the month's end. The `pv_` columns weight the flows by decrements and discount them,
    and `present_value` adds up to the `fmv` of `metava.value`. The columns from `opening_account`
    on roll the account forward. Under the `study` conventions a row is a year.

    Args:
        record: The contract's `recordID`.
        **keywords: Those of `metava.value` for the market, the paths and reading the portfolio.

    Examples:
        A GMMB earns its fee each month, and pays at maturity:

        >>> import metava
        >>> book = metava.generate(contracts=1, mix={"MBRU": 1})
        >>> flows = metava.cashflows(book, 1).set_index("date")
        >>> flows[["risk_charge", "living_benefit"]].tail(2).round(-1)
                    risk_charge  living_benefit
        date
        2027-07-01        150.0             0.0
        2027-08-01        150.0        522820.0
        >>> bool(abs(flows["present_value"].sum() - metava.value(book)["fmv"].sum()) < 1)
        True
    """
    simulation = set_up(greeks="none", precision="double", **keywords)
    book = Job(portfolio, keywords).read(simulation)
    contracts = book.contracts
    contract = contracts[contracts["recordID"].astype(str) == str(record)]
    if contract.empty:
        examples = ", ".join(contracts["recordID"].head(3).astype(str))
        raise InputError(
            f"{contracts.attrs['source']}: no contract has the recordID {record}. "
            f"Give one as the file writes it, such as {examples}."
        )
    steps = expected_cashflows(Engine(simulation), contract)
    return Results(steps, book.facts | {"lapses": simulation.lapses(contract["productType"])})
