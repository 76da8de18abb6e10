"""Whether the pathwise Greeks see all the jumps in a product's rules. Bumps always do."""

from dataclasses import replace
from itertools import compress, product

import numpy as np
import pandas as pd

from metava.engine.contract.rules import BAND
from metava.engine.simulation import Simulation
from metava.engine.valuation import Engine
from metava.greeks import DELTA, RHO, kind_of
from metava.portfolio.catalogue import Behaviour, Catalogue
from metava.portfolio.table import fund_values

TOLERANCE = 0.015
"""With a larger gap, a product's Greeks are bumped."""
_PATHS, _CONTRACTS, _VALUES = 4096, 12, 6


def may_jump(catalogue: Catalogue) -> set[str]:
    """The products whose jumps the ramps of `rules.py` may not smooth.

    A user's rules can be anything. And a pro-rata base goes with the account if a partial
    withdrawal empties that, but stays whole if a fee on a base has just done so. A steep
    curve of lapses or exercise is as good as a jump.
    """
    each = catalogue.of([*catalogue])
    racing = (each.partial > 0) & (each.fee_on_base | each.death_fee_on_base)
    steep = {name for name in catalogue if _is_steep(catalogue.behaviour, name)}
    return steep.union(compress(catalogue, racing), *(rule.products for rule in catalogue.rules))


def _is_steep(behaviour: Behaviour, name: str) -> bool:
    curves = behaviour.lapse_of(name), behaviour.exercise_of(name)
    return any((np.diff(curve.moneyness) < BAND).any() for curve in curves if curve)


def some_of_each(contracts: pd.DataFrame, own: list[str]) -> pd.DataFrame:
    """A few of each product, whatever the order of the rows, and of each way through its rules.

    Those ways depend on the `own` columns, and on the dates.
    """
    order = pd.util.hash_pandas_object(contracts["recordID"].astype(str), index=False).argsort()
    table = contracts.iloc[order].reset_index(drop=True)

    def first(rows: pd.DataFrame, count: int) -> pd.Index:
        return rows.groupby("productType", observed=True).head(count).index

    kept = [first(table, _CONTRACTS)]
    kept += [first(table.drop_duplicates(["productType", name]), _VALUES) for name in own]
    for name, rising in product([*own, "birthDate", "issueDate", "matDate"], (True, False)):
        kept.append(first(table.sort_values(name, ascending=rising, kind="stable"), 1))
    return table.iloc[np.unique(np.concatenate(kept))]


def gaps_to_bumps(sample: pd.DataFrame, simulation: Simulation) -> dict[str, float]:
    """By product: how far its pathwise deltas or rhos are from bumped ones, as a share of those."""
    paths = simulation.paths if simulation.scenarios else _PATHS
    # Noise counts as a gap too, so one seed decides for every run.
    trial = replace(simulation, paths=paths, stream="sobol", seed=0, extra=())
    pathwise, bumped = (
        Engine(replace(trial, greeks=greeks)).value(sample).values
        for greeks in ("pathwise", "bump")
    )
    products, shares = sample["productType"].astype(str).to_numpy(), []
    # A small contract speaks for its kind as much as a large one.
    money = sample["survivorShip"] * (fund_values(sample).sum(axis=1) + sample["gbAmt"] + 1)
    for kind in (DELTA, RHO):
        columns = [name for name in bumped if kind_of(name) is kind]
        gaps, sizes = (
            (np.abs(table).sum(axis=1) / money.to_numpy()).groupby(products).sum()
            for table in (pathwise[columns] - bumped[columns], bumped[columns])
        )
        shares.append(gaps / (sizes + 1e-12))
    return dict(pd.concat(shares, axis=1).max(axis=1))
