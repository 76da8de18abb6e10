"""The martingale test: on risk-neutral paths, every index earns what cash does."""

from typing import NamedTuple

import numpy as np

from metava._types import Floats
from metava.errors import InputError, warn
from metava.market.curves.discount import STANDARD_ERRORS, step_interest
from metava.market.model import Market
from metava.market.paths.scenarios import IndexScenarios
from metava.market.paths.step_length import check_step_length
from metava.market.plausibility import fits_volatility

HORIZON_YEARS = (1, 5, 10, 20, 30)
"""Where the test is made, besides the end of the paths."""
LARGEST_PREMIUM = 0.2
"""A year: more than any real-world model pays for risk."""


class _Drift(NamedTuple):
    """Continuous yearly rates up to a horizon, and their distance in standard errors."""

    errors: float
    years: float
    found: float
    expected: float


def check_scenarios(
    scenarios: IndexScenarios, market: Market, steps_per_year: int, source: object
) -> None:
    """Warn of paths that are not risk-neutral, and refuse those that are not even real-world."""
    interest, failures, volatilities = scenarios.forwards / steps_per_year, [], []
    cash = interest if scenarios.discount is None else step_interest(scenarios.discount)
    for place, name in enumerate(market.indices):
        factors = scenarios.factors[:, :, place]
        volatility, persistence = _movement(factors, steps_per_year)
        volatilities.append(volatility)
        drifts = _failures(factors * np.exp(-cash), interest, steps_per_year)
        for drift in drifts:
            whole = drift.years == len(interest) / steps_per_year
            if whole and abs(drift.found - drift.expected) > LARGEST_PREMIUM:
                raise _not_factors(source, _describe(name, drift))
        if volatility > 0.1 and persistence > 0.8:
            raise _not_factors(source, f"each factor of {name} stays close to the one before")
        if drifts:
            failures.append(_describe(name, max(drifts)))
        elif scenarios.discount is not None and _ignores_own_rate(factors, cash):
            failures.append(
                f"{name} earns too little where the path's rate is high, as if the rows of "
                "discount factors were in another order or from another run"
            )
    cure = "Give steps of that length, or the curve and volatilities that made the paths."
    rates = scenarios.forwards, scenarios.discount
    check_step_length(scenarios.factors, market, source, cure, steps_per_year, *rates)
    if failures:
        earned = "forward rates" if scenarios.discount is None else "rates that discount them"
        warn(
            f"{source}: the paths fail the martingale test, so they are not risk-neutral and the "
            f"values are not market values: {'; '.join(failures)}. Give paths that earn the "
            f"{earned}, with dividends reinvested and before fees."
        )
    if market.has_volatilities:
        _check_order(volatilities, market, scenarios.factors[:, :, 0].size, source)
    replaced: dict[str, object] = {
        "volatilities by term": market.volatility_tenors,
        "[rates]": market.rates,
    }
    replaced["[skew]"] = market.skew
    if unused := [name for name, given in replaced.items() if given]:
        warn(
            f"{source}: the paths bring their own volatilities and interest, so the market's "
            f"{' and '.join(unused)} are not used. Leave the scenarios out to use them."
        )


def _failures(growth: Floats, interest: Floats, steps_per_year: int) -> list[_Drift]:
    """The horizons at which one index's discounted factors (paths, steps) clearly miss 1.

    The mean discounted index should be 1. It is too skewed for a few paths to show much, so the
    mean discounted gain of a step, which should be 0 and has many more draws, is tested too.
    """
    with np.errstate(all="ignore"):  # Cumulative factors overflow.
        gains, variances = growth.mean(axis=0) - 1, growth.var(axis=0, ddof=1)
        index = np.cumprod(growth, axis=1, out=growth)
        horizons = {min(years * steps_per_year, len(interest)) for years in HORIZON_YEARS}
        drifts = []
        for steps in sorted({*horizons, len(interest)}):
            if (freedom := steps * (len(growth) - 1)) < 20:
                continue
            limit = STANDARD_ERRORS * (1 + 10 / freedom)  # A bound on Student's t.
            years, level = steps / steps_per_year, index[:, steps - 1]
            expected = interest[:steps].sum() / years
            # Rounding, or simple in place of continuous interest, is no failure.
            slack = 0.001 + np.square(interest[:steps]).sum() / 2 / years
            # A sample that lacks the rare high paths understates its own variance.
            spread = max(level.var(ddof=1), np.prod(1 + variances[:steps]) - 1)
            for miss, variance, excess in [
                (level.mean() - 1, spread, np.log(level.mean())),
                (gains[:steps].sum(), variances[:steps].sum(), np.log1p(gains[:steps]).sum()),
            ]:
                errors = abs(miss) / np.sqrt(variance / len(growth))
                if errors > limit and abs(excess) / years > slack:
                    drifts.append(_Drift(errors, years, expected + excess / years, expected))
    return drifts


def _ignores_own_rate(factors: Floats, cash: Floats) -> bool:
    """Whether the last step's rate foretells a step's discounted gain, which no mean would show.

    The slope on that rate is 0 for an index that earns it, and -1 for one that knows nothing of it.
    """
    rate = (cash - cash.mean(axis=0))[:, :-1]
    products = rate * (factors * np.exp(-cash) - 1)[:, 1:]
    limit = max(STANDARD_ERRORS * np.linalg.norm(products), np.square(rate).sum() / 2)
    return bool(rate.std() > 1e-9 and -products.sum() > limit)


def _movement(factors: Floats, steps_per_year: int) -> tuple[float, float]:
    """The yearly volatility, and the correlation of a step's log return with the next one's."""
    shocks = np.log(factors[:1000])
    shocks -= shocks.mean(axis=0)
    variance = shocks.var(axis=0, ddof=1).mean()
    persistence = (shocks[:, 1:] * shocks[:, :-1]).sum() / (np.square(shocks).sum() or 1)
    return np.sqrt(variance * steps_per_year), persistence


def _check_order(volatilities: list[float], market: Market, count: int, source: object) -> None:
    """Paths may have volatilities of their own, but two that fit each other's index are swapped."""
    fits = np.array(
        [[fits_volatility(v, own, count) for own in market.volatilities] for v in volatilities]
    )
    misfit = ~fits.diagonal()
    for one, other in np.argwhere(fits & misfit & misfit[:, None])[:1]:
        if fits[misfit][:, one].any():
            warn(
                f"{source}: the paths of index {one + 1}, {market.indices[one]}, have a volatility "
                f"of {volatilities[one]:.1%}, which fits {market.indices[other]} instead. Give the "
                f"indices in the market's order: {', '.join(market.indices)}."
            )


def _describe(name: str, drift: _Drift) -> str:
    return (
        f"{name} has a drift of {drift.found:.2%} a year up to year {drift.years:g}, where "
        f"{drift.expected:.2%} is expected"
    )


def _not_factors(source: object, symptom: str) -> InputError:
    return InputError(
        f"{source}: {symptom}, which no risk premium explains. Give the factor of each single "
        "step, such as 1.02 for a rise of 2%: not cumulative, and not for a longer step."
    )
