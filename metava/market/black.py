"""Black's formula."""

import numpy as np
from scipy.special import ndtr

from metava._types import Floats

TINY = 1e-12
"""Stands in for an amount of 0, whose log is needed."""


def put(forward: Floats, strike: Floats, spread: Floats) -> Floats:
    """E max(0, strike - account), where `spread` is the standard deviation of the account's log.

    Given the present values of the forward and the strike, it is the put's price.
    """
    low = np.log((forward + TINY) / (strike + TINY)) / spread - spread / 2
    return strike * ndtr(-low) - forward * ndtr(-low - spread)
