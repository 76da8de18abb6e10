"""Running a sampler on a portfolio, and labelling the rows of one that works in rounds."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from metava._types import Floats, Ints
from metava.estimators.work import Stopwatch
from metava.models.features import design_features
from metava.portfolio.catalogue import Catalogue
from metava.sampling import registry
from metava.sampling.rounds import Rounds
from metava.sampling.weighted import money_of


class Selection(NamedTuple):
    """The representatives' rows in rising order, with any weights, and any labels made so far."""

    rows: Ints
    weights: Floats | None = None
    labels: pd.DataFrame | None = None


def begin(
    contracts: pd.DataFrame,
    size: int,
    sampler: Any,
    seed: int,
    catalogue: Catalogue,
    features: Callable[[pd.DataFrame], pd.DataFrame] | None = None,
) -> Rounds:
    """A selection of `size` contracts, by default on the literature's features."""
    if sampler == "random":  # It looks only at the product, and the rest take a while to build.
        return registry.start(contracts[["productType"]], size, sampler, seed, None)
    table = features(contracts) if features else design_features(contracts, catalogue)
    return registry.start(table, size, sampler, seed, money_of(contracts))


def complete(
    rounds: Rounds, label: Callable[[Ints], pd.DataFrame], targets: Sequence[str], clock: Stopwatch
) -> Selection:
    """Ask until the sampler is done. Rows are labelled only if it is to see their `targets`."""
    labels, shown = None, pd.DataFrame(columns=targets, dtype=float)
    while True:
        with clock("selection"):
            rows = rounds.ask(shown)
        if not len(rows):
            break
        if rounds.needs_labels:
            labels = pd.concat([labels, label(rows)], ignore_index=True)
            shown = labels[list(targets)]
    order = np.argsort(rounds.rows)
    weights = None if rounds.weights is None else rounds.weights[order]
    return Selection(rounds.rows[order], weights, None if labels is None else labels.iloc[order])
