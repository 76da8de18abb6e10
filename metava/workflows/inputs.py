"""Turning a job's arguments into a simulation."""

from metava import io
from metava._types import FilePath
from metava.engine import Simulation
from metava.engine.rates import warn_of_ignored_quotes
from metava.engine.tiles import check_size
from metava.errors import warn
from metava.market import IndexScenarios, Market
from metava.market.martingale import check_scenarios


def set_up(
    *,
    market: Market | FilePath | None = None,
    conventions: str = "standard",
    stream: str | None = None,
    paths: int | None = None,
    seed: int | None = None,
    greeks: str | None = None,
    scenarios: IndexScenarios | FilePath | None = None,
) -> Simulation:
    """The simulation that the arguments of `metava.value` describe."""
    source: object = "The scenarios"
    if not (scenarios is None or isinstance(scenarios, IndexScenarios)):
        source, scenarios = scenarios, io.read_scenarios(scenarios)
    simulation = Simulation.of(
        io.read_market(market),
        conventions=conventions,
        stream=stream,
        paths=paths,
        seed=seed,
        greeks=greeks,
        scenarios=scenarios,
    )
    if scenarios is not None:
        check_scenarios(scenarios, simulation.market, simulation.convention.steps_per_year, source)
    check_size(simulation, simulation.horizon)
    warn_of_ignored_quotes(simulation)
    if conventions == "dataset":
        warn(
            "The dataset conventions reproduce the published values with their defects: DBRU and "
            "DBSU pay no death benefit, IBSU pays a year's fund fee each month, and withdrawal "
            "shortfalls are partly paid twice. Use the standard conventions for real work."
        )
    return simulation
