"""A random sample, stratified by product."""

import numpy as np
import pandas as pd

from metava._types import Ints


def sample(features: pd.DataFrame, size: int, rng: np.random.Generator) -> Ints:
    """Each `productType` gets its share of `size`, rounded up or down at random.

    Every contract has the same chance, so the sample's mean is unbiased for the portfolio's.
    """
    count = len(features)
    if "productType" not in features:
        return rng.choice(count, size, replace=False)
    products, _ = pd.factorize(features["productType"], use_na_sentinel=False)
    reached = (np.bincount(products).cumsum() * size + rng.integers(count)) // count
    quotas = enumerate(np.diff(reached, prepend=0))
    parts = [rng.choice(np.flatnonzero(products == p), quota, replace=False) for p, quota in quotas]
    return np.concatenate(parts)
