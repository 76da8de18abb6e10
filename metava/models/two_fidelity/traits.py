"""What the two-fidelity model knows of a contract, and the two regressions that it runs on that."""

from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
import pandas as pd

from metava import greeks
from metava._types import Bools, Floats, Ints
from metava.market import Market
from metava.models.two_fidelity.modern import Modern
from metava.portfolio.catalogue import Catalogue, Living
from metava.portfolio.table import exposures, years_between

_CORE = 4
_CUBIC = [*combinations_with_replacement(range(_CORE + 1), 3)]


class Traits(NamedTuple):
    """Contracts in the terms that drive their value. Every array has a row for each.

    Attributes:
        family: What related products share: a one, the ratchet, and the kind of living benefit.
        size: The account plus the guarantee's present value. Results are proportional to it.
        scales: What each column is proportional to: `size`, or for an index's Greek, its exposure.
            A scale of 0 says that the result is the same on every path.
        variables: Free of money units. The first four matter most: the distance from the money,
            the log moneyness, the root of the years left, and the volatility. The age is next, and
            the modern ones are last. Callers and saved models rely on this order.
    """

    product: pd.Categorical
    family: Bools
    size: Floats
    scales: Floats
    variables: Floats

    def by_product(self) -> dict[str, Ints]:
        """The rows of each product that is present, in the catalogue's order."""
        codes = self.product.codes
        counts = np.bincount(codes, minlength=len(self.product.categories))
        rows = np.split(np.argsort(codes, kind="stable"), counts.cumsum()[:-1])
        return {
            name: own for name, own in zip(self.product.categories, rows, strict=True) if len(own)
        }


def describe(
    contracts: pd.DataFrame, market: Market, columns: list[str], catalogue: Catalogue
) -> Traits:
    """The traits of a contract table, for results in `columns`."""
    features = catalogue.of(contracts["productType"])
    withdraws, rolls_up = features.living == Living.WITHDRAWAL, features.roll_up > 0
    base, balance, lives = (
        contracts[n].to_numpy() for n in ("gbAmt", "gmwbBalance", "survivorShip")
    )
    exposure = exposures(contracts, market)
    account = exposure.sum(axis=1)
    shares = exposure / np.maximum(account, 1e-300)[:, None]
    volatility = np.sqrt(np.einsum("ch,ch->c", shares @ market.covariance, shares))
    modern = Modern(contracts, market, catalogue)
    years, fee = modern.years, (contracts["baseFee"] + contracts["riderFee"]).to_numpy()

    # Withdrawals are paid out evenly until the balance is gone; other guarantees, at maturity.
    payout_years = balance / np.maximum(base * contracts["wbWithdrawalRate"].to_numpy(), 1e-9)
    wait = np.where(withdraws, np.clip(payout_years, 1 / 12, years), years)
    roll_up = np.log1p(contracts["rollUpRate"].to_numpy()) * (rolls_up & ~withdraws)
    rates = np.cumsum(market.curve.forwards()) / np.arange(1, 361)
    rate = rates[np.minimum(12 * wait, 359).astype(int)]
    guarantee = np.where(withdraws, balance, base) * np.exp((roll_up - rate) * wait)
    if modern.lifetime.any():
        paying = np.maximum(years - modern.deferral, 1)
        wait = np.where(modern.lifetime, modern.deferral + paying / 2, wait)
        annuity = modern.yearly_amount() * paying * np.exp(-rate * wait)
        guarantee = np.where(modern.lifetime, annuity, guarantee)
    size = account + np.maximum(guarantee, modern.death_base * np.exp(-rate * years))
    floor = 0.02 * size + 1e-300
    moneyness = np.log((account + floor) / (guarantee + floor))
    distance = np.tanh((moneyness - fee * wait) / (2 * volatility * np.sqrt(wait) + 0.1))

    others = [
        years_between(contracts, "birthDate", "currentDate"),
        years_between(contracts, "issueDate", "matDate"),
        np.where(withdraws, wait, 0),
        fee,
        contracts["gender"].cat.codes,
        *shares.T,
        *modern.variables(account, floor),
    ]
    # A lifetime benefit is the one with none of these flags, so that saved models keep their shape.
    kinds = [features.living == kind for kind in Living if kind != Living.LIFETIME]
    own = {name: exposure[:, i] for name, i in greeks.index_places(len(market.indices)).items()}
    # An empty account that is topped up has no exposure yet, but a vega.
    refilled = size * (account == 0) * (features.living == Living.ACCUMULATION)
    own |= {name: own[name] + refilled for name in greeks.VEGA.by_index(len(market.indices))}
    return Traits(
        contracts["productType"].array,
        np.column_stack([np.ones(len(size), bool), features.ratchet, *kinds]),
        lives * size,
        lives[:, None] * np.column_stack([own.get(name, size) for name in columns]),
        np.column_stack([distance, moneyness, np.sqrt(years), volatility, *others]),
    )


