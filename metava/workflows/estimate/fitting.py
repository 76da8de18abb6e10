"""From representatives to every contract's estimate, by any model. Benchmarks share this."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from metava import sampling
from metava._types import Ints, Progress
from metava.engine import Engine, Simulation
from metava.engine.terms import has_matured
from metava.errors import InputError, suggest, warn
from metava.models import make_model
from metava.models.features import design_features
from metava.models.registry import simulates
from metava.portfolio.table import results_frame
from metava.workflows.estimate.auto import FEWEST, Unsuited, fit_auto
from metava.workflows.estimate.full import value_in_full
from metava.workflows.estimate.result import Estimate, Stopwatch


def check_size(model: Any, size: int) -> None:
    """Refuse a number of representatives that `fit_and_predict` could not use."""
    if not simulates(model):
        make_model(model).check_size(size)
    elif size < FEWEST:
        raise InputError(f"{model} needs a size of at least {FEWEST}, not {size}.")


def choose(contracts: pd.DataFrame, size: int, sampler: Any, seed: int) -> Ints:
    """The rows of `size` representatives."""
    # A stratified sample looks only at the product, and the other features take a while to build.
    features = contracts[["productType"]] if sampler == "random" else design_features(contracts)
    return sampling.select(features, size, sampler, seed=seed)


def fit_and_predict(
    engine: Engine,
    contracts: pd.DataFrame,
    rows: Ints,
    model: Any,
    *,
    seed: int = 0,
    targets: Sequence[str] | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
    clock: Stopwatch | None = None,
) -> Estimate:
    """Value the representatives `rows` in full, fit `model`, and estimate all `contracts`.

    Only `two-fidelity` gives its totals' intervals. `clock` gets the CPU seconds of each stage.
    """
    clock = clock or Stopwatch()
    if simulates(model):
        options: dict[str, Any] = {"threads": threads, "progress": progress, "clock": clock}
        try:
            return fit_auto(engine, contracts, rows, seed=seed, **options)
        except Unsuited as why:
            warn(f"{model} valued every contract in full, as {why}.")
            with clock("simulation"):
                return value_in_full(engine, contracts, threads=threads, progress=progress)
    with clock("simulation"):
        labels = engine.value(contracts.iloc[rows], threads=threads).values
    return fit_to_labels(contracts, rows, labels, model, engine.simulation, seed, targets, clock)


def fit_to_labels(
    contracts: pd.DataFrame,
    rows: Ints,
    labels: pd.DataFrame,
    model: Any,
    simulation: Simulation,
    seed: int,
    targets: Sequence[str] | None,
    clock: Stopwatch,
) -> Estimate:
    """Fit `model` to the `labels` of `rows`. Those contracts keep their labels."""
    metamodel = make_model(
        model, market=simulation.market, catalogue=simulation.catalogue, seed=seed
    )
    labels = labels[fitted_columns(metamodel, labels.columns, targets)].reset_index(drop=True)
    with clock("fitting"):
        metamodel.fit(contracts.iloc[rows].reset_index(drop=True), labels, portfolio=contracts)
    with clock("prediction"):
        values = metamodel.predict(contracts)
    values[has_matured(contracts, simulation.convention)] = 0
    values[rows] = labels[metamodel.targets_]
    if not np.isfinite(values).all():
        raise InputError(
            f"The model {model} predicted {(~np.isfinite(values)).sum():,} values that are not "
            "finite numbers. Use more representatives, or another model."
        )
    frame = results_frame(contracts, values, metamodel.targets_)
    return Estimate(frame, pd.DataFrame(), rows, metamodel)


def fitted_columns(
    metamodel: Any, available: Sequence[str], targets: Sequence[str] | None
) -> list[str]:
    """The `targets`, each of which the model must cover; or else all that it can."""
    for name in targets or ():
        check_column(name, available)
        metamodel.require([name])
    return metamodel.require(targets or available)


def check_column(name: str, available: Sequence[str]) -> None:
    """Refuse a target that is not among the columns."""
    if name not in available:
        raise InputError(f"There is no column {name!r} to fit. {suggest(name, available)}")
