"""A job's portfolio: read and checked for its simulation."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from metava.engine import Simulation
from metava.engine.contract.terms import has_matured
from metava.engine.horizon import outlasts_paths
from metava.engine.runs import jumps
from metava.engine.valuation import PARTS
from metava.errors import InputError, located, warn
from metava.estimators.groups import Groups
from metava.io.inforce.chunks import Chunks, Portfolio, Reading, carry, listed, read_chunks
from metava.io.inforce.products import TYPICAL, read_behaviour
from metava.market.plausibility import check_rate_spread
from metava.portfolio.catalogue import Living
from metava.portfolio.controls import whole_of
from metava.portfolio.plausibility import Tally, just_misses_anniversary
from metava.portfolio.table import fund_values, own_columns, with_modern, years_between
from metava.portfolio.validation import MAX_AGE
from metava.workflows.basis import describe_basis
from metava.workflows.totals import Results, Totals
from metava.workflows.unstated import Gap, Needs, explain_gaps, find_gaps


class Book:
    """A portfolio, read for a simulation. Every row has been checked once this exists.

    Args:
        check_count: Called with the number of contracts, as early as that is known.
        rows: The contracts in a chunk; by default all of them.
        results: The output's columns, if not those of a valuation. No kept one may share a name.
        needs: What the job asks of the basis. An incomplete one is refused here, unless
            `refuse` is off.

    Attributes:
        chunks: The valid contracts, `rows` at a time or whole.
        rejects: The invalid rows that `skip_invalid` left out, if any.
        lapses: Whether any of its holders lapse.
        groups: Those of the `by` columns.
        control_totals: Of the valid contracts, as `metava.check` gives them.
        gaps: What the basis lacks.
    """

    def __init__(
        self,
        portfolio: Portfolio,
        simulation: Simulation,
        reading: Reading = Reading(),  # noqa: B008 (frozen)
        *,
        skip_invalid: bool = False,
        check_count: Callable[[int], None] | None = None,
        rows: int | None = None,
        results: Sequence[str] = (),
        needs: Needs = Needs(),  # noqa: B008 (frozen)
        refuse: bool = True,
    ) -> None:
        self._simulation = simulation
        self.rejects: pd.DataFrame | None = None
        self._warned = False
        results = results or [*simulation.target_columns, *PARTS]
        for name in listed(reading.keep):
            if name.removesuffix("_se") in results:
                raise InputError(f"The column {name} cannot be kept: the output has its own.")
        read = partial(
            read_chunks,
            portfolio,
            reading,
            catalogue=simulation.catalogue,
            on_invalid=partial(setattr, self, "rejects") if skip_invalid else None,
            rows=rows,
            check_count=None if skip_invalid else check_count,
        )
        self.chunks, self.gaps = _read_with_gaps(read, simulation, needs)
        if self.gaps and refuse:
            raise InputError(explain_gaps(self.gaps, simulation, self.chunks))
        held = simulation.catalogue.of([*self.chunks.controls.index])
        if simulation.market.rates and simulation.scenarios is None:
            check_rate_spread(simulation.market.rates, self._longest_term)
        if check_count:
            check_count(self.chunks.rows)
        if simulation.conventions != "standard":
            with located(self.chunks.source):
                for chunk in self.chunks:
                    simulation.refuse_modern(chunk)
        self.lapses = bool(held.lapses.any())
        behaviour = simulation.catalogue.behaviour
        partly = behaviour.utilisation < 1 and behaviour != read_behaviour(TYPICAL)
        if partly and Living.WITHDRAWAL in held.living and Living.LIFETIME not in held.living:
            warn(
                "Not used, as no contract has a lifetime benefit: withdrawals.utilisation. A fixed "
                "balance is always withdrawn at the contract's wbWithdrawalRate."
            )
        if behaviour.partial and not held.partial.any():
            warn(
                "Not used: withdrawals.partial. It is for products with no lifetime or withdrawal "
                "benefit, and no table of their own under [withdrawals.products]."
            )
        self.groups = Groups(self.chunks.groups)
        self.control_totals = whole_of(self.chunks.controls)

    def __len__(self) -> int:
        return self.chunks.rows

    def __iter__(self) -> Iterator[pd.DataFrame]:
        return self.in_chunks(self.chunks.size)

    def in_chunks(self, rows: int) -> Iterator[pd.DataFrame]:
        """The chunks, and the first time, after the last, the warnings about their valuation."""
        tally = Tally()
        for chunk in replace(self.chunks, size=rows):
            if not self._warned:
                with located(self.chunks.source):
                    tally.add(_remarks(chunk, self._simulation), chunk["recordID"].iloc.__getitem__)
            yield chunk
        self._warned = True
        tally.warn()

    @cached_property
    def contracts(self) -> pd.DataFrame:
        """The whole contract table."""
        (table,) = self.in_chunks(len(self))
        return table

    @cached_property
    def greek_gaps(self) -> dict[str, float]:
        """For each product that `may_jump`, how far its pathwise Greeks are from bumps."""
        simulation = self._simulation
        ruled = jumps.may_jump(simulation.catalogue)
        if simulation.greeks != "pathwise" or ruled.isdisjoint(self.chunks.controls.index):
            return {}
        parts = (
            chunk[chunk["productType"].isin(ruled) & ~has_matured(chunk, simulation.convention)]
            for chunk in self.chunks
        )
        some = partial(jumps.some_of_each, own=own_columns(simulation.catalogue))
        sample = some(pd.concat(map(some, parts), ignore_index=True))
        return {} if sample.empty else jumps.gaps_to_bumps(sample, simulation)

    @cached_property
    def simulation(self) -> Simulation:
        """The job's, with bumped Greeks for any product whose jumps need them."""
        simulation = self._simulation
        if not (names := tuple(n for n, gap in self.greek_gaps.items() if gap > jumps.TOLERANCE)):
            return simulation
        # Vegas and gammas are read from other paths when they are bumped.
        whose = "Every product's" if simulation.extra else "Their"
        warn(
            f"The pathwise Greeks of {', '.join(names)} differ from bumped ones. "
            f"{whose} Greeks are bumped instead, which takes longer."
        )
        return replace(simulation, bumped=names, greeks="bump" if simulation.extra else "pathwise")

    @cached_property
    def basis(self) -> dict[str, Any]:
        """What the contracts are valued on, for a summary."""
        return describe_basis(self._simulation, self.chunks.dates)

    @property
    def facts(self) -> dict[str, Any]:
        """What every job's summary says of its portfolio."""
        return {"control_totals": self.control_totals, "lapses": self.lapses, "basis": self.basis}

    def with_kept(self, values: pd.DataFrame, start: int = 0) -> pd.DataFrame:
        """The results of the contracts from `start` on, with the user's kept columns."""
        return carry(values, self.chunks.kept.iloc[start : start + len(values)])

    def results(self, values: pd.DataFrame, totals: pd.DataFrame, **summary: object) -> Results:
        """A job's `values` and its `interval_table`, with all that the book adds to them."""
        parted = Totals.of(*self.groups.split(totals))
        return Results(self.with_kept(values), self.facts | summary, parted)

    def _longest_term(self) -> float:
        """In years. A benefit that renews ends within a term of its last age, if it has one."""
        longest = 0.0
        for chunk in map(with_modern, self.chunks):
            product = self._simulation.catalogue.of(chunk["productType"])
            ages = (
                years_between(chunk, born, "currentDate") for born in ("birthDate", "birthDate2")
            )
            end = product.renews_until_age + 1 - np.fmin(*ages)
            end += years_between(chunk, "issueDate", "matDate")
            first = years_between(chunk, "currentDate", "matDate")
            renews = product.living == Living.ACCUMULATION
            longest = max(longest, first.max(), end[renews].max(initial=0))
        return longest


