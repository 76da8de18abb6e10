"""Intervals for metamodels that have none of their own, from their errors on held-out contracts."""

import warnings
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from metava._types import Bools, Floats, Ints
from metava.compute.rows import add_up, take
from metava.engine.contract.terms import has_matured
from metava.errors import MetavaWarning, noting
from metava.models.two_fidelity.traits import Traits, describe
from metava.portfolio.table import fund_values, results_frame
from metava.sampling import random_part
from metava.workflows.estimate.result import Estimation, Workload
from metava.workflows.totals import ALL, interval_table

AUDIT_SIZE = 200
FOLDS = 5
_FEWEST = 5  # Held-out contracts that can speak for a product.
_MAIN = 5  # The variables that make contracts alike: moneyness, term, volatility and age.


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


def audit(result: Estimation, work: Workload, seed: int) -> None:
    """Fill in `held_out` and `errors` by valuing a random sample of the other running contracts."""
    engine, contracts, threads = work.engine, work.contracts, work.compute.threads
    known = has_matured(contracts, engine.simulation.convention)
    known[result.representatives] = True
    count = min(AUDIT_SIZE, (~known).sum())
    rows, weights = random_part.draw(contracts, np.flatnonzero(known), count, seed)
    result.details["audit"] = len(rows)
    if not len(rows):
        return
    predicted = result.values[result.model.targets_].iloc[rows]
    simulated = engine.value(contracts.iloc[rows], threads=threads).values.set_index(rows)
    result.held_out = {"predicted": predicted, "simulated": simulated[predicted.columns]}
    errors = (predicted - simulated[predicted.columns]).to_numpy()
    # They keep their estimates, so they stand for themselves too.
    result.errors = _errors(_traits(result.inputs.iloc[rows], work), errors, 1 + weights)


def audit_labels(result: Estimation, work: Workload) -> None:
    """The same from the labels' random part, if they have one, by a fit that does not see it.

    A model that knows its error needs none, so long as the labelled contracts resemble the others.
    """
    contracts, labelled = result.inputs, result.representatives
    rows, weights = random_part.find(contracts, labelled)
    if result.model.knows_its_error:
        if not (len(rows) or _resemble(contracts, labelled, _traits(contracts, work))):
            result.errors, result.details["audit"] = Errors([], np.empty(0), np.empty((0, 0))), 0
        return
    others = np.setdiff1d(labelled, rows)
    result.details["audit"] = len(rows) * (len(others) >= 2 * FOLDS)
    if not result.details["audit"]:
        return
    values, traits = result.values[result.model.targets_], _traits(contracts, work)
    blind = _refitted(result, others).predict(contracts)
    predicted = pd.DataFrame(blind[rows], rows, values.columns)
    result.held_out = {"predicted": predicted, "simulated": values.iloc[rows]}
    # That measures the other fit's error. How far this fit is from that one is known.
    sizes, codes = traits.size.copy(), traits.product.codes
    sizes[labelled] = 0
    apart = (values.to_numpy() - blind) * (sizes > 0)[:, None]
    held = np.broadcast_to(sizes[:, None], apart.shape)
    moved, held = add_up(codes, len(traits.product.categories), apart, held)
    shifts = (moved / np.where(held > 0, held, np.inf))[codes[rows]] * traits.size[rows, None]
    errors = blind[rows] - values.to_numpy()[rows] + shifts
    result.errors = _errors(take(traits, rows), errors, weights)


def _resemble(contracts: pd.DataFrame, rows: Ints, traits: Traits) -> bool:
    """Whether they have nearly all the money's products, and are spread as the portfolio is."""
    codes = traits.product.codes
    if traits.size[~np.isin(codes, codes[rows])].sum() > 0.1 * traits.size.sum():
        return False
    cover = fund_values(contracts).sum(axis=1) / np.maximum(contracts["gbAmt"].to_numpy(), 1)
    numbers = np.c_[cover, traits.variables[:, :_MAIN]]
    deciles = np.quantile(numbers, np.linspace(0.1, 0.9, 9), axis=0)
    below = np.array(
        [[(x <= level).mean(axis=0) for level in deciles] for x in (numbers, numbers[rows])]
    )
    # Clustering leaves gaps of up to a quarter, and chance a few times the root.
    return bool(np.ptp(below, axis=0).max() < 0.3 + 1 / np.sqrt(len(rows)))


def _errors(traits: Traits, errors: Floats, weights: Floats) -> Errors:
    live = np.flatnonzero(traits.size)
    product, _, size, _, variables = take(traits, live)
    return Errors(list(product), size, errors[live], variables[:, :_MAIN], weights[live])


def cross_validate(result: Estimation, seed: int) -> None:
    """Fill in `held_out` by refitting without each fifth of the representatives in turn."""
    contracts, rows = result.inputs, result.representatives
    labels = result.values[result.model.targets_].iloc[rows]
    predicted = labels.copy()
    fold = np.random.default_rng(seed).permutation(len(rows)) % FOLDS
    for out in (fold == number for number in range(FOLDS)):
        predicted[out] = _refitted(result, rows[~out]).predict(contracts.iloc[rows[out]])
    result.held_out = {"predicted": predicted, "simulated": labels}


def _refitted(result: Estimation, rows: Ints) -> Any:
    """The same model from fewer labels. Its doubts are not the user's."""
    from sklearn.base import clone

    model, contracts = clone(result.model), result.inputs
    model.catalogue = result.model.catalogue  # A user's constructor may not take one.
    with noting(), warnings.catch_warnings(action="ignore", category=MetavaWarning):
        return model.fit(
            contracts.iloc[rows], result.values[result.model.targets_].iloc[rows], contracts
        )


def add_intervals(result: Estimation, work: Workload) -> None:
    """Fill in the totals, from the model's own errors or else from any that were seen."""
    model, known = result.model, result.representatives
    work = replace(work, source=result.inputs)
    result.totals = metamodel_totals(work, model, result.values, known, result.errors)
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
    work: Workload, model: Any, values: pd.DataFrame, known: Ints, seen: Errors | None
) -> pd.DataFrame:
    """Totals by product or group, and column. The `known` contracts have labels, so no error."""
    contracts, traits = work.contracts, _traits(work.contracts, work)
    numbers, sizes = values[model.targets_].to_numpy(), traits.size.copy()
    sizes[known] = 0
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


def _traits(contracts: pd.DataFrame, work: Workload) -> Traits:
    """A matured contract is known to be worth 0, so it has no size."""
    simulation = work.engine.simulation
    traits = describe(contracts, simulation.market, ["fmv"], simulation.catalogue)
    return traits._replace(size=traits.size * ~has_matured(contracts, simulation.convention))
