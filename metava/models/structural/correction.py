"""Kriging of coefficients: a Gaussian process for how wrong each part of an approximation is.

A residual is the sum over parts k of loading_k x coefficient_k(contract), plus noise. Each
coefficient has a share common to all contracts, one for the family of living benefit, one for the
product, and one that varies smoothly with the features. Several targets share one `Kernel`.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg.blas import dtrmm

from metava._types import Floats, Ints
from metava.models.regressors.kriging import covering_variance
from metava.models.structural.matern import Kernel, Sites, inverse_root, tune

TUNING_POINTS = 400
TUNING_TARGETS = 3


@dataclass(frozen=True)
class GaussianProcess:
    """The fitted correction to one group of targets.

    Attributes:
        sites: The representatives.
        weights: The dual kriging weights: (targets, representatives).
        errors: The leave-one-out errors, enlarged to allow for tuning: (targets, representatives).
        amplitudes: The factors that match the kernel's variances to those errors: (targets,).
    """

    kernel: Kernel
    sites: Sites
    weights: Floats
    errors: Floats
    amplitudes: Floats

    @classmethod
    def fit(cls, sites: Sites, residuals: Floats) -> Self:
        """Fit `residuals`: (targets, representatives)."""
        some = slice(None, None, -(-residuals.shape[1] // TUNING_POINTS))
        largest = np.argsort(-np.abs(residuals).sum(axis=1), kind="stable")[:TUNING_TARGETS]
        kernel = tune(sites.take(some, largest), residuals[largest, some])
        weights, errors = np.zeros(residuals.shape), np.zeros(residuals.shape)
        amplitudes = np.zeros(len(residuals))
        for target, root in enumerate(_inverse_roots(kernel, sites)):
            live = sites.live[target]
            precision = np.einsum("ij,ij->j", root, root)
            weights[target] = root.T @ (root @ (residuals[target] * live))
            errors[target] = weights[target] / precision
            amplitudes[target] = covering_variance((errors[target] * np.sqrt(precision))[live])
        # The kernel was tuned on these same labels; Akaike's correction allows for that.
        optimism = 1 + 2 * (kernel.lengths.size + kernel.variances.size) / residuals.shape[1]
        return cls(kernel, sites, weights, errors * np.sqrt(optimism), amplitudes * optimism)

    def mean(self, sites: Sites) -> Floats:
        """The predicted residuals: (targets, contracts)."""
        return self.kernel.weighted(sites, self.sites, self.weights)

    def variance(self, sites: Sites) -> Floats:
        """The variances of their errors: (targets, contracts)."""
        variances = sites.loadings**2 @ self.kernel.variances.sum(axis=0)
        for target, rows, explained in self._explained(sites):
            variances[target, rows] -= _squares(explained)
        return variances.clip(0) * self.amplitudes[:, None]

    def left_out(self) -> tuple[Floats, Floats]:
        """The leave-one-out `errors`, and their variances."""
        precisions = np.array([_squares(root.T) for root in self._roots])
        return self.errors, self.amplitudes[:, None] * self.sites.live / precisions

    def total_variance(self, sites: Sites, chances: Floats, members: Floats) -> Floats:
        """The variances of the errors in sums over groups of contracts: (targets, groups).

        `sites` are an independent sample. Each had its chance of being drawn, and its loadings are
        divided by that. `members` is 1 where a group has a site: (groups, sites).

        It is the larger of two estimates. One is the process's own. The other takes the covariance
        of two contracts from the leave-one-out errors of the labels that both lean on.
        """
        reach = np.empty((len(self.weights), len(chances), len(self.sites.points)))
        for target, rows, explained in self._explained(sites):
            reach[target, rows] = explained
        own, robust = np.empty((2, len(reach), len(members)))
        for target, prior in enumerate(self.kernel.matrices(sites)):
            alone = prior.diagonal() - _squares(reach[target])
            joint = (members @ prior * members).sum(axis=1) - _squares(members @ reach[target])
            own[target] = self.amplitudes[target] * (joint - members @ (alone * (1 - chances)))
            pulls = reach[target] @ self._roots[target] * self.errors[target]
            apart = self.amplitudes[target] * alone * chances - _squares(pulls)
            robust[target] = _squares(members @ pulls) + members @ apart
        return np.maximum(own, robust).clip(0)

    @cached_property
    def _roots(self) -> list[Floats]:
        return list(_inverse_roots(self.kernel, self.sites))

    def _explained(self, sites: Sites) -> Iterator[tuple[int, Ints, Floats]]:
        """Covariances with the representatives, whitened. The root is triangular: half the work."""
        for target, rows, covariance in self.kernel.between(sites, self.sites):
            whitened = dtrmm(1.0, self._roots[target], covariance.T, lower=True, overwrite_b=True)
            yield target, rows, whitened.T


def _inverse_roots(kernel: Kernel, sites: Sites) -> Iterator[Floats]:
    return map(inverse_root, kernel.matrices(sites), sites.live)


def _squares(rows: Floats) -> Floats:
    return np.einsum("ij,ij->i", rows, rows)
