"""The copula metamodels of Gan and Valdez (2017b): gamma marginals, joined."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import gammainccinv, gammaincinv, ndtr, ndtri
from sklearn.utils.validation import check_is_fitted

from metava._types import Floats, Seed
from metava.errors import InputError
from metava.models.base import blocks
from metava.models.copula.families import Copula, fit_copula
from metava.models.copula.marginals import GammaMarginals

_SCORES = np.linspace(-8.5, 8.5, 2**13 + 1)


@dataclass(eq=False, repr=False)
class CopulaModel(GammaMarginals):
    """Predicts each contract's deltas as the mean of its own few joint draws (eq. 13 to 15).

    That mean is an unbiased estimate of what `GammaMarginals` predicts, so the copula only adds
    noise to `predict`; its use is `sample`. The draws follow the rows: the same table and seed
    give the same predictions, but a contract's prediction depends on its place in the table.

    Args:
        family: `independence`, `gaussian`, `t`, `gumbel` or `clayton`.
        draws: The paper's N.

    Attributes:
        copula_: Fitted to the representatives whose deltas are all negative.
    """

    stored = (*GammaMarginals.stored, "copula_")

    family: str = "t"
    draws: int = field(default=10, kw_only=True)

    @classmethod
    def from_marginals(cls, marginals: GammaMarginals, copula: Copula, *, draws: int = 10) -> Self:
        """A fitted model from fitted parts, such as `fit_copula("t", marginals.uniforms(...))`."""
        check_is_fitted(marginals)
        if copula.dimension != len(marginals.targets_):
            raise InputError(
                f"The copula joins {copula.dimension} variables, but there are "
                f"{len(marginals.targets_)} marginals. Fit it to `marginals.uniforms`."
            )
        model = cls(copula.family, draws=draws, **marginals.get_params())
        for name in GammaMarginals.stored:
            setattr(model, name, getattr(marginals, name))
        model.copula_ = copula
        return model

    def predict(self, contracts: pd.DataFrame) -> Floats:
        ratios = self._sampler(self.draws, self.seed)
        return self._by_block(lambda b: self._predict(b) * ratios(len(b)).mean(axis=1), contracts)

    def sample(self, contracts: pd.DataFrame, draws: int, seed: Seed = 0) -> Floats:
        """Joint draws of each contract's deltas: (contracts, draws, targets)."""
        ratios = self._sampler(draws, seed)
        parts = [self.means(block)[:, None] * ratios(len(block)) for block in blocks(contracts)]
        return np.vstack([np.empty((0, draws, len(self.targets_))), *parts])

    def _fit(self, contracts: pd.DataFrame, values: Floats, portfolio: pd.DataFrame) -> None:
        super()._fit(contracts, values, portfolio)
        uniforms = self._uniforms(values, self._predict(contracts))
        if self.family != "independence" and min(uniforms.shape) < 2:
            raise InputError(
                "A copula needs two or more deltas, and two or more representatives whose deltas "
                "are all negative. Use the model 'gamma', or more representatives."
            )
        self.copula_ = fit_copula(self.family, uniforms)

    def _sampler(self, draws: int, seed: Seed) -> Callable[[int], Floats]:
        """A function that draws deltas over their means, for a number of contracts."""
        check_is_fitted(self)
        if draws < 1:
            raise InputError(f"draws must be 1 or more, not {draws}.")
        rng = np.random.default_rng(seed)
        quantiles = [gamma_quantile(shape) for shape in np.nan_to_num(self.shapes_, nan=1.0)]

        def ratios(count: int) -> Floats:
            levels = self.copula_.sample(count * draws, rng).T
            columns = [quantile(u) for quantile, u in zip(quantiles, levels, strict=True)]
            return np.stack(columns, axis=-1).reshape(count, draws, -1)

        return ratios


def gamma_quantile(shape: float) -> Callable[[Floats], Floats]:
    """The quantile function of the gamma distribution with this shape and a mean of 1.

    Its log is smooth in the normal score, so a table gives it to about 1e-6, and far faster than
    SciPy's iteration.
    """
    lower, upper = _SCORES[_SCORES < 0], _SCORES[_SCORES >= 0]
    exact = np.concatenate([gammaincinv(shape, ndtr(lower)), gammainccinv(shape, ndtr(-upper))])
    table = np.log(np.maximum(exact / shape, 1e-300))
    slopes = np.diff(table, append=table[-1])

    def quantile(levels: Floats) -> Floats:
        place = (ndtri(levels).clip(_SCORES[0], _SCORES[-1]) - _SCORES[0]) / np.diff(_SCORES[:2])
        below = place.astype(int)
        return np.exp(table[below] + (place - below) * slopes[below])

    return quantile
