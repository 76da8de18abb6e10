"""What a shock does to the market and to the funds."""

from dataclasses import replace

import numpy as np

from metava._types import Floats
from metava.engine import Simulation
from metava.engine.contract.terms import Contracts
from metava.errors import InputError
from metava.market import IndexScenarios, Market
from metava.market.curves.curve import BASIS_POINT, exact_forwards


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
    shocked = simulation.market.shifted(rates)
    if volatility:
        shocked = shocked.with_volatility(volatility * shocked.is_equity)
    return in_market(simulation, shocked)


def in_market(simulation: Simulation, shocked: Market) -> Simulation:
    """In a market with other quotes, which any given scenarios follow."""
    market, scenarios = simulation.market, simulation.scenarios
    if scenarios is not None and shocked.curve != market.curve:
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
    return move_funds(contracts, market, factors - 1)


def move_funds(contracts: Contracts, market: Market, returns: Floats) -> Contracts:
    """Each fund moves by its weights on the indices' `returns`, which are fractions."""
    moves = (np.array(market.fund_map) @ returns)[: contracts.fund_values.shape[1]]
    # An empty account's fund values are only the proportions of a later top-up.
    funded = contracts.terms["scale"][:, None] > 0
    return contracts._replace(fund_values=contracts.fund_values * (1 + moves * funded))
