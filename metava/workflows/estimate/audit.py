"""Intervals for metamodels that have none of their own, from their errors on held-out contracts."""

import itertools
import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from metava._types import Bools, Floats, Ints
from metava.errors import MetavaWarning
from metava.models.two_fidelity.traits import describe
from metava.portfolio.table import results_frame
from metava.workflows.estimate.result import Estimation, Workload
from metava.workflows.totals import ALL, interval_table

AUDIT_SIZE = 200
FOLDS = 5
_FEWEST = 5  # Held-out contracts that can speak for a product.


class Errors(NamedTuple):
    """Held-out contracts' products, sizes, and estimates less their full values."""

    products: list[str]
    sizes: Floats
    errors: Floats


def audit(result: Estimation, work: Workload, seed: int) -> None:
    """Fill in `held_out` by valuing a random sample of the other contracts."""
    engine, contracts, threads = work.engine, work.contracts, work.compute.threads
    others = np.setdiff1d(np.arange(len(contracts)), result.representatives)
    rows = np.sort(np.random.default_rng([seed, 1]).permutation(others)[:AUDIT_SIZE])
    predicted = result.values[result.model.targets_].iloc[rows]
    simulated = engine.value(contracts.iloc[rows], threads=threads).values.set_index(rows)
    result.held_out = {"predicted": predicted, "simulated": simulated[predicted.columns]}
    result.details["audit"] = len(rows)


def cross_validate(result: Estimation, contracts: pd.DataFrame, seed: int) -> None:
    """Fill in `held_out` by refitting without each fifth of the representatives in turn."""
    from sklearn.base import clone

    rows = result.representatives
    labels = result.values[result.model.targets_].iloc[rows]
    predicted = labels.copy()
    fold = np.random.default_rng(seed).permutation(len(rows)) % FOLDS
    with warnings.catch_warnings(action="ignore", category=MetavaWarning):
        for out in (fold == number for number in range(FOLDS)):
            model = clone(result.model).fit(contracts.iloc[rows[~out]], labels[~out], contracts)
            predicted[out] = model.predict(contracts.iloc[rows[out]])
    result.held_out = {"predicted": predicted, "simulated": labels}


def add_intervals(result: Estimation, work: Workload) -> None:
    """Fill in the totals, from the model's own errors or else from `held_out`."""
    model, known, rows = result.model, result.representatives, None
    if not model.knows_its_error:
        errors = result.held_out["predicted"] - result.held_out["simulated"]
        rows, sample = errors.index.to_numpy(), work.contracts.iloc[errors.index]
        result.errors = Errors(list(sample["productType"]), _sizes(sample, work), errors.to_numpy())
    result.totals = metamodel_totals(work, model, result.values, known, result.errors, rows)
    result.values = add_uncertainty(result.values, model, work.contracts, known)


def add_uncertainty(
    values: pd.DataFrame, model: Any, contracts: pd.DataFrame, known: Ints
) -> pd.DataFrame:
    """`values` with each contract's standard errors, where the model gives them."""
    if not model.knows_its_error:
        return values
    se = model.predict_sd(contracts)
    se[known] = 0
    return results_frame(contracts, values[model.targets_].to_numpy(), model.targets_, se)


def metamodel_totals(
    work: Workload,
    model: Any,
    values: pd.DataFrame,
    known: Ints,
    seen: Errors | None,
    held_out: Ints | None = None,
) -> pd.DataFrame:
    """Totals by product or group, and column. The `known` contracts have labels, and so no error.

    `held_out` has the rows behind the errors `seen`, if they are of these contracts.
    """
    contracts, groups = work.contracts, work.groups
    columns, sizes = model.targets_, _sizes(contracts, work)
    sizes[known] = 0
    products = contracts["productType"].array.remove_unused_categories()
    parts = {ALL: np.ones(len(contracts), bool)} | {p: products == p for p in products.categories}
    numbers, sums, freedom = values[columns].to_numpy(), [], []
    errors: list[Floats] = []
    for name, members in itertools.chain(parts.items(), groups.members()):
        sums.append(numbers[members].sum(axis=0))
        unknown = members & (sizes > 0)
        if seen is None or not unknown.any():
            errors.append(model.total_se(contracts[unknown]) if unknown.any() else 0 * sums[-1])
            freedom.append(np.inf)
            continue
        if name in parts:
            own = np.array([name in (ALL, product) for product in seen.products])
        else:
            own = np.zeros(len(seen.sizes), bool) if held_out is None else members[held_out]
        errors.append(_total_error(seen, own, sizes[unknown]))
        freedom.append(max(len(own) // len(parts) if name in parts else own.sum() - 1, 4))
    names = [*parts, *groups.keys]
    return interval_table(names, columns, np.array(sums), np.array(errors), np.c_[freedom])


def _total_error(seen: Errors, own: Bools, sizes: Floats) -> Floats:
    """The bias seen in `own` errors, the doubt about it, and the scatter of the contracts."""
    if own.sum() < _FEWEST:  # Nothing says that these contracts' errors are not all of one sign.
        typical = np.sqrt(np.square(seen.errors).sum(axis=0) / np.square(seen.sizes).sum())
        return typical * sizes.sum()
    errors, weights = seen.errors[own], seen.sizes[own]
    bias = errors.sum(axis=0) / weights.sum()
    scatter = np.square(errors - np.outer(weights, bias)).sum(axis=0) * own.sum() / (own.sum() - 1)
    shared = (bias**2 + scatter / weights.sum() ** 2) * sizes.sum() ** 2
    return np.sqrt(shared + scatter * np.square(sizes).sum() / np.square(weights).sum())


def _sizes(contracts: pd.DataFrame, work: Workload) -> Floats:
    simulation = work.engine.simulation
    return describe(contracts, simulation.market, ["fmv"], simulation.catalogue).size
