"""One contract's expected cash flows, step by step, for checking the engine by hand."""

import numpy as np
import pandas as pd

from metava.engine.schedules import CHARGE, DEATH
from metava.engine.trace import trace
from metava.engine.valuation import Engine
from metava.portfolio.dates import add_months, step_ends


def expected_cashflows(engine: Engine, contract: pd.DataFrame) -> pd.DataFrame:
    """A row for each step of a one-row contract table. `present_value` adds up to its value.

    Amounts are means over the paths for one policy in force; the `pv_` columns weight them by
    survivorShip, the probability of payment and the discount factor.
    """
    contracts, tiles = engine.prepare(contract)
    schedules = engine.schedules(contracts, early_charges=False, every_step=True)
    terms, convention = contracts.terms[0], engine.simulation.convention
    steps = np.arange(1, terms["last_step"] + 1)
    means = trace(schedules, tiles)[0, : len(steps)]

    market = engine.simulation.market
    life_table = (market.female, market.male)[terms["gender"]]
    living_weight = schedules.events[0, : len(steps)]["living_weight"]
    pv_charge = schedules.weights[0, CHARGE, steps] * means["account_after_fees"]
    months_on = step_ends if convention.counts_days else add_months
    table = pd.DataFrame(
        {
            "step": steps,
            "date": months_on(
                contract["currentDate"].to_numpy(), steps * 12 // convention.steps_per_year
            ),
            "survival": life_table.survival(terms["age"], steps / convention.steps_per_year),
            "discount": engine.rates.discount[steps],
            **{name: means[name] for name in ("account", "base", "balance", "withdrawal")},
            "death_benefit": means["death_benefit"],
            "living_benefit": means["living_benefit"],
            "risk_charge": pv_charge / np.where(living_weight > 0, living_weight, 1),
            "pv_death_benefit": schedules.weights[0, DEATH, steps] * means["death_benefit"],
            "pv_living_benefit": living_weight * means["living_benefit"],
            "pv_risk_charge": pv_charge,
        }
    )
    benefits = table["pv_death_benefit"] + table["pv_living_benefit"]
    return table.assign(present_value=benefits - pv_charge)
