"""The covariance of a `GaussianProcess`, and its fit by maximum likelihood."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.linalg import cholesky, lapack
from scipy.optimize import minimize

from metava._types import Bools, Floats, Ints
from metava.errors import warn
from metava.lanes.jit import lean_kernel
from metava.lanes.vectors import WIDTH, align_stack, aligned, fill, load, store
from metava.models.structural.correlation import distances_between, in_lengths, matern
from metava.models.structural.special import exp, sqrt

SMOOTH, NOISE = 3, 4
MAX_ITER = 200
_AT_ONCE = 64  # So many rows of correlations stay in the nearest cache.

# Weak lognormal priors, which matter when there are few representatives.
_LENGTH, _LENGTH_SPREAD = 4.0, 1.0
_VARIANCES, _VARIANCE_SPREAD = np.array([0.3, 0.3, 0.3, 1.0, 0.003]), 2.5


@dataclass(frozen=True)
class Sites:
    """Contracts as a process sees them.

    Attributes:
        points: Features of about unit spread: (contracts, features).
        kinds: Codes of the family and of the product: (contracts, 2).
        loadings: (targets, contracts, parts).
    """

    points: Floats
    kinds: Ints
    loadings: Floats

    @property
    def live(self) -> Bools:
        """Where a target can differ from 0, as a delta cannot without exposure."""
        return np.abs(self.loadings).sum(axis=2) > 0

    def take(self, rows: Ints | slice, targets: Ints | slice = slice(None)) -> "Sites":
        return Sites(self.points[rows], self.kinds[rows], self.loadings[targets][:, rows])


@dataclass(frozen=True)
class Kernel:
    """How the coefficients of two contracts covary.

    Attributes:
        lengths: The Matérn 5/2 kernel's length scale for each feature.
        variances: Rows for the common, family, product, `SMOOTH` and `NOISE` shares of each
            part's coefficient: (5, parts).
    """

    lengths: Floats
    variances: Floats

    def between(self, new: Sites, old: Sites) -> Iterator[tuple[int, Ints, Floats]]:
        """(target, rows of `new`, their covariance with `old`), a product at a time; no noise."""
        for product in np.unique(new.kinds[:, 1]):
            rows = np.flatnonzero(new.kinds[:, 1] == product)
            smooth = matern(self.distances(new.points[rows], old.points))
            shared = _shared(new.kinds[rows[:1]], old.kinds)[:, 0].T @ self.variances[:SMOOTH]
            for target, theirs in enumerate(old.loadings):
                own = new.loadings[target, rows]
                covariance = own * self.variances[SMOOTH] @ theirs.T
                covariance *= smooth
                covariance += own @ (shared * theirs).T
                yield target, rows, covariance

    def weighted(self, new: Sites, old: Sites, weights: Floats) -> Floats:
        """Each target's covariance `between` times its `weights`, without forming it."""
        targets, count, parts = new.loadings.shape
        pulls = np.hstack([*old.loadings * weights[..., None]])
        variances = np.tile(self.variances, targets)
        products, codes = pd.factorize(new.kinds[:, 1])
        examples = np.empty(len(codes), int)
        examples[products] = np.arange(count)
        shared = _shared(new.kinds[examples], old.kinds) @ pulls * variances[:SMOOTH, None]
        sums = shared.sum(axis=0).take(products, axis=0)
        ours, theirs = (
            np.ascontiguousarray(in_lengths(sites.points, self.lengths)) for sites in (new, old)
        )
        rows = aligned(len(self.lengths) + targets * parts + _AT_ONCE, WIDTH)
        _add_smooth(ours, theirs, np.ascontiguousarray(pulls * variances[SMOOTH]), rows, sums)
        return np.einsum("tcp,ctp->tc", new.loadings, sums.reshape(count, targets, parts))

    def matrices(self, sites: Sites) -> Iterator[Floats]:
        """Each target's covariance among `sites`, noise included."""
        smooth = matern(self.distances(sites.points, sites.points))
        correlations = [*_shared(sites.kinds, sites.kinds), smooth]
        return (self.matrix(loadings, correlations) for loadings in sites.loadings)

    def matrix(self, loadings: Floats, correlations: list[Floats]) -> Floats:
        matrix = np.diag(loadings**2 @ self.variances[NOISE])
        for correlation, variances in zip(correlations, self.variances[:NOISE], strict=True):
            matrix += correlation * (loadings * variances @ loadings.T)
        return matrix

    def distances(self, first: Floats, second: Floats) -> Floats:
        return distances_between(first, second, self.lengths)


def inverse_root(covariance: Floats, live: Bools) -> Floats:
    """The inverse of the lower Cholesky factor. Rows that are not `live` get a variance of 1."""
    diagonal = np.diag_indices_from(covariance)
    covariance[diagonal] = np.where(live, covariance[diagonal] * (1 + 1e-9), 1.0)
    return lapack.dtrtri(cholesky(covariance, lower=True, check_finite=False), lower=True)[0]