def _read_with_gaps(
    read: Callable[..., Chunks], simulation: Simulation, needs: Needs
) -> tuple[Chunks, list[Gap]]:
    try:
        chunks = read(market=simulation.market)
    except InputError:
        # Ages and funds that fit no built-in table are the fault of the market that is missing.
        if simulation.market.assumed & {"fund_map", "male", "female"}:
            with suppress(InputError), warnings.catch_warnings(action="ignore"):
                gaps = find_gaps(simulation, chunks := read(), needs)
                if {gap.table for gap in gaps} & {"fund_map", "mortality"}:
                    return chunks, gaps
        raise
    return chunks, find_gaps(simulation, chunks, needs)


def _remarks(contracts: pd.DataFrame, simulation: Simulation) -> dict[str, np.ndarray]:
    curve, matured = simulation.market.curve, has_matured(contracts, simulation.convention)
    living = simulation.catalogue.of(contracts["productType"]).living
    empty = (living == Living.ACCUMULATION) & ~matured
    empty[empty] = ~fund_values(contracts[empty]).any(axis=1)
    days_off = np.abs(contracts["currentDate"].to_numpy() - np.datetime64(curve.date))
    given, market = simulation.scenarios is not None, simulation.market
    oldest = max(table.first_age + len(table.q) for table in (market.male, market.female))
    # It is slow, and can find or refuse nothing where the paths outlast the tables.
    cut_short = np.zeros(len(contracts), bool)
    if given or oldest >= MAX_AGE:
        cut_short = outlasts_paths(contracts, simulation) & given
    return {
        "No step is left before maturity, so the value is 0": matured,
        "The paths end while under a thousandth of the contract is in force, and that rest is "
        "left out; for all of it, give longer scenarios": cut_short,
        "The matDate is under a month before an anniversary, whose roll-up, ratchet or withdrawal "
        "counts or not according to the valuation day; if it should count, set matDate to the "
        "anniversary": just_misses_anniversary(contracts, simulation.catalogue)
        & (~matured & simulation.convention.counts_days),
        "An accumulation benefit's account is empty, so its top-up is spread equally over "
        "the funds": empty,
        f"The currentDate is over a year from the curve's date, {curve.date}; unless "
        "that is meant, give that day's curve": days_off > np.timedelta64(366, "D"),
    }
