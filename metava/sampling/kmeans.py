"""scikit-learn's k-means."""

import warnings

import numpy as np
import pandas as pd
from sklearn.cluster import KMeans
from sklearn.exceptions import ConvergenceWarning
from threadpoolctl import threadpool_limits

from metava._types import Ints
from metava.sampling.space import euclidean_points, nearest_to_centres

ITERATIONS = 50


def sample(features: pd.DataFrame, size: int, rng: np.random.Generator) -> Ints:
    """The contracts nearest the centres of `size` clusters, from one k-means++ start."""
    points = euclidean_points(features)
    kmeans = KMeans(size, n_init=1, max_iter=ITERATIONS, random_state=int(rng.integers(2**32)))
    # Threads would add up their sums in the order they finish, and so blur the seed.
    with threadpool_limits(1), warnings.catch_warnings():
        # It warns when duplicates make centres coincide; those still get a contract each.
        warnings.simplefilter("ignore", ConvergenceWarning)
        kmeans.fit(points.astype(np.float32))
    return nearest_to_centres(points, kmeans.cluster_centers_)
