"""scikit-learn's k-means."""

import warnings

import numpy as np
import pandas as pd
from sklearn.cluster import KMeans, kmeans_plusplus
from sklearn.exceptions import ConvergenceWarning
from threadpoolctl import threadpool_limits

from metava._types import Ints
from metava.compute.threads import one_blas_thread
from metava.sampling.space import euclidean_points, nearest_to_centres

ITERATIONS = 50
START_POOL = 30
"""The k-means++ start looks at this many contracts for each cluster; all would be too slow."""


def sample(features: pd.DataFrame, size: int, rng: np.random.Generator) -> Ints:
    """The contracts nearest the centres of `size` clusters, from one k-means++ start."""
    points = euclidean_points(features)
    pool = points[rng.permutation(len(points))[: START_POOL * size]]
    # Threads would add up their sums in the order they finish, and so blur the seed.
    with one_blas_thread(), threadpool_limits(1, "openmp"), warnings.catch_warnings():
        # It warns when duplicates make centres coincide; those still get a contract each.
        warnings.simplefilter("ignore", ConvergenceWarning)
        start, _ = kmeans_plusplus(pool, size, random_state=int(rng.integers(2**32)))
        kmeans = KMeans(size, init=start, n_init=1, max_iter=ITERATIONS)
        kmeans.fit(points.astype(np.float32))
    return nearest_to_centres(points, kmeans.cluster_centers_)
