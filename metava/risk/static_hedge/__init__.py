"""A block of death and maturity guarantees, hedged with puts bought at issue.

After Orlando and Parker (2018). Time is in months, and returns and rates are monthly and
continuously compounded.

The contracts are identical. Deaths are random, and are paid at the month's end. The insurer earns
an initial and a monthly charge, and buys a put for each life that is expected to leave in each
month. Black-Scholes prices the puts, with the variance of the model's noise. Log returns and
interest follow a VAR(1) model, of every asset or of the fund as a whole. A rebalanced fund earns
the weighted mean of its assets' log returns.
"""

from metava.market.paths.autoregression import Var
from metava.risk.static_hedge.config import FundModel, History, StaticHedgeConfig
from metava.risk.static_hedge.fitting import fit_models, fit_var
from metava.risk.static_hedge.valuation import check_basket, value_block

__all__ = [
    "FundModel",
    "History",
    "StaticHedgeConfig",
    "Var",
    "check_basket",
    "fit_models",
    "fit_var",
    "value_block",
]
