"""The Gaussian processes of `unit-gp`."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from metava import greeks
from metava._types import Floats
from metava.models.structural.correction import GaussianProcess
from metava.models.structural.matern import Sites
from metava.models.structural.model import KrigedModel, Parts, Rough
from metava.models.unit_gp.terms import EXPOSURE, UnitTerms


class UnitGP(KrigedModel):
    """Kriging of the value per unit of a contract's size, and of a delta per unit of exposure.

    It sees only the labels, the contracts' terms and their funds' volatility, and serves any
    product. Per unit of exposure a contract's deltas are much alike. So one process learns their
    sum from every label, and another how each differs from its share of that sum.

    Attributes:
        pooled_: The process of the deltas' sum, or None if no delta is fitted.
    """

    stored = (*KrigedModel.stored, "pooled_")
    knows_its_error = False  # A total's rests on a few odd contracts, so it is measured instead.
    yardstick_count = 4  # All of the parts.
    feature_spread = 0.5  # With so many features, each starts with less say.

    @property
    def writes_errors(self) -> bool:
        return True

    def left_out_scores(self, contracts: pd.DataFrame) -> Floats:
        """The leave-one-out errors of the fitted `contracts`, over their standard deviations."""
        rough = self._approximate(contracts)
        parts, found = rough.parts(self.targets_), Parts()
        for (group, _), process in zip(self._sites(rough, parts), self.processes_, strict=True):
            found.update(zip(group, np.stack(process.left_out(), axis=1), strict=True))
        for name, share in _shares(parts).items():
            assert self.pooled_
            (errors,), (variances,) = self.pooled_.left_out()
            found[name] = found[name] + [share * errors, share**2 * variances]
        errors, variances = np.stack([found[name] for name in self.targets_], axis=2)
        return errors / np.sqrt(np.where(variances > 0, variances, np.inf))

    def _learn(self, rough: Rough, parts: Parts, residuals: Parts) -> None:
        self.pooled_, shares = None, _shares(parts)
        if shares:
            total = np.sum([residuals[name] for name in shares], axis=0)
            self.pooled_ = GaussianProcess.fit(self._pooled_sites(rough, parts), total[None])
            residuals = residuals | {
                name: residuals[name] - shares[name] * total for name in shares
            }
        super()._learn(rough, _apart(parts), residuals)

    def _ask(self, question: Callable[..., Floats], rough: Rough, parts: Parts) -> Floats:
        answers = super()._ask(question, rough, _apart(parts))
        if pooled := self.pooled_:
            sites = self._pooled_sites(rough, parts)
            whole = None if question not in _POWERS else question(pooled, sites)[0]
            for name, share in _shares(parts).items():
                if whole is None:
                    own = question(pooled, replace(sites, loadings=sites.loadings * share[:, None]))
                else:
                    own = whole * share ** _POWERS[question]
                answers[self.targets_.index(name)] += own.ravel()
        return answers

    def _pooled_sites(self, rough: Rough, parts: Parts) -> Sites:
        loadings = np.sum([parts[name] for name in _shares(parts)], axis=0)
        return Sites(self._points(rough), rough.kinds(), loadings[None])

    def _approximate(self, contracts: pd.DataFrame) -> UnitTerms:
        return UnitTerms(contracts, self._market, self._catalogue)

    def _trend(self, parts: Parts) -> Floats:
        return np.zeros((len(parts), 1))

    def _yardstick(self, parts: Floats) -> Floats:
        return np.ones(1)


_POWERS: dict[Callable[..., Floats], int] = {GaussianProcess.mean: 1, GaussianProcess.variance: 2}
"""The answers that scale with a contract's share, so that one serves every index."""


def _shares(parts: Parts) -> Parts:
    """Each fitted delta's share of the exposure to all their indices."""
    held = {n: own[:, EXPOSURE] for n, own in parts.items() if greeks.kind_of(n) is greeks.DELTA}
    total = np.sum([*held.values()], axis=0)
    return {name: own / np.where(total > 0, total, np.inf) for name, own in held.items()}


def _apart(parts: Parts) -> Parts:
    """A delta differs from its share of the sum only so far as other indices are held."""
    return parts | {name: parts[name] * (1 - s[:, None]) for name, s in _shares(parts).items()}