def tune(sites: Sites, residuals: Floats) -> Kernel:
    """The most probable kernel, given `residuals`: (targets, contracts)."""
    features, parts = sites.points.shape[1], sites.loadings.shape[2]
    centre = np.log(np.append([_LENGTH] * features, _VARIANCES.repeat(parts)))
    spread = np.append([_LENGTH_SPREAD] * features, [_VARIANCE_SPREAD] * len(_VARIANCES) * parts)

    def kernel_at(scores: Floats) -> Kernel:
        values = np.exp(centre + spread * scores)
        return Kernel(values[:features], values[features:].reshape(-1, parts))

    def objective(scores: Floats) -> tuple[float, Floats]:
        value, gradient = negative_log_likelihood(kernel_at(scores), sites, residuals)
        return value + float(scores @ scores) / 2, gradient * spread + scores

    result = minimize(
        objective,
        np.zeros(len(centre)),
        jac=True,
        method="L-BFGS-B",
        bounds=[(-4, 4)] * len(centre),
        options={"maxiter": MAX_ITER, "ftol": 1e-4, "maxcor": 30},
    )
    if result.nit >= MAX_ITER or not np.isfinite(result.fun):
        warn("The fit of kriging's length scales did not converge; its errors may be larger.")
    return kernel_at(result.x)


def negative_log_likelihood(
    kernel: Kernel, sites: Sites, residuals: Floats
) -> tuple[float, Floats]:
    """With each target's amplitude at its best; and the gradient in the logs of the kernel."""
    distances = kernel.distances(sites.points, sites.points)
    correlations = [*_shared(sites.kinds, sites.kinds), matern(distances)]
    value = 0.0
    by_variance, by_smooth = np.zeros(kernel.variances.shape), np.zeros(distances.shape)
    for loadings, live, residual in zip(sites.loadings, sites.live, residuals, strict=True):
        root = inverse_root(kernel.matrix(loadings, correlations), live)
        whitened = root @ (residual * live)
        if not whitened.any():
            continue
        amplitude, weights = whitened @ whitened / live.sum(), root.T @ whitened
        value += live.sum() * np.log(amplitude) / 2 - np.log(root.diagonal()).sum()
        by_matrix = (root.T @ root - np.outer(weights, weights / amplitude)) / 2
        for share, correlation in enumerate(correlations):
            by_variance[share] += (by_matrix * correlation @ loadings * loadings).sum(axis=0)
        by_variance[NOISE] += by_matrix.diagonal() @ loadings**2
        by_smooth += by_matrix * (loadings * kernel.variances[SMOOTH] @ loadings.T)
    pull = by_smooth * (1 + distances) * np.exp(-distances) * (5 / 3)
    scaled = sites.points / kernel.lengths
    by_length = 2 * (pull.sum(axis=1) @ scaled**2 - (pull @ scaled * scaled).sum(axis=0))
    return float(value), np.append(by_length, by_variance * kernel.variances)


@lean_kernel
def _add_smooth(new: Floats, old: Floats, pulls: Floats, rows: Floats, sums: Floats) -> None:
    """Add to `sums` the `matern` correlations times `pulls`, with a new point in each lane."""
    align_stack()
    features, columns = new.shape[1], pulls.shape[1]
    points, totals, smooth = rows[:features], rows[features:-_AT_ONCE], rows[-_AT_ONCE:]
    for start in range(0, len(new), WIDTH):
        lanes = min(WIDTH, len(new) - start)
        for lane in range(lanes):
            for feature in range(features):
                points[feature, lane] = new[start + lane, feature]
            for column in range(columns):
                totals[column, lane] = sums[start + lane, column]
        for first in range(0, len(old), _AT_ONCE):
            sites, own = old[first : first + _AT_ONCE], pulls[first : first + _AT_ONCE]
            for site in range(len(sites)):
                square = fill(0.0)
                for feature in range(features):
                    gap = load(points[feature]) - sites[site, feature]
                    square += gap * gap
                store(smooth[site], sqrt(square))
            for site in range(len(sites)):
                distance = load(smooth[site])
                store(smooth[site], (1 + distance * (1 + distance * (1 / 3))) * exp(0 - distance))
            for column in range(0, columns, 2):  # In pairs, or each sum would wait for itself.
                other = min(column + 1, columns - 1)
                total, second = load(totals[column]), load(totals[other])
                for site in range(len(sites)):
                    total += load(smooth[site]) * own[site, column]
                    second += load(smooth[site]) * own[site, other]
                store(totals[column], total)
                store(totals[other], second)
        for lane in range(lanes):
            for column in range(columns):
                sums[start + lane, column] = totals[column, lane]


def _shared(first: Ints, second: Ints) -> Bools:
    """Whether each pair shares the common, the family and the product coefficient."""
    same = first.T[:, :, None] == second.T[:, None, :]
    return np.concatenate([np.ones_like(same[:1]), same])
