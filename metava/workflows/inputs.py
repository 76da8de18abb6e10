"""Turning a job's arguments into a simulation and contracts, and saying what is odd about them."""

from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

from metava import io
from metava._types import FilePath
from metava.engine import Simulation
from metava.engine.rates import warn_of_ignored_quotes
from metava.engine.terms import has_matured
from metava.engine.tiles import check_size
from metava.errors import InputError, warn
from metava.io.inforce import OnInvalid, read_contracts
from metava.io.output import check_output, write_table
from metava.market import IndexScenarios, Market
from metava.market.martingale import check_scenarios
from metava.portfolio.products import PRODUCTS, Living
from metava.portfolio.table import fund_values

_RENEWING = [name for name, row in PRODUCTS.items() if row.living == Living.ACCUMULATION]


def set_up(
    *,
    market: Market | FilePath | None = None,
    conventions: str = "standard",
    stream: str | None = None,
    paths: int | None = None,
    seed: int | None = None,
    greeks: str | None = None,
    scenarios: IndexScenarios | FilePath | None = None,
) -> Simulation:
    """The simulation that the arguments of `metava.value` describe."""
    source: object = "The scenarios"
    if not (scenarios is None or isinstance(scenarios, IndexScenarios)):
        source, scenarios = scenarios, io.read_scenarios(scenarios)
    simulation = Simulation.of(
        io.read_market(market),
        conventions=conventions,
        stream=stream,
        paths=paths,
        seed=seed,
        greeks=greeks,
        scenarios=scenarios,
    )
    if scenarios is not None:
        check_scenarios(scenarios, simulation.market, simulation.convention.steps_per_year, source)
    check_size(simulation, simulation.horizon)
    warn_of_ignored_quotes(simulation)
    if conventions == "dataset":
        warn(
            "The dataset conventions reproduce the published values with their defects: DBRU and "
            "DBSU pay no death benefit, IBSU pays a year's fund fee each month, and withdrawal "
            "shortfalls are partly paid twice. Use the standard conventions for real work."
        )
    return simulation


class Remarks:
    """Counts, chunk by chunk, the contracts whose valuation deserves a warning."""

    def __init__(self, simulation: Simulation) -> None:
        self._simulation = simulation
        self._counts: Counter[str] = Counter()
        self._first: dict[str, object] = {}

    def note(self, contracts: pd.DataFrame) -> pd.DataFrame:
        """Look over some more contracts, and hand them back."""
        convention, curve = self._simulation.convention, self._simulation.market.curve
        matured = has_matured(contracts, convention)
        empty = contracts["productType"].isin(_RENEWING).to_numpy() & ~matured
        empty[empty] = ~fund_values(contracts[empty]).any(axis=1)
        days_off = np.abs(contracts["currentDate"].to_numpy() - np.datetime64(curve.date))
        for remark, rows in {
            "No step is left before maturity, so the value is 0": matured,
            "An accumulation benefit's account is empty, so its top-up is spread equally over "
            "the funds": empty,
            f"The currentDate is over a year from the swap curve's date, {curve.date}; give "
            "today's curve with --market": days_off > np.timedelta64(366, "D"),
        }.items():
            if rows.any():
                self._counts[remark] += int(rows.sum())
                self._first.setdefault(remark, contracts["recordID"].iloc[rows.argmax()])
        return contracts

    def warn(self) -> None:
        """One warning for each kind of remark."""
        for remark, count in self._counts.items():
            which = "1 contract," if count == 1 else f"{count:,} contracts, starting with"
            warn(f"{remark} ({which} recordID {self._first[remark]}).")


def read_checked(
    source: pd.DataFrame | FilePath,
    simulation: Simulation,
    date_order: str | None = None,
    skip_invalid: bool = False,
    output: FilePath | None = None,
) -> pd.DataFrame:
    """A whole contract table that is fit to value, with the warnings of `Remarks`."""
    rejects = reject_writer(output, source, skip_invalid)
    table = read_contracts(
        source, date_order=date_order, market=simulation.market, on_invalid=rejects
    )
    remarks = Remarks(simulation)
    remarks.note(table)
    remarks.warn()
    return table


def reject_writer(output: FilePath | None, source: object, wanted: bool) -> OnInvalid | None:
    """The reader's `on_invalid`, which writes `<output's stem>.rejects.csv`, if `wanted`."""
    if not wanted:
        return None
    if output is None:
        raise InputError("skip_invalid needs an output, beside which to write the rejected rows.")
    stem = Path(Path(output).name.removesuffix(".gz")).stem
    path = Path(output).with_name(f"{stem}.rejects.csv")
    check_output(path, source)

    def write(rows: pd.DataFrame) -> None:
        write_table(rows, path)
        warn(f"Invalid rows left out: {len(rows):,}. They are in {path}, with the reasons.")

    return write
