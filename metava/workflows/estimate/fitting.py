"""From representatives to every contract's estimate, by any model. Benchmarks share this."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from metava import sampling
from metava._types import Bools, Ints
from metava.compute.rows import add_up, join
from metava.engine import Simulation
from metava.engine.contract.terms import has_matured
from metava.errors import InputError, located, look_up, suggest, warn
from metava.greeks import extras_among
from metava.models import make_model
from metava.models.features import design_features, is_classic
from metava.models.registry import GUIDED, simulates
from metava.portfolio.catalogue import Catalogue
from metava.portfolio.table import results_frame
from metava.workflows.chunks import ChunkedRun, chunk_rows
from metava.workflows.estimate.audit import FOLDS
from metava.workflows.estimate.auto import FEWEST, MOST_WORTHLESS, Goal, Unsuited, fit_auto
from metava.workflows.estimate.guiding import Guidance
from metava.workflows.estimate.intervals import with_exact
from metava.workflows.estimate.result import Estimation, Workload
from metava.workflows.estimate.survey import examine
from metava.workflows.totals import ALL

_FEWEST_PATHS = 256


@dataclass(frozen=True)
class FitSettings:
    """The arguments of `estimate` that concern the selection and the fit, with any labels read."""

    model: Any
    size: int
    given_sampler: Any = None
    seed: int = 0
    tolerance: float | None = None
    labels: pd.DataFrame | None = None
    targets: Sequence[str] | None = None
    exact_tolerance: float | None = None
    labels_per: str | None = None

    @property
    def goal(self) -> Goal | None:
        """Whichever tolerance was given."""
        share = self.tolerance if self.exact_tolerance is None else self.exact_tolerance
        return None if share is None else Goal(share, self.tolerance is None, self.targets)

    @property
    def two_fidelity(self) -> bool:
        """Whether every contract is simulated on a few paths."""
        return simulates(self.model) and self.labels is None

    @property
    def sampler(self) -> Any:
        """The one given, or else the model's default."""
        return self.given_sampler or ("random" if self.two_fidelity else "tfcm")

    def check(self, simulation: Simulation, score: bool) -> None:
        """Refuse what cannot work, before any contract is read."""
        sampling.registry.resolve(self.sampler)
        goal = self.goal
        if self.tolerance is not None and self.exact_tolerance is not None:
            raise InputError("Give --tolerance or --exact-tolerance, not both.")
        if goal and not 0 < goal.tolerance < 1:
            raise InputError(
                f"The tolerance is {goal.tolerance}; it must be between 0 and 1, as 0.002 is 0.2%."
            )
        if goal and goal.exact and simulation.scenarios is not None:
            raise InputError(
                "Only their own generator can tell how far given scenarios are from the exact "
                "value, or make more. Use --tolerance, or leave out --scenarios."
            )
        if score and simulation.greeks == "none" and "fmv" not in (self.targets or ["fmv"]):
            raise InputError("Scoring Greeks needs them simulated: leave out --greeks none.")
        if self.labels_per is not None:
            look_up("labels_per", self.labels_per, dict.fromkeys(["policy", "row"]))
            if self.labels is None:
                raise InputError("--labels-per describes labels. Give --labels, or leave it out.")
        if self.labels is not None:
            labelled = self.targets or self.labels.columns
            if score and (extra := extras_among(labelled, simulation.target_columns)):
                warn(f"Not scored without --extra {' '.join(extra)}: those Greeks of the labels.")
            check_size, count = make_model(self.model).check_size, len(self.labels)
            with located(self.labels.attrs["source"]):
                check_size(count)
                if count < 2 * FOLDS:
                    raise InputError(
                        f"only {count} contracts have labels. "
                        f"Give at least {2 * FOLDS}; `metava select` chooses some."
                    )
            return
        metamodel = None if self.two_fidelity else make_model(self.model, market=simulation.market)
        if metamodel is not None and goal:
            raise InputError(f"The model {self.model} cannot work to a tolerance; auto can.")
        self.columns(metamodel, simulation.target_columns)
        self.check_size()

    def check_size(self) -> None:
        """Refuse a number of representatives that `fit_and_predict` could not use."""
        if not self.two_fidelity:
            make_model(self.model).check_size(self.size)
        elif self.size < FEWEST:
            raise InputError(f"{self.model} needs a size of at least {FEWEST}, not {self.size}.")

    def columns(self, metamodel: Any, available: Sequence[str]) -> list[str]:
        """The `targets`, each of which the model must cover; or else all that it can."""
        require = list if metamodel is None else metamodel.require
        for name in self.targets or ():
            if name not in available:
                cure = suggest(name, available)
                if self.labels is None and (extra := extras_among([name], available)):
                    cure = f"Add --extra {extra[0]}."
                raise InputError(f"There is no column {name!r} to fit. {cure}")
            require([name])
        return require(self.targets or available)

    def settings(self) -> dict[str, Any]:
        """As plain data, for the summary and for tracking."""
        names = {"model": self.model, "sampler": self.sampler}
        settings = {key: getattr(item, "__name__", str(item)) for key, item in names.items()}
        settings |= {"size": self.size, "design_seed": self.seed, "tolerance": self.tolerance}
        settings["exact_tolerance"] = self.exact_tolerance
        if self.labels is not None:
            settings |= {"labels": self.labels.attrs["source"], "labels_per": self.labels_per}
        return settings


