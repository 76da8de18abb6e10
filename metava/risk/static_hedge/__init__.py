"""A block of death and maturity guarantees, hedged with puts bought at issue.

After Orlando and Parker (2018). Time is in months, and returns and rates are monthly and
continuously compounded.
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
