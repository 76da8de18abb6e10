"""The market that contracts are valued in: curve, indices, fund map and mortality."""

from metava.market.curves.curve import ParCurve, SwapCurve, ZeroCurve
from metava.market.model import Market
from metava.market.mortality import Improvement, ImprovementScale, MortalityTable
from metava.market.paths.heston import Heston
from metava.market.paths.hull_white import HullWhite
from metava.market.paths.scenarios import IndexScenarios

__all__ = [
    "Heston",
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
