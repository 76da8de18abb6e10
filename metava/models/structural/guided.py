"""Kriging of the gap between labels and rough values that were simulated for every contract."""

import pandas as pd

from metava.models.structural.guide import YARDSTICKS, Guide
from metava.models.structural.model import KrigedModel


class GuidedModel(KrigedModel):
    """Rough values, such as those of a few paths, corrected by kriging. It serves any product.

    The contracts bring those values along: see `guide.with_rough`. From the same paths for every
    contract, their error is largely a smooth function of its terms, and so can be learnt.
    """

    needs_rough_values = True
    yardstick_count = YARDSTICKS

    def _approximate(self, contracts: pd.DataFrame) -> Guide:
        return Guide(contracts, self._market, self._catalogue)
