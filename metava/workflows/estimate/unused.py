"""Which of an estimate's settings had no effect on it."""

from collections.abc import Mapping

from metava.engine.contract.terms import has_matured
from metava.engine.conventions import CONVENTIONS
from metava.errors import warn
from metava.workflows.estimate.result import Estimation, Workload
from metava.workflows.settings import DEFAULTS


def unused(result: Estimation, work: Workload, scored: bool, saved: bool) -> dict[str, str]:
    """The names of those settings, each with the reason."""
    method = result.details["method"]
    if method == "full":
        names = ["size", "sampler", "model", "design_seed"]
        return dict.fromkeys(names, "every contract was valued in full")
    if method == "metamodel":
        needed = scored or result.model.simulates
        return {} if needed else {"scheduler": "the scheduler was not needed without a full run"}
    names = ["size", "sampler"]
    if not scored:
        names += ["stream", "paths", "seed", "greeks", "extra", "scenarios", "scheduler"]
        # The conventions still say which contracts have matured, now and for a saved model.
        matured = {has_matured(work.contracts, rules).tobytes() for rules in CONVENTIONS.values()}
        if len(matured) == 1 and not saved:
            names.append("conventions")
    return dict.fromkeys(names, "the labels take the place of a full simulation")


def warn_of_unused(reasons: Mapping[str, str], given: Mapping[str, object]) -> None:
    """One warning that names those that were `given` as other than their defaults."""
    defaults = {**DEFAULTS, "model": "auto"}
    if names := [name for name in reasons if given.get(name) not in (None, defaults.get(name))]:
        flags = ", ".join(f"--{name.replace('_', '-')}" for name in names)
        warn(f"Not used, as {reasons[names[0]]}: {flags}.")
