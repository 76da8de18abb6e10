"""One month of the market, in place on a tile of paths, for a kernel to inline.

The dynamics are written once, in real-world shocks (Godin et al., 2023, section 3). The pricing
measure only shifts each shock by its price of risk, which is the paper's appendix B. This is no
`PathModel`: a nested simulation uses each month at once, and could not afford to store its paths.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from metava._types import Floats
from metava.lanes.elementary import absolute, exp, small_exp
from metava.lanes.jit import lean_inline
from metava.lanes.vectors import Lanes, fill, load, maximum, store
from metava.market.egarch.parameters import Fund, IndexModel, Pair, RateModel, Triple

# The rows of a state, which has a column for each path.
FACTORS = 0  # Three rows.
LOG_INDICES = 3  # Two rows.
LOG_VARIANCES = 5  # Three rows: the two indices', then the fund's own.
DISCOUNT = 8  # To the start.

# A month's shocks: standard normal, and correlated within the rates and within the indices.
RATE_SHOCKS = 0  # Three rows.
EQUITY_SHOCKS = 3  # Three rows, in the order of LOG_VARIANCES.

MEAN_ABSOLUTE_SHOCK = math.sqrt(2 / math.pi)


class Dynamics(NamedTuple):
    """Constants for steps of one month. The EGARCH triples follow `LOG_VARIANCES`."""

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


def build_dynamics(rates: RateModel, indices: IndexModel, fund: Fund) -> Dynamics:
    """The constants of a market with one fund."""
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
    }
    return Dynamics(**plain_floats(constants))


def plain_floats(values: dict[str, Any]) -> dict[str, Any]:
    """Plain floats, since a whole number among them would make Numba compile again."""
    return {key: tuple(map(float, x)) if np.ndim(x) else float(x) for key, x in values.items()}


@lean_inline
def move_market(model: Dynamics, market: Floats, shocks: Floats, pricing: bool) -> Lanes:
    """Move the rates, indices and variances, and return the fund's growth factor (eq. 3.7)."""
    short_rate = load(market[FACTORS]) + load(market[FACTORS + 1]) + load(market[FACTORS + 2])
    interest = maximum(model.rate_floor, short_rate) * (1 / 12)
    store(market[DISCOUNT], load(market[DISCOUNT]) * small_exp(0.0 - interest))

    # The fund's excess return is `drift + surprise` and then its own noise.
    drift, surprise = fill(model.intercept), fill(0.0)
    for factor in range(3):
        drift += model.rate_loadings[factor] * model.kappa[factor] * model.mu[factor]
        surprise += _move_factor(model, market, shocks, factor, pricing)
    first_drift, first_risk, first_surprise = _move_index(
        model, market, shocks, 0, interest, pricing
    )
    second_drift, second_risk, second_surprise = _move_index(
        model, market, shocks, 1, interest, pricing
    )
    drift += first_drift + second_drift
    surprise += first_surprise + second_surprise

    volatility, shock = exp(0.5 * load(market[LOG_VARIANCES + 2])), load(shocks[EQUITY_SHOCKS + 2])
    if pricing:
        # The fund's own noise takes the price of risk that leaves it earning the short rate.
        variance = model.rate_variance + volatility * volatility + first_risk * first_risk
        variance += second_risk * (second_risk + 2 * model.index_correlation * first_risk)
        shock -= (drift + 0.5 * variance) / volatility
    _update_variance(model, market, 2, shock)
    return exp(interest + drift + surprise + volatility * shock)


@lean_inline
def _move_factor(
    model: Dynamics, market: Floats, shocks: Floats, factor: int, pricing: bool
) -> Lanes:
    """Equation 3.2. Returns its effect on the fund, beyond the pricing measure's expectation."""
    level, shock = load(market[FACTORS + factor]), load(shocks[RATE_SHOCKS + factor])
    premium = model.rate_premium[factor] * level
    if pricing:
        shock += premium
    reversion = model.kappa[factor] * (model.mu[factor] - level)
    store(market[FACTORS + factor], level + reversion + model.sigma[factor] * shock)
    return model.rate_loadings[factor] * model.sigma[factor] * (shock - premium)


@lean_inline
def _move_index(
    model: Dynamics, market: Floats, shocks: Floats, index: int, interest: Lanes, pricing: bool
) -> tuple[Lanes, Lanes, Lanes]:
    """Equation 3.4. Returns what it adds to the fund's drift, volatility and surprise."""
    volatility = exp(0.5 * load(market[LOG_VARIANCES + index]))
    shock = load(shocks[EQUITY_SHOCKS + index])
    if pricing:
        shock -= model.index_premium[index]
    drift = interest - 0.5 * volatility * volatility
    surprise = volatility * (shock + model.index_premium[index])
    store(market[LOG_INDICES + index], load(market[LOG_INDICES + index]) + drift + surprise)
    _update_variance(model, market, index, shock)
    loading = model.index_loadings[index]
    return loading * drift, loading * volatility, loading * surprise


@lean_inline
def _update_variance(model: Dynamics, market: Floats, which: int, shock: Lanes) -> None:
    """Equations 3.5 and 3.8."""
    news = model.alpha[which] * shock + model.gamma[which] * (absolute(shock) - MEAN_ABSOLUTE_SHOCK)
    memory = model.omega[which] + model.beta[which] * load(market[LOG_VARIANCES + which])
    store(market[LOG_VARIANCES + which], maximum(model.log_variance_floor[which], memory + news))
