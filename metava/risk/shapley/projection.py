"""The kernel: lives and the insurer's cash flows, month by month, on 32 paths at once.

A state is a table with a row for each variable and a column for each of `WIDTH` paths. Deaths do
not move markets, so a *market* (with the account and lapses that it drives) and a *life* are kept
apart: four markets and two lives make all eight coalitions of the three sources of risk.

Within a month the fund moves, the fee is taken from all who began the month, deaths and lapses
leave, and the guarantee may ratchet. The last month ends with the benefit.
"""

from typing import NamedTuple

import numpy as np

from metava._types import Floats
from metava.lanes.elementary import exp, monthly_force, small_exp
from metava.lanes.jit import lean_inline, lean_kernel
from metava.lanes.vectors import (
    WIDTH,
    Lanes,
    align_stack,
    aligned,
    fill,
    load,
    maximum,
    minimum,
    store,
    where,
)
from metava.market.egarch import dynamics
from metava.market.egarch.dynamics import DISCOUNT, EQUITY_SHOCKS, FACTORS, LOG_VARIANCES
from metava.market.egarch.parameters import Pair
from metava.risk.shapley.config import GMMB, ShapleyConfig

# A market's rows go on from those of `dynamics`. Persistency is the share not lapsed since issue.
ACCOUNT, GUARANTEE, RATCHETED, PERSISTENCY, MARKET_ROWS = range(DISCOUNT + 1, DISCOUNT + 6)

# A life's rows. The force of mortality and the survival factor are those of the latest month.
MORTALITY_INDEX, FORCE, MONTH_SURVIVAL, ALIVE_BEFORE, ALIVE, LIFE_ROWS = range(6)

# A month's shocks go on from the market's.
TREND_SHOCK, NOISE_SHOCK, SHOCK_ROWS = range(EQUITY_SHOCKS + 3, EQUITY_SHOCKS + 6)

# The columns of `Model.schedule`.
LEE_CARTER_A, LEE_CARTER_B, NOISE_SD, PENALTY = range(4)


class Model(NamedTuple):
    """What the kernel knows of one contract and its world, for steps of one month."""

    schedule: Floats  # (months, 4)
    market: dynamics.Dynamics
    mortality_drift: float
    mortality_sd: float
    lapse_rates: Pair
    lapse_moneyness: Pair
    fee: float
    ratchet_trigger: float
    ratchet_months: int


def build_model(config: ShapleyConfig, contract: GMMB) -> Model:
    """The kernel's constants for one contract."""
    fund = config.fund_of(contract)
    a, b, noise = config.mortality.at(contract.age + np.arange(contract.years))
    penalties = np.r_[config.lapses.penalties, np.zeros(contract.years)][: contract.years]
    constants = {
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
        market=dynamics.build_dynamics(config.rates, config.indices, fund),
        **dynamics.plain_floats(constants),
    )


def opening_state(config: ShapleyConfig, contract: GMMB) -> tuple[Floats, Floats]:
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
    indices = [EQUITY_SHOCKS, EQUITY_SHOCKS + 1]
    correlation[indices, indices[::-1]] = config.indices.correlation
    normals = rng.standard_normal((months, SHOCK_ROWS, WIDTH))
    return np.matmul(np.linalg.cholesky(correlation), normals, out=aligned(*normals.shape))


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
                growth = dynamics.move_market(model.market, market, shocks[month], pricing)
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
