"""The samplers and models that compete: metava's own, and the user's."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from metava.errors import InputError
from metava.models import make_model
from metava.models.registry import NAMES, simulates
from metava.reports.benchmark import LABELS_ONLY, SIMULATING
from metava.sampling import SAMPLERS, registry
from metava.workflows.benchmark.experiment import FEWER_PATHS, Cell, Experiment
from metava.workflows.benchmark.identity import object_hash


@dataclass(frozen=True)
class Entry:
    """A sampler or model as it was given, and its hash; None if it cannot be hashed."""

    given: Any
    hash: str | None


@dataclass(frozen=True)
class Entries:
    """What each name in a cell stands for."""

    samplers: dict[str, Entry]
    models: dict[str, Entry]

    def of(self, cell: Cell) -> dict[str, Entry]:
        """A cell's `sampler` and `model`; `fewer-paths` has neither."""
        if cell.sampler is None:
            return {}
        return {"sampler": self.samplers[cell.sampler], "model": self.models[cell.model]}

    def track(self, model: str) -> str:
        """Where a model is ranked."""
        if model == FEWER_PATHS or simulates(given := self.models[model].given):
            return SIMULATING
        return LABELS_ONLY if make_model(given).labels_only else SIMULATING

    def are_intact(self, cell: Cell) -> bool:
        """Whether a cell's code and settings are, in this process, as they were entered.

        Another process imports the user's modules anew, and so misses what was changed in them.
        """
        own = self.of(cell).items()
        return all(entry.hash and entry == _entry(kind, entry.given) for kind, entry in own)


def enter(
    experiment: Experiment, own_samplers: Mapping[str, Any], own_models: Mapping[str, Any]
) -> tuple[Experiment, Entries]:
    """The experiment with the user's own entries added. Any that does not load is refused."""
    samplers = _joined("samplers", experiment.samplers, own_samplers, [*SAMPLERS])
    models = _joined("models", experiment.models, own_models, [*NAMES, FEWER_PATHS])
    experiment = replace(experiment, samplers=(*samplers,), models=(*models,))
    models.pop(FEWER_PATHS, None)
    return experiment, Entries(
        {name: _entry("sampler", item) for name, item in samplers.items()},
        {name: _entry("model", item) for name, item in models.items()},
    )


def _entry(kind: str, given: Any) -> Entry:
    if kind == "sampler":
        return Entry(given, object_hash(registry.resolve(given)))
    return Entry(given, object_hash(given if simulates(given) else make_model(given)))


def _joined(
    key: str, listed: tuple[str, ...], own: Mapping[str, Any], reserved: list[str]
) -> dict[str, Any]:
    if not isinstance(own, Mapping):
        raise InputError(f'{key} must be a dict that names each one, as in {{"mine": ...}}.')
    if taken := [name for name in own if name in reserved]:
        raise InputError(f"{taken[0]!r} is one of metava's {key}. Give yours another name.")
    return {name: name for name in listed} | dict(own)
