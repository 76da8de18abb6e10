"""`metava check`: what was read and how, with control totals. Nothing is valued."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Unpack

import numpy as np
import pandas as pd

from metava.io.inforce.chunks import CHUNK, Portfolio, Reading
from metava.io.notes import note, taking_notes
from metava.market import Market
from metava.portfolio.controls import controls
from metava.workflows.book import Book
from metava.workflows.settings import CheckKeywords, accepts_keywords, pick, set_up
from metava.workflows.unstated import explain_gaps


@dataclass(frozen=True)
class Check:
    """What `check` found.

    Attributes:
        control_totals: `contracts`, `account` and `base` add up the rows as they stand; `policies`,
            `weighted_account` and `weighted_base` count each row `survivorShip` times.
        by_product: The same, with a row for each product that is held.
        by: The same, with a row for each value of a `by` column.
        files: Sentences on how each file was read, and on what was ignored.
        rejects: The invalid rows, with `row` and `reason`, under `skip_invalid`.
        lapses: Whether a valuation would apply lapses to any contract.
        basis: The dates, curve, rate model, mortality and behaviour, and their files. It is empty
            while any is `missing`.
        missing: What must still be stated before a valuation, in a sentence each.
        refusal: The message that a valuation would stop with for that, with the lines to add.
    """

    control_totals: dict[str, Any]
    by_product: pd.DataFrame
    by: dict[str, pd.DataFrame]
    files: dict[str, list[str]]
    rejects: pd.DataFrame
    lapses: bool = False
    basis: dict[str, Any] = field(default_factory=dict)
    missing: list[str] = field(default_factory=list)
    refusal: str = ""


@accepts_keywords
def check(
    portfolio: Portfolio, *, skip_invalid: bool = False, **keywords: Unpack[CheckKeywords]
) -> Check:
    """Read all that `metava.value` would, with the same errors and warnings, and value nothing.

    Returns a `Check`: `control_totals` to reconcile with the administration system, also
    `by_product`, and in `files` how each file was understood. An incomplete basis is no error here:
    `missing` lists what a valuation would ask for.

    Args:
        skip_invalid: List bad rows in `rejects`, and total the rest.
        **keywords: Those of `metava.value`, except `threads`, `scheduler` and `progress`.

    Examples:
        >>> import metava
        >>> found = metava.check("data/extract.csv", columns="data/columns.toml")
        >>> {name: round(found.control_totals[name]) for name in ("contracts", "account", "base")}
        {'contracts': 19, 'account': 5283002, 'base': 6945611}
    """
    with taking_notes() as notes:
        simulation, reading = set_up(**keywords), pick(Reading, keywords)
        book = Book(
            portfolio, simulation, reading, skip_invalid=skip_invalid, rows=CHUNK, refuse=False
        )
        if not any(gap.table for gap in book.gaps):
            for sentence in _describe(simulation.market, simulation.scenarios is None):
                note("The market", sentence)
    sums, done = np.zeros(1), 0
    for chunk in book.chunks if book.gaps else book:
        rows, done = slice(done, done + len(chunk)), done + len(chunk)
        sums = sums + book.groups.add_up(controls(chunk).to_numpy(float), rows)
    table = pd.DataFrame(sums, book.groups.keys, book.chunks.controls.columns)
    _, tables = book.groups.split(table.astype({"contracts": int}))
    rejects = pd.DataFrame(columns=["row", "reason"]) if book.rejects is None else book.rejects
    found = Check(book.control_totals, book.chunks.controls, tables, notes, rejects, book.lapses)
    if not book.gaps:
        return replace(found, basis=book.basis)
    refusal = explain_gaps(book.gaps, simulation, book.chunks)
    return replace(found, missing=[gap.what for gap in book.gaps], refusal=refusal)


def _describe(market: Market, simulated: bool) -> Iterator[str]:
    yield (
        f"The {market.curve.kind} curve is of {market.curve.date}, and the {len(market.fund_map)} "
        f"funds are mapped to {', '.join(market.indices)}."
    )
    if market.knows_equity:
        yield f"The equity indices: {', '.join(market.equities) or 'none'}."
    if not simulated:
        return
    if tenors := market.volatility_tenors:
        implied, terms = market.implied_volatilities, ", ".join(f"{t:g}" for t in tenors)
        forwards = np.sqrt(market.forward_variances())
        for name, *rows in zip(market.indices, implied, forwards, strict=True):
            quoted, forward = (", ".join(f"{100 * x:.3g}%" for x in row) for row in rows)
            yield f"{name}, to {terms} years: implied volatilities {quoted}; forward {forward}."
    if market.fits_quotes:
        yield "The equities' forward volatilities are fitted, so that the model gives their quotes."
    if skew := market.skew:
        yield (
            f"The equities' variance follows Heston, with a mean reversion of "
            f"{skew.mean_reversion:.4g}, a volatility of {skew.volatility:.4g} and a correlation "
            f"of {skew.correlation:.4g}."
        )
        if not tenors:
            yield (
                "Their volatilities are the model's own, and not implied ones. For those, give "
                "indices.volatility_tenors."
            )
    if rates := market.rates:
        pairs = zip(rates.correlations, market.indices, strict=True)
        yield (
            f"The short rate follows Hull-White, with a mean reversion of "
            f"{100 * rates.mean_reversion:g}% a year, a volatility of {1e4 * rates.volatility:g} "
            f"basis points, and correlations of {', '.join(f'{c:g} with {n}' for c, n in pairs)}."
        )
