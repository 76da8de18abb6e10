"""Index futures under the three-factor rate model. As in the paper, they ignore its floor."""

import numpy as np

from metava._types import Floats
from metava.risk.shapley.market import RateModel


def log_carry(rates: RateModel, factors: Floats, months: int) -> Floats:
    """The log of a futures price over its index, `months` before delivery (eq. 3.12).

    It is the log of the expected growth of cash under the pricing measure. The sums are left
    open, since the paper's closed form divides by speeds of reversion that may be zero.

    Args:
        factors: (..., 3, paths).
    """
    decay = (1 - rates.pricing_kappa) ** np.arange(months)[:, None]
    # How much a move of each factor adds to the next 0, 1, ..., months - 1 short rates.
    reach = np.cumsum(decay, axis=0) - decay
    mean = decay.sum(axis=0) @ factors + reach.sum(axis=0) @ np.multiply(rates.kappa, rates.mu)
    variance = np.sum(reach @ rates.covariance * reach)
    return mean / 12 + variance / (2 * 12**2)
