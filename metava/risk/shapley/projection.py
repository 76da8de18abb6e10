"""The kernel: markets, lives and the insurer's cash flows, month by month, on 32 paths at once.

The dynamics are written once, in real-world shocks (Godin et al., 2023, section 3). The pricing
measure only shifts each shock by its price of risk, which is the paper's appendix B.

Within a month the fund moves, the fee is taken from all who began the month, deaths and lapses
leave, and the guarantee may ratchet. The last month ends with the benefit.
"""

import math

from metava._jit import lean_inline, lean_kernel
from metava._lanes import Lanes, align_stack, fill, load, maximum, store, where
from metava._types import Floats
from metava.risk.shapley.elementary import absolute, exp, minimum, monthly_force, small_exp
from metava.risk.shapley.model import (
    ACCOUNT,
    ALIVE,
    ALIVE_BEFORE,
    DISCOUNT,
    EQUITY_SHOCKS,
    FACTORS,
    FORCE,
    GUARANTEE,
    LEE_CARTER_A,
    LEE_CARTER_B,
    LOG_INDICES,
    LOG_VARIANCES,
    MONTH_SURVIVAL,
    MORTALITY_INDEX,
    NOISE_SD,
    NOISE_SHOCK,
    PENALTY,
    PERSISTENCY,
    RATCHETED,
    RATE_SHOCKS,
    TREND_SHOCK,
    Model,
)

MEAN_ABSOLUTE_SHOCK = math.sqrt(2 / math.pi)


@lean_kernel
def project(
    model: Model,
    markets: Floats,
    lives: Floats,
    flows: Floats,
    shocks: Floats,
    start: int,
    steps: int,
    pricing: bool,
) -> None:
    """Move states on by `steps` months, or to maturity, in place.

    Args:
        markets: (dates, markets, rows, paths), where date d is `start + d` months from issue.
        lives: (dates, lives, rows, paths).
        flows: (dates, markets, lives, paths). The insurer's cash inflows, discounted to issue,
            are added to it for each market with each life.
        shocks: (months from issue, rows, paths). All the states share them.
        pricing: Whether the shocks are under the pricing measure, or else the real world's.
    """
    align_stack()
    for date in range(len(markets)):
        for month in range(start + date, min(start + date + steps, len(model.schedule))):
            for life in range(lives.shape[1]):
                _age(model, lives[date, life], shocks[month], month)
            for row in range(markets.shape[1]):
                market = markets[date, row]
                growth = _move_market(model, market, shocks[month], pricing)
                _run_contract(model, market, lives[date], flows[date, row], growth, month)


@lean_inline
def _age(model: Model, life: Floats, shocks: Floats, month: int) -> None:
    """Equations 3.9 and 3.11."""
    today = model.schedule[month]
    index = load(life[MORTALITY_INDEX]) + model.mortality_drift
    index += model.mortality_sd * load(shocks[TREND_SHOCK])
    noise = today[NOISE_SD] * load(shocks[NOISE_SHOCK])
    log_rate = today[LEE_CARTER_A] + today[LEE_CARTER_B] * index + noise
    force = monthly_force(exp(minimum(log_rate, fill(0.0))))
    survival, alive = small_exp(0.0 - force), load(life[ALIVE])
    store(life[MORTALITY_INDEX], index)
    store(life[FORCE], force)
    store(life[MONTH_SURVIVAL], survival)
    store(life[ALIVE_BEFORE], alive)
    store(life[ALIVE], alive * survival)


@lean_inline
def _move_market(model: Model, market: Floats, shocks: Floats, pricing: bool) -> Lanes:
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
def _move_factor(model: Model, market: Floats, shocks: Floats, factor: int, pricing: bool) -> Lanes:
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
    model: Model, market: Floats, shocks: Floats, index: int, interest: Lanes, pricing: bool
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
def _update_variance(model: Model, market: Floats, which: int, shock: Lanes) -> None:
    """Equations 3.5 and 3.8."""
    news = model.alpha[which] * shock + model.gamma[which] * (absolute(shock) - MEAN_ABSOLUTE_SHOCK)
    memory = model.omega[which] + model.beta[which] * load(market[LOG_VARIANCES + which])
    store(market[LOG_VARIANCES + which], maximum(model.log_variance_floor[which], memory + news))


@lean_inline
def _run_contract(
    model: Model, market: Floats, lives: Floats, flows: Floats, growth: Lanes, month: int
) -> None:
    """Section 3.1: the month's fee, lapse penalties and benefit."""
    account, guarantee = load(market[ACCOUNT]), load(market[GUARANTEE])
    lapse_force = monthly_force(_lapse_rate(model, account / guarantee))
    staying = small_exp(0.0 - lapse_force)
    weight = load(market[PERSISTENCY]) * load(market[DISCOUNT])
    store(market[PERSISTENCY], load(market[PERSISTENCY]) * staying)

    fee = model.fee * account * growth
    account = account * growth - fee
    store(market[ACCOUNT], account)
    if month < model.ratchet_months:
        guarantee = _ratchet(model, market, month)

    penalty = model.schedule[month, PENALTY]
    for row in range(len(lives)):
        life, flow = lives[row], fee
        remaining = staying * load(life[MONTH_SURVIVAL])
        if penalty > 0:
            # Deaths and lapses compete at constant forces (appendix A).
            lapse_share = lapse_force / maximum(1e-300, lapse_force + load(life[FORCE]))
            flow += penalty * account * lapse_share * (1.0 - remaining)
        if month == len(model.schedule) - 1:
            flow -= remaining * maximum(0.0, guarantee - account)
        store(flows[row], load(flows[row]) + weight * load(life[ALIVE_BEFORE]) * flow)


@lean_inline
def _lapse_rate(model: Model, moneyness: Lanes) -> Lanes:
    (low, high), (first, last) = model.lapse_moneyness, model.lapse_rates
    between = minimum(maximum(low, moneyness), fill(high)) - low
    return first + between * ((last - first) / (high - low))


@lean_inline
def _ratchet(model: Model, market: Floats, month: int) -> Lanes:
    """Equation 3.1. Returns the guaranteed amount."""
    account, guarantee = load(market[ACCOUNT]), load(market[GUARANTEE])
    used = load(market[RATCHETED]) if month % 12 else fill(0.0)
    rises = where(model.ratchet_trigger * guarantee > account, 0.0, 1.0 - used)
    guarantee = where(rises > 0.0, account, guarantee)
    store(market[RATCHETED], used + rises)
    store(market[GUARANTEE], guarantee)
    return guarantee
