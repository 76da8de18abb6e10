"""A linear model with pairwise interactions, chosen by the overlapped group lasso (Gan, 2018)."""

from itertools import combinations, product
from typing import Any, Self

import numpy as np
from sklearn.utils import check_random_state

from metava._types import Floats, Ints
from metava.errors import warn
from metava.models.regressors.group_lasso import GroupLasso, Members
from metava.models.regressors.linear import Regressor, with_intercept

PENALTIES = np.geomspace(1, 2e-3, 19, dtype=np.float32)
"""The penalties tried, as shares of the least one that leaves only the intercept."""
PATIENCE = 2
"""The search stops after this many penalties in a row that gain under 0.5% in cross-validation."""
MAX_INTERACTING = 30
"""With more variables, only those most correlated with the responses interact."""


class InteractionLasso(Regressor):
    """Main effects and pairwise interactions, with the penalty chosen by cross-validation.

    Neighbouring 0/1 columns that exclude each other are read as the dummies of one category. An
    interaction enters or leaves as a group, for all of a category's levels, and brings its main
    effects with it.

    Attributes:
        coef_: For each response, the matrix B of the prediction u'Bu, where u is
            `[1, *X] @ expansion_`: a one, the standardised numbers and the levels' indicators.
    """

    fits_targets_together = True
    stored = ("n_features_in_", "expansion_", "coef_")

    def __init__(self, *, folds: int = 5, max_iter: int = 2000, random_state: Any = None) -> None:
        self.folds = folds
        self.max_iter = max_iter
        self.random_state = random_state

    def fit(self, X: Any, y: Any) -> Self:
        X, y = self._training_data(X, y, multi_output=True, ensure_min_samples=2)
        responses = y.reshape(len(y), -1)
        spread = np.where(responses.std(axis=0) > 0, responses.std(axis=0), 1.0)
        standard = (responses - responses.mean(axis=0)) / spread
        self.expansion_, variables = _expansion(X)
        terms = with_intercept(X) @ self.expansion_
        pairs, groups = _groups(variables, _interacting(variables, terms, standard))
        distinct, columns = np.unique(np.sort(pairs), axis=0, return_inverse=True)
        left, right = distinct.T
        design = terms[:, left] * terms[:, right]
        sizes = np.sqrt(np.bincount(groups, design.var(axis=0)[columns] * len(y)))[groups]
        members = Members(columns, 1 / np.where(sizes < 1e-9, np.inf, sizes), groups)
        slopes = self._cross_validate(design, members, standard) * spread
        coef = np.zeros((terms.shape[1], terms.shape[1], responses.shape[1]))
        coef[left, right] = slopes
        coef[0, 0] += (responses - design @ slopes).mean(axis=0)
        self.coef_ = coef.reshape(coef.shape[:2] + y.shape[1:])
        return self

    def predict(self, X: Any) -> Floats:
        terms = with_intercept(self._new_data(X)) @ self.expansion_
        return np.einsum("nj...,nj->n...", np.tensordot(terms, self.coef_, 1), terms)

    def _cross_validate(self, design: Floats, members: Members, responses: Floats) -> Floats:
        """The coefficients on all rows, at each response's best penalty: (columns, responses)."""
        rows, count = responses.shape
        fold = check_random_state(self.random_state).permutation(rows) % self.folds
        left_out = [fold == number for number in range(min(self.folds, rows))]
        lassos = [GroupLasso(design[~out], members, responses[~out]) for out in left_out]
        whole = GroupLasso(design, members, responses)
        least, waited, best = np.full(count, np.inf), np.zeros(count, int), np.zeros(count, int)
        for self.n_iter_, share in enumerate(PENALTIES, 1):
            searching, loss = np.flatnonzero(waited < PATIENCE), np.zeros(count)
            if not len(searching):
                break
            for lasso, out in zip(lassos, left_out, strict=True):
                penalties = share * whole.greatest * np.sqrt(1 - out.mean())
                for response in searching.tolist():
                    lasso.solve(response, penalties[response], self.max_iter)
                loss += ((lasso.predict(design[out]) - responses[out]) ** 2).sum(axis=0)
            better = (loss < 0.995 * least) & (waited < PATIENCE)
            least[better], best[better] = loss[better], self.n_iter_
            waited = np.where(better, 0, waited + 1)
        settled = np.ones(count, bool)
        for response in range(count):
            for penalty in PENALTIES[1 : best[response]] * whole.greatest[response]:
                settled[response] = whole.solve(response, penalty, self.max_iter)
        if not settled.all():
            warn("The lasso did not converge. Raise max_iter, or use another model.")
        return whole.coefficients


def _categories(X: Floats) -> list[list[int]]:
    """Runs of 0/1 columns of which no row has two."""
    runs: list[list[int]] = []
    for column in np.flatnonzero(((X == 0) | (X == 1)).all(axis=0)).tolist():
        if runs and runs[-1][-1] == column - 1 and X[:, [*runs[-1], column]].sum(axis=1).max() <= 1:
            runs[-1].append(column)
        else:
            runs.append([column])
    return runs


def _expansion(X: Floats) -> tuple[Floats, list[list[int]]]:
    """The matrix that takes `[1, *X]` to the terms, and each variable's terms."""
    one, *units = np.eye(X.shape[1] + 1)
    categories = _categories(X)
    dummies = {column for run in categories for column in run}
    blocks = [
        [(unit - values.mean() * one) / (values.std() if np.ptp(values) else np.inf)]
        for column, (unit, values) in enumerate(zip(units, X.T, strict=True))
        if column not in dummies
    ]
    for run in categories:
        levels = [units[column] for column in run]
        blocks.append([one - sum(levels), *levels])
    ends = np.cumsum([1, *map(len, blocks)])
    variables = [
        list(range(end - len(block), end)) for block, end in zip(blocks, ends[1:], strict=True)
    ]
    return np.column_stack([one, *(term for block in blocks for term in block)]), variables


def _interacting(variables: list[list[int]], terms: Floats, responses: Floats) -> list[list[int]]:
    strength = ((terms.T @ responses) ** 2).sum(axis=1) / np.maximum((terms**2).sum(axis=0), 1)
    return sorted(sorted(variables, key=lambda own: -strength[own].sum())[:MAX_INTERACTING])


def _groups(variables: list[list[int]], interacting: list[list[int]]) -> tuple[Ints, Ints]:
    """For each member of a group: the two terms that it multiplies, and its group."""
    groups = [list(product(own, [0])) for own in variables]
    for first, second in combinations(interacting, 2):
        # A category's indicators add up to one, so products with them span the other's main effect.
        left, right = ([0, *own] if len(own) == 1 else own for own in (first, second))
        groups.append([pair for pair in product(left, right) if pair != (0, 0)])
    members = np.array([(*pair, number) for number, group in enumerate(groups) for pair in group])
    return members[:, :2], members[:, 2]
