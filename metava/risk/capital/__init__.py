"""Economic capital for a one-year pure endowment, and its allocation (Pretorius, 2023).

The liability is X / Y for a benefit of 1, where survival X and accumulation Y are normal. The
capital is its expected shortfall less the best estimate. The two standard deviations are calibrated
to the regulator's shocks.

*Interest first* holds Y at its mean, gives survival the capital that is still needed, and gives
interest the rest. The formula takes the liability as lognormal; the simulation uses Euler's rule.
"""

from metava.risk.capital.config import CapitalConfig
from metava.risk.capital.formula import analytical_capital
from metava.risk.capital.simulation import compare_methods, sensitivities, simulated_capital

__all__ = [
    "CapitalConfig",
    "analytical_capital",
    "compare_methods",
    "sensitivities",
    "simulated_capital",
]
