"""`metava select`: the representatives to value in another engine."""

from typing import Unpack

import numpy as np
import pandas as pd

from metava import sampling
from metava.errors import whole_number
from metava.estimators.representatives import begin
from metava.io.inforce.chunks import Portfolio, Reading, carry, read_chunks
from metava.io.inforce.column_map import marked
from metava.portfolio.controls import whole_of
from metava.portfolio.layouts import dataset_layout
from metava.sampling import random_part
from metava.workflows.estimate.job import DEFAULT_SIZE
from metava.workflows.settings import (
    KeepKeywords,
    accepts_keywords,
    catalogue_of,
    pick,
)
from metava.workflows.totals import Results, as_table


@as_table
@accepts_keywords
def select(
    portfolio: Portfolio,
    *,
    size: int = DEFAULT_SIZE,
    sampler: str | sampling.Sampler = "tfcm",
    design_seed: int = 0,
    **keywords: Unpack[KeepKeywords],
) -> Results:
    """Choose representative contracts to value in your own engine, for `metava.estimate` to fit.

    Returns their rows, as a DataFrame laid out as an in-force file. Of 80 or more, a quarter are
    drawn at random and not by the sampler. `metava.estimate` finds those among the labels, and
    measures a general regressor's error on them. A sampler's weights are in `standsFor`.

    Args:
        size: How many to choose.
        sampler: A name in `metava.sampling.SAMPLERS`, an import path or a function.
        design_seed: Seeds the selection.
        **keywords: Those of `metava.read_portfolio`.

    Examples:
        Half of the contracts are valued, and give the total, in millions:

        >>> import metava
        >>> chosen = metava.select("data/inforce.csv", size=95, sampler="random")
        >>> labels = metava.value(chosen)[["recordID", "fmv"]]  # Or your own engine's.
        >>> guess = metava.estimate("data/inforce.csv", labels=labels)
        >>> len(chosen), len(guess), round(guess["fmv"].sum().item() / 1e6, 1)
        (95, 190, 13.8)
    """
    sampling.registry.refuse_rounds(
        sampler, "Use it in `estimate` or `benchmark`, which value them, or choose another sampler."
    )
    whole_number("size", size, 1, 10**9)
    whole_number("design seed", design_seed, 0, 2**32 - 1)
    reading, catalogue = pick(Reading, keywords), catalogue_of(keywords)
    chunks = read_chunks(portfolio, reading, catalogue=catalogue, rows=None)
    contracts = chunks.whole()
    drawn = random_part.size_of(size) if size <= len(contracts) else 0
    rounds = begin(contracts, size - drawn, sampler, design_seed, catalogue)
    rows = rounds.ask(pd.DataFrame())
    rows = np.union1d(rows, random_part.draw(contracts, rows, drawn, design_seed)[0])
    chosen = chunks.as_given(dataset_layout(contracts.iloc[rows])).reset_index(drop=True)
    chosen = carry(marked(chosen, reading.columns), chunks.kept.iloc[rows])
    if rounds.weights is not None:  # The random part stands for no other contract.
        weights = pd.Series(rounds.weights, rounds.rows).reindex(rows, fill_value=0)
        chosen["standsFor"] = weights.to_numpy()
    return Results(chosen, {"control_totals": whole_of(chunks.controls), "at_random": drawn})
