"""The copula metamodels of Gan and Valdez (2017b): marginal models of the deltas, joined."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from metava._types import Bools, Floats, Seed
from metava.errors import InputError, look_up
from metava.models.base import AT_ONCE, Metamodel
from metava.models.copula.distributions import MARGINALS, Distribution
from metava.models.copula.families import Copula, fit_copula
from metava.models.copula.marginals import GammaMarginals
from metava.models.registry import make_model


@dataclass(eq=False, repr=False)
class CopulaModel(Metamodel):
    """Predicts each contract's deltas as the mean of its own few joint draws (eq. 13 to 15).

    That mean is an unbiased estimate of what the marginal model predicts, so the copula only adds
    noise to `predict`; its use is `sample`. The draws follow the rows: the same table and seed
    give the same predictions, but a contract's prediction depends on its place in the table.

    Args:
        family: `independence`, `gaussian`, `t`, `gumbel` or `clayton`.
        marginal: The model of each delta: `gamma`, `gb2`, `kriging` or `unit-gp`.
        draws: The paper's N.

    Attributes:
        marginals_: The fitted marginal `model`, with its distributions.
        copula_: Fitted to the `uniforms_` of the representatives that have every delta; for
            `gamma`, those whose deltas are all negative.
    """

    stored = (*Metamodel.stored, "marginals_", "copula_")
    reads_market = True
    choices = MappingProxyType({"marginal": MARGINALS})

    family: str = "t"
    marginal: str = field(default="gamma", kw_only=True)
    draws: int = field(default=10, kw_only=True)

    @property
    def max_size(self) -> float:  # type: ignore[override]
        return make_model(self.marginal).max_size

    def covers(self, columns: Iterable[str]) -> list[str]:
        return GammaMarginals().covers(columns)

    def joined_by(self, copula: Copula) -> Self:
        """The same fitted marginals under another copula, such as `fit_copula("t", uniforms_)`."""
        check_is_fitted(self)
        model = type(self)(**self.get_params() | {"family": copula.family})
        for name in self.stored:
            setattr(model, name, copula if name == "copula_" else getattr(self, name))
        return model

    def means(self, contracts: pd.DataFrame) -> Floats:
        """The expected deltas, which are the marginal model's predictions."""
        check_is_fitted(self)
        return self.marginals_.model.predict(contracts)

    def predict(self, contracts: pd.DataFrame) -> Floats:
        check_is_fitted(self)
        return self.mean_of_draws(*self.marginals_.frame(contracts))

    def mean_of_draws(self, origins: Floats, scales: Floats) -> Floats:
        """The predictions, from the marginals' `frame`, which every copula can share."""
        means = [block.mean(axis=1) for block in self._draw(len(scales), self.draws, self.seed)]
        return origins + scales * np.vstack([scales[:0], *means]) + 0.0  # No negative zeros.

    def sample(self, contracts: pd.DataFrame, draws: int, seed: Seed = 0) -> Floats:
        """Joint draws of each contract's deltas: (contracts, draws, targets).

        Do not add them over contracts. They lack the fit's own error, which contracts share, so
        their sums are far too narrow. `metava.estimate` gives intervals for totals.
        """
        check_is_fitted(self)
        origins, scales = self.marginals_.frame(contracts)
        drawn = [*self._draw(len(scales), draws, seed)] or [np.empty((0, draws, scales.shape[1]))]
        return origins[:, None] + scales[:, None] * np.vstack(drawn)

    def outside(self, contracts: pd.DataFrame) -> Bools:
        check_is_fitted(self)
        return self.marginals_.model.outside(contracts)

    def _fit(self, contracts: pd.DataFrame, values: Floats, portfolio: pd.DataFrame) -> None:
        kind, contracts = look_up("marginal", self.marginal, MARGINALS), contracts.copy()
        contracts["survivorShip"] = 1.0  # The values are for one policy already.
        market, catalogue = self._market, self._catalogue
        model = make_model(self.marginal, market=market, catalogue=catalogue, seed=self.seed)
        model.fit(contracts, pd.DataFrame(values, columns=self.targets_), portfolio)
        self.marginals_: Distribution
        self.marginals_, self.uniforms_ = kind.fit(model, contracts, values)
        if self.family != "independence" and min(self.uniforms_.shape) < 2:
            every = "are all negative" if self.marginal == "gamma" else "all differ from 0"
            raise InputError(
                "A copula needs two or more deltas, and two or more representatives whose deltas "
                f"{every}. Use the model {self.marginal!r}, or more representatives."
            )
        self.copula_ = fit_copula(self.family, self.uniforms_)

    def _predict(self, contracts: pd.DataFrame) -> Floats:
        return self.means(contracts.assign(survivorShip=1.0))

    def _warn_of_unseen(self, contracts: pd.DataFrame, told: frozenset[str]) -> frozenset[str]:
        return told  # The marginal model does.

    def _draw(self, count: int, draws: int, seed: Seed) -> Iterator[Floats]:
        """The marginals' standard variables, a block of contracts at a time."""
        if draws < 1:
            raise InputError(f"draws must be 1 or more, not {draws}.")
        rng, quantiles = np.random.default_rng(seed), self.marginals_.quantiles()
        for start in range(0, count, AT_ONCE):
            levels = self.copula_.sample(min(AT_ONCE, count - start) * draws, rng).T
            columns = [quantile(u) for quantile, u in zip(quantiles, levels, strict=True)]
            yield np.stack(columns, axis=-1).reshape(-1, draws, len(columns))
