"""Contracts as numbers: the literature's features, and their scaling to [0, 1]."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from metava._types import Bools, Floats
from metava.portfolio import modern
from metava.portfolio.benefits import PAPERS_ANNUITY_INTEREST
from metava.portfolio.catalogue import Catalogue, Living, Product
from metava.portfolio.products import PRODUCTS
from metava.portfolio.table import (
    AMOUNTS,
    fund_columns,
    fund_count,
    modern_columns,
    with_modern,
    years_between,
)

CATEGORIES = ["gender", "productType"]

_AS_GOOD_AS_NEVER = 90  # As a start age.


def has_papers_terms(product: Product) -> bool:
    """Whether it sets no key but those of the papers' products. A new key is thus never one."""
    interest = product.living and product.living.annuity_interest
    return bool(product.features()["classic"]) and interest in (None, PAPERS_ANNUITY_INTEREST)


def is_classic(contracts: pd.DataFrame, catalogue: Catalogue) -> Bools:
    """The contracts like the papers': their kinds of term, one life, a maturity and no lapses."""
    names = contracts["productType"]
    known = names.isin([name for name, product in catalogue.items() if has_papers_terms(product)])
    single, ends = modern_columns(contracts)["gender2"] < 0, contracts["matDate"].notna()
    return catalogue.of(names).classic & single & (known & ends).to_numpy()


def modern_numbers(contracts: pd.DataFrame, catalogue: Catalogue) -> pd.DataFrame:
    """What the papers' features miss. It is 0 for a classic contract; a column of 0s is left out.

    Ages and durations are in years. `ageGap` is the first life's age less the second's. The terms
    and state of a user's rules start with `own_`.
    """
    if (classic := is_classic(contracts, catalogue)).all():
        return pd.DataFrame(index=contracts.index)
    contracts = with_modern(contracts)
    product, terms = catalogue.of(contracts["productType"]), modern_columns(contracts)
    undecided = np.isnan(terms["withdrawalAge"])
    terms["withdrawalAge"] = np.nan_to_num(terms["withdrawalAge"])
    terms["withdrawalAge"][undecided] = _mean_start_ages(contracts[undecided], catalogue)
    numbers = {name: terms[name] * used for name, used in modern.used_by(product).items()}
    gap = np.nan_to_num(years_between(contracts, "birthDate", "birthDate2"))
    younger = years_between(contracts, "birthDate", "currentDate") - gap.clip(0)
    started = numbers["withdrawalAmount"] > 0
    waiting = (product.living == Living.LIFETIME) & ~started
    numbers |= {
        "yearsToWithdrawal": (numbers["withdrawalAge"] - younger).clip(0) * waiting,
        "withdrawalAge": numbers["withdrawalAge"] * waiting,
        "undecided": undecided & waiting,
        "withdrawing": started,
        "secondFemale": terms["gender2"] == 0,
        "secondMale": terms["gender2"] == 1,
        "ageGap": gap,
        "forLife": contracts["matDate"].isna().to_numpy(),
        "duration": years_between(contracts, "issueDate", "currentDate") * ~classic,
        "fees": (contracts["baseFee"] + contracts["riderFee"]).to_numpy() * ~classic,
    }
    for rule in catalogue.rules:
        rows = contracts["productType"].isin(rule.products)
        for name, given in rule.amounts(contracts):
            numbers[f"own_{name}"] = np.where(rows, given, numbers.get(f"own_{name}", 0))
    return pd.DataFrame(
        {name: x for name, x in numbers.items() if x.any()}, contracts.index, dtype=float
    )


def _mean_start_ages(contracts: pd.DataFrame, catalogue: Catalogue) -> Floats:
    """Over those of the behaviour's that are still to come."""
    dates = {name: column.to_numpy() for name, column in contracts.filter(like="Date").items()}
    earliest = modern.age_next_anniversary(dates).astype(float)
    for name, rows in contracts.groupby("productType", observed=True).indices.items():
        taken, first = catalogue.behaviour.withdrawals_of(str(name)), earliest[rows, None]
        ages = np.maximum([*taken.start_ages, _AS_GOOD_AS_NEVER], first)
        shares = np.array([*taken.start_shares, round(1 - sum(taken.start_shares), 9)])
        shares = shares * (np.array([*taken.start_ages, np.inf]) >= first)
        earliest[rows] += ((ages - first) * shares).sum(axis=1) / shares.sum(axis=1).clip(1e-12)
    return earliest


