"""What the contracts' own rules do between two dates, if the indices stay flat."""

from dataclasses import replace

import numpy as np
import pandas as pd

from metava._types import Floats, Ints
from metava.engine import Engine, Simulation
from metava.engine.contract.lives import survival
from metava.engine.contract.starts import with_drawn_starts
from metava.engine.contract.terms import Contracts
from metava.engine.runs.aging import age
from metava.engine.runs.moving import move, one_path
from metava.engine.valuation import GROUP
from metava.errors import located
from metava.market.curves.curve import MONTH_DAYS
from metava.portfolio.dates import whole_months


class Meanwhile:
    """From each contract's `currentDate` to its place in `dates`.

    Attributes:
        days: How many pass.
        months: The policy months that end meanwhile. Each is a whole step, as in a valuation.
        matures: Whether the contract reaches its `matDate` meanwhile.
    """

    def __init__(self, table: pd.DataFrame, dates: np.ndarray, simulation: Simulation) -> None:
        # Who starts to withdraw is drawn as `metava age` draws it, whatever seeds the paths.
        self._table, self._dates, self._simulation = table, dates, replace(simulation, seed=1)
        issue, today, end = (table[n].to_numpy() for n in ("issueDate", "currentDate", "matDate"))
        self.months = whole_months(issue, dates) - whole_months(issue, today)
        self.matures = (today < end) & (end <= dates)
        self.days = (dates - today) / np.timedelta64(1, "D")

    def aged(self) -> pd.DataFrame:
        """The contracts on their new dates, with nobody having left."""
        aged = self._table.assign(currentDate=self._dates)
        flat = np.ones((self.months.max() + 2, len(self._simulation.market.indices)))
        stepping = (self.months > 0) | self.matures
        for date in np.unique(self._dates[stepping]):
            rows = stepping & (self._dates == date)
            with located("The old extract cannot be aged to the new one's date"):
                aged.loc[rows] = age(self._table[rows], date.item().date(), flat, self._simulation)
        return aged

    def cash(self) -> dict[str, float]:
        """The living benefits that the insurer pays in that aging, and the charges that it gets."""
        catalogue = self._simulation.catalogue
        staying = catalogue.with_behaviour(catalogue.behaviour.staying())
        engine = Engine(replace(self._simulation, catalogue=staying))
        if not (rows := (self.months > 0) | self.matures).any():
            return {"living_benefit": 0.0, "risk_charge": 0.0}
        contracts = engine.encode(self._table[rows])
        terms, months, matures = contracts.terms, self.months[rows], self.matures[rows]
        steps = np.where(matures, np.maximum(months, terms["maturity"]), months)
        running = ~matures & (terms["last_step"] > 0)
        terms["maturity"][running] = terms["last_step"][running] = steps[running] + 1
        _, benefits, charges = terms["lives"] * _follow(engine, contracts, steps)
        return {"living_benefit": float(benefits.sum()), "risk_charge": float(charges.sum())}

    def leaving(self) -> Floats:
        """The share of each contract that is expected to die, lapse or take its annuity."""
        engine, months = Engine(self._simulation), self.days / MONTH_DAYS
        contracts, steps = engine.encode(self._table), max(round(months.max()), 1)
        staying = _follow(engine, contracts, np.full(len(months), steps))[0]
        staying *= survival(engine.basis, contracts.terms, np.array([steps]))[:, 0]
        return np.minimum((1 - staying) * months / steps, 1)


def _follow(engine: Engine, contracts: Contracts, steps: Ints) -> Floats:
    """After so many steps: the share that has not left alive, its benefits and its charges."""
    market, last = engine.simulation.market, int(steps.max())
    contracts = with_drawn_starts(contracts, engine.basis)
    contracts.terms["last_step"] = np.minimum(contracts.terms["last_step"], steps + 1)
    path = one_path(np.ones((last + 1, len(market.indices))), np.zeros(last + 2), market)
    found = np.empty((3, len(steps)))
    for rows in np.array_split(np.arange(len(steps)), -(-len(steps) // max(GROUP // last, 1))):
        stops = np.minimum(np.arange(1, last + 1), steps[rows, None])
        moved = move(engine, contracts.take(rows), path, stops)
        flows, left = moved.flows, moved.state.persistency[..., 0]
        paid = np.array([flows.living_benefit + flows.exercise_benefit, flows.risk_charge])[..., 0]
        in_force = np.insert(left[:, :-1], 0, 1, axis=1)
        found[:, rows] = left[:, -1], *(paid * in_force).sum(axis=2)
    return found
