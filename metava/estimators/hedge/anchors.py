"""Three smooth outer paths that every sample values, as a control variate for its other paths.

A sample's error is partly a function of the market's level. On the anchors it is known, from the
mean of all the samples, and so can be interpolated to any path. That adds no bias, as the weights
owe nothing to the sample.
"""

import numpy as np

from metava._types import Floats, Ints
from metava.market.paths.model import Paths

LEVELS = np.array([-1.5, 0, 1.5])
"""The anchors' levels, in standard deviations of the outer paths' at each date."""
MIDDLE = 1


class Anchors:
    """For outer `paths`, whose level is the log return of a `mix` of the indices.

    Attributes:
        paths: The outer ones, and then the anchors: what they are on average at each of `LEVELS`.
    """

    def __init__(self, paths: Paths, mix: Floats) -> None:
        returns, interest = (part.cumsum(axis=1) for part in paths[:2])
        gaps = returns @ mix
        gaps -= gaps.mean(axis=0)
        levels = gaps / np.maximum(gaps.std(axis=0), 1e-9)

        def at_levels(x: Floats) -> Floats:
            slopes = np.einsum("pt,pt...->t...", levels, x - x.mean(axis=0)) / len(x)
            return x.mean(axis=0) + np.multiply.outer(LEVELS, slopes)

        own = [np.diff(at_levels(x), axis=1, prepend=0) for x in (returns, interest)]
        both = zip(paths, [*own, at_levels(paths.states)], strict=True)
        self.paths = Paths(*map(np.concatenate, both))
        self._levels = np.pad(
            np.vstack([levels, LEVELS[:, None] + 0 * levels[0]]), [(0, 0), (1, 0)]
        )

    def spread(self, errors: Floats, paths: Ints, dates: Ints) -> Floats:
        """From `errors` on the anchors to some `paths`: both are (paths, dates, columns)."""
        levels = self._levels[paths][:, dates]
        weights = [np.interp(levels, LEVELS, one) for one in np.eye(len(LEVELS))]
        return np.einsum("apd,adc->pdc", weights, errors)
