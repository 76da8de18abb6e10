"""Two days' extracts, each read on its own basis, and checked against each other."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from metava.engine import Simulation
from metava.errors import InputError, located, noting
from metava.estimators.explain.extracts import identifiers, match
from metava.estimators.explain.lines import Day, Extract
from metava.estimators.explain.markets import same_volatilities
from metava.estimators.groups import Groups
from metava.io.inforce.chunks import SKIP_INVALID, Portfolio, Reading
from metava.io.inforce.column_map import read_column_map
from metava.market.moves import Returns, read_moves
from metava.portfolio.catalogue import Catalogue
from metava.workflows.book import Book
from metava.workflows.job import Job
from metava.workflows.settings import pick, set_up
from metava.workflows.unstated import contract_gaps, explain_gaps


def read_days(
    old: Portfolio,
    earlier: Mapping[str, Any],
    job: Job,
    keywords: Mapping[str, Any],
    moves: Returns,
) -> tuple[Day, Groups, Book]:
    """The `job` reads the new extract with its `keywords`. The book returned is the old one."""
    before, after = set_up(**earlier), set_up(**keywords)
    if earlier.get("scenarios") is keywords.get("scenarios"):
        before = replace(before, scenarios=after.scenarios)
    _check_bases(before, after)
    returns, own = read_moves(moves, after.market.indices), before.catalogue
    launched = {name: product for name, product in after.catalogue.items() if name not in own}
    before = replace(
        before,
        catalogue=Catalogue({**own, **launched}, own.behaviour, own.rules),
        extra=("vega",) * (after.scenarios is None and not same_volatilities(before, after)),
    )
    # Extracts in the wrong order are also far from their curves' dates, which is not the cause.
    try:
        first = Book(old, before, pick(Reading, earlier), refuse=False)
        second = job.read(after, refuse=False)
    except InputError as error:
        cure = "No row can be skipped, as it would pass for an exit or for new business."
        raise InputError(str(error).replace(SKIP_INVALID, cure)) from None
    tables = [book.chunks.whole() for book in (first, second)]
    orders = [identifiers(table).argsort() for table in tables]  # No result depends on theirs.
    with located(f"{first.chunks.source} and {second.chunks.source}"):
        places = match(*(table.iloc[order] for table, order in zip(tables, orders, strict=True)))
    _check_dates(first, second, before, after, earlier.get("columns"))
    for book, simulation in (first, before), (second, after):
        if book.gaps:
            raise InputError(explain_gaps(book.gaps, simulation, book.chunks))

    groups = Groups(pd.concat([book.chunks.groups for book in (first, second)], ignore_index=True))
    codes = np.split(groups.codes, [len(first)])
    old_extract = Extract(first.contracts, codes[0]).take(orders[0])
    new_extract = restated = Extract(second.contracts, codes[1]).take(orders[1])
    before = first.simulation
    if added := after.market.fund_map[len(before.market.fund_map) :]:
        market = replace(before.market, fund_map=before.market.fund_map + added)
        before = replace(before, market=market)
    if before.catalogue != after.catalogue:
        restated = Extract(_restate(job, keywords, before), codes[1]).take(orders[1])
    return Day(old_extract, new_extract, restated, places, before, after, returns), groups, first


def _restate(job: Job, keywords: Mapping[str, Any], before: Simulation) -> pd.DataFrame:
    """A fee that an extract leaves to its product is an assumption, so it is read again."""
    reading = pick(Reading, keywords)
    where = "The new extract must also be valued on the old products, rules and behaviour"
    with located(where), noting(), warnings.catch_warnings(action="ignore"):
        chunks = Book(job.inputs[0], before, reading, refuse=False).chunks
        if gaps := contract_gaps(chunks):
            raise InputError(explain_gaps(gaps, before, chunks))
        return chunks.whole()


def _check_bases(before: Simulation, after: Simulation) -> None:
    old, new = before.market, after.market
    if after.conventions != "standard":
        raise InputError(
            f"The {after.conventions} conventions reproduce a paper, which does not count days. "
            "Use the standard conventions."
        )
    if old.indices != new.indices:
        raise InputError(
            f"--old-market has the indices {', '.join(old.indices)}, but --market has "
            f"{', '.join(new.indices)}. Give both the same ones, in the same order."
        )
    if (before.scenarios is None, before.paths) != (after.scenarios is None, after.paths):
        raise InputError(
            "Both days must have the same number of paths, and scenarios on both or on neither. "
            "Give --scenarios with --old-scenarios, and --paths if their numbers differ."
        )
    quotes = [(replace(x.curve, date=new.curve.date), x.volatilities) for x in (old, new)]
    if before.scenarios is after.scenarios is not None and quotes[0] != quotes[1]:
        raise InputError(
            "The markets have other quotes, but the same --scenarios, which alone set the value. "
            "Give the old extract's in --old-scenarios."
        )


def _check_dates(
    first: Book, second: Book, before: Simulation, after: Simulation, columns: Any
) -> None:
    old, new = before.market.curve, after.market.curve
    if old.quoted and new.quoted and old.date > new.date:
        raise InputError(
            f"The markets are in the wrong order: --old-market has the curve of {old.date}, and "
            f"--market that of {new.date}. Give the earlier one as --old-market."
        )
    same_day = first.chunks.dates == second.chunks.dates and old.date < new.date
    if same_day and "currentDate" in read_column_map(columns, before.catalogue).defaults:
        raise InputError(
            f"{columns} dates both extracts {first.chunks.dates[0]}, but their curves are of "
            f"{old.date} and {new.date}. Give each extract its own date: in a column currentDate, "
            "or with --old-columns."
        )
