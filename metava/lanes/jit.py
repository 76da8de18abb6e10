"""How every kernel is compiled: cached, free of the GIL, and never with Numba's own threads.

Numba's `parallel=True` aborts when two Python threads enter it and hangs after a fork, so
kernels are serial and callers drive them from an ordinary thread pool.
"""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

import numba
import numpy as np

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F, **options: Any) -> F:
    """Compile a function that Python calls, and keep the machine code on disk."""
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    # Numba checks only the kernel's own file, so it would miss a change to a helper next door.
    function.__qualname__ += "_" + _fingerprint(Path(function.__code__.co_filename).parent)
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # No folder is writable: compile at each start.
        return cast(F, numba.njit(**options)(function))


def inline(function: F, **options: Any) -> F:
    """Compile a helper into the kernels that call it."""
    options |= {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}
    return cast(F, numba.njit(error_model="numpy", **options)(function))


def lean_kernel(function: F) -> F:
    """A `kernel` that allocates nothing, and so need not count references to its arrays.

    Counting is an atomic operation for each slice and call, which would dominate an inner loop.
    """
    return kernel(function, _nrt=False)


def lean_inline(function: F) -> F:
    """A helper of a `lean_kernel`."""
    return inline(function, _nrt=False)


def pasted(function: F) -> F:
    """A helper that becomes part of its caller before either is compiled, and so is only once."""
    return cast(F, numba.njit(inline="always")(function))


@cache
def copy_of(compiled: F, name: str) -> F:
    """A `lean_kernel` under another name, for another type of record.

    Numba numbers such types afresh in each process, and would mix up their cached code.
    """
    if (function := getattr(compiled, "py_func", None)) is None:
        return compiled
    twin = FunctionType(function.__code__, function.__globals__)
    twin.__qualname__ = f"{function.__name__}_{name}"
    return cast(F, lean_kernel(twin))


def record(*fields: tuple[str, Any]) -> np.dtype:
    """A type of record whose fields are attributes, outside kernels as well as inside."""
    return np.dtype((np.record, np.dtype(list(fields), align=True)))


@cache
def with_floats(kind: np.dtype, number: np.dtype) -> np.dtype:
    """The same type of `record`, with its doubles in this precision."""
    return record(*((n, number if kind[n] == np.float64 else kind[n]) for n in kind.names or ()))


@cache
def _fingerprint(folder: Path) -> str:
    """A hash of a kernel's subpackage, and of the other files that may be compiled into it."""
    package = Path(__file__).parents[1]
    subpackage = next((p for p in (folder, *folder.parents) if p.parent == package), folder)
    patterns = ["lanes/*.py", "portfolio/*.py", "greeks.py"]
    patterns += ["market/black.py", "market/curves/*.py", "market/egarch/dynamics.py"]
    paths = {*subpackage.rglob("*.py"), *(path for each in patterns for path in package.glob(each))}
    sources = b"".join(path.read_bytes() for path in sorted(paths))
    return hashlib.sha256(sources).hexdigest()[:8]
