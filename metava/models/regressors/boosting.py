"""scikit-learn's gradient boosting, with its trees kept as plain arrays."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from sklearn.ensemble import GradientBoostingRegressor

from metava._types import Floats, Ints
from metava.lanes.jit import kernel
from metava.models.regressors.linear import Regressor


@dataclass(kw_only=True, eq=False, repr=False)
class BoostedTrees(Regressor):
    """`GradientBoostingRegressor`, in a form that can be saved without pickle.

    Each tree is stored complete, level by level: node i has the children 2i + 1 and 2i + 2, and a
    row goes to the second if its feature, in single precision, is above the threshold.

    Attributes:
        features_, thresholds_: (trees, 2 ** depth - 1).
        leaves_: What each leaf adds to `baseline_`: (trees, 2 ** depth).
    """

    stored = ("n_features_in_", "baseline_", "features_", "thresholds_", "leaves_")

    n_estimators: int = 400
    learning_rate: float = 0.05
    max_depth: int = 4
    subsample: float = 0.5
    min_samples_leaf: int = 3
    random_state: Any = None

    def fit(self, X: Any, y: Any) -> Self:
        X, y = self._training_data(X, y, ensure_min_samples=2)
        booster = GradientBoostingRegressor(**self.get_params()).fit(X, y)
        trees = [_complete(stage[0].tree_, self.max_depth) for stage in booster.estimators_]
        self.features_, self.thresholds_, leaves = map(np.array, zip(*trees, strict=True))
        self.leaves_ = self.learning_rate * leaves
        self.baseline_ = float(y.mean())
        return self

    def predict(self, X: Any) -> Floats:
        columns = np.ascontiguousarray(self._new_data(X).T, dtype=np.float32)
        # The kernel checks no bounds, and the trees may have come from a damaged file.
        features = self.features_.clip(0, len(columns) - 1)
        trees, inner = features.shape
        thresholds = self.thresholds_.reshape(trees, inner)
        leaves = self.leaves_.reshape(trees, inner + 1)
        return self.baseline_ + _add_leaves(columns, features, thresholds, leaves)


def _complete(tree: Any, depth: int) -> tuple[Ints, Floats, Floats]:
    """A leaf above the last level is repeated on both of its sides."""
    nodes = np.zeros(1, int)
    features, thresholds = [], []
    for _ in range(depth):
        is_leaf = tree.children_left[nodes] < 0
        features.append(np.where(is_leaf, 0, tree.feature[nodes]))
        thresholds.append(np.where(is_leaf, 0.0, tree.threshold[nodes]))
        children = np.array([tree.children_left[nodes], tree.children_right[nodes]])
        nodes = np.where(is_leaf, nodes, children).T.ravel()
    return np.concatenate(features), np.concatenate(thresholds), tree.value[nodes].ravel()


@kernel
def _add_leaves(columns: Floats, features: Ints, thresholds: Floats, leaves: Floats) -> Floats:
    """Every node is put to a whole tile of rows: for shallow trees, vectors beat branches."""
    sums = np.zeros(columns.shape[1])
    inner = features.shape[1]
    for start in range(0, len(sums), 256):
        tile, total = columns[:, start : start + 256].copy(), sums[start : start + 256]
        nodes = np.empty(len(total), np.int32)
        for tree in range(len(leaves)):
            nodes[:] = 0
            for node in range(inner):
                feature, threshold = np.uint64(features[tree, node]), thresholds[tree, node]
                for row in range(len(nodes)):
                    child = np.int32(2 * node + 1) + np.int32(tile[feature, row] > threshold)
                    nodes[row] = child if nodes[row] == np.int32(node) else nodes[row]
            for row in range(len(nodes)):
                total[row] += leaves[tree, np.uint64(nodes[row] - inner)]
    return sums
