"""The samplers and models that compete: metava's own, and the user's."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from metava.compute.plugins import load
from metava.errors import InputError, located, suggest
from metava.models import make_model
from metava.models.registry import NAMES, simulates
from metava.reports.benchmark.standings import CLOSED_FORMS, LABELS_ONLY, SIMULATING
from metava.sampling import SAMPLERS, registry
from metava.workflows.benchmark.experiment import (
    FEWER_PATHS,
    Cell,
    Experiment,
    Item,
    label_of,
    options_of,
)
from metava.workflows.benchmark.identity import object_hash

_SET_BY_US = {"features", "size", "seed", "labels", "money", "market", "catalogue"}


@dataclass(frozen=True)
class Entry:
    """A sampler or model.

    Attributes:
        given: A name, an import path or an object, with any options set.
        hash: None if it cannot be hashed.
        name: As the experiment has it, without its `options`.
    """

    given: Any
    hash: str | None
    name: str
    options: dict[str, Any] = field(default_factory=dict)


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
        if not (made := make_model(given)).labels_only:
            return SIMULATING
        return CLOSED_FORMS if made.uses_closed_forms else LABELS_ONLY

    def are_intact(self, cell: Cell) -> bool:
        """Whether a cell's code and settings are, in this process, as they were entered.

        Another process imports the user's modules anew, and so misses what was changed in them.
        """
        own = self.of(cell).items()
        return all(entry.hash and entry.hash == _hash(kind, entry.given) for kind, entry in own)


def enter(
    experiment: Experiment, own_samplers: Mapping[str, Any], own_models: Mapping[str, Any]
) -> tuple[Experiment, Entries]:
    """The experiment with the user's own entries added. Any that does not load is refused."""
    samplers = _joined("samplers", experiment.samplers, own_samplers, [*SAMPLERS])
    models = _joined("models", experiment.models, own_models, [*NAMES, FEWER_PATHS])
    experiment = replace(experiment, samplers=(*samplers.values(),), models=(*models.values(),))
    models.pop(FEWER_PATHS, None)
    return experiment, Entries(
        {label: _entry("sampler", item, own_samplers) for label, item in samplers.items()},
        {label: _entry("model", item, own_models) for label, item in models.items()},
    )


def _joined(
    key: str, listed: tuple[Item, ...], own: Mapping[str, Any], reserved: list[str]
) -> dict[str, Item]:
    if not isinstance(own, Mapping):
        raise InputError(f'{key} must be a dict that names each one, as in {{"mine": ...}}.')
    labels = [item["label"] for item in listed if isinstance(item, dict) and "label" in item]
    if taken := [name for name in (*own, *labels) if name in reserved]:
        raise InputError(f"{taken[0]!r} is one of metava's {key}. Give yours another name.")
    return {label_of(item): item for item in (*listed, *own)}


def _entry(kind: str, item: Item, own: Mapping[str, Any]) -> Entry:
    name, options = item if isinstance(item, str) else item["name"], options_of(item)
    if name == FEWER_PATHS:
        raise InputError(f"{name} takes no option or label. List its paths in fewer_paths.")
    given = own.get(name, name)
    if options:
        function = registry.resolve(given) if kind == "sampler" else None
        with located(name):
            given = _with_keywords(function, options) if function else _model_with(given, options)
    return Entry(given, _hash(kind, given), name, options)


def _hash(kind: str, given: Any) -> str | None:
    if kind == "sampler":
        return object_hash(registry.resolve(given))
    return object_hash(given if simulates(given) else make_model(given))


def _model_with(given: Any, options: dict[str, Any]) -> Any:
    """They are the arguments of a user's class or function, or else a model's parameters."""
    if isinstance(given, str) and {":", "."} & set(given):
        given = load(given)
    if isinstance(given, type) or (callable(given) and not hasattr(given, "fit")):
        try:
            return _with_keywords(given, options)()
        except TypeError as error:
            raise InputError(f"It cannot be made with those options: {error}") from None
    if barred := [key for key in options if simulates(given) or key in {"model", *_SET_BY_US}]:
        raise InputError(f"The model has no option {barred[0]!r}. Leave it out.")
    return make_model(given, **options)


def _with_keywords(function: Callable[..., Any], options: dict[str, Any]) -> partial:
    parameters = inspect.signature(function).parameters.values()
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters)
    names = [*options] if takes_any else [parameter.name for parameter in parameters]
    known = [name for name in names if name not in _SET_BY_US]
    for key in options:
        if key not in known:
            cure = suggest(key, known) if known else "It takes none."
            raise InputError(f"It has no option {key!r}. {cure}")
    return partial(function, **options)
