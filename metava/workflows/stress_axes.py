"""The moves that a stress grid may have."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from metava.engine import Simulation
from metava.errors import InputError, require, warn
from metava.estimators.stress.shocks import UNSHOCKED, Point, shock_basis
from metava.portfolio.catalogue import Living
from metava.portfolio.table import with_modern, years_between
from metava.workflows.unstated import Needs

Moves = float | Sequence[float] | None

AXES = {
    "equity": (-0.3, -0.2, -0.1, 0, 0.1, 0.2, 0.3),
    "rates": (-100, 0, 100),
    "volatility": (-0.05, 0, 0.05),
    "mortality": (1,),
    "lapse": (1,),
}
"""The default moves."""
MAX_POINTS = 2000
_LIMITS = {
    "equity": (-0.99, 2, "Moves are fractions: write a fall of 20% as -0.2."),
    "rates": (-2000, 2000, "Moves are in basis points: write 1% as 100."),
    "volatility": (-0.9, 0.9, "Moves are fractions: write 5 points as 0.05."),
    "mortality": (0.05, 10, "It is a multiple: write 10% fewer deaths as 0.9, and no shock as 1."),
    "lapse": (0, 10, "It is a multiple: write 40% fewer lapses as 0.6, and no shock as 1."),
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
        counts = " by ".join(f"{len(moves):,} {name}" for name, moves in axes.items() if moves[1:])
        raise InputError(
            f"A grid of {counts} moves has {points:,} points, and the limit is {MAX_POINTS:,}. "
            "Give fewer moves, or run one axis at a time with no shock on the others."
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


def check_points(points: Iterable[Point], simulation: Simulation, contracts: pd.DataFrame) -> None:
    """Refuse at once any shock that the basis or the contracts cannot take."""
    shocks = dict.fromkeys(point._replace(equity=0.0) for point in points)
    for shock in shocks:
        shock_basis(simulation, shock)  # Kept, each might hold its own paths.
    names = [*contracts["productType"].unique()]
    if any(shock.lapse != 1 for shock in shocks) and not simulation.lapses(names):
        raise InputError(
            "Nobody in this portfolio lapses, so --lapse has no rate to multiply. Give lapse "
            "rates with --behaviour FILE or typical, or leave out --lapse."
        )
    if multiples := {shock.mortality for shock in shocks} - {1}:
        _check_ages(simulation, contracts, max(multiples))
        held = simulation.catalogue.of(names)
        if any(floating := (held.living == Living.INCOME) & ~held.has_annuity_rates):
            warn(
                f"With annuity_interest, {', '.join(np.compress(floating, names))} guarantee no "
                "mortality table, so --mortality also moves the income that their base buys. If "
                "the contracts fix that income, define the products with annuity_rates."
            )


def _check_ages(simulation: Simulation, contracts: pd.DataFrame, multiple: float) -> None:
    """A life past the end of the shocked table would be worth nothing, not even a death benefit."""
    market = shock_basis(simulation, Point(mortality=multiple)).market
    contracts = with_modern(contracts)
    for gender, table in zip("FM", map(market.life_table, (0, 1)), strict=True):
        end = table.first_age + len(table.survivors()) - 1
        for life in ("", "2"):
            ages = years_between(contracts, f"birthDate{life}", "currentDate")
            for row in np.flatnonzero((contracts[f"gender{life}"] == gender) & (ages >= end)):
                raise InputError(
                    f"With --mortality {multiple:g} nobody reaches the age of {end}, but recordID "
                    f"{contracts['recordID'].iloc[row]} has a life of {int(ages[row])}. Give a "
                    "smaller multiple."
                )


def _moves(name: str, moves: Moves) -> list[float]:
    numbers, none = np.asarray(moves).ravel(), getattr(UNSHOCKED, name)
    if not numbers.size or numbers.dtype.kind not in "iuf":
        raise InputError(f"Give --{name} one or more numbers; {none:g} is no shock.")
    require(f"--{name}", numbers, *_LIMITS[name])
    for move in numbers[(numbers != 0) & (abs(numbers) < 1) & (name == "rates")]:
        raise InputError(f"--rates is {move:g}, under a basis point. {_LIMITS[name][2]}")
    return sorted({float(move) + 0.0 for move in numbers})
