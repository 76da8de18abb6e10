"""Synthetic contracts on the day of their issue, after Gan and Valdez (2017a, 2017b)."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from metava._types import Floats, Ints
from metava.errors import InputError, suggest
from metava.market.paths.published import PublishedStream
from metava.portfolio.catalogue import Living
from metava.portfolio.products import DATASET_PRODUCTS, FIRST_PRODUCTS, PRODUCTS, STUDY_PRODUCTS
from metava.portfolio.table import GENDER, fund_columns

FUND_FEES = (0.0030, 0.0050, 0.0060, 0.0080, 0.0010, 0.0038, 0.0045, 0.0055, 0.0057, 0.0046)
BASE_FEE = 0.02
FEMALE_SHARE = 0.4
PREMIUMS = (50_000, 500_000)

_STUDY_RIDER_FEES = {"DBRP": 0.002, "DBRU": 0.005, "WB": 0.006, "WBSU": 0.006, "MB": 0.005}
_STUDY_WITHDRAWAL_RATES = {"WB": 0.06, "WBSU": 0.07}


def issue_gan_valdez(
    count: int, seed: int, mix: Mapping[str, float] | None = None, funds: int = 10
) -> pd.DataFrame:
    """The 19 products in equal numbers, or in the shares of `mix`, issued from 2000 to 2013."""
    names, shares = shares_of(mix or dict.fromkeys(DATASET_PRODUCTS, 1), [*FIRST_PRODUCTS])
    rng = np.random.default_rng(seed)
    chosen = deal(shares, count, rng)
    issued = np.datetime64("2000-01") + rng.integers(14 * 12, size=count)
    fund_order = rng.permuted(np.tile(np.arange(funds, dtype=np.int16), (count, 1)), axis=1)
    return _issue(
        names,
        chosen,
        female=rng.random(count) < FEMALE_SHARE,
        born=np.datetime64("1950-01") + rng.integers(30 * 12, size=count),
        issued=issued,
        matures=issued + 12 * rng.integers(15, 30, size=count),
        premium=rng.uniform(*PREMIUMS, size=count),
        held=fund_order < rng.integers(1, funds + 1, size=(count, 1)),
        rider_fees=PRODUCTS.of(names).fee,
        withdrawal_rates=0.05 * (PRODUCTS.of(names).living == Living.WITHDRAWAL),
    )


def issue_copula_study(
    count: int, seed: int, mix: Mapping[str, float] | None = None
) -> pd.DataFrame:
    """The study's five products. With seed 1 and no `mix` these are the paper's own contracts."""
    names, shares = shares_of(mix or dict.fromkeys(STUDY_PRODUCTS, 1), [*STUDY_PRODUCTS])
    stream, funds = PublishedStream(seed), len(FUND_FEES)
    uniforms, years = np.empty((count, 3)), np.empty((count, 3), int)
    held = np.zeros((count, funds), bool)
    for row in range(count):
        uniforms[row] = stream.uniforms(3)
        years[row] = stream.integer(30), stream.integer(14), stream.integer(15)
        order = list(range(funds))
        for place in range(funds):
            other = stream.integer(funds)
            order[place], order[other] = order[other], order[place]
        held[row, order[: 1 + stream.integer(funds)]] = True
    issued = np.datetime64("2000") + years[:, 1]
    return _issue(
        [STUDY_PRODUCTS[name] for name in names],
        np.searchsorted(np.cumsum(shares)[:-1], uniforms[:, 2], side="right"),
        female=uniforms[:, 0] < FEMALE_SHARE,
        born=np.datetime64("1950") + years[:, 0],
        issued=issued,
        matures=issued + 15 + years[:, 2],
        premium=PREMIUMS[0] + (PREMIUMS[1] - PREMIUMS[0]) * uniforms[:, 1],
        held=held,
        rider_fees=[_STUDY_RIDER_FEES[name] for name in names],
        withdrawal_rates=[_STUDY_WITHDRAWAL_RATES.get(name, 0) for name in names],
    )


def shares_of(mix: Mapping[str, float], known: Sequence[str]) -> tuple[list[str], Floats]:
    """The products of `mix` in their usual order, and their shares of 1."""
    for name, share in mix.items():
        if name not in known:
            raise InputError(f"The mix has an unknown product {name!r}. {suggest(name, known)}")
        if not 0 < share < np.inf:
            raise InputError(f"The mix gives {name} a share of {share}; it must be positive.")
    names = [name for name in known if name in mix]
    return names, np.array([mix[name] for name in names]) / sum(mix.values())


def deal(shares: Floats, count: int, rng: np.random.Generator) -> Ints:
    """Each contract's place in `shares`, which are met as nearly as `count` allows."""
    return rng.permutation(np.searchsorted(np.cumsum(shares), (np.arange(count) + 0.5) / count))


def _issue(
    products: list[str],
    chosen: Ints,
    *,
    female: np.ndarray,
    born: np.ndarray,
    issued: np.ndarray,
    matures: np.ndarray,
    premium: Floats,
    held: np.ndarray,
    rider_fees: Sequence[float],
    withdrawal_rates: Sequence[float],
) -> pd.DataFrame:
    """The contract table. `chosen` indexes `products` and the two lists that go with it."""
    withdrawal_rate = np.array(withdrawal_rates, float)[chosen]
    funds = held.shape[1]
    values = held * (premium / held.sum(axis=1))[:, None]
    return pd.DataFrame(
        {
            "recordID": np.arange(1, len(chosen) + 1),
            "survivorShip": 1.0,
            "gender": pd.Categorical.from_codes(np.where(female, 0, 1), dtype=GENDER),
            "productType": pd.Categorical(products, dtype=PRODUCTS.dtype)[chosen],
            "issueDate": issued.astype("datetime64[s]"),
            "matDate": matures.astype("datetime64[s]"),
            "birthDate": born.astype("datetime64[s]"),
            "currentDate": issued.astype("datetime64[s]"),
            "baseFee": BASE_FEE,
            "riderFee": np.array(rider_fees)[chosen],
            "rollUpRate": PRODUCTS.of(products).roll_up[chosen],
            "gbAmt": premium,
            "gmwbBalance": premium * (withdrawal_rate > 0),
            "wbWithdrawalRate": withdrawal_rate,
            "withdrawal": 0.0,
            **dict(zip(fund_columns("FundValue", funds), values.T, strict=True)),
            **dict(zip(fund_columns("FundFee", funds), np.resize(FUND_FEES, funds), strict=True)),
        }
    )
