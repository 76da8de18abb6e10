"""A metamodel's totals, with intervals from its own errors or from those seen in an audit."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from metava._types import Bools, Floats, Ints
from metava.engine import Simulation
from metava.engine.contract.terms import has_matured
from metava.estimators.metamodel.fitting import Predicted
from metava.estimators.totals import ALL, interval_table
from metava.estimators.work import Workload
from metava.models.two_fidelity.traits import Traits, describe

_FEWEST = 5  # Held-out contracts that can speak for a product.


class Errors(NamedTuple):
    """Held-out contracts' products, sizes, estimates less their full values, and main `Traits`.

    `weights` are the numbers of other contracts that they stand for. None makes them equal. With no
    contracts at all, not even a model's own errors are to be trusted.
    """

    products: list[str]
    sizes: Floats
    errors: Floats
    variables: Floats | None = None  # Earlier releases saved none.
    weights: Floats | None = None


def metamodel_totals(predicted: Predicted, work: Workload, seen: Errors | None) -> pd.DataFrame:
    """Totals by product or group, and column. The contracts with labels have no error."""
    model, contracts = predicted.model, predicted.contracts
    numbers, traits = predicted.values.to_numpy(), traits_of(contracts, work.engine.simulation)
    sizes = traits.size.copy()
    sizes[predicted.known] = 0
    parts = {ALL: np.arange(len(sizes))} | traits.by_product()
    names, members = [*parts, *work.groups.keys], [*parts.values(), *work.groups.members()]
    sums = np.array([numbers[rows].sum(axis=0) for rows in members])
    unknown = [rows[sizes[rows] > 0] for rows in members]
    if model.knows_its_error and (seen is None or len(seen.sizes)):
        if hasattr(model, "total_ses"):
            se = model.total_ses(contracts, unknown)
        else:  # A user's model need only have `total_se`.
            se = [model.total_se(contracts.iloc[r]) if len(r) else 0 * sums[0] for r in unknown]
        return interval_table(names, model.targets_, sums, np.array(se), np.inf)
    if seen is None or not len(seen.sizes):  # Nothing has measured the error.
        se = np.where([[len(rows)] for rows in unknown], np.nan, 0 * sums)
        return interval_table(names, model.targets_, sums, se, np.inf)
    owns = [np.isin(seen.products, name) | (name == ALL) for name in parts]
    # Errors have heavy tails, so even the whole has fewer degrees of freedom than contracts.
    freedom = [len(seen.sizes) // (len(parts) if name != ALL else 4) for name in parts]
    if work.groups.keys:
        stand_ins = _nearest(seen, traits)
        owns += [np.isin(stand_ins, rows) for rows in members[len(parts) :]]
        freedom += [own.sum() - 1 for own in owns[len(parts) :]]
    se = [_total_error(seen, own, sizes[rows]) for own, rows in zip(owns, unknown, strict=True)]
    return interval_table(names, model.targets_, sums, np.array(se), np.c_[freedom].clip(4))


def _nearest(seen: Errors, traits: Traits) -> Ints:
    """The row most like each held-out contract, whose groups it speaks for; or -1 if none is.

    That is the contract itself, if it is here unchanged, and is always of its product.
    """
    from scipy.spatial import KDTree

    theirs = np.log1p(seen.sizes)[:, None]
    if seen.variables is not None:
        theirs = np.c_[theirs, seen.variables]
    ours = np.c_[np.log1p(traits.size), traits.variables][:, : theirs.shape[1]]
    spread, nearest = ours.std(axis=0) + 1e-9, np.full(len(theirs), -1)
    for name, rows in traits.by_product().items():
        own = np.isin(seen.products, name)
        nearest[own] = rows[KDTree(ours[rows] / spread).query(theirs[own] / spread)[1]]
    return nearest


def _total_error(seen: Errors, own: Bools, sizes: Floats) -> Floats:
    """The bias seen in `own` errors, the doubt about it, and the scatter of the contracts."""
    if not len(sizes):
        return np.zeros(seen.errors.shape[1])
    shares = np.ones(len(own)) if seen.weights is None else seen.weights
    errors, weights = seen.errors * shares[:, None], seen.sizes * shares
    if own.sum() < _FEWEST:  # Nothing says that these contracts' errors are not all of one sign.
        typical = np.sqrt(np.square(errors).sum(axis=0) / np.square(weights).sum())
        return typical * sizes.sum()
    errors, weights = errors[own], weights[own]
    bias = errors.sum(axis=0) / weights.sum()
    scatter = np.square(errors - np.outer(weights, bias)).sum(axis=0) * own.sum() / (own.sum() - 1)
    shared = (bias**2 + scatter / weights.sum() ** 2) * sizes.sum() ** 2
    return np.sqrt(shared + scatter * np.square(sizes).sum() / np.square(weights).sum())


def traits_of(contracts: pd.DataFrame, simulation: Simulation) -> Traits:
    """A matured contract is known to be worth 0, so it has no size."""
    traits = describe(contracts, simulation.market, ["fmv"], simulation.catalogue)
    return traits._replace(size=traits.size * ~has_matured(contracts, simulation.convention))
