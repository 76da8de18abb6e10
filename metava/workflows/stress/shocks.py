"""The shocks: which are allowed, and what they do to the market and to the funds."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from metava.engine import Simulation
from metava.engine.contract.terms import Contracts
from metava.errors import InputError, require
from metava.market import IndexScenarios, Market
from metava.market.curves.curve import BASIS_POINT, exact_forwards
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


def shock_market(simulation: Simulation, rates: float, volatility: float) -> Simulation:
    """With basis points on every quote, and a move in the equity indices' volatilities."""
    try:
        return _shocked(simulation, rates, volatility)
    except InputError as error:
        raise InputError(
            f"The market cannot take the grid's --rates {rates:g} with --volatility "
            f"{volatility:g}, so give those flags smaller moves. {error}"
        ) from error


def _shocked(simulation: Simulation, rates: float, volatility: float) -> Simulation:
    market, scenarios = simulation.market, simulation.scenarios
    shocked = market.shifted(rates)
    if volatility:
        shocked = shocked.with_volatility(volatility * market.is_equity)
    if scenarios is not None and rates:
        # As for a rho: the indices earn the change in the forward rates, and it discounts.
        new, old = (
            exact_forwards(m.curve, m.curve.rates, len(scenarios.forwards))
            for m in (shocked, market)
        )
        growth = np.exp((new - old) / 12)
        factors = scenarios.factors * growth[:, None]
        if scenarios.discount is None:
            scenarios = IndexScenarios(factors, scenarios.forwards + new - old)
        else:
            scenarios = IndexScenarios(factors, discount=scenarios.discount / growth.cumprod())
    return replace(simulation, market=shocked, scenarios=scenarios)


def shock_funds(contracts: Contracts, market: Market, equity: float, rates: float) -> Contracts:
    """Each fund moves with its indices: equities by `equity`, and bonds by their durations.

    `rates` is in basis points. No benefit base moves.
    """
    factors = np.ones(len(market.indices))
    if equity:
        factors += equity * market.is_equity
    if rates and (durations := market.index_durations) is not None:
        factors *= np.exp(-durations * rates * BASIS_POINT)
    moves = (np.array(market.fund_map) @ (factors - 1))[: contracts.fund_values.shape[1]]
    # An empty account's fund values are only the proportions of a later top-up.
    funded = contracts.terms["scale"][:, None] > 0
    return contracts._replace(fund_values=contracts.fund_values * (1 + moves * funded))
