"""The Shapley split of a maturity guarantee's gain and loss, after Godin et al. (2023).

The premium is 1, and the insurer earns a monthly fee and a penalty on early lapses. A path's loss
is the value at issue less the discounted cash flows and hedging gains. Each month of each
real-world path is revalued with the shocks to equity, rates and mortality switched on and off. The
result with no shock is attributed to time, and the three sources share the rest by their Shapley
values. Time earns the risk premiums and the decay of convexity, so its mean and equity's partly
cancel. Each part gets its Euler allocation of the mean, the variance and the CVaR.

Only systematic mortality and lapse risk count, and their yearly rates may be at most 75%. The hedge
has no trading costs, and its futures prices ignore the rate floor. Its delta comes from the inner
paths, whose noise gets a warning if it causes over 10% of the hedged variance (`noise_share`).

All months and shocks share 12 antithetic inner paths, where the paper gives each 1,000 of its own.
Their noise cancels from the differences, so it is smaller, and adds no bias to the unhedged
allocations. The paper's fees are read as yearly and its 2.1957 as a variance, and the rate floor
applies under both measures. The state includes the share in force, and whether the policy year has
had its ratchet.
"""

from metava.market.egarch.parameters import Fund, IndexModel, RateModel
from metava.risk.shapley.allocation import allocate
from metava.risk.shapley.config import GMMB, Hedge, Ratchet, ShapleyConfig
from metava.risk.shapley.decrements import Lapses, LeeCarter
from metava.risk.shapley.simulation import LossSplit, split_losses

__all__ = [
    "GMMB",
    "Fund",
    "Hedge",
    "IndexModel",
    "Lapses",
    "LeeCarter",
    "LossSplit",
    "Ratchet",
    "RateModel",
    "ShapleyConfig",
    "allocate",
    "split_losses",
]
