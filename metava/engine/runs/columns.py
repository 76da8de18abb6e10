"""The value, its parts and every Greek that was asked for, from the runs that each needs."""

from collections.abc import Callable

import numpy as np

from metava._types import Floats
from metava.engine.compiler.schedules import Schedules, remixed
from metava.engine.contract.terms import Contracts
from metava.engine.layout import Layout, Mix
from metava.engine.rates import Rates
from metava.engine.runs import bumped, pathwise
from metava.engine.simulation import Simulation
from metava.engine.tiles import Tiles
from metava.greeks import DELTA, GAMMA, KINDS, RHO, VEGA


def column_sums(
    simulation: Simulation,
    layout: Layout,
    rates: Rates,
    contracts: Contracts,
    schedules: Schedules,
    tiles: Tiles,
) -> Floats:
    """`Engine.columns` summed over each batch's paths: (contracts, batches, columns)."""
    indices = layout.fund_map.shape[1]
    sums = pathwise.project(schedules, tiles, layout.main.to_greeks, rates.slope)
    columns = [sums.values[..., None], sums.parts]
    if simulation.greeks == "none":
        return np.concatenate(columns, axis=-1)

    # Near maturity the gamma is a narrow peak, which a wide shock would flatten.
    years = contracts.terms["maturity"] * rates.step_years
    narrowing = np.sqrt(np.where((years > 0) & (years < 1), years / 2, 1))

    def rerun(index: int, mix: Mix, slopes: bool) -> pathwise.Sums:
        held = contracts.fund_values @ layout.fund_map[: contracts.fund_values.shape[1], index]
        other = remixed(schedules, contracts, mix, held > 0)
        if slopes:
            moves = np.isin(other.holdings["row"], layout.signed)
            other.holdings["value"][moves] *= narrowing[np.nonzero(moves)[0]]
        return pathwise.project(other, tiles, mix.to_greeks, rates.slope[: int(slopes)])

    def each_index(greek: Callable[[int], Floats]) -> Floats:
        return np.stack([greek(index) for index in range(indices)], axis=-1)

    def signed_delta(index: int) -> Floats:
        return rerun(index, layout.moved(index), True).deltas[..., 0] / narrowing[:, None]

    def bumped_vega(index: int) -> Floats:
        up, down = (rerun(index, layout.bumped(index, way), False) for way in (0, 1))
        return (up.values - down.values) / (2 * VEGA.shock)

    deltas, extra, found = sums.deltas[..., :indices], simulation.extra, {}
    if simulation.greeks == "pathwise":
        found = {DELTA: deltas, RHO: sums.rhos, VEGA: sums.deltas[..., indices : 2 * indices]}
        if GAMMA.name in extra:
            change = each_index(signed_delta) - sums.deltas[..., -indices:]
            found[GAMMA] = change / (GAMMA.shock * narrowing[:, None, None])
    else:
        values = bumped.revalue(schedules, tiles, layout.fund_map, rates)
        up, down = values[..., 0::2], values[..., 1::2]
        found[DELTA] = deltas + (up - down)[..., :indices] / (2 * DELTA.shock)
        found[RHO] = (up - down)[..., indices:] / (2 * RHO.shock)
        if GAMMA.name in extra:
            unmoved = columns[0] + sums.early_charges[..., None]
            found[GAMMA] = (up + down - 2 * unmoved)[..., :indices] / DELTA.shock**2
        if VEGA.name in extra:
            found[VEGA] = each_index(bumped_vega)
    # An empty account has no index to move, though its top-up has a volatility.
    funded = contracts.terms["scale"][:, None, None] > 0
    for kind in (DELTA, RHO, *(KINDS[name] for name in extra)):
        columns.append(np.where(funded, found[kind], 0) if kind in (DELTA, GAMMA) else found[kind])
    return np.concatenate(columns, axis=-1)
