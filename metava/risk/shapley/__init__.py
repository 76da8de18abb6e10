"""The Shapley split of a maturity guarantee's gain and loss, after Godin et al. (2023)."""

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
