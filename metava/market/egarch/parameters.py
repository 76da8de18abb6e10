"""Parameters of the rates, indices and funds. Defaults: Godin et al. (2023), Tables 1-3."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from metava._types import Floats
from metava.errors import InputError, require

Pair: TypeAlias = tuple[float, float]
Triple: TypeAlias = tuple[float, float, float]


@dataclass(frozen=True)
class RateModel:
    """The short rate, an annual rate: the sum of three Gaussian factors, or `floor` if higher.

    Each month a factor x moves by `kappa * (mu - x) + sigma * z`. Under the pricing measure it
    reverts at the speed `kappa - sigma * risk_premium`.

    Attributes:
        correlations: Of the shocks to factors 1 and 2, 1 and 3, and 2 and 3.
    """

    start: Triple = (-0.0690, -0.0062, 0.0940)
    kappa: Triple = (0.00594, 0.04228, 0.02049)
    mu: Triple = (0.01176, -0.00043, 0.04627)
    sigma: Triple = (0.00524, 0.00482, 0.00788)
    risk_premium: Triple = (0.918, -5.473, 1.134)
    correlations: Triple = (0.135, -0.787, -0.539)
    floor: float = -0.0075

    def __post_init__(self) -> None:
        require("rates.start", self.start, -1, 1, "Write 3% as 0.03.")
        require("rates.mu", self.mu, -1, 1, "Write 3% as 0.03.")
        require("rates.kappa", self.kappa, 0, 1, "It is a share of the gap closed each month.")
        require("rates.sigma", self.sigma, 0, 0.1, "It is a month's standard deviation.")
        require("rates.floor", self.floor, -1, 0.2, "Write -0.75% as -0.0075, and none as -1.")
        speed = "rates.kappa - sigma * risk_premium"
        require(speed, self.pricing_kappa, 0, 1, "Factors must not explode; change risk_premium.")
        if np.linalg.eigvalsh(self.correlation_matrix)[0] < 1e-10:
            raise InputError(
                f"rates.correlations {list(self.correlations)} do not make a positive definite "
                "matrix. Move them towards 0."
            )

    @property
    def pricing_kappa(self) -> Floats:
        """The monthly speeds of reversion under the pricing measure."""
        return np.subtract(self.kappa, np.multiply(self.sigma, self.risk_premium))

    @property
    def correlation_matrix(self) -> Floats:
        """Of the three shocks."""
        a, b, c = self.correlations
        return np.array([[1, a, b], [a, 1, c], [b, c, 1]], dtype=float)

    @property
    def covariance(self) -> Floats:
        """Of the three factors' monthly moves."""
        return self.correlation_matrix * np.outer(self.sigma, self.sigma)

    def log_carry(self, factors: Floats, months: int) -> Floats:
        """The log of a futures price over its index, `months` before delivery (eq. 3.12).

        `factors` is (..., 3, paths). It is the log of the expected growth of cash under the pricing
        measure; as in the paper, the floor is ignored. The sums are left open, since the paper's
        closed form divides by speeds of reversion that may be zero.
        """
        decay = (1 - self.pricing_kappa) ** np.arange(months)[:, None]
        # How much a move of each factor adds to the next 0, 1, ..., months - 1 short rates.
        reach = np.cumsum(decay, axis=0) - decay
        mean = decay.sum(axis=0) @ factors + reach.sum(axis=0) @ np.multiply(self.kappa, self.mu)
        variance = np.sum(reach @ self.covariance * reach)
        return mean / 12 + variance / (2 * 12**2)


@dataclass(frozen=True)
class IndexModel:
    """Two equity indices with EGARCH variances: by default the S&P/TSX and the S&P 500.

    After a shock z, the log of the monthly variance h becomes
    `omega + alpha * z + gamma * (|z| - E|z|) + beta * log(h)`.

    Attributes:
        volatility: At the start, annualised.
        risk_premium: A month's expected excess return for each unit of its volatility.
    """

    volatility: Pair = (0.1412, 0.1785)
    risk_premium: Pair = (0.08477, 0.12810)
    omega: Pair = (-1.0132, -1.5390)
    alpha: Pair = (-0.01083, -0.16422)
    gamma: Pair = (0.29438, 0.28580)
    beta: Pair = (0.84031, 0.75939)
    correlation: float = 0.76384

    def __post_init__(self) -> None:
        require("indices.volatility", self.volatility, 1e-6, 2, "Write 15% as 0.15.")
        _check_egarch("indices.", self.omega, self.beta)
        require("indices.correlation", self.correlation, -0.9999, 0.9999)


@dataclass(frozen=True)
class Fund:
    """A fund of bonds and shares, after Augustyniak, Godin and Hamel (2021).

    Its monthly log return over the short rate is `intercept`, plus loadings on the rate factors'
    moves and on the indices' log returns, plus a noise of its own with an EGARCH variance.

    Attributes:
        fee: The yearly charge on the account; a twelfth is taken at the end of each month.
        volatility: Of the fund's own noise at the start, annualised.
        volatility_floor: Its lowest value, annualised.
    """

    fee: float
    intercept: float
    rate_loadings: Triple
    index_loadings: Pair
    volatility: float
    omega: float
    alpha: float
    gamma: float
    beta: float
    volatility_floor: float = 0.005

    def __post_init__(self) -> None:
        require("A fund's fee", self.fee, 0, 0.2, "Write 2% a year as 0.02.")
        require("A fund's volatility", self.volatility, 1e-6, 2, "Write 4% as 0.04.")
        require("A fund's volatility_floor", self.volatility_floor, 1e-6, self.volatility)
        _check_egarch("A fund's ", self.omega, self.beta)


def _check_egarch(prefix: str, omega: float | Pair, beta: float | Pair) -> None:
    require(f"{prefix}beta", beta, -0.9999, 0.9999, "The variance must be stationary.")
    cure = "It is the long-run log of a month's variance, with a return of 1% written 0.01."
    require(f"{prefix}omega / (1 - beta)", np.divide(omega, np.subtract(1, beta)), -40, -1, cure)


FUNDS = {
    "bond": Fund(
        fee=0.0206,
        intercept=0.00258,
        rate_loadings=(-6.80690, -1.50116, -3.86662),
        index_loadings=(0.06202, 0.04657),
        volatility=0.0090,
        omega=-0.29261,
        alpha=-0.25294,
        gamma=0.19228,
        beta=0.97454,
    ),
    "mixed": Fund(
        fee=0.0286,
        intercept=0.00020,
        rate_loadings=(0.39095, -0.32789, -0.99664),
        index_loadings=(0.49773, 0.05913),
        volatility=0.0416,
        omega=-0.51325,
        alpha=-0.06924,
        gamma=-0.20790,
        beta=0.94287,
    ),
}
"""The two Canadian funds of the paper."""
