"""The marginal model of Gan and Valdez (2017b): a gamma regression for each scaled delta."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from metava import greeks
from metava._types import Floats
from metava.errors import InputError
from metava.market import Market
from metava.models.base import Metamodel
from metava.models.features import Encoding, modern_numbers, with_categories
from metava.models.regressors.gamma import GammaRegression
from metava.portfolio import modern
from metava.portfolio.catalogue import Catalogue, Living
from metava.portfolio.products import PRODUCTS, STUDY_PRODUCTS
from metava.portfolio.table import exposures, modern_columns, months_between


def scalable_amounts(
    contracts: pd.DataFrame, market: Market, catalogue: Catalogue = PRODUCTS
) -> pd.DataFrame:
    """The death, yearly withdrawal and maturity guarantees, and the money in each index.

    Income and accumulation benefits, which the study does not have, count as maturity benefits.
    A lifetime benefit that has not started counts at the first of its rates.
    """
    base, product = contracts["gbAmt"], catalogue.of(contracts["productType"])
    withdraws, lifetime = product.living == Living.WITHDRAWAL, product.living == Living.LIFETIME
    added, yearly = modern_columns(contracts), base * contracts["wbWithdrawalRate"] * withdraws
    if lifetime.any():
        rates = {
            n: p.living.rates[0][1] for n, p in catalogue.items() if p.living and p.living.rates
        }
        planned = base * contracts["productType"].astype(str).map(rates).fillna(0)
        yearly += np.where(added["withdrawalAmount"] > 0, added["withdrawalAmount"], planned)
    amounts = {
        "gmdbAmt": np.where(
            product.own_death_base, added["deathBase"], base * product.death_benefit
        ),
        "gmwbAmt": yearly,
        "gmmbAmt": base * ((product.living != Living.NONE) & ~withdraws & ~lifetime),
    }
    accounts = {f"AV{index}": held for index, held in enumerate(exposures(contracts, market).T, 1)}
    return pd.DataFrame(amounts | accounts, contracts.index)


def scaling_weights(amounts: pd.DataFrame, means: Floats) -> Floats:
    """Eq. 3: the factor that brings a contract's amounts nearest the portfolio's `means`."""
    values = amounts.to_numpy()
    overlap = values @ means
    squares = (values**2).sum(axis=1)
    return np.divide(overlap, squares, out=np.ones(len(values)), where=overlap > 0)


def study_features(
    portfolio: pd.DataFrame, market: Market | None = None, catalogue: Catalogue = PRODUCTS
) -> pd.DataFrame:
    """The study's scaled covariates, in the form that samplers take."""
    amounts = scalable_amounts(portfolio, market or Market(), catalogue)
    covariates = _covariates(portfolio, amounts, amounts.mean().to_numpy(), catalogue)
    return with_categories(covariates, portfolio)


def _covariates(
    contracts: pd.DataFrame, amounts: pd.DataFrame, means: Floats, catalogue: Catalogue
) -> pd.DataFrame:
    """Eq. 5, with the age and time to maturity in years; and a modern contract's other terms."""
    others = modern_numbers(contracts, catalogue).drop(columns=modern.AMOUNTS, errors="ignore")
    return amounts.mul(scaling_weights(amounts, means), axis=0).assign(
        age=months_between(contracts, "birthDate", "currentDate") / 12,
        ttm=months_between(contracts, "currentDate", "matDate") / 12,
        **others,
    )


class GammaMarginals(Metamodel):
    """Gamma regressions of minus the deltas, after scaling each contract to the average size.

    Only contracts with a negative delta are fitted, and a contract with no money in an index is
    predicted 0 (eq. 10).

    Attributes:
        means_: The portfolio's mean `scalable_amounts`.
        encoding_: Of the covariates.
        ceilings_: For each target, the greatest scaled mean that is predicted. The study's five
            products have none, as in the paper. With others it is the largest scaled response,
            because a log link with so many coefficients can overshoot a hundredfold.
        regressors_: A `GammaRegression` for each target; None for an index that nobody holds.
    """

    stored = (*Metamodel.stored, "means_", "encoding_", "regressors_", "ceilings_")
    reads_market = True

    def covers(self, columns: Iterable[str]) -> list[str]:
        return [name for name in super().covers(columns) if greeks.kind_of(name) is greeks.DELTA]

    @property
    def shapes_(self) -> Floats:
        """Each target's fitted gamma shape."""
        return np.array([fit.shape_ if fit else np.nan for fit in self.regressors_])

    def _fit(self, contracts: pd.DataFrame, values: Floats, portfolio: pd.DataFrame) -> None:
        amounts = scalable_amounts(portfolio, self._market, self._catalogue)
        self.means_ = amounts.mean().to_numpy()
        covariates = _covariates(portfolio, amounts, self.means_, self._catalogue)
        self.encoding_ = Encoding.of(covariates, contracts)
        features, weights = self._scaled(contracts)
        responses = -values * weights  # Eq. 4.
        as_published = portfolio["productType"].isin(STUDY_PRODUCTS.values()).all()
        self.ceilings_ = np.where(as_published, np.finfo(float).max, responses.max(axis=0))
        held = self._exposures(portfolio).sum(axis=0) > 0
        self.regressors_ = [
            _fit_positive(name, features, response) if is_held else None
            for name, response, is_held in zip(self.targets_, responses.T, held, strict=True)
        ]

    def _predict(self, contracts: pd.DataFrame) -> Floats:
        features, weights = self._scaled(contracts)
        means = np.zeros((len(contracts), len(self.targets_)))
        for target, fit in enumerate(self.regressors_):
            if fit is not None:
                log_mean = np.minimum(fit.log_mean(features), np.log(self.ceilings_[target]))
                means[:, target] = np.exp(log_mean)
        return -means / weights * (self._exposures(contracts) > 0)

    def _scaled(self, contracts: pd.DataFrame) -> tuple[Floats, Floats]:
        """The features, and the weights of eq. 3 as a column."""
        amounts = scalable_amounts(contracts, self._market, self._catalogue)
        covariates = _covariates(contracts, amounts, self.means_, self._catalogue)
        features = self.encoding_.matrix(covariates, contracts)
        return features, scaling_weights(amounts, self.means_)[:, None]

    def _exposures(self, contracts: pd.DataFrame) -> Floats:
        indices = [self._market.delta_columns.index(name) for name in self.targets_]
        return exposures(contracts, self._market)[:, indices]


def _fit_positive(name: str, features: Floats, response: Floats) -> GammaRegression:
    positive = response > 0
    if not features.size:
        raise InputError("The contracts are all alike, so a gamma model has nothing to fit.")
    if positive.sum() <= features.shape[1] + 1:
        raise InputError(
            f"Only {positive.sum()} representatives have a negative {name}, too few to fit a gamma "
            f"model of {features.shape[1] + 1} coefficients. Use more, or the model 'auto'."
        )
    return GammaRegression().fit(features[positive], response[positive])
