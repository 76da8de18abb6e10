"""The one interface for making paths."""

from typing import NamedTuple, Protocol

import numpy as np

from metava._types import Floats


class Paths(NamedTuple):
    """What happens in each of some consecutive steps.

    Attributes:
        log_returns: Each index's, in the step: (paths, steps, indices).
        interest: The log of what cash grows by in the step: (paths, steps).
        states: All that the model remembers at the step's end: (paths, steps, variables).
    """

    log_returns: Floats
    interest: Floats
    states: Floats

    @property
    def factors(self) -> Floats:
        """Each index's accumulation factor in each step."""
        return np.exp(self.log_returns)


class PathModel(Protocol):
    """A model of the indices and of interest, under one measure: risk-neutral or real-world."""

    def paths(self, normals: Floats, start: int = 0, state: Floats | None = None) -> Paths:
        """The steps that follow step `start`, from independent normals (paths, steps, shocks).

        `state` is the state then, for all paths or for each; by default, the model's opening one.
        The caller draws the normals, so that any stream serves any model.
        """
