"""The curve as the kernels read it, with its shocks and its sensitivity to each swap rate."""

from bisect import bisect_left
from typing import NamedTuple

import numpy as np

from metava._types import Floats
from metava.engine.simulation import Simulation
from metava.errors import warn
from metava.greeks import RHO
from metava.lanes.vectors import padded
from metava.market.curves.curve import HORIZON_YEARS, exact_forwards, shocked, simple_forwards
from metava.portfolio.validation import MAX_AGE

_TINY_BUMP = 0.1  # In basis points.


class Rates(NamedTuple):
    """Arrays over the steps 0, 1, 2, ... Where the forward rates end, the last one repeats.

    Attributes:
        step_years: The length of a contract's steps.
        forwards: The yearly rate over the step that ends there, taken as continuous; 0 at step 0.
        interest: The forward rates accumulated to each step: minus the log of `discount`.
        slope: The change in `interest` for a basis point on each swap rate: (tenors, steps).
        shocked: `interest` with each swap rate bumped up, then down: (2 x tenors, steps).
        deflator: The discount factors of `shocked` over those of the base curve.
        convexity, durations: With stochastic rates, exp(A) (steps, years) and B (years,) of a bond
            of so many years. Otherwise they are those of 0 years alone.
    """

    step_years: float
    forwards: Floats
    interest: Floats
    discount: Floats
    slope: Floats
    shocked: Floats
    deflator: Floats
    convexity: Floats
    durations: Floats


def build_rates(simulation: Simulation) -> Rates:
    """`slope` has rows only for pathwise Greeks, and `shocked` only for bumped ones."""
    curve, per_year = simulation.market.curve, simulation.convention.steps_per_year
    tables = simulation.market.male, simulation.market.female
    ages = max(table.first_age + len(table.q) for table in tables)
    # To the last payment of the longest contract's annuity.
    steps = padded((MAX_AGE + ages + 3) * per_year)

    def extend(forwards: Floats) -> Floats:
        extended = forwards[..., np.minimum(np.arange(steps), forwards.shape[-1]) - 1]
        extended[..., 0] = 0
        return np.ascontiguousarray(extended)

    def accumulate(forwards: Floats) -> Floats:
        return np.cumsum(extend(forwards), axis=-1) / per_year

    exact = simulation.convention.exact_curve
    read, count = (exact_forwards, steps) if exact else (simple_forwards, per_year)
    own = read(curve, curve.rates, count)
    forwards = own if simulation.scenarios is None else simulation.scenarios.forwards
    interest = accumulate(forwards)
    slope: Floats = np.empty((0, steps))
    bumped = slope
    if simulation.greeks == "pathwise":
        up, down = shocked(curve, _TINY_BUMP, read, count).swapaxes(0, 1)
        slope = accumulate((up - down) / (2 * _TINY_BUMP))
    elif simulation.greeks == "bump":
        moves = shocked(curve, RHO.shock, read, count).reshape(-1, len(own)) - own
        bumped = interest + accumulate(moves)
    deflator = np.exp(interest - bumped)
    bonds: tuple[Floats, Floats] = np.ones((steps, 1)), np.zeros(1)
    if simulation.scenarios and (fit := simulation.scenarios.bonds):
        logs, durations = fit.bond_terms(steps, ages + 2)
        bonds = np.exp(logs), durations
    elif (model := simulation.market.rates) and simulation.scenarios is None:
        logs, durations = model.bond_terms(np.arange(steps)[:, None] / 12, np.arange(ages + 2))
        bonds = np.exp(logs), durations[0].copy()
    curves = extend(forwards), interest, np.exp(-interest), slope, bumped, deflator
    return Rates(1 / per_year, *curves, *bonds)


def warn_of_ignored_quotes(simulation: Simulation) -> None:
    """The papers' conventions use no quote after the first that reaches the horizon."""
    curve = simulation.market.curve
    ignored = curve.labels[bisect_left(curve.tenors, HORIZON_YEARS) + 1 :]
    if ignored and not simulation.convention.exact_curve:
        warn(
            f"The {simulation.conventions} conventions read only {HORIZON_YEARS} years of the "
            f"curve, so the quotes at {', '.join(ignored)} are ignored and their rhos are 0. "
            "The standard conventions use them."
        )