def choose(
    contracts: pd.DataFrame, size: int, sampler: Any, seed: int, catalogue: Catalogue
) -> Ints:
    """The rows of `size` representatives."""
    # A stratified sample looks only at the product, and the other features take a while to build.
    features = (
        contracts[["productType"]] if sampler == "random" else design_features(contracts, catalogue)
    )
    return sampling.select(features, size, sampler, seed=seed)


def fit_and_predict(work: Workload, fit: FitSettings, rows: Ints) -> Estimation:
    """Value the representatives `rows` in full, fit the model, and estimate all the contracts.

    Only the two-fidelity model comes with its totals' intervals, and may give way to `in_full`.
    """
    if not fit.two_fidelity:
        with work.clock("simulation"):
            labels = work.engine.value(work.contracts.iloc[rows], threads=work.compute.threads)
        return fit_to_labels(work, fit, rows, labels.values)
    try:
        return fit_auto(work, rows, fit.seed, fit.goal)
    except Unsuited as why:
        return in_full(work, str(why))


def in_full(work: Workload, reason: str) -> Estimation:
    """Every contract's value in the columns of `auto`. The intervals are the simulation's own."""
    simulation, frames, worthless = work.engine.simulation, work.new_list(), []
    columns, rows = simulation.target_columns, chunk_rows(simulation)
    checkpoint = work.checkpoint if len(work) > rows else None
    run = ChunkedRun(work.engine, len(work), work.compute, work.groups, checkpoint)
    with work.clock("simulation"):
        for values in run.values(work.chunks(rows)):
            numbers = values[columns].to_numpy()
            frames.append(results_frame(values, numbers, columns, se=np.zeros_like(numbers)))
            worthless.append(numbers[:, 0] == 0)
    totals = run.totals()
    totals = totals[totals.index.isin(columns, level="column")].assign(simulation_se=totals["se"])
    # The batches' spread says little of the exact value if few paths pay, or there are few paths.
    if simulation.paths >= _FEWEST_PATHS:
        rare = _rarely_paid(work, np.concatenate(worthless))
        if ALL not in rare:
            none = pd.Series(0.0, totals.index).mask(totals.index.isin(rare, level="product"))
            totals = with_exact(totals, none, none, simulation)
    details = {"method": "full", "reason": reason, "resumed": run.resumed}
    return Estimation(frames, totals, np.arange(len(work)), None, details=details)


def _rarely_paid(work: Workload, worthless: Bools) -> list[str]:
    """The totals in which too many of the contracts that depend on the paths are `worthless`."""
    if not worthless.any():
        return []
    traits = (examine(work.engine, chunk)[1] for chunk in work.chunks())
    parts = [(own.product, own.scales[:, 0] > 0) for own in traits]
    products, exposed = map(join, zip(*parts, strict=True))
    counts = 1.0 * np.column_stack([worthless & exposed, exposed])
    (by_product,) = add_up(products.codes, len(products.categories), counts)
    sums = np.vstack([counts.sum(axis=0), by_product, work.groups.add_up(counts)])
    names = zip([ALL, *products.categories, *work.groups.keys], sums, strict=True)
    return [name for name, (some, count) in names if some > MOST_WORTHLESS * count]


def fit_to_labels(work: Workload, fit: FitSettings, rows: Ints, labels: pd.DataFrame) -> Estimation:
    """Fit the model to the `labels` of `rows`. Those contracts keep their labels."""
    contracts, simulation, clock = work.contracts, work.engine.simulation, work.clock
    model, market, catalogue = fit.model, simulation.market, simulation.catalogue
    if model == "auto" and not is_classic(contracts, catalogue).all():
        model = GUIDED
    metamodel = make_model(model, market=market, catalogue=catalogue, seed=fit.seed)
    labels = labels[fit.columns(metamodel, labels.columns)].reset_index(drop=True)
    guide, details = None, {}
    if metamodel.needs_rough_values:
        guide = Guidance.of(simulation, contracts, fit.seed, labels.columns)
        details = {"guide_paths": guide.simulation.paths}
        if fit.labels is not None:
            with clock("fitting"):
                guide = guide.towards(contracts.iloc[rows], labels, work.compute.threads)
        with clock("simulation"):
            contracts = guide.add_to(contracts, work.compute)
    with clock("fitting"):
        metamodel.fit(contracts.iloc[rows].reset_index(drop=True), labels, portfolio=contracts)
    with clock("prediction"):
        values = metamodel.predict(contracts)
    values[has_matured(contracts, simulation.convention)] = 0
    values[rows] = labels[metamodel.targets_]
    if not np.isfinite(values).all():
        raise InputError(
            f"The model {fit.model} predicted {(~np.isfinite(values)).sum():,} values that are not "
            "finite numbers. Use more representatives, or another model."
        )
    frame = results_frame(contracts, values, metamodel.targets_)
    return Estimation(
        [frame], pd.DataFrame(), rows, metamodel, guide=guide, inputs=contracts, details=details
    )
