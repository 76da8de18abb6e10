"""Other processes that serve this one through their pipes, which close however this one ends.

They are new interpreters: `multiprocessing` would either run the user's script again or fork a
process that has threads. Ctrl-C does not reach them, so that this process decides when they end.
"""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import IO, Any

# The pipes are put out of reach before any import, which might print.
_PROGRAM = """
import os, signal, sys
signal.signal(signal.SIGINT, signal.SIG_IGN)  # Windows has no sessions.
requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
os.dup2(2, 1)
sys.path[:] = sys.argv[1:]
from {0.__module__} import {0.__name__} as serve
serve(requests, replies)
"""
ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL")}


def start(serve: Callable[[IO[bytes], IO[bytes]], None]) -> subprocess.Popen:
    """A process that calls `serve` with the other ends of its `stdin` and `stdout`."""
    return subprocess.Popen(
        [sys.executable, "-P", "-c", _PROGRAM.format(serve), *map(str, sys.path)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | ONE_THREAD,
        start_new_session=True,
    )


def send(pipe: IO[bytes] | None, message: object) -> None:
    """A message that cannot be pickled leaves the pipe as it was."""
    assert pipe
    pipe.write(pickle.dumps(message))
    pipe.flush()


def received(pipe: IO[bytes] | None) -> Iterator[Any]:
    """Messages, until the other process ends."""
    assert pipe
    with suppress(Exception):
        while True:
            yield pickle.load(pipe)
