"""A second process for MLflow, whose start would otherwise hold Python's lock for seconds.

Only the command line starts one. It outlives Ctrl-C, so that it can mark the run KILLED.
"""

import gc
import os
import pickle
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager, suppress
from itertools import count
from typing import IO, Any, TypeVar

from metava.compute.processes import received, send, start

T = TypeVar("T")

_GRACE_SECONDS = 1  # For a run's last update, if Ctrl-C came while it was being sent.
_TIDY_SECONDS = 3  # For a call `alongside` a block that Ctrl-C has stopped.

_helper: "_Helper | None" = None


@contextmanager
def helping() -> Iterator[None]:
    """In this block `call` uses a helper process, if one can be started."""
    global _helper
    with suppress(OSError):
        _helper = _Helper()
    try:
        yield
    finally:
        if helper := _helper:
            helper.close()


def running() -> bool:
    """Whether there is a helper process."""
    return _helper is not None


def call(function: Callable[..., T], *args: Any) -> T:
    """`function(*args)`, in the helper if there is one, which returns an error as its message."""
    helper = _helper
    return helper.submit(function, args).result() if helper else function(*args)


def in_thread(function: Callable[..., T], *args: Any) -> Future[T]:
    """Start a call that can be abandoned: unlike a pool's threads, it does not delay the exit."""
    outcome: Future[T] = Future()

    def work() -> None:
        try:
            outcome.set_result(function(*args))
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=work, name="metava-tracking", daemon=True).start()
    return outcome


@contextmanager
def alongside(function: Callable[..., object], *args: Any) -> Iterator[None]:
    """Make a call during the block, and let it end even if the block fails.

    Left running at the exit, it would go on writing to folders that Python is removing.
    """
    outcome = in_thread(function, *args)
    try:
        yield
        outcome.result()
    except BaseException as error:
        wait([outcome], None if isinstance(error, Exception) else _TIDY_SECONDS)
        raise


class _Helper:
    """Calls are numbered and run side by side, so that one that hangs holds up no other."""

    def __init__(self) -> None:
        self._process = start(_serve)
        self._numbers, self._sending = count(), threading.Lock()
        self._pending: dict[int, Future] = {}
        self._listening = in_thread(self._listen)

    def submit(self, function: Callable[..., T], args: tuple) -> Future[T]:
        number, request = next(self._numbers), pickle.dumps((function, args))
        outcome = self._pending[number] = Future[T]()
        with self._sending:
            send(self._process.stdin, (number, request))
        return outcome

    def close(self) -> None:
        try:
            wait([*self._pending.values()], _GRACE_SECONDS)
        finally:
            self._process.kill()
            self._listening.result()

    def _listen(self) -> None:
        global _helper
        for number, result, problem in received(self._process.stdout):
            if problem:
                self._pending.pop(number).set_exception(RuntimeError(problem))
            else:
                self._pending.pop(number).set_result(result)
        _helper = None  # If it has died, this process can still end the run.
        with suppress(OSError), self._process:
            self._process.kill()
        while self._pending:
            self._pending.popitem()[1].set_exception(RuntimeError("its helper process has ended"))


def _serve(requests: IO[bytes], replies: IO[bytes]) -> None:
    """The helper's own program."""
    sending = threading.Lock()
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    loading = in_thread(_load_mlflow)  # This thread must notice at once if the parent ends.

    def answer(number: int, request: bytes) -> None:
        wait([loading])  # If that failed, the call meets the same error and reports it.
        try:
            function, args = pickle.loads(request)
            result = function(*args)
            with sending:
                send(replies, (number, result, None))
        except Exception as error:
            with sending:
                send(replies, (number, None, str(error).strip() or type(error).__name__))

    for number, request in received(requests):
        in_thread(answer, number, request)
    os._exit(0)


def _load_mlflow() -> None:
    from metava.tracking.store import import_mlflow

    gc.set_threshold(1_000_000)  # Loading and opening make many objects, and little garbage.
    import_mlflow()
    gc.freeze()
    from mlflow.utils import environment

    # It would list every installed file, to check pins that were read from the installation.
    vars(environment)["warn_dependency_requirement_mismatches"] = lambda *_, **__: None
