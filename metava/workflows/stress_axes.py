"""The moves that a stress grid may have."""

import math
from collections.abc import Sequence

import numpy as np

from metava.engine import Simulation
from metava.errors import InputError, require
from metava.workflows.unstated import Needs

Moves = float | Sequence[float] | None

AXES = {
    "equity": (-0.3, -0.2, -0.1, 0, 0.1, 0.2, 0.3),
    "rates": (-100, 0, 100),
    "volatility": (-0.05, 0, 0.05),
}
"""The default moves."""
MAX_POINTS = 2000
_LIMITS = {
    "equity": (-0.99, 2, "Moves are fractions: write a fall of 20% as -0.2."),
    "rates": (-2000, 2000, "Moves are in basis points: write 1% as 100."),
    "volatility": (-0.9, 0.9, "Moves are fractions: write 5 points as 0.05."),
}


def read_axes(simulation: Simulation, **given: Moves) -> dict[str, list[float]]:
    """Each axis's moves, in rising order."""
    if simulation.conventions != "standard":
        raise InputError(
            f"The {simulation.conventions} conventions reproduce a paper, which has no stresses. "
            "Use the standard conventions."
        )
    fixed_paths = simulation.scenarios is not None
    defaults = AXES | ({"volatility": (0,)} if fixed_paths else {})
    axes = {
        name: _moves(name, defaults[name] if given[name] is None else given[name]) for name in AXES
    }
    if fixed_paths and any(axes["volatility"]):
        raise InputError(
            "A volatility shock needs the paths made again, which only their own generator can "
            "do. Leave out --volatility, or --scenarios."
        )
    if (points := math.prod(map(len, axes.values()))) > MAX_POINTS:
        counts = " by ".join(f"{len(moves):,} {name}" for name, moves in axes.items())
        raise InputError(
            f"A grid of {counts} moves has {points:,} points, and the limit is {MAX_POINTS:,}. "
            "Give fewer moves, or run one axis at a time with 0 for the others."
        )
    market = simulation.market
    if needs_of(axes).equity and market.knows_equity and not market.is_equity.any():
        raise InputError(
            "The market has no equity index to shock. Mark some in indices.equity of the "
            "market file, or give --equity 0 --volatility 0."
        )
    return axes


def needs_of(axes: dict[str, list[float]]) -> Needs:
    """What the basis must state for these moves."""
    return Needs(equity=any(axes["equity"] + axes["volatility"]), durations=any(axes["rates"]))


def _moves(name: str, moves: Moves) -> list[float]:
    numbers = np.asarray(moves).ravel()
    if not numbers.size or numbers.dtype.kind not in "iuf":
        raise InputError(f"Give --{name} one or more numbers; 0 is no shock.")
    require(f"--{name}", numbers, *_LIMITS[name])
    for move in numbers[(numbers != 0) & (abs(numbers) < 1) & (name == "rates")]:
        raise InputError(f"--rates is {move:g}, under a basis point. {_LIMITS[name][2]}")
    return sorted({float(move) + 0.0 for move in numbers})
