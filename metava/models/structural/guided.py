"""Kriging of the gap between labels and rough values that were simulated for every contract."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from metava._types import Floats, Ints
from metava.greeks import GAMMA, kind_of
from metava.models.structural.guide import YARDSTICKS, Guide
from metava.models.structural.matern import Sites
from metava.models.structural.model import KrigedModel, Parts, Rough

# Both are empirical. Kriging takes the rough values for exact, but their noise biases its
# coefficients; and the few paths leave an error that all contracts share and no feature shows.
_WIDENING, _SHARED = 1.25, 0.001


class GuidedModel(KrigedModel):
    """Rough values, such as those of a few paths, corrected by kriging. It serves any product.

    The contracts bring those values along: see `guide.with_rough`. From the same paths for every
    contract, their error is largely a smooth function of its terms, and so can be learnt.
    """

    needs_rough_values = True
    yardstick_count = YARDSTICKS

    def total_ses(self, contracts: pd.DataFrame, groups: Sequence[Ints]) -> Floats:
        kriged, guide = super().total_ses(contracts, groups), self._approximate(contracts)
        amounts = np.abs(np.column_stack([*map(guide.rough, self.targets_)]))
        gross = np.array([amounts[rows].sum(axis=0) for rows in groups]).reshape(kriged.shape)
        return np.hypot(_WIDENING * kriged, _SHARED * gross)

    def _sites(self, rough: Rough, parts: Parts) -> Iterator[tuple[list[str], Sites]]:
        for group, sites in super()._sites(rough, parts):
            # A rough gamma is so noisy that a fitted coefficient would shrink it, and the totals.
            if kind_of(group[0]) is GAMMA:
                sites.loadings[..., 0] = 0
            yield group, sites

    def _approximate(self, contracts: pd.DataFrame) -> Guide:
        return Guide(contracts, self._market, self._catalogue)
