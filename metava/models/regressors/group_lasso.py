"""The group lasso, solved for many responses and cross-validation folds at once."""

import numpy as np
from scipy.sparse import csr_array

from metava._types import Bools, Floats, Ints

TOLERANCE = 0.05
"""A fit ends when no group breaks its optimality condition by this share of the penalty."""
_CHECK_EVERY = 10


class GroupLasso:
    """Minimises |y - intercept - X b|² / 2 + penalty * (the sum of the groups' norms of b).

    The method is accelerated proximal gradient descent, restarted when it overshoots. Single
    precision is ample, as `TOLERANCE` is, for a model whose errors are of several per cent.

    Args:
        design: (rows, columns).
        groups: The group of each column, counted from 0.
    """

    def __init__(self, design: Floats, groups: Ints) -> None:
        self.design = (design - design.mean(axis=0)).astype(np.float32)
        self.groups = groups
        self.members = csr_array((np.ones(len(groups), np.float32), (groups, range(len(groups)))))
        narrow = self.design if len(design) > len(groups) else self.design.T
        self.step = 1 / max(float(np.linalg.eigvalsh(narrow.T @ narrow)[-1]), 1e-12)

    def norms(self, coefficients: Floats) -> Floats:
        """(groups, problems), from (columns, problems)."""
        return np.sqrt(self.members @ (coefficients * coefficients))

    def errors(self, coefficients: Floats, responses: Floats, used: Bools) -> Floats:
        """Fitted less actual in every row, with the intercept that suits the rows `used`."""
        errors = self.design @ coefficients - responses
        return errors - (errors * used).sum(axis=0) / used.sum(axis=0, dtype=np.float32)

    def solve(
        self, start: Floats, responses: Floats, used: Bools, penalties: Floats, max_iter: int
    ) -> tuple[Floats, Bools]:
        """The coefficients of each problem, and whether it converged.

        Each problem is a column of `start`, `responses` and `used`, and has its own penalty.
        """
        solution, converged = start.copy(), np.zeros(len(penalties), bool)
        live = np.arange(len(penalties))
        current, ahead, momentum = start, start, np.zeros(len(live), np.float32)
        for done in range(0, max_iter, _CHECK_EVERY):
            y, rows, penalty = responses[:, live], used[:, live], penalties[live]
            for _ in range(min(_CHECK_EVERY, max_iter - done)):
                new = self._descend(ahead, y, rows, penalty)
                move, change = new - ahead, new - current
                momentum = (momentum + 1) * (np.einsum("cp,cp->p", move, change) >= 0)
                current, ahead = new, new + momentum / (momentum + 3) * change
            solution[:, live] = current
            converged[live] = self.norms(move).max(axis=0) <= TOLERANCE * self.step * penalty
            keep = ~converged[live]
            live, momentum = live[keep], momentum[keep]
            current, ahead = current.compress(keep, axis=1), ahead.compress(keep, axis=1)
            if not len(live):
                break
        return solution, converged

    def _descend(self, point: Floats, responses: Floats, used: Bools, penalty: Floats) -> Floats:
        point = point - self.design.T @ (self.errors(point, responses, used) * used * self.step)
        shrinkage = 1 - self.step * penalty / np.maximum(self.norms(point), 1e-20)
        return point * np.maximum(shrinkage, 0)[self.groups]
