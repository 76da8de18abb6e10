"""scikit-learn's random forest, with its trees kept as plain arrays."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from sklearn.ensemble import RandomForestRegressor

from metava._types import Floats, Ints
from metava.lanes.jit import kernel
from metava.models.regressors.linear import Regressor


@dataclass(kw_only=True, eq=False, repr=False)
class RandomForest(Regressor):
    """`RandomForestRegressor`, in a form that can be saved without pickle.

    The nodes of all trees are in one list. A row goes to a node's second child if its feature, in
    single precision, is above the threshold. A leaf is both of its own children.

    Attributes:
        roots_, depths_: (trees,).
        children_: (nodes, 2).
        features_, thresholds_, values_: (nodes,).
    """

    stored = (
        "n_features_in_",
        "roots_",
        "depths_",
        "children_",
        "features_",
        "thresholds_",
        "values_",
    )

    n_estimators: int = 100
    max_features: float = 1.0
    min_samples_leaf: int = 1
    random_state: Any = None

    def fit(self, X: Any, y: Any) -> Self:
        self.grow(X, y)
        return self

    def grow(self, X: Any, y: Any, *, out_of_bag: bool = False) -> Floats:
        """Fit. With `out_of_bag`, give each row's prediction by the trees that did not see it."""
        X, y = self._training_data(X, y)
        # scikit-learn does not split a node whose variance is under 2e-16, whatever the unit.
        unit = 2.0 ** np.frexp(y.std())[1]
        forest = RandomForestRegressor(**self.get_params(), oob_score=out_of_bag).fit(X, y / unit)
        trees = [member.tree_ for member in forest.estimators_]
        sizes = [tree.node_count for tree in trees]
        self.roots_ = np.cumsum([0, *sizes[:-1]])
        self.depths_ = np.array([tree.max_depth for tree in trees])
        left, right, features, self.thresholds_, values = (
            np.concatenate([getattr(tree, name) for tree in trees])
            for name in ("children_left", "children_right", "feature", "threshold", "value")
        )
        children = np.array([left, right]) + self.roots_.repeat(sizes)
        self.children_ = np.where(left < 0, np.arange(len(left)), children).T.astype(np.int32)
        self.features_, self.values_ = features.clip(0).astype(np.int32), values.ravel() * unit
        return forest.oob_prediction_ * unit if out_of_bag else np.empty(0)

    def predict(self, X: Any) -> Floats:
        rows = np.ascontiguousarray(self._new_data(X), dtype=np.float32)
        # The kernel checks no bounds, and the trees may have come from a damaged file.
        count = len(self.values_)
        roots = self.roots_.clip(0, count - 1).astype(np.uint32)
        children = self.children_.reshape(2 * count).clip(0, count - 1).astype(np.uint32)
        features = self.features_.reshape(count).clip(0, rows.shape[1] - 1).astype(np.uint32)
        nodes = children, features, self.thresholds_.reshape(count), self.values_
        depths = self.depths_.reshape(len(roots)).clip(0, count)
        return _add_leaves(rows, roots, depths, *nodes) / len(roots)


@kernel
def _add_leaves(
    rows: Floats,
    roots: Ints,
    depths: Ints,
    children: Ints,
    features: Ints,
    thresholds: Floats,
    values: Floats,
) -> Floats:
    """A tile of rows goes down a tree level by level, so no step waits for the one before."""
    sums = np.zeros(len(rows))
    for start in range(0, len(rows), 128):
        tile, total = rows[start : start + 128], sums[start : start + 128]
        nodes = np.empty(len(tile), np.uint32)
        for tree in range(len(roots)):
            nodes[:] = roots[tree]
            for _ in range(depths[tree]):
                for row in range(len(tile)):
                    node = nodes[row]
                    above = tile[row, features[node]] > thresholds[node]
                    nodes[row] = children[np.uint64(2 * node + above)]
            for row in range(len(tile)):
                total[row] += values[nodes[row]]
    return sums
