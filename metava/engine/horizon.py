"""Where a contract's projection ends, when that is not at its maturity."""

import numpy as np
import pandas as pd

from metava._types import Bools, Floats
from metava.engine.contract.lives import Basis, build_basis, steps_to_extinction, survival
from metava.engine.contract.terms import Contracts, steps_run_and_left
from metava.engine.encoding import encode, refuse_zero_divisors
from metava.engine.simulation import Simulation
from metava.errors import InputError
from metava.portfolio.validation import MAX_AGE

MOST_LEFT = 1e-3
"""The share of a contract that may still be alive where the paths end."""


def within_paths(
    table: pd.DataFrame, simulation: Simulation, basis: Basis
) -> tuple[Contracts, Floats]:
    """The contracts, ended when nobody is left or the paths end; and the share alive then."""
    contracts, limit = encode(table, simulation), _longest(simulation)
    terms, left = contracts.terms, np.zeros(len(table))
    end, own = terms["last_step"].copy(), terms["for_life"] | terms["lifetime"]
    own |= np.isfinite(simulation.catalogue.of(table["productType"]).renews_until_age)
    end[own] = np.minimum(end[own], steps_to_extinction(basis, terms[own]))
    if (long := end > limit).any():
        left[long] = survival(basis, terms[long], np.array([limit]))[:, 0]
    if (left > MOST_LEFT).any():
        row = left.argmax()
        length = "life" if terms["for_life"][row] else f"{terms['last_step'][row]} steps"
        cure = "Give" if terms["for_life"][row] else "Check its matDate, or give"
        cure += " longer scenarios."
        if simulation.scenarios is None:
            cure = f"Give a mortality table that ends by age {MAX_AGE}."
        raise InputError(
            f"Contract {table['recordID'].iloc[row]} runs for {length}, and the scenarios end "
            f"after {limit} steps, with a chance of {left[row]:.2%} that its holder is alive. "
            f"{cure}"
        )
    end = np.minimum(end, limit)
    terms["for_life"] |= end < terms["last_step"]
    terms["last_step"] = end
    refuse_zero_divisors(table, contracts)
    return contracts, left


def outlasts_paths(table: pd.DataFrame, simulation: Simulation) -> Bools:
    """The contracts whose last few survivors are left out."""
    long = steps_run_and_left(table, simulation.convention)[1] > _longest(simulation)
    if long.any():
        long[long] = within_paths(table[long], simulation, build_basis(simulation))[1] > 0
    return long


def _longest(simulation: Simulation) -> int:
    if simulation.scenarios is None:
        return MAX_AGE * simulation.convention.steps_per_year
    return int(simulation.scenarios.factors.shape[1])
