"""Which of an estimate's settings had no effect on it."""

from collections.abc import Mapping

import pandas as pd

from metava.engine.conventions import CONVENTIONS
from metava.engine.terms import has_matured
from metava.errors import warn
from metava.workflows.settings import DEFAULTS


def unused(method: str, contracts: pd.DataFrame, scored: bool, saved: bool) -> dict[str, str]:
    """The names of those settings, each with the reason."""
    if method == "full":
        names = ["size", "sampler", "model", "design_seed"]
        return dict.fromkeys(names, "every contract was valued in full")
    if method == "metamodel":
        return {} if scored else {"scheduler": "the scheduler was not needed without a full run"}
    names = ["size", "sampler"]
    if not scored:
        names += ["stream", "paths", "seed", "greeks", "extra", "scenarios", "scheduler"]
        # The conventions still say which contracts have matured, now and for a saved model.
        matured = {has_matured(contracts, rules).tobytes() for rules in CONVENTIONS.values()}
        if len(matured) == 1 and not saved:
            names.append("conventions")
    return dict.fromkeys(names, "the labels take the place of a full simulation")


def warn_of_unused(reasons: Mapping[str, str], given: Mapping[str, object]) -> None:
    """One warning that names those that were `given` as other than their defaults."""
    defaults = {**DEFAULTS, "model": "auto"}
    if names := [name for name in reasons if given.get(name) not in (None, defaults.get(name))]:
        flags = ", ".join(f"--{name.replace('_', '-')}" for name in names)
        warn(f"Not used, as {reasons[names[0]]}: {flags}.")
