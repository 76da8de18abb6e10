"""Which way a portfolio is estimated: from the user's labels, in full, or by a metamodel."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from metava import sampling
from metava._types import Progress
from metava.engine import Engine, Simulation
from metava.errors import InputError, located, warn
from metava.models import make_model
from metava.models.registry import simulates
from metava.workflows.book import Book
from metava.workflows.estimate import audit, auto
from metava.workflows.estimate.fitting import (
    check_column,
    check_size,
    choose,
    fit_and_predict,
    fit_to_labels,
    fitted_columns,
)
from metava.workflows.estimate.full import value_in_full
from metava.workflows.estimate.result import Estimate, Stopwatch
from metava.workflows.totals import ALL


@dataclass(frozen=True)
class Design:
    """The arguments of `estimate` that concern the selection and the fit, with any labels read."""

    size: int
    sampler: Any
    model: Any
    seed: int
    tolerance: float | None
    labels: pd.DataFrame | None
    targets: Sequence[str] | None

    def check(self, simulation: Simulation, score: bool) -> None:
        """Refuse what cannot work, before any contract is read."""
        sampling.registry.resolve(self.sampler)
        columns = simulation.target_columns
        if self.tolerance is not None and not 0 < self.tolerance < 1:
            raise InputError(
                f"The tolerance is {self.tolerance}; it must be between 0 and 1, as 0.002 is 0.2%."
            )
        if score and simulation.greeks == "none" and "fmv" not in (self.targets or ["fmv"]):
            raise InputError("Scoring Greeks needs them simulated: leave out --greeks none.")
        if self.labels is not None:
            self._check_labels(self.labels)
            return
        if not simulates(self.model):
            metamodel = make_model(self.model, market=simulation.market)
            if self.tolerance is not None:
                raise InputError(f"The model {self.model} cannot work to a tolerance; auto can.")
            fitted_columns(metamodel, columns, self.targets)
        for name in self.targets or ():
            check_column(name, columns)
        check_size(self.model, self.size)

    def settings(self) -> dict[str, Any]:
        """As plain data, for the summary and for tracking."""
        names = {"model": self.model, "sampler": self.sampler}
        settings = {key: getattr(item, "__name__", str(item)) for key, item in names.items()}
        settings |= {"size": self.size, "design_seed": self.seed, "tolerance": self.tolerance}
        if self.labels is not None:
            settings["labels"] = self.labels.attrs["source"]
        return settings

    def _check_labels(self, labels: pd.DataFrame) -> None:
        metamodel = make_model(self.model)
        with located(labels.attrs["source"]):
            metamodel.check_size(len(labels))
            if len(labels) < 2 * audit.FOLDS:
                raise InputError(
                    f"only {len(labels)} contracts have labels. "
                    f"Give at least {2 * audit.FOLDS}; `metava select` chooses some."
                )


def run_design(
    design: Design,
    engine: Engine,
    book: Book,
    clock: Stopwatch,
    scheduler: str | None,
    for_report: bool,
    *,
    threads: int,
    progress: Progress | None,
) -> Estimate:
    """The estimate with its totals. `details["method"]` says how it was made."""
    if design.labels is not None:
        return _from_labels(design, engine.simulation, book, clock, for_report)
    contracts = book.contracts
    options: dict[str, Any] = {"threads": threads, "progress": progress, "groups": book.groups}
    if simulates(design.model):
        result, why = _by_auto(design, engine, contracts, clock, options)
    elif design.size < len(contracts):
        return _by_metamodel(design, engine, contracts, clock, options)
    else:
        result, why = None, "there are no more contracts than representatives"
    if result is None:
        with clock("simulation"):
            result = value_in_full(engine, contracts, scheduler=scheduler, **options)
        result.details = {"method": "full", "reason": why}
    if design.tolerance is not None:
        widths = auto.overshoot(result.totals.loc[ALL], design.tolerance, design.targets)
        reached = widths.max() * design.tolerance
        result.details["tolerance_met"] = bool(reached <= design.tolerance)
        if reached > design.tolerance:
            warn(
                f"The tolerance of {design.tolerance:g} cannot be met: even valued in full, the "
                f"totals' intervals are as wide as {reached:.2g} of them. Use more --paths."
            )
    targets = design.targets or engine.simulation.target_columns
    kept = [*targets, *(f"{name}_se" for name in targets)]
    # The same columns as on a portfolio large enough for the model.
    if not simulates(design.model) and not (model := make_model(design.model)).knows_its_error:
        kept = targets = model.covers(targets)
    result.values = result.values.drop(columns=result.values.columns[1:].difference(kept))
    result.totals = result.totals[result.totals.index.isin(targets, level="column")]
    return result


def _by_auto(
    design: Design, engine: Engine, contracts: pd.DataFrame, clock: Stopwatch, options: Any
) -> tuple[Estimate | None, str]:
    if reason := auto.why_not(engine.simulation, len(contracts), design.size):
        return None, reason
    with clock("selection"):
        rows = choose(contracts, design.size, design.sampler, design.seed)
    try:
        result = auto.fit_auto(
            engine,
            contracts,
            rows,
            seed=design.seed,
            tolerance=design.tolerance,
            targets=design.targets,
            clock=clock,
            **options,
        )
    except auto.Unsuited as why:
        return None, str(why)
    result.details["method"] = "metamodel"
    return result, ""


def _by_metamodel(
    design: Design, engine: Engine, contracts: pd.DataFrame, clock: Stopwatch, options: Any
) -> Estimate:
    with clock("selection"):
        rows = choose(contracts, design.size, design.sampler, design.seed)
    options = options | {"seed": design.seed, "targets": design.targets, "clock": clock}
    groups = options.pop("groups")
    result = fit_and_predict(engine, contracts, rows, design.model, **options)
    with clock("intervals"):
        audit.audit(result, engine, contracts, design.seed, options["threads"])
        audit.add_intervals(result, contracts, engine.simulation.market, groups)
    result.details["method"] = "metamodel"
    return result


def _from_labels(
    design: Design, simulation: Simulation, book: Book, clock: Stopwatch, cross: bool
) -> Estimate:
    labels, contracts = design.labels, book.contracts
    assert labels is not None
    rows = pd.Index(contracts["recordID"].astype(str)).get_indexer(labels["recordID"].astype(str))
    if (rows < 0).any():
        raise InputError(
            f"{labels.attrs['source']}: recordID {labels['recordID'][rows < 0].iloc[0]} is not in "
            f"{contracts.attrs['source']}; {(rows < 0).sum():,} labels in all match no contract. "
            "Give the labels of this portfolio, with its identifiers as they are written there."
        )
    order, market = np.argsort(rows), simulation.market
    result = fit_to_labels(
        contracts,
        rows[order],
        labels.iloc[order],
        design.model,
        simulation,
        design.seed,
        design.targets,
        clock,
    )
    with clock("intervals"):
        if cross or not result.model.knows_its_error:
            audit.cross_validate(result, contracts, design.seed)
        audit.add_intervals(result, contracts, market, book.groups)
    result.details["method"] = "labels"
    return result
