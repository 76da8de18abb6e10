"""Risk measures, their allocation to parts, and the decomposition of a loss into parts.

They work on any simulated losses. A loss is positive, so the bad tail is the upper one. The
subpackages `capital`, `static_hedge` and `shapley` each apply them to one model.
"""

from metava.risk.allocation import covariance_allocation, euler_allocation, proportional_allocation
from metava.risk.decomposition import (
    hoeffding_decomposition,
    one_at_a_time_decomposition,
    sequential_decomposition,
    shapley_decomposition,
    shapley_values,
    taylor_decomposition,
)
from metava.risk.measures import (
    Measurement,
    expected_shortfall,
    mean,
    standard_deviation,
    value_at_risk,
    variance,
)

__all__ = [
    "Measurement",
    "covariance_allocation",
    "euler_allocation",
    "expected_shortfall",
    "hoeffding_decomposition",
    "mean",
    "one_at_a_time_decomposition",
    "proportional_allocation",
    "sequential_decomposition",
    "shapley_decomposition",
    "shapley_values",
    "standard_deviation",
    "taylor_decomposition",
    "value_at_risk",
    "variance",
]
