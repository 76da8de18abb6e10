"""The market that contracts are valued in: curve, indices, fund map and mortality."""

from metava.market.curve import ParCurve, SwapCurve, ZeroCurve
from metava.market.hull_white import HullWhite
from metava.market.model import Market
from metava.market.mortality import Improvement, ImprovementScale, MortalityTable
from metava.market.scenarios import IndexScenarios

__all__ = [
    "HullWhite",
    "Improvement",
    "ImprovementScale",
    "IndexScenarios",
    "Market",
    "MortalityTable",
    "ParCurve",
    "SwapCurve",
    "ZeroCurve",
]
