"""The copula metamodels of Gan and Valdez (2017b): marginal models of the deltas, joined."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from metava._types import Bools, Floats, Seed
from metava.errors import InputError, look_up
from metava.models.base import Metamodel, blocks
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
        draw = self._sampler(self.draws, self.seed)

        def per_policy(block: pd.DataFrame) -> Floats:
            origins, scales = self.marginals_.frame(block.assign(survivorShip=1.0))
            return origins + scales * draw(len(block)).mean(axis=1)

        return self._by_block(per_policy, contracts)

    def sample(self, contracts: pd.DataFrame, draws: int, seed: Seed = 0) -> Floats:
        """Joint draws of each contract's deltas: (contracts, draws, targets).

        Do not add them over contracts. They lack the fit's own error, which contracts share, so
        their sums are far too narrow. `metava.estimate` gives intervals for totals.
        """
        draw, parts = self._sampler(draws, seed), [np.empty((0, draws, len(self.targets_)))]
        for block in blocks(contracts):
            origins, scales = self.marginals_.frame(block)
            parts.append(origins[:, None] + scales[:, None] * draw(len(block)))
        return np.vstack(parts)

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

    def _sampler(self, draws: int, seed: Seed) -> Callable[[int], Floats]:
        """A function that draws the marginals' standard variables, for a number of contracts."""
        check_is_fitted(self)
        if draws < 1:
            raise InputError(f"draws must be 1 or more, not {draws}.")
        rng, quantiles = np.random.default_rng(seed), self.marginals_.quantiles()

        def draw(count: int) -> Floats:
            levels = self.copula_.sample(count * draws, rng).T
            columns = [quantile(u) for quantile, u in zip(quantiles, levels, strict=True)]
            return np.stack(columns, axis=-1).reshape(count, draws, -1)

        return draw
