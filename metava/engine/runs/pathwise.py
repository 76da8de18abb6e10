"""The value and its pathwise Greeks: each contract swept over each tile, added up by batch."""

from typing import NamedTuple

import numpy as np

from metava._types import Floats
from metava.engine.compiler.schedules import Schedules, for_rules, schedule_at
from metava.engine.compiler.sweeps import (
    CHARGE,
    Run,
    Slopes,
    Workspace,
    net_value,
    sweep_classic,
    sweep_modern,
)
from metava.engine.contract.rules import SIGNS
from metava.engine.tiles import Tiles
from metava.lanes.jit import lean_inline, lean_kernel
from metava.lanes.machine import WIDTH
from metava.lanes.tracing import each, traced
from metava.lanes.vectors import align_stack, fill, load, prefetch, store, total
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
        np.zeros((count, steps)),
        np.zeros((count, schedules.annuity_ratios.shape[1], len(schedules.durations))),
    )
    given = schedules, tiles, to_greeks, slope, sums, Workspace.blank(schedules)
    # Numba compiles each sweep only once it is needed, as it drops the branches on a None.
    if schedules.terms["classic"].any():
        for_rules(_project, schedules)(*given, d, None)
    if not schedules.terms["classic"].all():
        for_rules(_project, schedules)(*given, d, True)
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
    modern: bool | None,
) -> None:
    align_stack()
    own, greeks, classic = work.own, len(slope) > 0, modern is None
    for batch in range(len(tiles.summed)):
        for tile in range(tiles.spans[batch, 0], tiles.spans[batch, 1]):
            for row in range(len(schedules.terms)):
                if schedules.terms[row].classic != classic:
                    continue
                if row + 2 < len(schedules.terms):
                    after = schedule_at(schedules, row + 1), schedule_at(schedules, row + 2)
                    _fetch_ahead(*after, d.interest[row + 1], d.funds[row + 1])
                    prefetch(sums.parts[row + 1, batch])
                schedule, growth = schedule_at(schedules, row, greeks), tiles.growth[tile]
                mine = Slopes(d.funds[row], d.interest[row], d.annuity[row])
                deflators = growth[schedule.terms.rates_row]
                run = Run(schedule, growth, deflators, work, mine, greeks)
                if modern is None:
                    sweep_classic(run, tiles.live[tile])
                else:
                    sweep_modern(run, tiles.live[tile], tile)
                for part in range(sums.parts.shape[2]):
                    sums.parts[row, batch, part] += total(load(own[part]))
                for number in range(len(schedule.readings)):
                    mine.funds[number] += total(load(work.d_funds[number]))
                    store(work.d_funds[number], 0.0)
                if len(sums.by_path):
                    store(sums.by_path[row, tile], net_value(own))
        for row in range(len(schedules.terms) * greeks):
            schedule = schedule_at(schedules, row)
            if schedule.terms.classic == classic:
                deltas, rhos = sums.deltas[row, batch], sums.rhos[row, batch]
                _close_funds(schedule, to_greeks, d.funds[row], deltas)
                _close_rates(schedule, slope, d.interest[row], d.annuity[row], rhos)
    if modern is None:  # A modern contract has no early charges.
        for row in range(len(schedules.terms)):
            schedule, charges = schedule_at(schedules, row), sums.early_charges[row]
            _take_early(schedule, tiles.summed, to_greeks, charges, sums.deltas[row])


@traced
def _fetch_ahead(
    following: Schedules, next_but_one: Schedules, d_interest: Floats, d_funds: Floats
) -> None:
    """Schedules do not stay in the cache from tile to tile, and events read them in leaps."""
    prefetch(next_but_one.holdings)
    prefetch(d_funds)
    for number, stretch in each(following.stretches):
        prefetch(next_but_one.stretches[number:])
        for row in (following.steps, following.charges, d_interest):
            prefetch(row[stretch.start :])


@lean_inline
def _take_early(
    schedule: Schedules, summed: Floats, to_greeks: Floats, charges: Floats, deltas: Floats
) -> None:
    """Each batch's early charges, and their part of its deltas. Here lanes are steps."""
    for number, holding in enumerate(schedule.readings):
        weights, decay = schedule.early_charges, schedule.decay[holding.decay :]
        for batch in range(len(summed)):
            grown = _dot(schedule.terms.last_step + 1, weights, decay, summed[batch, holding.row])
            charge = schedule.terms.scale * holding.value * grown
            charges[batch] += charge * (number < len(schedule.holdings))
            for index in range(deltas.shape[1]):
                deltas[batch, index] -= to_greeks[holding.row, index] * charge


@lean_inline
def _dot(count: int, first: Floats, second: Floats, third: Floats) -> float:
    products = fill(0.0)
    for step in range(0, count, WIDTH):
        products += load(first[step:]) * load(second[step:]) * load(third[step:])
    return total(products)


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
    steps = range(first, schedule.terms.last_step + 1, WIDTH)
    for tenor in range(len(slope)):
        rho = fill(0.0)
        for step in steps:
            rho += load(d_interest[step:]) * load(slope[tenor][step:])
        rhos[tenor] = total(rho)
    for date in range(len(d_annuity) * (schedule.terms.living == Living.INCOME)):
        for year in range(d_annuity.shape[1]):
            if d_annuity[date, year] == 0:
                continue
            for tenor in range(len(slope)):
                rhos[tenor] += (
                    d_annuity[date, year] * schedule.annuity_ratios[date, 1 + tenor, year]
                )
            d_annuity[date, year] = 0
    for step in steps:
        store(d_interest[step:], fill(0.0))
