"""The value and its pathwise Greeks: each contract swept over each tile, added up by batch."""

from typing import NamedTuple

import numpy as np

from metava._types import Floats
from metava.engine.compiler.kinds import LONGEST
from metava.engine.compiler.schedules import Schedules, for_rules, schedule_at
from metava.engine.compiler.sweeps import net_value, sweep_classic, sweep_modern
from metava.engine.compiler.workspace import CHARGE, Run, Slopes, Workspace
from metava.engine.contract.rules import SIGNS
from metava.engine.tiles import Tiles
from metava.lanes.jit import lean_inline, lean_kernel
from metava.lanes.machine import WIDTH
from metava.lanes.tracing import each, traced, when
from metava.lanes.vectors import (
    Lanes,
    align_stack,
    aligned,
    fill,
    load,
    prefetch,
    prefetch_record,
    store,
    total,
)
from metava.portfolio.catalogue import Living


class Sums(NamedTuple):
    """Present values added over each batch's paths. Arrays start (contracts, batches).

    Attributes:
        parts: The flows of `SIGNS`.
        early_charges: The part of the risk charge that needed no paths.
        deltas: The slope in a proportional move of each index, or the other Greeks of a `Mix`.
        rhos: The slope in each swap rate, per basis point.
        by_path: Benefits less charges, without the early ones: (contracts, tiles, WIDTH).
    """

    parts: Floats
    early_charges: Floats
    deltas: Floats
    rhos: Floats
    by_path: Floats

    @property
    def values(self) -> Floats:
        """Benefits less charges."""
        return np.einsum("cbp,p->cb", self.parts, [*SIGNS.values()])


def project(
    schedules: Schedules, tiles: Tiles, to_greeks: Floats, slope: Floats, by_path: bool = False
) -> Sums:
    """Run the contracts over the tiles.

    Without rows in the curve's `slope` there are no slopes: `deltas` then has only the early
    charges' part, which is linear in the funds and so is also what bumps would give.
    """
    (count, steps), batches = schedules.steps.shape, len(tiles.summed)
    sums = Sums(
        np.zeros((count, batches, len(SIGNS))),
        np.zeros((count, batches)),
        np.zeros((count, batches, to_greeks.shape[1])),
        np.zeros((count, batches, len(slope))),
        np.zeros((count if by_path else 0, len(tiles.growth), WIDTH)),
    )
    d = Slopes(
        np.zeros(schedules.holdings.shape),
        aligned(count, steps),
        np.zeros((count, schedules.annuity_ratios.shape[1], len(schedules.durations))),
    )
    given = schedules, tiles, to_greeks, slope, sums, Workspace.blank(schedules)
    # So many classic contracts repay fetching a tile, and their schedules still stay in the cache.
    together = 10 * max(tiles.growth.shape[1], 10)
    # Numba compiles each sweep only once it is needed, as it drops the branches on a None.
    if schedules.terms["classic"].any():
        for_rules(_project, schedules)(*given, d, together, None, None)
    if not schedules.terms["classic"].all():
        for_rules(_project, schedules)(*given, d, count, True, None if schedules.usual else True)
    sums.parts[..., CHARGE] += sums.early_charges
    return sums


