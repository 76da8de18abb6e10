"""How large a sample must be, going by the errors that one has shown."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from metava._types import Floats
from metava.engine import Simulation
from metava.engine.tiles import batch_sizes
from metava.estimators.stress.sample import mean_and_errors

PRECISION = 0.01
"""The widest 95% interval of a change, either way, as a share of the largest change."""
IN_FULL = 2000
"""The most contracts that are not worth sampling."""
_FEWEST, _FEWEST_PATHS = 200, 1024  # Contracts on each path, or more if the paths are fewer.
_AIM = 0.65  # The sampling's share of the error allowed. The rest is for the paths, and for luck.
_MOST_GROWTH = 10


def interval(simulation: Simulation) -> float:
    """The standard errors in half of a 95% interval."""
    return float(stdtrit(len(batch_sizes(simulation)) - 1, 0.975))


def first_size(simulation: Simulation) -> int:
    """Enough to measure the errors on."""
    return min(max(_FEWEST, _FEWEST * _FEWEST_PATHS // simulation.paths), IN_FULL)


class Errors(NamedTuple):
    """The largest standard error of some changes; that of sampling alone; and what is allowed."""

    whole: float
    sampling: float
    allowed: float

    @classmethod
    def of(cls, changes: Floats, simulation: Simulation) -> "Errors":
        """From differences of `tile_sums`."""
        largest, whole, sampling = (np.abs(x).max() for x in mean_and_errors(changes, simulation))
        return cls(whole, sampling, PRECISION * largest / interval(simulation))

    @property
    def call_for_more(self) -> bool:
        """Whether they are too large, and not mostly from the paths, which no sample can mend."""
        return self.allowed < self.whole < 2 * self.sampling

    def size(self, measured_on: int) -> int:
        """The size that should be enough, and is no smaller."""
        paths = math.sqrt(self.whole**2 - self.sampling**2)
        aim = max(_AIM * self.allowed, 0.4 * paths, self.sampling / math.sqrt(_MOST_GROWTH))
        return math.ceil(measured_on * max(self.sampling / aim, 1) ** 2) if aim else measured_on
