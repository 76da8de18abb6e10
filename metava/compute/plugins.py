"""Users' own samplers and models, named by import path."""

import importlib
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

from metava.errors import InputError, suggest


def load(path: str) -> Any:
    """The object named by `module:attribute` or `module.attribute`.

    The module is an installed one, or else a file in the current folder. Importing runs its code.
    """
    module_name, _, attribute = path.partition(":") if ":" in path else path.rpartition(".")
    if not all(name.isidentifier() for name in f"{module_name}.{attribute}".split(".")):
        raise InputError(
            f"{path!r} is not an import path. Write module:name, as in sklearn.linear_model:Ridge, "
            "or mine:choose for `choose` in the file mine.py of the current folder."
        )
    found: Any = _import(module_name, path)
    for name in attribute.split("."):
        if not hasattr(found, name):
            public = [known for known in dir(found) if not known.startswith("_")]
            raise InputError(f"Cannot load {path!r}: there is no {name!r}. {suggest(name, public)}")
        found = getattr(found, name)
    return found


def _import(name: str, path: str) -> ModuleType:
    folder = str(Path.cwd())
    sys.path.append(folder)  # Last, so that a stray file never hides an installed library.
    importlib.invalidate_caches()
    try:
        return importlib.import_module(name)
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and f"{name}.".startswith(f"{error.name}."):
            raise InputError(
                f"Cannot load {path!r}: there is no module {error.name!r}. Install it, or run "
                "from the folder that holds it."
            ) from None
        raise InputError(
            f"Cannot load {path!r}: importing {name} raised {type(error).__name__}: {error}"
        ) from error
    finally:
        del sys.path[max(place for place, entry in enumerate(sys.path) if entry == folder)]
