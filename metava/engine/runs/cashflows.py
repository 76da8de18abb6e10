"""One contract's expected cash flows, step by step, for checking the engine by hand."""

import numpy as np
import pandas as pd

from metava._types import Floats
from metava.engine.compiler.derived import net
from metava.engine.contract.lives import survival
from metava.engine.contract.terms import Contracts, date_of_step
from metava.engine.runs.moving import move
from metava.engine.short_paths import WHOLE_MONTHS
from metava.engine.tiles import Tiles
from metava.engine.valuation import Engine

COLUMNS = [
    *("step", "date", "survival", "discount", "account", "base", "balance", "withdrawal"),
    *("death_benefit", "living_benefit", "risk_charge"),
    *("pv_death_benefit", "pv_living_benefit", "pv_risk_charge", "present_value"),
    *("in_force", "deaths", "lapses", "death_base"),
    *("opening_account", "growth", "fund_fees", "base_fee", "rider_fees", "from_account", "top_up"),
]


def expected_cashflows(engine: Engine, contract: pd.DataFrame) -> pd.DataFrame:
    """A row for each step of a one-row contract table. `present_value` adds up to its value.

    Amounts are means over the paths for one policy in force; the `pv_` columns weight them by
    the number in force and the discount factor. The last seven columns roll the account forward.
    """
    monthly, tiles = engine.prepare(contract)
    engine, contracts, tiles = engine.to_the_day(monthly, tiles)
    terms, steps, sums = contracts.terms[0], np.arange(contracts.terms["last_step"][0] + 1), 0
    for number in range(len(tiles.live)):  # Singly, to save memory.
        tile = tiles._replace(growth=tiles.growth[number, None], live=tiles.live[number, None])
        rows = _on_each_path(engine, contracts, tile._replace(first=number))
        sums += np.sum([*rows.values()], axis=2).T
    means = pd.DataFrame(sums / tiles.live.sum(), columns=list(rows))

    dates = date_of_step(terms["today"], steps, engine.simulation.convention)
    if 0 < (days := monthly.terms["days_left"][0]) < WHOLE_MONTHS:
        dates = terms["today"] + np.ceil(steps * days / steps[-1]).astype("timedelta64[D]")
    pace = engine.rates.step_years * engine.basis.steps_per_year
    alive, staying = survival(engine.basis, contracts.terms, pace * steps)[0], means["persistency"]
    lives = pd.Series(terms["lives"] * alive)
    shared = terms["death_benefit"] * means["balance" if terms["insures_balance"] else "base"]
    table = means.assign(
        step=steps,
        date=dates,
        survival=alive,
        discount=engine.rates.discount[steps],
        living_benefit=means["living_benefit"] + means["exercise_benefit"],
        rider_fees=means["risk_charge"],
        risk_charge=means["risk_charge"] * (alive > 0),
        present_value=net(means),
        in_force=lives * staying,
        deaths=(lives.shift() - lives) * staying.shift(),
        lapses=lives * (staying.shift() - staying),
        death_base=means["death_base"] if terms["own_death_base"] else shared,
    )
    own = [*means.filter(regex="^own_")]
    plain = {name: short for name in own if (short := name.removeprefix("own_")) not in COLUMNS}
    return table[[*COLUMNS, *own]].rename(columns=plain).iloc[1:].reset_index(drop=True)


def _on_each_path(engine: Engine, contracts: Contracts, tile: Tiles) -> dict[str, Floats]:
    """The state, the flows, and what the funds earn and pay: (steps from 0, a tile's paths)."""
    terms, decay = contracts.terms[0], contracts.fund_decay[0]
    steps = np.arange(terms["last_step"] + 1)
    moved = move(engine, contracts, tile, steps)
    amounts = moved.state._asdict() | moved.flows._asdict() | moved.own
    rows = {name: x[0] for name, x in amounts.items()}

    before = np.maximum(steps - 1, 0)
    growth = tile.growth[0, : len(decay)][..., tile.live[0] > 0].transpose(1, 2, 0)
    opening = moved.funds[0, before]
    grown = opening * growth[steps] / growth[before]
    kept = engine.schedules(contracts).kept[0]
    rider_share = terms["rider_fee"] / (terms["insurance_fee"] or 1)
    rows |= {
        "opening_account": opening.sum(axis=2),
        "growth": (grown - opening).sum(axis=2),
        "fund_fees": grown @ (1 - decay),
        "base_fee": grown @ decay * (1 - kept[steps] / kept[before])[:, None] * (1 - rider_share),
    }
    # A path's weight among start ages is its opening persistency, and so in the present values.
    weighted = [name for name in rows if name == "persistency" or name.startswith("pv_")]
    return {n: row if n in weighted else row * rows["persistency"][0] for n, row in rows.items()}
