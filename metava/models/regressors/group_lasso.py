"""The overlapped group lasso, for several responses and a falling penalty."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import eigh

from metava._types import Floats, Ints
from metava.lanes.jit import inline, kernel

TOLERANCE = 0.05
"""A fit ends when a turn changes no group's slope by this share of the penalty."""
# Found by trial. With less stiffness a fit ends sooner, and predicts worse.
_STIFFNESS, _RELAXATION, _ONWARD = 3.0, 1.8, 0.7


class Members(NamedTuple):
    """Each member of each group: the column of the design that it is, its scale, and its group.

    A column may be in many groups. They are numbered from 0, in order, and have norms of about 1.
    """

    columns: Ints
    scales: Floats
    groups: Ints


class GroupLasso:
    """Minimises |y - intercept - X b|² / 2 + penalty * (the sum of the groups' norms of b).

    The method is ADMM, which takes turns at a ridge regression and at shrinking the groups. One
    eigendecomposition solves all the ridge regressions, so groups that overlap do not slow it, as
    they do a gradient method. Single precision is ample, as `TOLERANCE` is, for a model whose
    errors are of several per cent.

    Args:
        design: (rows, columns).
        responses: (rows, responses).

    Attributes:
        greatest: For each response, the least penalty that leaves only the intercept.
        shrunk: The latest fits b: (responses, members).
    """

    def __init__(self, design: Floats, members: Members, responses: Floats) -> None:
        columns, scales, groups = members
        self._centre, self._means = design.mean(axis=0), responses.mean(axis=0)
        # A column's copies act as one longer column, which keeps the ridge regressions small.
        self._lengths = np.sqrt(np.bincount(columns, scales**2, design.shape[1]))
        shares = (scales / np.maximum(self._lengths[columns], 1e-300)).astype(np.float32)
        self._members = columns.astype(np.uint64), shares
        self._edges = np.searchsorted(groups, range(groups[-1] + 2))
        centred = ((design - self._centre) * self._lengths).astype(np.float32)
        self._squares, self._axes = _principal_axes(centred)
        pulls = (responses - self._means).T.astype(np.float32) @ centred
        self._pulls, self._fits = pulls @ self._axes.T, np.zeros_like(pulls)
        pulls = pulls.take(columns, axis=1) * shares
        norms = np.sqrt(np.add.reduceat(pulls**2, self._edges[:-1], axis=1))
        self.greatest = np.maximum(norms.max(axis=1), 1e-12)
        self.shrunk, self._earlier = np.zeros_like(pulls), np.zeros_like(pulls)
        self._duals = pulls / np.float32(_STIFFNESS)

    @property
    def coefficients(self) -> Floats:
        """Of the design's columns: (columns, responses).

        They are the last ridge regression's, which predicts better than `shrunk`: what is left of
        its error lies where it hardly changes a prediction.
        """
        return (self._fits * self._lengths).T

    def solve(self, response: int, penalty: float, max_iter: int) -> bool:
        """Fit one response, carrying on from its last two fits, and say whether that converged."""
        shrunk, earlier = self.shrunk[response], self._earlier[response]
        shrunk[:], earlier[:] = shrunk + _ONWARD * (shrunk - earlier), shrunk.copy()
        # With a stiffness in proportion to the penalty, the duals change little between fits.
        limit = float(self.greatest[response]) / _STIFFNESS
        ridge = self._axes, self._squares, self._pulls[response], np.float32(penalty / limit)
        state = self._fits[response], shrunk, self._duals[response]
        return _solve(ridge, *self._members, self._edges, limit, *state, max_iter)

    def predict(self, design: Floats) -> Floats:
        """By the latest fits: (rows, responses)."""
        return (design - self._centre) @ self.coefficients + self._means


def _principal_axes(matrix: Floats) -> tuple[Floats, Floats]:
    """The squares of the singular values, and their right vectors as rows, in fours."""
    wide = len(matrix) < matrix.shape[1]
    squares, vectors = eigh(matrix @ matrix.T if wide else matrix.T @ matrix, driver="evd")
    kept = squares > 1e-6 * max(squares[-1], 1e-12)
    squares, axes = squares[kept], vectors.T[kept]
    if wide:
        axes = axes @ matrix / np.sqrt(squares)[:, None]
    spare = (0, -len(squares) % 4)
    return np.pad(squares, spare), np.ascontiguousarray(np.pad(axes, (spare, (0, 0))))


@partial(kernel, fastmath={"reassoc", "contract"})
def _solve(
    ridge: tuple[Floats, Floats, Floats, np.float32],
    columns: Ints,
    shares: Floats,
    edges: Ints,
    limit: float,
    fit: Floats,
    shrunk: Floats,
    duals: Floats,
    max_iter: int,
) -> bool:
    """Each turn fits a ridge regression about `shrunk - duals`, and shortens groups by `limit`."""
    centre, moves = np.empty_like(fit), np.empty_like(fit)
    for _ in range(max_iter):
        centre[:], moves[:], worst = 0, 0, 0.0
        for i in range(len(columns)):
            centre[columns[i]] += shares[i] * (shrunk[i] - duals[i])
        _add_ridge_moves(*ridge, centre, moves)
        for group in range(len(edges) - 1):
            size = gaps = 0.0
            for i in range(np.uint64(edges[group]), np.uint64(edges[group + 1])):
                gap = shares[i] * moves[columns[i]] - duals[i]
                duals[i] += shrunk[i] + _RELAXATION * gap
                size, gaps = size + duals[i] ** 2, gaps + gap**2
            worst, kept = max(worst, gaps), 1 - limit / max(np.sqrt(size), limit)
            for i in range(np.uint64(edges[group]), np.uint64(edges[group + 1])):
                shrunk[i] = kept * duals[i]
                duals[i] -= shrunk[i]
        for column in range(len(fit)):
            fit[column] = centre[column] + moves[column]
        if np.sqrt(worst) <= TOLERANCE * limit:
            return True
    return False


@partial(inline, fastmath={"reassoc", "contract"})
def _add_ridge_moves(
    axes: Floats, squares: Floats, pulls: Floats, stiffness: Any, centre: Floats, moves: Floats
) -> None:
    for first in range(0, len(axes), 4):  # Four at a time, since loads are the cost.
        a, b, c, d = axes[first], axes[first + 1], axes[first + 2], axes[first + 3]
        on_a = on_b = on_c = on_d = np.float32(0)
        for i in range(len(centre)):
            on_a, on_b = on_a + a[i] * centre[i], on_b + b[i] * centre[i]
            on_c, on_d = on_c + c[i] * centre[i], on_d + d[i] * centre[i]
        on_a = (pulls[first] - squares[first] * on_a) / (squares[first] + stiffness)
        on_b = (pulls[first + 1] - squares[first + 1] * on_b) / (squares[first + 1] + stiffness)
        on_c = (pulls[first + 2] - squares[first + 2] * on_c) / (squares[first + 2] + stiffness)
        on_d = (pulls[first + 3] - squares[first + 3] * on_d) / (squares[first + 3] + stiffness)
        for i in range(len(centre)):
            moves[i] += on_a * a[i] + on_b * b[i] + on_c * c[i] + on_d * d[i]
