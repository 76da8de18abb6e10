"""The projection step by step, for those who want to watch: cash flow tables and aging."""

import numpy as np

from metava._jit import lean_kernel
from metava._lanes import total
from metava._types import Floats
from metava.engine.events import opening_state, settle, unit_account
from metava.engine.schedules import Schedules, contract_at
from metava.engine.tiles import Tiles

TRACE = np.dtype(
    [
        ("account_after_fees", float),
        ("death_benefit", float),
        ("living_benefit", float),
        ("withdrawal", float),
        ("account", float),  # This and the next two are at the end of the step.
        ("base", float),
        ("balance", float),
    ]
)


def trace(schedules: Schedules, tiles: Tiles) -> np.ndarray:
    """`TRACE` records (contracts, steps from 1): means over the paths, for one policy in force.

    The schedules must have an event in every step. Records are zero past a contract's last step
    or the paths' end.
    """
    records = np.zeros((len(schedules.terms), tiles.steps), TRACE)
    _trace(schedules, tiles.growth, tiles.live, 1 / tiles.live.sum(), records)
    return records


@lean_kernel
def _trace(
    schedules: Schedules, growth: Floats, live: Floats, share: float, records: np.ndarray
) -> None:
    for tile in range(len(growth)):
        for row in range(len(records)):
            contract = contract_at(schedules, row)
            state = opening_state(contract.terms, live[tile])
            for event in contract.events[: records.shape[1]]:
                record = records[row, event.step - 1]
                unit = unit_account(contract, growth[tile], event.step)
                record.account_after_fees += share * total(state.scale * unit)
                outcome = settle(contract.terms, event, event.guarantee, state, unit)
                state = outcome.state
                if contract.terms.death_benefit:
                    record.death_benefit += share * total(outcome.death)
                record.living_benefit += share * total(outcome.living)
                record.withdrawal += share * total(outcome.withdrawal)
                record.account += share * total(outcome.account)
                record.base += share * total(state.base)
                record.balance += share * total(state.balance)
