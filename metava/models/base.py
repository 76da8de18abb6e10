"""What every metamodel shares: its checks, its targets and the survivorship factor."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cache
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils.validation import check_is_fitted

from metava._types import Bools, Floats
from metava.compute.threads import one_blas_thread
from metava.errors import InputError, warn
from metava.market import Market
from metava.models import inputs
from metava.models.features import Ranges, literature_numbers
from metava.portfolio.catalogue import Catalogue
from metava.portfolio.products import PRODUCTS
from metava.portfolio.table import RATES

AT_ONCE = 4096
"""Contracts predicted at a time, which bounds the memory. The copulas' draws depend on it."""
SMALL_FIT = 1000
"""With more representatives than this, kriging's systems are large enough to repay threads."""
MARGIN = 0.1
"""How far past a fitted range a contract may lie before it is `outside`, as a share of it."""

_default_market = cache(Market)


@dataclass(kw_only=True, eq=False, repr=False)
class Metamodel(RegressorMixin, BaseEstimator, ABC):
    """A scikit-learn estimator that learns the value and Greeks from a few valued contracts.

    `make_model` makes the built-in ones. A subclass supplies `_fit` and `_predict`, which work on
    amounts for one policy: labels are divided by `survivorShip` before the one, and predictions
    multiplied by it after the other.

    Attributes:
        market: The market of the labels. By default, that of Gan and Valdez (2017a).
        catalogue: The products that the contracts name. By default, the built-in ones.
        seed: Seeds the fit and any draws.
        targets_ (list[str]): The label columns that were fitted, in the order of `predict`'s.
        products_ (list[str]): The products among the representatives.

    Examples:
        A model of your own, in which the value is proportional to the benefit base:

        >>> import metava
        >>> from metava.models import Metamodel
        >>> class PerBase(Metamodel):
        ...     def _fit(self, contracts, values, portfolio):
        ...         self.ratios_ = values.sum(axis=0) / contracts["gbAmt"].sum()
        ...
        ...     def _predict(self, contracts):
        ...         return contracts[["gbAmt"]].to_numpy() * self.ratios_
        >>> book = metava.read_portfolio(metava.generate(contracts=40, mix={"MBRU": 1}))
        >>> values = metava.value(book)[["recordID", "fmv"]]
        >>> round(PerBase().fit(book[:20], values[:20]).score(book[20:], values[20:]), 2)  # R².
        0.95
    """

    stored: ClassVar[tuple[str, ...]] = ("targets_", "products_", "extent_")
    """The fitted attributes that `state.to_state` keeps."""
    reads_market: ClassVar[bool] = False
    """Whether the contracts' funds and the labels' Greeks must be those of the market."""
    knows_its_error: ClassVar[bool] = False
    """Whether it has `predict_sd` and `total_se`. If not, held-out errors give its intervals."""
    simulates: ClassVar[bool] = False
    """Whether it needs an engine to predict, as `TwoFidelityModel` does and no `Metamodel` can."""
    needs_rough_values: ClassVar[bool] = False
    """Whether the contracts must come with values to correct, as only for the guided model."""
    uses_closed_forms: ClassVar[bool] = False
    """Whether it is given formulas for the guarantees, which has a benchmark rank it apart."""
    max_size: ClassVar[float] = np.inf
    """The most representatives that it can fit."""
    _warned_of = frozenset[str]()

    market: Market | None = None
    catalogue: Catalogue | None = None
    seed: int = 0

    @property
    def labels_only(self) -> bool:
        """Its track in a benchmark. A model that simulates contracts itself sets this to False."""
        return not (self.simulates or self.needs_rough_values)

    @property
    def writes_errors(self) -> bool:
        """Whether an estimate's output has each contract's `predict_sd`."""
        return self.knows_its_error

    def covers(self, columns: Iterable[str]) -> list[str]:
        """Those of `columns` that this model can fit."""
        return inputs.target_names(columns)

    def check_size(self, count: int) -> None:
        """Refuse more representatives than this model can fit."""
        if count > self.max_size:
            raise InputError(
                f"This model fits at most {self.max_size:,} representatives, not {count:,}. "
                "Use fewer, or the model 'boosting' or 'interactions'."
            )

    def fit(
        self,
        contracts: pd.DataFrame,
        labels: pd.DataFrame | pd.Series,
        portfolio: pd.DataFrame | None = None,
    ) -> Self:
        """Fit every label column that the model `covers`.

        Args:
            contracts: The representatives, as `metava.read_portfolio` gives them.
            labels: Their value and Greeks, matched on `recordID`, or else by position.
            portfolio: All the contracts, over which features are scaled. By default, `contracts`.
        """
        portfolio = contracts if portfolio is None else portfolio
        self._check(contracts)
        self._check(portfolio)
        table = inputs.label_table(contracts, labels)
        targets = self.require(table.columns)
        if self.reads_market:
            inputs.check_greeks(targets, self._market)
        in_force = contracts["survivorShip"].to_numpy() > 0
        if min(in_force.sum(), len(portfolio)) < 2:
            raise InputError("A metamodel needs at least 2 contracts with a survivorShip above 0.")
        contracts = contracts[in_force]
        self.check_size(len(contracts))
        values = inputs.label_values(contracts, table.loc[in_force, targets])
        self.targets_ = targets
        self.products_ = sorted(map(str, contracts["productType"].unique()))
        with one_blas_thread() if len(contracts) <= SMALL_FIT else nullcontext():
            self._fit(contracts, values / _survivorship(contracts), portfolio)
        self.extent_ = Ranges.of(self._extent(portfolio))
        self._warned_of = self._warn_of_unseen(portfolio, frozenset())
        return self

    def predict(self, contracts: pd.DataFrame) -> Floats:
        """The value and Greeks in the labels' units: (contracts, targets)."""
        return self._by_block(self._predict, contracts)

    def score(self, X: pd.DataFrame, y: Any, sample_weight: Any = None) -> float:
        """R² on the contracts `X` with labels `y`, averaged over `targets_`."""
        guess = self.predict(X)
        truth = inputs.label_table(X, y)[self.targets_]
        return float(r2_score(truth, guess, sample_weight=sample_weight))

    def outside(self, contracts: pd.DataFrame) -> Bools:
        """Contracts of a product that was not fitted, or well beyond the portfolio's ranges."""
        self._check_ready(contracts)
        unseen = ~contracts["productType"].isin(self.products_).to_numpy()
        return unseen | self.extent_.beyond(self._extent(contracts), MARGIN)

    def require(self, columns: Iterable[str]) -> list[str]:
        """`covers(columns)`, or if that is empty an `InputError` naming the models that can."""
        wanted = inputs.target_names(columns)
        if covered := self.covers(wanted):
            return covered
        raise InputError(
            f"This model cannot fit {', '.join(wanted)}. These can: auto, structural, unit-gp, "
            f"{inputs.LITERATURE}."
        )

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "extent_")

    @abstractmethod
    def _fit(self, contracts: pd.DataFrame, values: Floats, portfolio: pd.DataFrame) -> None:
        """Learn from `values`: (contracts, targets), for one policy."""

    @abstractmethod
    def _predict(self, contracts: pd.DataFrame) -> Floats:
        """(contracts, targets), for one policy."""

    def _extent(self, contracts: pd.DataFrame) -> pd.DataFrame:
        """The numbers whose ranges say what is `outside`."""
        numbers = literature_numbers(contracts, self._catalogue)
        numbers[RATES] = contracts[RATES]
        return numbers

    @property
    def _market(self) -> Market:
        return self.market or _default_market()

    @property
    def _catalogue(self) -> Catalogue:
        return self.catalogue or PRODUCTS

    def _warn_of_unseen(self, contracts: pd.DataFrame, told: frozenset[str]) -> frozenset[str]:
        if unseen := frozenset(contracts["productType"].unique()) - {*self.products_, *told}:
            warn(
                f"No representative is of the product {inputs.some_of(unseen)}, which is therefore "
                "predicted from the others. Use more representatives, or another sampler."
            )
        return unseen

    def _check(self, contracts: pd.DataFrame) -> None:
        inputs.check_contracts(contracts, self._catalogue)
        if self.reads_market:
            inputs.check_funds(contracts, self._market)

    def _check_ready(self, contracts: pd.DataFrame) -> None:
        check_is_fitted(self)
        self._check(contracts)

    def _by_block(
        self,
        per_policy: Callable[[pd.DataFrame], Floats],
        contracts: pd.DataFrame,
        size: int = AT_ONCE,
    ) -> Floats:
        self._check_ready(contracts)
        self._warn_of_unseen(contracts, self._warned_of)
        with one_blas_thread():
            parts = [per_policy(block) * _survivorship(block) for block in blocks(contracts, size)]
        return np.vstack([np.empty((0, len(self.targets_))), *parts]) + 0.0  # No negative zeros.


def blocks(contracts: pd.DataFrame, size: int = AT_ONCE) -> Iterator[pd.DataFrame]:
    """The contracts, `size` at a time."""
    return (contracts.iloc[start : start + size] for start in range(0, len(contracts), size))


def _survivorship(contracts: pd.DataFrame) -> Floats:
    return contracts["survivorShip"].to_numpy(float)[:, None]
