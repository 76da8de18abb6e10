"""A metamodel's errors, measured on contracts that it was not fitted to."""

import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from metava._types import Floats, Ints
from metava.compute.rows import add_up, take
from metava.engine import Simulation
from metava.engine.contract.terms import has_matured
from metava.errors import MetavaWarning, noting
from metava.estimators.metamodel.fitting import Predicted
from metava.estimators.metamodel.intervals import Errors, traits_of
from metava.estimators.settings import FEWEST_LABELS
from metava.estimators.work import Workload
from metava.models.two_fidelity.traits import Traits
from metava.portfolio.table import fund_values
from metava.sampling import random_part

AUDIT_SIZE = 200
FOLDS = 5
_MAIN = 5  # The variables that make contracts alike: moneyness, term, volatility and age.


@dataclass(frozen=True)
class Audit:
    """What was found on a random sample of `count` contracts; None if no sample was needed."""

    count: int | None = None
    errors: Errors | None = None
    held_out: dict[str, pd.DataFrame] = field(default_factory=dict)


def by_valuing(predicted: Predicted, work: Workload, seed: int) -> Audit:
    """Value a random sample of the other running contracts."""
    engine, contracts, threads = work.engine, work.contracts, work.compute.threads
    known = has_matured(contracts, engine.simulation.convention)
    known[predicted.known] = True
    count = min(AUDIT_SIZE, (~known).sum())
    rows, weights = random_part.draw(contracts, np.flatnonzero(known), count, seed)
    if not len(rows):
        return Audit(0)
    guess = predicted.values.iloc[rows]
    truth = engine.value(contracts.iloc[rows], threads=threads).values.set_index(rows)[[*guess]]
    traits = traits_of(predicted.contracts.iloc[rows], engine.simulation)
    # They keep their estimates, so they stand for themselves too.
    errors = _errors(traits, (guess - truth).to_numpy(), 1 + weights)
    return Audit(len(rows), errors, {"predicted": guess, "simulated": truth})


def by_labels(predicted: Predicted, simulation: Simulation) -> Audit:
    """From the labels' random part, if they have one, by a fit that does not see it.

    A model that knows its error needs none, so long as the labelled contracts resemble the others.
    """
    contracts, labelled, values = predicted.contracts, predicted.known, predicted.values
    rows, weights = random_part.find(contracts, labelled)
    if predicted.model.knows_its_error:
        if len(rows) or _resemble(contracts, labelled, traits_of(contracts, simulation)):
            return Audit()
        return Audit(0, Errors([], np.empty(0), np.empty((0, 0))))
    others = np.setdiff1d(labelled, rows)
    if not len(rows) or len(others) < FEWEST_LABELS:
        return Audit(0)
    blind, traits = (
        _refitted(predicted, others).predict(contracts),
        traits_of(contracts, simulation),
    )
    # That measures the other fit's error. How far this fit is from that one is known.
    sizes, codes = traits.size.copy(), traits.product.codes
    sizes[labelled] = 0
    apart = (values.to_numpy() - blind) * (sizes > 0)[:, None]
    held = np.broadcast_to(sizes[:, None], apart.shape)
    moved, held = add_up(codes, len(traits.product.categories), apart, held)
    shifts = (moved / np.where(held > 0, held, np.inf))[codes[rows]] * traits.size[rows, None]
    errors = _errors(take(traits, rows), blind[rows] - values.to_numpy()[rows] + shifts, weights)
    guess = pd.DataFrame(blind[rows], rows, values.columns)
    return Audit(len(rows), errors, {"predicted": guess, "simulated": values.iloc[rows]})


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


def cross_validate(predicted: Predicted, seed: int) -> dict[str, pd.DataFrame]:
    """Held-out predictions, from refitting without each fifth of the representatives in turn."""
    rows, labels = predicted.known, predicted.values.iloc[predicted.known]
    guess = labels.copy()
    fold = np.random.default_rng(seed).permutation(len(rows)) % FOLDS
    for out in (fold == number for number in range(FOLDS)):
        guess[out] = _refitted(predicted, rows[~out]).predict(predicted.contracts.iloc[rows[out]])
    return {"predicted": guess, "simulated": labels}


def _refitted(predicted: Predicted, rows: Ints) -> Any:
    """The same model from fewer labels. Its warnings are not the user's."""
    from sklearn.base import clone

    model, contracts = clone(predicted.model), predicted.contracts
    model.catalogue = predicted.model.catalogue  # A user's constructor may not take one.
    with noting(), warnings.catch_warnings(action="ignore", category=MetavaWarning):
        return model.fit(contracts.iloc[rows], predicted.values.iloc[rows], contracts)
