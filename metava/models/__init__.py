"""Metamodels: fitted to the values of a few contracts, they predict those of the rest."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from metava.models.registry import MODELS, make_model

if TYPE_CHECKING:
    from metava.models.base import Metamodel

__all__ = ["MODELS", "Metamodel", "make_model"]


def __getattr__(name: str) -> Any:
    # Naming the models, as `--help` does, must not import scikit-learn.
    if name == "Metamodel":
        return import_module("metava.models.base").Metamodel
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