def lifetime_amounts(
    contracts: pd.DataFrame, catalogue: Catalogue, age: Floats, wait: Floats
) -> Floats:
    """A lifetime benefit's yearly amount: as it is, or in `wait` years without a ratchet."""
    product, years = catalogue.of(contracts["productType"]), np.ceil(wait)
    terms, base = modern_columns(contracts), contracts["gbAmt"].to_numpy()
    grown = base * (1 + contracts["rollUpRate"].to_numpy() * product.rolls_up) ** years
    grown += product.bonus * terms["bonusBase"] * np.minimum(terms["bonusYears"], years)
    cap = product.cap * np.where(np.isfinite(product.cap), terms["premium"], 1)
    rate, start_age = np.zeros(len(base)), age + years
    for name, rows in contracts.groupby("productType", observed=True).indices.items():
        for first_age, band, *_ in getattr(catalogue[str(name)].living, "rates", ()):
            rate[rows[start_age[rows] >= first_age]] = band
    to_come = rate * np.maximum(base, np.minimum(grown, cap))
    return np.where(terms["withdrawalAmount"] > 0, terms["withdrawalAmount"], to_come)


def literature_numbers(contracts: pd.DataFrame, catalogue: Catalogue) -> pd.DataFrame:
    """The guarantees, the fund values, the age and years to maturity, and any `modern_numbers`."""
    money = AMOUNTS + fund_columns("FundValue", fund_count(contracts))
    numbers = {name: contracts[name].to_numpy(float) for name in money} | {
        "age": years_between(contracts, "birthDate", "currentDate"),
        "ttm": years_between(contracts, "currentDate", "matDate"),
        **modern_numbers(contracts, catalogue),
    }
    return pd.DataFrame(numbers, contracts.index, copy=False)


def design_features(contracts: pd.DataFrame, catalogue: Catalogue = PRODUCTS) -> pd.DataFrame:
    """What samplers see: the literature's numbers on [0, 1], then gender and product."""
    return with_categories(literature_numbers(contracts, catalogue), contracts)


def with_categories(numbers: pd.DataFrame, contracts: pd.DataFrame) -> pd.DataFrame:
    """The `numbers` that vary, on [0, 1], beside the categories that occur in `contracts`."""
    ranges = Ranges.of(numbers)
    scaled = pd.DataFrame(ranges.scale(numbers), contracts.index, ranges.varying)
    for name in CATEGORIES:
        scaled[name] = contracts[name].astype("category").cat.remove_unused_categories()
    return scaled


@dataclass(frozen=True)
class Ranges:
    """The least and greatest of each named number. An absent one, such as a fund, counts as 0."""

    names: list[str]
    low: Floats
    high: Floats

    @classmethod
    def of(cls, numbers: pd.DataFrame) -> Self:
        columns = [column.to_numpy(float) for _, column in numbers.items()]
        return cls(list(numbers), *(np.array([*map(end, columns)]) for end in (np.min, np.max)))

    @property
    def varying(self) -> list[str]:
        return [name for name, keep in zip(self.names, self._varies, strict=True) if keep]

    def scale(self, numbers: pd.DataFrame) -> Floats:
        """The `varying` columns, with their ranges mapped to [0, 1]."""
        keep = self._varies
        return (self._values(numbers) - self.low)[:, keep] / (self.high - self.low)[keep]

    def beyond(self, numbers: pd.DataFrame, margin: float) -> Bools:
        """Rows with a number outside its range by more than `margin` times the range's width."""
        slack = margin * (self.high - self.low) + 1e-9 * np.abs(self.high)
        values = self._values(numbers)
        unknown = numbers.drop(columns=self.names, errors="ignore").to_numpy(float) != 0
        known = (values < self.low - slack) | (values > self.high + slack)
        return np.hstack([known, unknown]).sum(axis=1) > 0

    @property
    def _varies(self) -> Bools:
        return self.high - self.low > 1e-12 * np.abs(self.high)

    def _values(self, numbers: pd.DataFrame) -> Floats:
        return numbers.reindex(columns=self.names, fill_value=0.0).to_numpy(float)


@dataclass(frozen=True)
class Encoding:
    """Numbers scaled to [0, 1] over a portfolio, then drop-first dummies for `CATEGORIES`.

    A level that no representative has is given the representatives' `shares` of the others, so
    it is predicted as their average and not as whichever level happens to come first.
    """

    ranges: Ranges
    levels: dict[str, list[str]]
    shares: dict[str, Floats]

    @classmethod
    def of(cls, portfolio_numbers: pd.DataFrame, representatives: pd.DataFrame) -> Self:
        counts = {
            name: representatives[name].astype(str).value_counts(normalize=True).sort_index()
            for name in CATEGORIES
        }
        return cls(
            Ranges.of(portfolio_numbers),
            {name: list(count.index) for name, count in counts.items()},
            {name: count.to_numpy() for name, count in counts.items()},
        )

    def matrix(self, numbers: pd.DataFrame, contracts: pd.DataFrame) -> Floats:
        """(contracts, features)."""
        blocks = [self.ranges.scale(numbers)]
        for name in CATEGORIES:
            rows = np.vstack([np.eye(len(self.levels[name])), self.shares[name]])
            blocks.append(rows[pd.Index(self.levels[name]).get_indexer(contracts[name]), 1:])
        return np.hstack(blocks)