@lean_kernel
def _project(
    schedules: Schedules,
    tiles: Tiles,
    to_greeks: Floats,
    slope: Floats,
    sums: Sums,
    work: Workspace,
    d: Slopes,
    together: int,
    modern: bool | None,
    unusual: bool | None,
) -> None:
    align_stack()
    greeks, classic = len(slope) > 0, modern is None
    for turn in range(-(-len(schedules.terms) // together) * len(tiles.summed)):
        group, batch = divmod(turn, len(tiles.summed))
        rows = range(group * together, min((group + 1) * together, len(schedules.terms)))
        for tile in range(tiles.spans[batch, 0], tiles.spans[batch, 1]):
            for row in rows:
                if schedules.terms[row].classic != classic:
                    continue
                if modern is None and row + 2 < len(schedules.terms):
                    after = schedule_at(schedules, row + 1), schedule_at(schedules, row + 2)
                    _fetch_ahead(*after, d.interest[row + 1], d.funds[row + 1])
                    prefetch(sums.parts[row + 1, batch])
                    prefetch_record(schedules.terms[row + 2 :])
                schedule, growth = schedule_at(schedules, row, greeks), tiles.growth[tile]
                mine = Slopes(d.funds[row], d.interest[row], d.annuity[row])
                deflators = growth[schedule.terms.rates_row]
                run = Run(schedule, growth, deflators, work, mine, greeks, unusual)
                if modern is None:
                    sweep_classic(run, tiles.live[tile])
                else:
                    sweep_modern(run, tiles.live[tile], tile)
                _close_tile(run, sums.parts[row, batch])
                if len(sums.by_path):
                    store(sums.by_path[row, tile], net_value(work.own))
        for row in rows:
            schedule = schedule_at(schedules, row)
            if greeks and schedule.terms.classic == classic:
                deltas, rhos = sums.deltas[row, batch], sums.rhos[row, batch]
                _close_funds(schedule, to_greeks, d.funds[row], deltas)
                _close_rates(schedule, slope, d.interest[row], d.annuity[row], rhos)
    if modern is None:  # A modern contract has no early charges.
        for row in range(len(schedules.terms)):
            schedule, charges = schedule_at(schedules, row), sums.early_charges[row]
            deltas, room = sums.deltas[row], d.interest[row]
            if schedule.terms.classic:
                _take_early(schedule, tiles.summed, to_greeks, charges, deltas, room)


@traced
def _fetch_ahead(
    following: Schedules, next_but_one: Schedules, d_interest: Floats, d_funds: Floats
) -> None:
    """Schedules do not stay in the cache from tile to tile, and events read them in leaps."""
    prefetch(next_but_one.holdings)
    prefetch(d_funds)
    prefetch(following.events)
    for number, stretch in each(following.stretches):
        prefetch(next_but_one.stretches[number:])
        for row in (following.steps, following.kept, following.charges, d_interest, d_interest[6:]):
            prefetch(row[stretch.start :])

    def first_quiet_steps() -> None:
        for number in range(2, 2 * LONGEST):
            prefetch(following.steps[number:])

    when(following.terms.death_benefit, first_quiet_steps)


@lean_inline
def _take_early(
    schedule: Schedules,
    summed: Floats,
    to_greeks: Floats,
    charges: Floats,
    deltas: Floats,
    weights: Floats,
) -> None:
    """Each batch's early charges, and their part of its deltas. `weights` is room to work in."""
    count = schedule.terms.last_step + 1
    for number, holding in enumerate(schedule.readings):
        left = schedule.decay[holding.decay :]
        for step in range(count):
            weights[step] = schedule.early_charges[step] * left[step]
        for batch in range(len(summed)):
            grown = total(_products(count, weights, summed[batch, holding.row]))
            charge = schedule.terms.scale * holding.value * grown
            charges[batch] += charge * (number < len(schedule.holdings))
            for index in range(deltas.shape[1]):
                deltas[batch, index] -= to_greeks[holding.row, index] * charge


@lean_inline
def _products(count: int, first: Floats, second: Floats, start: int = 0) -> Lanes:
    """Here lanes are steps."""
    products = fill(0.0)
    for step in range(start, count, WIDTH):
        products += load(first[np.uint32(step) :]) * load(second[np.uint32(step) :])
    return products


@lean_inline
def _close_tile(run: Run, parts: Floats) -> None:
    """Add up the value's parts and the funds' slopes over a tile's paths."""
    for part in range(len(parts)):
        parts[part] += total(load(run.work.own[part]))
    for number in range(len(run.schedule.readings)):
        run.d.funds[number] += total(load(run.work.d_funds[number]))
        store(run.work.d_funds[number], fill(0.0))


@lean_inline
def _close_funds(schedule: Schedules, to_greeks: Floats, d_funds: Floats, deltas: Floats) -> None:
    """Turn a batch's fund slopes into deltas, and clear them."""
    for number, holding in enumerate(schedule.readings):
        d_fund, d_funds[number] = d_funds[number], 0
        for index in range(len(deltas)):
            deltas[index] += to_greeks[holding.row, index] * holding.value * d_fund


@lean_inline
def _close_rates(
    schedule: Schedules, slope: Floats, d_interest: Floats, d_annuity: Floats, rhos: Floats
) -> None:
    """Turn a batch's slopes in the accumulated interest into rhos, and clear them."""
    first = schedule.stretches[0].start // WIDTH * WIDTH if len(schedule.stretches) else 0
    count = schedule.terms.last_step + 1
    for tenor in range(len(slope)):
        rhos[tenor] = total(_products(count, d_interest, slope[tenor], first))
    for date in range(len(d_annuity) * (schedule.terms.living == Living.INCOME)):
        for year in range(d_annuity.shape[1]):
            if d_annuity[date, year] == 0:
                continue
            for tenor in range(len(slope)):
                rhos[tenor] += (
                    d_annuity[date, year] * schedule.annuity_ratios[date, 1 + tenor, year]
                )
            d_annuity[date, year] = 0
    for step in range(first, count, WIDTH):
        store(d_interest[step:], fill(0.0))
