"""One contract's expected cash flows, step by step, for checking the engine by hand."""

import numpy as np
import pandas as pd

from metava.engine.derived import net
from metava.engine.moving import move
from metava.engine.terms import date_of_step
from metava.engine.valuation import Engine


def expected_cashflows(engine: Engine, contract: pd.DataFrame) -> pd.DataFrame:
    """A row for each step of a one-row contract table. `present_value` adds up to its value.

    Amounts are means over the paths for one policy in force; the `pv_` columns weight them by
    survivorShip, the probability of payment and the discount factor.
    """
    contracts, tiles = engine.prepare(contract)
    terms, simulation = contracts.terms[0], engine.simulation
    steps, sums = np.arange(terms["last_step"] + 1), 0
    for growth, live in zip(tiles.growth, tiles.live, strict=True):  # Singly, to save memory.
        moved = move(engine, contracts, tiles._replace(growth=growth[None], live=live[None]), steps)
        rows = {"account": 0} | moved.state._asdict() | moved.flows._asdict()
        sums += np.sum([*rows.values()], axis=3)[:, 0].T
    means = pd.DataFrame(sums / tiles.live.sum(), columns=list(rows)).drop(columns="scale")

    life_table = (simulation.market.female, simulation.market.male)[terms["gender"]]
    survival = life_table.survival(terms["age"], steps / simulation.convention.steps_per_year)
    means["risk_charge"] *= survival > 0
    dates = date_of_step(terms["today"], steps, simulation.convention)
    table = pd.DataFrame({"step": steps, "date": dates, "survival": survival})
    table = table.assign(discount=engine.rates.discount[steps], **means, present_value=net(means))
    return table.iloc[1:].reset_index(drop=True)
