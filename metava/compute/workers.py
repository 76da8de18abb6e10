"""Independent tasks on every core, in joblib's processes, which never run the user's script again.

Processes, since tasks that are mostly Python would share one core as threads, and since CPU time
and warnings belong to a whole process.
"""

import os
import pickle
import shutil
import signal
import sys
import tempfile
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar

import cloudpickle
from joblib import effective_n_jobs
from joblib.externals.loky import BrokenProcessPool, ProcessPoolExecutor

from metava._types import Progress
from metava.compute.memory import room
from metava.errors import InputError

Task = TypeVar("Task")
Map = Callable[[Callable[..., Any], Iterable[tuple]], Iterator[Any]]

ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL")}
_IDLE_BYTES, _COPIES = 500e6, 8  # A worker's libraries, and its peak over the size of `shared`.
_CURE = "Use --threads 1, which needs no other process."


@contextmanager
def workers(shared: Any, count: int) -> Iterator[Map]:
    """A `map(function, tasks)` that gives each `function(shared, *task)` in order.

    It uses up to `count` new processes, which are each sent `shared` once and end with the block.
    Those of `joblib.Parallel` would live on, with the user's modules as they were at their start.
    """
    with _sending():
        packed = cloudpickle.dumps(shared) if count > 1 else b""
    count = int(min(effective_n_jobs(count), room() / (_IDLE_BYTES + _COPIES * len(packed))))
    if count < 2:
        yield lambda function, tasks: (function(shared, *task) for task in tasks)
        return
    with ExitStack() as stack:
        file = Path(stack.enter_context(tempfile.TemporaryDirectory()), "shared")
        file.write_bytes(packed)
        start = partial(_start, os.getpid(), file.parent)
        environment = ONE_THREAD | {"PYTHONSAFEPATH": "1"}  # A stray file must not hide a library.
        pool = stack.enter_context(ProcessPoolExecutor(count, initializer=start, env=environment))
        # One task at a time for each: a pool with a backlog prints a traceback when it is killed.
        feeders = ThreadPoolExecutor(count)
        stack.callback(feeders.shutdown, cancel_futures=True)
        stack.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("ignore", "A worker stopped")  # One that has grown is replaced.

        def send(function: Callable[..., Any], task: tuple) -> tuple[Any, list[tuple]]:
            return pool.submit(_call, file, function, task).result()

        try:
            yield lambda function, tasks: _results(feeders.submit(send, function, t) for t in tasks)
        except BrokenProcessPool:
            raise InputError(f"A worker died, perhaps for want of memory. {_CURE}") from None
        except (KeyboardInterrupt, GeneratorExit, SystemExit):
            pool.shutdown(kill_workers=True)
            raise


def counted(stage: str, items: Sequence[Task], progress: Progress | None) -> Iterator[Task]:
    """The items, with `progress` told as each is finished with."""
    tell = progress or (lambda *_: None)
    for done, item in enumerate(items):
        tell(stage, done, len(items))
        yield item
    tell(stage, len(items), len(items))


def _results(calls: Iterable[Future]) -> Iterator[Any]:
    """Start all the calls, and give each result after the warnings that its worker met."""
    waiting, seen = deque(calls), dict[Any, Any]()
    while waiting:
        while not waiting[0].done():  # Once Polars is loaded, Ctrl-C ends only a timed wait.
            wait([waiting[0]], timeout=1)
        result, caught = waiting.popleft().result()
        for message, kind, file, line in caught:
            warnings.warn_explicit(message, kind, file, line, registry=seen)
        yield result


def _start(parent: int, folder: Path) -> None:
    """Leave Ctrl-C and standard output to the parent, and do not outlive it if it is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        shutil.rmtree(folder, ignore_errors=True)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    sys.stdout = sys.stderr
    threading.Thread(target=watch, daemon=True).start()


def _call(file: Path, function: Callable[..., Any], task: tuple) -> tuple[Any, list[tuple]]:
    shared = _load(file)
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = function(shared, *task)
    return result, [(str(w.message), w.category, w.filename, w.lineno) for w in caught or ()]


@cache
def _load(file: Path) -> Any:
    with _sending():
        return pickle.loads(file.read_bytes())


@contextmanager
def _sending() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise InputError(
            f"The job cannot be copied to another process ({error!r}). {_CURE}"
        ) from error
