"""How to estimate: the model, the representatives and the accuracy that a user asked for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from metava import sampling
from metava.engine import Simulation
from metava.errors import InputError, located, look_up, suggest, warn
from metava.estimators.representatives import Selection, begin, complete
from metava.estimators.totals import Goal
from metava.estimators.work import Workload
from metava.greeks import extras_among
from metava.models import make_model
from metava.models.registry import simulates

FEWEST_LABELS = 10
_FEWEST = 20  # Representatives below which the noise of a few paths cannot be learnt.


@dataclass(frozen=True)
class FitSettings:
    """The arguments of `estimate` that concern the selection and the fit, with any labels read.

    Attributes:
        hold_out: Give some held-out predictions, for a report, even if the intervals need none.
        choose_paths: Nothing has fixed the number of paths, so `auto` may take more.
    """

    model: Any
    size: int
    given_sampler: Any = None
    seed: int = 0
    tolerance: float | None = None
    labels: pd.DataFrame | None = None
    targets: Sequence[str] | None = None
    exact_tolerance: float | None = None
    labels_per: str | None = None
    hold_out: bool = False
    choose_paths: bool = False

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
                if count < FEWEST_LABELS:
                    raise InputError(
                        f"only {count} contracts have labels. "
                        f"Give at least {FEWEST_LABELS}; `metava select` chooses some."
                    )
            return
        metamodel = None if self.two_fidelity else make_model(self.model, market=simulation.market)
        if metamodel is not None and goal:
            raise InputError(f"The model {self.model} cannot work to a tolerance; auto can.")
        self.columns(metamodel, simulation.target_columns)
        self.check_size()

    def check_size(self) -> None:
        """Refuse a number of representatives that the model could not use."""
        if not self.two_fidelity:
            make_model(self.model).check_size(self.size)
        elif self.size < _FEWEST:
            raise InputError(f"{self.model} needs a size of at least {_FEWEST}, not {self.size}.")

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

    def estimated(self, simulation: Simulation) -> list[str]:
        """The columns that the estimate will have."""
        available = simulation.target_columns if self.labels is None else [*self.labels]
        return self.columns(None if self.two_fidelity else make_model(self.model), available)

    def representatives(self, work: Workload) -> Selection:
        """What the sampler chooses. One that works in rounds sees the columns to be estimated."""
        simulation = work.engine.simulation
        with work.clock("selection"):
            if self.sampler == "random":
                contracts = pd.concat([chunk[["productType"]] for chunk in work.chunks()])
            else:
                contracts = work.contracts
            rounds = begin(contracts, self.size, self.sampler, self.seed, simulation.catalogue)
        metamodel = None if self.two_fidelity else make_model(self.model)
        targets = self.columns(metamodel, simulation.target_columns)
        chosen = complete(rounds, work.value, targets, work.clock)
        replace(self, size=len(chosen.rows)).check_size()  # It may have stopped early.
        return chosen

    def settings(self) -> dict[str, Any]:
        """As plain data, for the summary and for tracking."""
        names = {"model": self.model, "sampler": self.sampler}
        settings = {key: getattr(item, "__name__", str(item)) for key, item in names.items()}
        settings |= {"size": self.size, "design_seed": self.seed, "tolerance": self.tolerance}
        settings["exact_tolerance"] = self.exact_tolerance
        if self.labels is not None:
            settings |= {"labels": self.labels.attrs["source"], "labels_per": self.labels_per}
        return settings
