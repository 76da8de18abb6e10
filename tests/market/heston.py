"""Heston's model by other hands: QuantLib's prices, and Andersen's scheme as he wrote it."""

import math

import QuantLib as ql
from scipy.stats import norm


def quantlib_put(skew, sigma, days, strike, rate=0.0):
    """On an index of 1."""
    today = ql.Date(1, 1, 2026)
    with ql.SavedSettings():
        ql.Settings.instance().evaluationDate = today
        curves = (ql.FlatForward(today, r, ql.Actual365Fixed()) for r in (rate, 0.0))
        process = ql.HestonProcess(
            *map(ql.YieldTermStructureHandle, curves),
            ql.makeQuoteHandle(1.0),
            *(sigma**2, skew.mean_reversion, sigma**2, sigma * skew.volatility, skew.correlation),
        )
        payoff = ql.PlainVanillaPayoff(ql.Option.Put, strike)
        option = ql.VanillaOption(payoff, ql.EuropeanExercise(today + days))
        option.setPricingEngine(ql.AnalyticHestonEngine(ql.HestonModel(process), 1e-10, 100_000))
        return option.NPV()


def andersen_step(skew, sigma, years, v, variance_normal, own_normal):
    """The next variance and the log return, where `v` is the index's variance itself."""
    kappa, theta, eps, rho = (
        skew.mean_reversion,
        sigma**2,
        sigma * skew.volatility,
        skew.correlation,
    )
    decay = math.exp(-kappa * years)
    m = theta + (v - theta) * decay
    s2 = v * eps**2 * decay * (1 - decay) / kappa + theta * eps**2 * (1 - decay) ** 2 / (2 * kappa)
    psi = s2 / m**2
    k2 = years / 2 * (kappa * rho / eps - 0.5) + rho / eps
    k3 = years / 2 * (1 - rho**2)
    big_a = k2 + k3 / 2
    if psi <= 1.5:
        b2 = 2 / psi - 1 + math.sqrt(2 / psi) * math.sqrt(2 / psi - 1)
        a = m / (1 + b2)
        after = a * (math.sqrt(b2) + variance_normal) ** 2
        mean = math.exp(big_a * b2 * a / (1 - 2 * big_a * a)) / math.sqrt(1 - 2 * big_a * a)
    else:
        p, u = (psi - 1) / (psi + 1), norm.cdf(variance_normal)
        beta = (1 - p) / m
        after = 0 if u <= p else math.log((1 - p) / (1 - u)) / beta
        mean = p + beta * (1 - p) / (beta - big_a)
    move = -math.log(mean) - k3 / 2 * v + k2 * after + math.sqrt(k3 * (v + after)) * own_normal
    return after, move
