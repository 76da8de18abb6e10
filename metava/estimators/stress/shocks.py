"""What a shock does to the market, the assumptions and the funds."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from metava._types import Floats
from metava.engine import Simulation
from metava.engine.contract.terms import Contracts
from metava.errors import InputError, located
from metava.market import IndexScenarios, Market
from metava.market.curves.curve import BASIS_POINT, exact_forwards
from metava.portfolio.behaviour import Behaviour, Lapse


class Point(NamedTuple):
    """A share of the equity indices; basis points; volatility; and multiples of yearly rates."""

    equity: float = 0.0
    rates: float = 0.0
    volatility: float = 0.0
    mortality: float = 1.0
    lapse: float = 1.0


UNSHOCKED = Point()


def shock_basis(simulation: Simulation, point: Point) -> Simulation:
    """With all of a point's shocks but that to the funds. No yearly rate goes above 1."""
    simulation = shock_market(simulation, point.rates, point.volatility)
    market, catalogue = simulation.market, simulation.catalogue
    if point.mortality != 1:
        with located(f"With --mortality {point.mortality:g} on top of the market's own multiplier"):
            multiplier = market.mortality_multiplier * point.mortality
            market = replace(market, mortality_multiplier=multiplier)
    if point.lapse != 1:
        catalogue = catalogue.with_behaviour(_with_lapses(catalogue.behaviour, point.lapse))
    return replace(simulation, market=market, catalogue=catalogue)


def _with_lapses(behaviour: Behaviour, multiple: float) -> Behaviour:
    def times(lapse: Lapse) -> Lapse:
        return replace(lapse, rates=tuple(min(multiple * rate, 1) for rate in lapse.rates))

    own = {name: times(lapse) for name, lapse in behaviour.products.items()}
    return replace(behaviour, lapse=behaviour.lapse and times(behaviour.lapse), products=own)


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


def index_returns(market: Market, equity: float, rates: float) -> Floats:
    """Equities move by `equity`, and bonds by their durations. `rates` is in basis points."""
    factors = np.ones(len(market.indices))
    if equity:
        factors += equity * market.is_equity
    if rates and (durations := market.index_durations) is not None:
        factors *= np.exp(-durations * rates * BASIS_POINT)
    return factors - 1


def move_funds(contracts: Contracts, market: Market, returns: Floats) -> Contracts:
    """Each fund moves by its weights on the indices' `returns`, which are fractions."""
    moves = (np.array(market.fund_map) @ returns)[: contracts.fund_values.shape[1]]
    # An empty account's fund values are only the proportions of a later top-up.
    funded = contracts.terms["scale"][:, None] > 0
    return contracts._replace(fund_values=contracts.fund_values * (1 + moves * funded))
