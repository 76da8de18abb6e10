"""One contract and its world as the kernel reads them: constants, states and shocks.

A state is a table with a row for each variable and a column for each of `WIDTH` paths. Deaths do
not move markets, so a *market* (with the account and lapses that it drives) and a *life* are kept
apart: four markets and two lives make all eight coalitions of the three sources of risk.
"""

from typing import Any, NamedTuple

import numpy as np

from metava._lanes import WIDTH, aligned
from metava._types import Floats
from metava.risk.shapley.config import Contract, ShapleyConfig
from metava.risk.shapley.market import Pair, Triple

# A market's rows. Discount factor and persistency (the share not lapsed) run from issue.
FACTORS = 0  # Three rows.
LOG_INDICES = 3  # Two rows.
LOG_VARIANCES = 5  # Three rows: the two indices', then the fund's own.
ACCOUNT, GUARANTEE, RATCHETED, PERSISTENCY, DISCOUNT = range(8, 13)
MARKET_ROWS = 13

# A life's rows. The force of mortality and the survival factor are those of the latest month.
MORTALITY_INDEX, FORCE, MONTH_SURVIVAL, ALIVE_BEFORE, ALIVE = range(5)
LIFE_ROWS = 5

# A month's shocks: standard normal, and correlated within the rates and within the indices.
RATE_SHOCKS = 0  # Three rows.
EQUITY_SHOCKS = 3  # Three rows, in the order of LOG_VARIANCES.
TREND_SHOCK, NOISE_SHOCK = 6, 7
SHOCK_ROWS = 8

# The columns of `Model.schedule`.
LEE_CARTER_A, LEE_CARTER_B, NOISE_SD, PENALTY = range(4)


class Model(NamedTuple):
    """Constants, all for steps of one month. The EGARCH triples follow `LOG_VARIANCES`."""

    schedule: Floats  # (months, 4)
    kappa: Triple
    mu: Triple
    sigma: Triple
    rate_premium: Triple
    rate_floor: float
    index_premium: Pair
    index_correlation: float
    omega: Triple
    alpha: Triple
    gamma: Triple
    beta: Triple
    log_variance_floor: Triple
    intercept: float
    rate_loadings: Triple
    index_loadings: Pair
    rate_variance: float  # The part of the fund's variance that the rate factors cause.
    mortality_drift: float
    mortality_sd: float
    lapse_rates: Pair
    lapse_moneyness: Pair
    fee: float
    ratchet_trigger: float
    ratchet_months: int


def build_model(config: ShapleyConfig, contract: Contract) -> Model:
    """The kernel's constants for one contract."""
    rates, indices, fund = config.rates, config.indices, config.fund_of(contract)
    a, b, noise = config.mortality.at(contract.age + np.arange(contract.years))
    penalties = np.r_[config.lapses.penalties, np.zeros(contract.years)][: contract.years]
    constants = {
        "kappa": rates.kappa,
        "mu": rates.mu,
        "sigma": rates.sigma,
        "rate_premium": rates.risk_premium,
        "rate_floor": rates.floor,
        "index_premium": indices.risk_premium,
        "index_correlation": indices.correlation,
        "omega": (*indices.omega, fund.omega),
        "alpha": (*indices.alpha, fund.alpha),
        "gamma": (*indices.gamma, fund.gamma),
        "beta": (*indices.beta, fund.beta),
        "log_variance_floor": (-np.inf, -np.inf, np.log(fund.volatility_floor**2 / 12)),
        "intercept": fund.intercept,
        "rate_loadings": fund.rate_loadings,
        "index_loadings": fund.index_loadings,
        "rate_variance": np.array(fund.rate_loadings) @ rates.covariance @ fund.rate_loadings,
        "mortality_drift": config.mortality.drift / 12,
        "mortality_sd": np.sqrt(config.mortality.variance / 12),
        "lapse_rates": config.lapses.rates,
        "lapse_moneyness": config.lapses.moneyness,
        "fee": (fund.fee if contract.fee is None else contract.fee) / 12,
        "ratchet_trigger": config.ratchet.trigger,
    }
    return Model(
        # Twelve monthly noises average to a year's, so each has 12 times its variance.
        schedule=np.column_stack([a, b, np.sqrt(12) * noise, penalties]).repeat(12, axis=0),
        ratchet_months=12 * (contract.years - config.ratchet.final_years) * contract.ratchet,
        **{name: _floats(value) for name, value in constants.items()},
    )


def opening_state(config: ShapleyConfig, contract: Contract) -> tuple[Floats, Floats]:
    """The market and the life at issue."""
    volatilities = np.array([*config.indices.volatility, config.fund_of(contract).volatility])
    market, life = aligned(MARKET_ROWS, WIDTH), aligned(LIFE_ROWS, WIDTH)
    market[FACTORS : FACTORS + 3].T[:] = config.rates.start
    market[LOG_VARIANCES : LOG_VARIANCES + 3].T[:] = np.log(volatilities**2 / 12)
    market[[ACCOUNT, PERSISTENCY, DISCOUNT]] = 1
    market[GUARANTEE] = contract.guarantee
    life[MORTALITY_INDEX], life[ALIVE] = config.mortality.index, 1
    return market, life


def draw_shocks(config: ShapleyConfig, months: int, rng: np.random.Generator) -> Floats:
    """Shocks for `WIDTH` paths: (months, `SHOCK_ROWS`, paths)."""
    correlation = np.eye(SHOCK_ROWS)
    correlation[:EQUITY_SHOCKS, :EQUITY_SHOCKS] = config.rates.correlation_matrix
    correlation[[3, 4], [4, 3]] = config.indices.correlation
    normals = rng.standard_normal((months, SHOCK_ROWS, WIDTH))
    return np.matmul(np.linalg.cholesky(correlation), normals, out=aligned(*normals.shape))


def _floats(value: Any) -> Any:
    """Plain floats, since a whole number among them would make Numba compile again."""
    return tuple(map(float, value)) if np.ndim(value) else float(value)
