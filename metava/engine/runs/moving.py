"""Moving contracts through time along many paths, and taking them up again where they stand."""

from typing import Any, NamedTuple

import numpy as np

from metava._types import Floats, Ints
from metava.engine.compiler.derived import Stretch, add, compiled, write_opening_state
from metava.engine.compiler.funds import unit_account
from metava.engine.compiler.rule_set import STATE_ROWS
from metava.engine.compiler.schedules import Schedules, annuity_ratio, for_rules, schedule_at
from metava.engine.contract.annuities import buys_annuity
from metava.engine.contract.lives import alone, survival
from metava.engine.contract.rules import Flows, Scenario, State, Terms
from metava.engine.contract.starts import deal
from metava.engine.contract.terms import STATE_COLUMNS, Contracts, later, with_funds
from metava.engine.tiles import Tiles
from metava.engine.tiles import tile as tiled
from metava.engine.valuation import Engine
from metava.lanes.jit import lean_kernel
from metava.lanes.vectors import WIDTH, aligned, load, store
from metava.market import Market

_UNIT, _RATIO, _DEFLATOR = map(Scenario._fields.index, ("unit", "annuity_ratio", "deflator"))


class Moved(NamedTuple):
    """Contracts at some stops on each path, for one policy that is still in force.

    Attributes:
        steps: The stops, (contracts, stops). The other arrays are (contracts, stops, paths).
        flows: Added up over the steps since the stop before.
        funds: Each fund's value, on one more axis.
        own: The state of a user's rules, by its name in `RuleSet.state`.
    """

    steps: Ints
    state: State
    flows: Flows
    funds: Floats
    own: dict[str, Floats]


def move(engine: Engine, contracts: Contracts, tiles: Tiles, stops: Ints) -> Moved:
    """Take every contract along every path. After its last step, a contract stands still.

    `stops` are rising step numbers: the same for all the contracts, or a row for each.
    """
    steps = np.broadcast_to(stops, (len(contracts.terms), np.shape(stops)[-1]))
    reached = np.minimum(steps, contracts.terms["last_step"][:, None])
    if (np.diff(steps, prepend=0) < 0).any() or reached.max() > tiles.steps:
        raise ValueError(f"The stops must rise from 0 to at most {tiles.steps}, the paths' end.")
    schedules = engine.schedules(contracts, tiles.growth.dtype, early=False, every_step=True)
    pages = aligned(*steps.shape, len(tiles.live), STATE_ROWS + len(Flows._fields), WIDTH)
    for_rules(_move, schedules)(
        schedules, tiles, reached, pages, aligned(len(Scenario._fields), WIDTH)
    )

    number, lane = np.nonzero(tiles.live)
    rows = np.moveaxis(pages, 3, 0)[..., number, lane]
    state, flows = State(*rows[: len(State._fields)]), Flows(*rows[STATE_ROWS:])
    own = dict(zip(engine.rules.own_state, rows[len(state) :], strict=False))
    kept = np.take_along_axis(schedules.kept, reached, axis=1)[..., None]
    held = contracts.fund_values[:, None] * contracts.fund_decay[:, None] ** reached[..., None]
    grown = tiles.growth[number, : held.shape[2], reached[..., None], lane]
    funds = (kept * state.scale)[..., None] * held[:, :, None] * grown
    return Moved(steps, state, flows, funds, own)


def resume(engine: Engine, contracts: Contracts, moved: Moved, stop: int) -> Contracts:
    """The contracts as they stand at one of the stops, ready to value or to move again.

    Each becomes a contract for each path, in the paths' order. Nobody has left, as in aging.
    """
    paths = moved.funds.shape[2]
    terms = later(contracts.terms, moved.steps[:, stop], engine.simulation.convention).repeat(paths)
    for name in [*STATE_COLUMNS, "start_age", "waiting", "locked_rate", "empty_share"]:
        terms[name] = getattr(moved.state, name)[:, stop].ravel()
    funds = moved.funds[:, stop].reshape(len(terms), -1)
    own = contracts.own.repeat(paths)
    for name, amounts in moved.own.items():
        own[name] = amounts[:, stop].ravel()
    return with_funds(terms, funds, contracts.fund_decay.repeat(paths, axis=0), own)


def one_path(factors: Floats, rate_factors: Floats, market: Market) -> Tiles:
    """From the indices' factors (steps, indices), and the Hull-White factor from step 0 on."""
    path = tiled(factors[None], market, np.array([1]))
    rows = np.ones((1, 2, *path.growth.shape[2:]))  # `Layout.rates`, and the factor.
    rows[0, 1] = rate_factors[:, None]
    return path._replace(growth=np.concatenate([path.growth, rows], axis=1))


def in_force_at(
    engine: Engine, contracts: Contracts, path: Tiles, step: int
) -> tuple[Contracts, Ints]:
    """What is left of the contracts at a step of `one_path`, and the row that each came from.

    Deaths and lapses have thinned their `lives`. A contract on two lives becomes three: with both
    alive, and with each alone.
    """
    brief = contracts.terms.copy()  # The state does not need the later steps.
    brief["last_step"] = np.minimum(brief["last_step"], step + 1)
    moved = move(engine, contracts._replace(terms=brief), path, np.array([step]))
    now = resume(engine, contracts, moved, 0)
    first, second = (
        survival(engine.basis, alone(contracts.terms, life), np.array([step]))[:, 0]
        for life in (1, 2)
    )
    second *= brief["gender2"] >= 0
    terms = np.concatenate([now.terms, alone(now.terms, 1), alone(now.terms, 2)])
    shares = np.array([first * second, first * (1 - second), (1 - first) * second])
    terms["lives"] *= (shares * moved.state.persistency[:, 0, 0]).ravel()
    (kept,) = np.nonzero((terms["lives"] > 0) & (terms["last_step"] > 0))
    rows = kept % len(brief)
    return now.take(rows)._replace(terms=terms[kept]), rows


@lean_kernel
def _move(schedules: Schedules, tiles: Tiles, stops: Ints, pages: Floats, given: Floats) -> None:
    """Fill in a page for each contract, stop and tile: the rows of `State`, then of `Flows`."""
    for tile in range(len(tiles.live)):
        for row in range(len(stops)):
            schedule, page, done = schedule_at(schedules, row), pages[row, 0, tile], 0
            write_opening_state(page, schedule.terms, tiles.live[tile])
            growth = tiles.growth[tile]
            deal(schedule.terms, schedule.starts, tiles.live[tile], tiles.first + tile, page)
            for stop in range(stops.shape[1]):
                for field in range(STATE_ROWS):
                    store(pages[row, stop, tile, field], load(page[field]))
                page = pages[row, stop, tile]
                for step in range(done + 1, stops[row, stop] + 1):
                    store(given[_UNIT], unit_account(schedule, growth, step))
                    store(given[_DEFLATOR], load(growth[schedule.terms.rates_row, step]))
                    if buys_annuity(schedule.terms, schedule.steps[step]):
                        store(given[_RATIO], annuity_ratio(schedule, growth, step, 0))
                    stretch = schedule.stretches[step - 1]
                    _step(schedule.terms, schedule.steps, stretch, given, page)
                done = stops[row, stop]


@compiled()
def _step(terms: Terms, steps: Any, stretch: Any, given: Any, page: Any) -> None:
    scenario = Scenario(load(given[_UNIT]), load(given[_RATIO]), load(given[_DEFLATOR]))
    for _, flows in Stretch(terms, steps, stretch).forward(page, lambda _: scenario):
        add(page[STATE_ROWS:], *flows)