def surface_basis(standard: Floats) -> Floats:
    """Terms (terms, contracts): a cubic in the core variables, and each other one times those."""
    variables = np.ascontiguousarray(standard.T)
    core = np.vstack([np.ones(len(standard)), variables[:_CORE]])
    crossed = (variables[_CORE:, None] * core).reshape(-1, len(standard))
    return np.vstack([*(core[a] * core[b] * core[c] for a, b, c in _CUBIC), crossed])


def fit_surface(basis: Floats, weights: Floats, targets: Floats) -> Floats:
    """Coefficients (terms, targets) for `targets = weights x basis x coefficients`, by ridge."""
    design = basis * weights
    gram = design @ design.T
    penalty = 1e-4 * np.trace(gram) / len(gram) + 1e-300
    return np.linalg.solve(gram + penalty * np.eye(len(gram)), design @ targets)


def noise_basis(standard: Floats) -> Floats:
    """Terms (contracts, terms) for the log of the variance between tiles."""
    distance, _, root_years, volatility = standard[:, :_CORE].T
    curves = [distance**2, volatility**2, root_years**2, distance * volatility]
    return np.column_stack([np.ones(len(standard)), standard, *curves])


def fit_noise(
    basis: Floats, product: Ints, groups: Bools, variances: Floats, seen: Bools
) -> Floats:
    """Log-linear coefficients (products, terms, columns) for those `variances` that are `seen`.

    A gamma regression, by damped Fisher scoring. Products share most of their coefficients: each
    adds terms for its kind of living benefit and of base, and only an intercept of its own, which
    is 0 if it has no row. `product` is each row's place in `groups`, the products' families.
    """
    terms, present = basis.shape[1], np.unique(product)
    shared = (groups[product, :, None] * basis[:, None]).reshape(len(basis), -1)
    design = np.hstack([shared, product[:, None] == present])
    penalty = np.full(design.shape[1], 10.0)
    penalty[:terms], penalty[-len(present) :] = 1.0, 1.0
    penalty[: shared.shape[1] : terms] = 0.1
    inverse = np.linalg.inv(design.T @ design + np.diag(penalty))

    level = np.log(variances.sum(axis=0) / np.maximum(seen.sum(axis=0), 1) + 1e-300)
    coefficients = np.zeros((design.shape[1], variances.shape[1]))
    for _ in range(60):
        surprise = np.minimum(variances / np.exp(level + design @ coefficients) - 1, 20) * seen
        coefficients += 0.3 * inverse @ (design.T @ surprise - penalty[:, None] * coefficients)
    by_group = coefficients[: -len(present)].reshape(groups.shape[1], terms, -1)
    by_product = np.einsum("pg,gtc->ptc", groups, by_group)
    by_product[:, 0] += level
    by_product[present, 0] += coefficients[-len(present) :]
    return by_product
