"""Five contracts whose fair fees are known from outside.

The fixed withdrawal benefits are those of Luo and Shevchenko (2015) and, the yearly one, of Liu
(2010). The lifetime ones are those of Forsyth and Vetzal (2014), whose 35.51 and 64.92 bp are lower
because their dead pay fees to the end of the year. The targets here let deaths fall in any month.
"""

import datetime
import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.stats import norm, qmc

from tests.engine.plain import World, add_months
from tests.engine.random_books import Book, toml

TODAY = datetime.date(2026, 6, 1)
PREMIUM = 100_000.0
TOLERANCE = 0.3
"""In basis points."""


class Case(NamedTuple):
    """A new contract for a man of 65, with one fund and no fee but the rider's.

    Attributes:
        target: The fair fee as a continuous rate, in basis points.
        rate: Flat and continuous.
        years: The term, or None for life. Only a contract for life has deaths.
    """

    target: float
    living: dict
    rate: float
    volatility: float
    years: int | None = None

    def book(self, gaps=(-TOLERANCE, TOLERANCE)):
        """A contract for each gap, whose fee is that many basis points above the target."""
        row = {
            "productType": "FAIR",
            "survivorShip": 1,
            "gender": "M",
            "birthDate": TODAY - datetime.timedelta(round(65 * 365.25) + 1),  # Just 65.
            "issueDate": TODAY,
            "currentDate": TODAY,
            "baseFee": 0,
            "gbAmt": PREMIUM,
            "FundValue1": PREMIUM,
            "FundFee1": 0,
        }
        if self.years:
            row["matDate"] = add_months(TODAY, 12 * self.years)
            row |= {"gmwbBalance": PREMIUM, "wbWithdrawalRate": 1 / self.years}
        else:
            row["withdrawalAge"] = 65
        fees = [-12 * math.expm1(-(self.target + gap) / 12e4) for gap in gaps]
        rows = [{"recordID": n, **row, "riderFee": fee} for n, fee in enumerate(fees, 1)]
        products = {"version": 1, "products": {"FAIR": {"living": self.living}}}
        return Book(toml(products), "version = 1\n", rows)

    def write_market(self, q):
        """Save `market.toml` and its life table. `q` is what `death_rates` gives."""
        Path("q.csv").write_text("age,q\n" + "".join(f"{x},{rate}\n" for x, rate in enumerate(q)))
        market = {
            "curve": {"kind": "zero", "date": str(TODAY), "tenors": [10], "rates": [self.rate]},
            "indices": {"volatilities": [self.volatility], "correlations": [[1]]},
            "fund_map": {"weights": [[1]]},
            "mortality": {"male": "q.csv"},
        }
        Path("market.toml").write_text(toml(market))

    def world(self, q, paths, seed=0):
        """For the twin: Sobol points, on the principal components of Brownian motion."""
        times = np.arange(1, 12 * (self.years or len(q) - 65) + 1) / 12
        variances, shapes = np.linalg.eigh(np.minimum.outer(times, times))
        normals = norm.ppf(qmc.Sobol(len(times), bits=52, rng=seed).random(paths))
        moves = np.diff(normals @ (shapes * np.sqrt(variances)).T[::-1], prepend=0)
        factors = np.exp((self.rate - self.volatility**2 / 2) / 12 + self.volatility * moves)
        discount = np.exp(-self.rate * times)
        return World(factors[:, :, None], discount, np.ones((1, 1)), {"M": dict(enumerate(q))})


def death_rates(case, request):
    """By age from 0. The lifetime cases need DAV 2004R, and so the fixture `public`."""
    if case.years:
        return [0.0] * 110
    table = request.getfixturevalue("public") / "dav2004r_male.csv"
    return np.loadtxt(table, delimiter=",", skiprows=1)[:, 1].tolist()


def continuous(fee):
    """A yearly fee that is taken monthly, in the terms of `Case.target`."""
    return -12e4 * math.log1p(-fee / 12)


_YEARLY = {"kind": "withdrawal"}
_QUARTERLY = _YEARLY | {"withdrawals_a_year": 4}
_LIFE = {"kind": "lifetime", "rates": [[0, 0.05]]}
_RATCHET = _LIFE | {"ratchet": True, "ratchet_after_withdrawal": True}
CASES = {
    "10 years, quarterly": Case(95.81, _QUARTERLY, 0.05, 0.2, years=10),
    "20 years, quarterly": Case(28.33, _QUARTERLY, 0.05, 0.2, years=20),
    "10 years, yearly": Case(92.41, _YEARLY, 0.05, 0.2, years=10),
    "for life": Case(36.2, _LIFE, 0.04, 0.15),
    "for life, with a ratchet": Case(66.0, _RATCHET, 0.04, 0.15),
}
