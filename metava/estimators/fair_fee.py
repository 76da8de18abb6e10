"""The lowest fee at which a simulated value is 0, for many contracts at once.

A higher fee also empties the account sooner, so the value falls ever more slowly, and may rise
again. The search therefore climbs from a fee of 0 along secants, which never pass the first root
of a convex curve, and in short strides, in case it is not convex. Once the value has changed sign,
the Illinois method keeps the root between two trials, so it also closes in on a jump.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from metava._types import Bools, Floats, Ints
from metava.compute.checkpoint import Checkpoint
from metava.compute.dispatch import Advance, Arrays, Compute, Dispatch
from metava.engine import Engine
from metava.engine.contract.terms import has_matured
from metava.estimators.chunks import OnChunk, chunk_rows, split
from metava.portfolio.catalogue import Living
from metava.portfolio.table import fund_values, results_frame
from metava.portfolio.validation import MAX_FEE

COLUMNS = ["fair_fee", "fair_fee_se", "no_fee"]
REASONS = [
    "the contract has matured",
    "the account is empty and pays no fee",
    "the death benefit's own fee already covers both guarantees",
    f"no fee under {MAX_FEE:.0%} a year covers the guarantee on these paths; on others one may",
    f"no fee under {MAX_FEE:.0%} a year covers the guarantee",
]
"""Why a contract has no fair fee. The first that applies is given."""
Valuer = Callable[[Ints, Floats], tuple[Floats, Floats]]
"""From some contracts' rows and a fee for each, their values and standard errors."""

HIGHEST = MAX_FEE - 1e-9
"""A fair fee is one that an in-force file may hold."""
_STRIDE = 0.005  # A step up is at most this, and half the fee so far.
_RESOLUTION = 1e-8  # of a fee
_NEGLIGIBLE = 1e-3  # of a value's standard error
_SLOPE_BAND = 0.04  # of the fee: wide enough to take in the rules' jumps, as a bump does


def fair_fees(
    engine: Engine, contracts: pd.DataFrame, compute: Compute, checkpoint: Checkpoint | None
) -> tuple[pd.DataFrame, int]:
    """`recordID` and the `COLUMNS`; and how many contracts an interrupted run had finished."""
    rows = chunk_rows(engine.simulation) // 4  # A search takes several valuations.
    kept = checkpoint if len(contracts) > rows else None
    dispatch = Dispatch(engine, len(contracts), compute, "solving", kept)
    tasks = (OnChunk(_solve, chunk, "fee ") for chunk in split(contracts, rows))
    numbers = np.vstack([found[0] for _, found in dispatch.map(enumerate(tasks))])
    fees = results_frame(contracts, numbers[:, :2], COLUMNS[:2])
    fees["no_fee"] = pd.array([*REASONS, None], "string")[numbers[:, 2].astype(int)]
    return fees, dispatch.resumed


def _solve(engine: Engine, chunk: pd.DataFrame, threads: int | None, advance: Advance) -> Arrays:
    """The fee, its error, and the place in `REASONS` or -1."""

    def at_fees(rows: Ints, fees: Floats) -> tuple[Floats, Floats]:
        values = engine.value(chunk.iloc[rows].assign(riderFee=fees), threads=threads).values
        return values["fmv"].to_numpy(), values["fmv_se"].to_numpy()

    simulation, roots = engine.simulation, lowest_roots(at_fees, len(chunk), advance)
    matured = has_matured(chunk, simulation.convention)
    renews = simulation.catalogue.of(chunk["productType"]).living == Living.ACCUMULATION
    empty = ~fund_values(chunk).any(axis=1) & ~renews
    reasons = np.array([matured, empty, roots.covered, roots.nearly, np.isnan(roots.fee)])
    none = reasons.any(axis=0)
    numbers = np.where(none, np.nan, [roots.fee, roots.se])
    return (np.column_stack([*numbers, np.where(none, reasons.argmax(axis=0), -1)]),)


class Roots(NamedTuple):
    """What the search found.

    Attributes:
        fee, se: NaN where there is no root.
        covered: The value is below 0 with no fee at all.
        nearly: The lowest value found is above 0, by under two standard errors.
    """

    fee: Floats
    se: Floats
    covered: Bools
    nearly: Bools


def lowest_roots(value: Valuer, count: int, settled: Callable[[int], None]) -> Roots:
    """`settled` is told how many contracts each round of valuations has finished with."""
    fee, (fmv, se) = np.zeros(count), value(np.arange(count), np.zeros(count))
    fmv, se = fmv.copy(), se.copy()
    covered, nearly, found = fmv < 0, np.zeros(count, bool), fmv == 0
    dust, rows = 1e-9 * fmv, np.flatnonzero(fmv > 0)
    other_fee, other_fmv = np.full(count, -_STRIDE), fmv.copy()  # The secant's other end.
    settled(count - len(rows))
    while len(rows):
        last, last_fmv = fee[rows], fmv[rows]
        fee[rows] = _next_trial(last, last_fmv, other_fee[rows], other_fmv[rows])
        fmv[rows], se[rows] = value(rows, fee[rows])
        climbing = (last_fmv > 0) & (other_fmv[rows] > 0)
        moves = climbing | ((fmv[rows] > 0) != (last_fmv > 0))
        other_fee[rows] = np.where(moves, last, other_fee[rows])
        other_fmv[rows] = np.where(moves, last_fmv, other_fmv[rows] / 2)

        nearly[rows] |= fmv[rows] < 2 * se[rows]
        crossed = (fmv[rows] > 0) != (other_fmv[rows] > 0)
        found[rows] = np.abs(fmv[rows]) <= _NEGLIGIBLE * se[rows] + dust[rows]
        found[rows] |= crossed & (np.abs(fee[rows] - other_fee[rows]) <= _RESOLUTION)
        goes_on = ~found[rows] & (crossed | (fee[rows] < HIGHEST))
        settled(int((~goes_on).sum()))
        rows = rows[goes_on]

    # The delta method: the value's error at the root, over its slope in the fee.
    if len(rows := np.flatnonzero(found & (fee > 0))):
        band = _SLOPE_BAND * fee[rows]
        fall = np.abs(value(rows, fee[rows] - band)[0] - fmv[rows])
        se[rows] *= band / np.maximum(fall, dust[rows])
    fee[~found] = se[~found] = np.nan
    return Roots(fee, se, covered, nearly & ~found)


def _next_trial(fee: Floats, fmv: Floats, other_fee: Floats, other_fmv: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        step = fmv * (fee - other_fee) / (other_fmv - fmv)
    # A jump can tilt a short secant any way, so a short step is not followed by a long one.
    longest = np.minimum(_STRIDE + fee / 2, 10 * (fee - other_fee))
    climb = np.where(step > 0, np.minimum(np.maximum(step, _RESOLUTION), longest), longest)
    return np.where((fmv > 0) & (other_fmv > 0), np.minimum(fee + climb, HIGHEST), fee + step)
