"""The market that contracts are valued in: curve, indices, fund map and mortality."""

from metava.market.curve import SwapCurve
from metava.market.model import Market
from metava.market.mortality import MortalityTable
from metava.market.scenarios import IndexScenarios

__all__ = ["IndexScenarios", "Market", "MortalityTable", "SwapCurve"]
