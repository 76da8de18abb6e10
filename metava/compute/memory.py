"""How much memory is left, and telling when it has run out."""

import ctypes
import errno
import os
import re
from contextlib import suppress
from pathlib import Path

_PROCESS, _CGROUPS = Path("/proc/self"), Path("/sys/fs/cgroup")
# What Python, Arrow and the loader say, in other errors, when the address space is full.
_SYMPTOMS = (
    "can't start new thread",
    "Failed to launch worker thread",
    "failed to map segment from shared object",
    "Cannot allocate memory",
    "std::bad_alloc",
)


def room() -> float:
    """The bytes that this process may still take: its machine's or container's, less its own.

    Other programs' memory is not counted, since it comes and goes. Infinite where unknown.
    """
    limits, used = [float("inf")], 0
    with suppress(AttributeError, OSError, ValueError):
        page = os.sysconf("SC_PAGE_SIZE")
        limits.append(page * os.sysconf("SC_PHYS_PAGES"))
        used = page * int((_PROCESS / "statm").read_text().split()[1])
        for line in (_PROCESS / "cgroup").read_text().splitlines():
            _, controller, group = line.split(":", 2)
            name = "memory.limit_in_bytes" if controller else "memory.max"  # Version 1, or 2.
            own = Path(group.lstrip("/"))
            for folder in (own, *own.parents) if controller in ("", "memory") else ():
                with suppress(OSError, ValueError):  # There is none, or it is "max".
                    limits.append(int((_CGROUPS / controller / folder / name).read_text()))
    return min(limits) - used


def load_blas_first() -> None:
    """Under `ulimit -v`, load OpenBLAS before Arrow reserves what address space there is.

    Short of it, OpenBLAS raises nothing: it tries again for ever, or ends the process.
    """
    with suppress(OSError):
        if re.search(r"Max address space +\d", (_PROCESS / "limits").read_text()):
            import numpy as np
            from scipy.linalg import blas

            square = np.ones((256, 256))
            blas.dgemm(1.0, square @ square, square)  # Each library takes its buffer on first use.


def ran_out(error: BaseException | None) -> bool:
    """Whether a lack of memory lies behind an error, whatever a library has made of it."""
    while error is not None:
        if isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM:
            return True
        # A message about bad input may quote the user's own text.
        if not isinstance(error, ValueError) and any(text in str(error) for text in _SYMPTOMS):
            return True
        error = error.__context__
    return False


def give_back() -> None:
    """Return freed memory to the system. glibc keeps its gaps, in which no large array fits."""
    with suppress(AttributeError, OSError, TypeError):  # Other C libraries lack the function.
        ctypes.CDLL(None).malloc_trim(0)
