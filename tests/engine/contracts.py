"""Contracts and scenarios for the engine's tests."""

import numpy as np
import pandas as pd

import metava
from metava.market import IndexScenarios, Market
from metava.market.curves.curve import exact_forwards
from metava.portfolio.products import FIRST_PRODUCTS


def random_contracts(seed, copies=1, funds=10, longest=38):
    """Every product, with odd days, terms, fees and moneyness."""
    rng = np.random.default_rng(seed)
    count = copies * len(FIRST_PRODUCTS)
    dates = ["2015-02-28", "2014-06-17", "2015-01-30", "2014-06-01", "2014-05-31"]
    today = pd.Timestamp(dates[seed % 5])

    def days(low, high):
        return pd.to_timedelta(rng.integers(low, high, count), "D")

    values = rng.uniform(1e3, 9e4, (count, funds)) * (rng.random((count, funds)) < 0.5)
    values[np.arange(count), rng.integers(funds, size=count)] += 1e4
    base = values.sum(axis=1) * rng.uniform(0.6, 1.8, count)
    table = {
        "recordID": np.arange(count),
        "survivorShip": rng.uniform(0.5, 3, count),
        "gender": rng.choice(["F", "M"], count),
        "productType": np.tile(list(FIRST_PRODUCTS), copies),
        "issueDate": today - days(0, 5000),
        "matDate": today + days(1, 365 * longest),
        "birthDate": today - days(365 * 30, 365 * 85),
        "currentDate": today,
        "baseFee": rng.uniform(0, 0.03, count),
        "riderFee": rng.uniform(0, 0.01, count),
        "rollUpRate": rng.uniform(0, 0.06, count),
        "gbAmt": base,
        "gmwbBalance": base * rng.uniform(0.2, 1, count),
        "wbWithdrawalRate": rng.uniform(0.03, 0.1, count),
        "withdrawal": 0.0,
    }
    for fund in range(funds):
        table[f"FundValue{fund + 1}"] = values[:, fund]
        table[f"FundFee{fund + 1}"] = rng.uniform(0, 0.01, count)
    return metava.read_portfolio(pd.DataFrame(table))


def basis_for(contracts, **parts):
    """The keywords that state the built-in figures, and no lapses, on the contracts' own date."""
    market = Market(**parts).to_dict()
    market["curve"]["date"] = str(contracts["currentDate"].iloc[0].date())
    return {"market": Market.from_dict(market), "behaviour": "none"}


def one_contract(**terms):
    """A ten-year maturity benefit at the money in the first fund, free of fees."""
    row = {
        "recordID": 1,
        "survivorShip": 1.0,
        "gender": "F",
        "productType": "MBRP",
        "issueDate": "2010-06-01",
        "matDate": "2024-06-01",
        "birthDate": "1960-06-01",
        "currentDate": "2014-06-01",
        **dict.fromkeys(["baseFee", "riderFee", "rollUpRate", "gmwbBalance"], 0.0),
        **dict.fromkeys(["wbWithdrawalRate", "withdrawal"], 0.0),
        **{f"Fund{kind}{fund}": 0.0 for kind in ("Value", "Fee") for fund in range(1, 11)},
        "gbAmt": 1e5,
        "FundValue1": 1e5,
    }
    return metava.read_portfolio(pd.DataFrame([row | terms]))


def wild_scenarios(market, conventions, paths, seed):
    """Forty years of plain lognormal noise: the twin and the engine need only agree on it."""
    per_year = 1 if conventions == "study" else 12
    shape = (paths, 40 * per_year, len(market.indices))
    factors = np.exp(
        np.random.default_rng(seed).normal(0.02 / per_year, 0.2 / per_year**0.5, shape)
    )
    if conventions == "standard":
        return IndexScenarios(factors, exact_forwards(market.curve, market.curve.rates, 480))
    forwards = market.curve.forwards(per_year)
    return IndexScenarios(factors, np.pad(forwards, (0, 10 * per_year), "edge"))


def awkward_days(rng, first_year, last_year, count):
    """Dates that crowd round the ends of months, and of February most of all."""
    years = rng.integers(first_year, last_year + 1, count)
    months = rng.choice([1, 1, 2, 2, 2, 3, 4, 6, 7, 12], count)
    days = rng.choice([1, 2, 14, 27, 28, 29, 30, 31], count)
    starts = (pd.Timestamp(year, month, 1) for year, month in zip(years, months, strict=True))
    return pd.DatetimeIndex(
        [day.replace(day=min(n, day.days_in_month)) for day, n in zip(starts, days, strict=True)]
    ).as_unit("s")
