"""What the sweeps read and write while they run one contract on one tile."""

from typing import Any, NamedTuple

from metava._types import Floats
from metava.engine.compiler.kinds import CLASSIC_ROWS
from metava.engine.compiler.rule_set import STATE_ROWS
from metava.engine.compiler.schedules import Schedules
from metava.engine.contract.rules import SIGNS
from metava.lanes.machine import WIDTH
from metava.lanes.vectors import aligned

# The rows of `Workspace.own`: the value's parts, the annuity ratio and the slope in it.
LIVING, CHARGE = map([*SIGNS].index, ("pv_living_benefit", "pv_risk_charge"))
RATIO, D_RATIO = len(SIGNS), len(SIGNS) + 1

# A page of the tape has the state that met a step, and then the slopes in that state of the quiet
# steps before it.
D_QUIET = STATE_ROWS
_TAPED = D_QUIET + CLASSIC_ROWS


class Workspace(NamedTuple):
    """Rows of lanes, which serve one contract after another."""

    state: Floats
    sharp: Floats  # the state in the sharp run
    d_state: Floats
    own: Floats
    until: Floats  # one row: see `empty_account.py`
    sharp_until: Floats
    units: Floats  # each page's unit account, until the slope in it takes its place
    d_interest: Floats  # each page's slope in the interest up to its step
    d_funds: Floats  # a row for each reading, whose sum is the slope in its value
    tape: Floats  # field by field, as most steps change just one

    @classmethod
    def blank(cls, schedules: Schedules) -> "Workspace":
        """For any of these."""
        number, steps = schedules.decay.dtype, schedules.steps.shape[1]
        rows = *[STATE_ROWS] * 3, D_RATIO + 1, 1, 1, steps, steps, schedules.holdings.shape[1]
        # With the spare page, the fields do not all compete for the same places in the cache.
        tape = aligned(_TAPED, steps + 1, WIDTH, zeros=False, dtype=number)
        return cls._make([*(aligned(count, WIDTH, dtype=number) for count in rows), tape])


class Pages:
    """`Workspace.tape` page by page, from the `first` on, in a traced function."""

    def __init__(self, work: Workspace, first: Any) -> None:
        self._tape, self._first = work.tape, first

    def __getitem__(self, page: Any) -> list[Floats]:
        return [self._tape[row][self._first :][page] for row in range(_TAPED)]


class Slopes(NamedTuple):
    """A batch's so far, in double precision: for all the contracts, or for one."""

    funds: Floats  # in each reading's value
    interest: Floats  # in the interest accumulated to each step
    annuity: Floats  # in each of the terms of each date's annuity ratio


class Run(NamedTuple):
    """One contract on one tile."""

    schedule: Schedules
    growth: Floats  # the tile's
    deflators: Floats
    work: Workspace
    d: Slopes
    greeks: bool
    unusual: bool | None  # None if `Schedules.usual`, which the compiler then knows
