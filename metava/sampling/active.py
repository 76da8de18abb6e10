"""Active learning, after Gweon and Li (2021): label where bagged trees disagree most."""

import numpy as np
import pandas as pd
from sklearn.ensemble import RandomForestRegressor

from metava._types import Floats, Ints
from metava.errors import whole_number
from metava.sampling import stratified
from metava.sampling.space import encode

TREES = 50
POOL = 50
"""A round chooses among this many random contracts for each label of the budget."""


def sample(
    features: pd.DataFrame,
    size: int,
    rng: np.random.Generator,
    *,
    labels: pd.DataFrame,
    rounds: int = 4,
) -> Ints:
    """The next of `rounds` equal batches. The first is random, and stratified by product."""
    batch = min(-(-size // whole_number("rounds", rounds, 2, 10**6)), size - len(labels))
    if not len(labels):
        return stratified.sample(features, batch, rng)
    known = labels.index.to_numpy()
    pool = rng.permutation(np.delete(np.arange(len(features)), known))[: POOL * size]
    points = encode(features.iloc[np.r_[known, pool]]).dummies()
    doubt = _disagreement(points[: len(known)], labels.to_numpy(float), points[len(known) :], rng)
    # In proportion to the doubt: the most doubtful contracts are alike, and teach the same thing.
    waits = rng.exponential(size=len(pool)) / (doubt + 1e-12)
    return pool[np.argsort(waits)[:batch]]


def _disagreement(known: Floats, values: Floats, pool: Floats, rng: np.random.Generator) -> Floats:
    """The trees' variance at each point of the pool, added over the standardised targets."""
    spread = values.std(axis=0)
    values = (values - values.mean(axis=0)) / np.where(spread > 0, spread, 1)
    # Many splits tie, so a label's last digits would otherwise decide the trees.
    values = np.rint(values * 64) / 64
    forest = RandomForestRegressor(TREES, random_state=int(rng.integers(2**32)))
    forest.fit(known, values[:, 0] if values.shape[1] == 1 else values)
    pool = pool.astype(np.float32)
    mean = forest.predict(pool)
    squares = sum(np.square(tree.predict(pool) - mean) for tree in forest.estimators_)
    return np.reshape(squares, (len(pool), -1)).sum(axis=1) / TREES
