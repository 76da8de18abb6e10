"""Hashes of code, so that a finished cell is not reused once the code behind it has changed."""

import hashlib
import io
import pickle
import sys
import sysconfig
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import metava

_LIBRARY_FOLDERS = [sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")]
_CACHED_FUNCTION: Any = type(cache(len))


def package_hash(*parts: str) -> str:
    """A hash of the source and data of some of metava's own packages and modules."""
    digest, root = hashlib.sha256(), Path(metava.__file__).parent
    for part in parts:
        for path in sorted([root / part, *(root / part).rglob("*")]):
            if path.suffix in (".py", ".csv"):
                digest.update(path.read_bytes())
    return digest.hexdigest()


def object_hash(thing: Any) -> str | None:
    """A hash of a sampler or regressor: its settings, its code, and what that code refers to.

    Installed libraries count by name and version. None means that something could not be hashed.
    """
    buffer = io.BytesIO()
    try:
        _Walker(buffer).dump(thing)
    except Exception:
        return None
    return hashlib.sha256(buffer.getvalue()).hexdigest()


class _Walker(pickle.Pickler):
    """Borrows pickle's walk over an object. The bytes are only hashed, never stored or loaded."""

    def persistent_id(self, thing: Any) -> str | None:
        # Pickle notes which equal texts are one object, and in another process they may not be.
        return sys.intern(thing) if type(thing) is str else None

    def reducer_override(self, thing: Any) -> Any:
        parts = None if thing is dict else _parts(thing)
        # As an object's state, the parts may refer back to it.
        return NotImplemented if parts is None else (dict, (), parts)


def _parts(thing: Any) -> list[Any] | None:
    """What code consists of; pickle would record only its name. None for anything else."""
    if isinstance(thing, ModuleType):
        return _library(thing.__name__) or [_public(vars(thing))]
    if isinstance(thing, type):
        library = _library(thing.__module__)
        return [thing.__qualname__, library or [thing.__bases__, _public(vars(thing))]]
    if isinstance(thing, FunctionType):
        held = [cell.cell_contents for cell in thing.__closure__ or ()]
        if library := _library(thing.__module__):
            return [thing.__qualname__, library, held]
        names = sorted(_names(thing.__code__) & thing.__globals__.keys())
        used = [thing.__globals__[name] for name in names]
        return [thing.__code__, thing.__defaults__, thing.__kwdefaults__, vars(thing), held, used]
    if isinstance(thing, CodeType):
        return [thing.co_code, thing.co_consts, thing.co_names, thing.co_varnames]
    if isinstance(thing, property):
        return [thing.fget, thing.fset]
    if isinstance(thing, staticmethod | classmethod):
        return [thing.__func__]
    if isinstance(thing, _CACHED_FUNCTION):
        return [thing.__wrapped__]
    return None


def _public(members: Any) -> dict[str, Any]:
    """A namespace without the interpreter's own entries."""
    return {
        name: member
        for name, member in sorted(members.items())
        if isinstance(member, FunctionType) or not name.startswith(("__", "_abc_"))
    }


def _names(code: CodeType) -> set[str]:
    inner = (_names(const) for const in code.co_consts if isinstance(const, CodeType))
    return set(code.co_names).union(*inner)


@cache
def _library(module: str) -> list[str] | None:
    """An installed module's name and version; None for the user's own code."""
    package = module.partition(".")[0]
    file = getattr(sys.modules.get(module), "__file__", None)
    version = getattr(sys.modules.get(package), "__version__", None)
    if package == "metava" or package in sys.stdlib_module_names:
        return [module]
    installed = file and any(Path(file).is_relative_to(folder) for folder in _LIBRARY_FOLDERS)
    return [module, str(version)] if installed and version else None
