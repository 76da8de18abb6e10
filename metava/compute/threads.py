"""The ordinary thread pool that drives the kernels, and keeping BLAS's own out of its way."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sized
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import TypeVar

from threadpoolctl import threadpool_limits

from metava.errors import InputError

Task = TypeVar("Task")
Result = TypeVar("Result")

_AHEAD = 4


def thread_count(threads: int | None) -> int:
    """The threads asked for, or else the cores that this process may use."""
    if threads is None:
        usable = getattr(os, "sched_getaffinity", None)
        return len(usable(0)) if usable else os.cpu_count() or 1
    if not 1 <= threads <= 1024:
        raise InputError(f"threads must be between 1 and 1,024, not {threads}.")
    return threads


def in_threads(
    function: Callable[[Task], Result], tasks: Iterable[Task], threads: int | None
) -> Iterator[Result]:
    """`map`, in order, on a thread pool. Ctrl-C waits only for the tasks that have started.

    Tasks that are not yet in a sequence may be large, so only a few are taken ahead.
    """
    count = thread_count(threads)
    ahead = len(tasks) if isinstance(tasks, Sized) else min(count, _AHEAD)
    pool, started = ThreadPoolExecutor(count), deque[Future[Result]]()
    try:
        for task in tasks:
            started.append(pool.submit(function, task))
            if len(started) > ahead:
                yield started.popleft().result()
        while started:
            yield started.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


_lock = threading.Lock()
_limit = ExitStack()
_holders = 0


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """On small systems BLAS's other threads only spin, and starve the rest.

    The limit is the whole process's, so it lasts until the last Python thread has left.
    """
    global _holders
    with _lock:
        if not _holders:
            _limit.enter_context(threadpool_limits(1, "blas"))
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if not _holders:
                _limit.close()
