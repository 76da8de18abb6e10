"""The Monte Carlo projection. It is internal: `metava.value` is the way in."""

from metava.engine.simulation import Simulation
from metava.engine.valuation import Engine, Valuation

__all__ = ["Engine", "Simulation", "Valuation"]
