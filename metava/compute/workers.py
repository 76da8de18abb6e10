"""Independent tasks on every core: in this process, and in others that end when it does.

Processes, since tasks that are mostly Python would share one core as threads, and since CPU time
and warnings belong to a whole process.
"""

import os
import pickle
import subprocess
import sys
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, wait
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import IO, Any, NamedTuple, Self, TypeVar

import cloudpickle

from metava._types import Progress
from metava.compute.memory import room
from metava.compute.processes import received, send, start
from metava.errors import warn

Task = TypeVar("Task")
Result = TypeVar("Result")

_IDLE_BYTES, _COPIES = 500e6, 8  # A worker's libraries, and its peak over the size of `shared`.


class _Job(NamedTuple):
    function: Callable[[Any, Any], Any]
    task: Any
    future: Future  # Of the result, and the warnings that another process met.


class Workers:
    """Up to `count` processes, this one included, that each have a copy of `shared`.

    What another process cannot do, because it raises an error or dies, is done again in this one.
    So results, errors and warnings are those of a plain loop.
    """

    def __init__(self, shared: Any, count: int) -> None:
        self._shared, self._count = shared, count
        self._waiting: SimpleQueue[_Job | None] = SimpleQueue()
        self._returned: SimpleQueue[_Job] = SimpleQueue()
        self._others: list[tuple[subprocess.Popen, threading.Thread]] = []
        self._troubles: list[str] = []
        self._warned: dict[Any, Any] = {}

    def __enter__(self) -> Self:
        try:
            if self._count > 1:
                self._start(cloudpickle.dumps(self._shared))
        except Exception as error:
            self._troubles.append(f"{type(error).__name__}: {error}")
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        for process, _feeder in self._others:
            process.kill()
            self._waiting.put(None)
        for process, feeder in self._others:
            if feeder.is_alive():
                feeder.join()
            with suppress(OSError), process:  # Closes the pipes, and waits.
                pass

    def map(
        self, function: Callable[[Any, Task], Result], tasks: Iterable[Task]
    ) -> Iterator[Result]:
        """`function(shared, task)` for each task, in order."""
        jobs = [_Job(function, task, Future()) for task in tasks]
        for job in jobs:
            self._waiting.put(job)
        for job in jobs:
            while not job.future.done():
                if not self._do_one():
                    wait([job.future], timeout=0.1)
            while self._troubles:
                warn(f"Fewer cores are used, as a worker process failed: {self._troubles.pop()}")
            result, caught = job.future.result()
            for message, kind, file, line in caught:
                warnings.warn_explicit(message, kind, file, line, registry=self._warned)
            yield result

    def _do_one(self) -> bool:
        try:
            job = (self._waiting if self._returned.empty() else self._returned).get_nowait()
        except Empty:
            return False
        assert job is not None
        try:
            job.future.set_result((job.function(self._shared, job.task), []))
        except Exception as error:  # It is raised in its turn.
            job.future.set_exception(error)
        return True

    def _start(self, shared: bytes) -> None:
        affordable = room() / (_IDLE_BYTES + _COPIES * len(shared)) - 1
        for _ in range(int(min(self._count - 1, affordable))):
            process = start(_serve)
            feeder = threading.Thread(target=self._feed, args=(process, shared), daemon=True)
            self._others.append((process, feeder))
            feeder.start()

    def _feed(self, process: Any, shared: bytes) -> None:
        """Keep one process busy. It takes no job until it is ready, so none waits for its start."""
        job = None
        try:
            send(process.stdin, shared)
            if trouble := pickle.load(process.stdout):
                self._troubles.append(trouble)
                return
            while job := self._waiting.get():
                send(process.stdin, cloudpickle.dumps((job.function, job.task)))
                if reply := pickle.load(process.stdout):
                    job.future.set_result(pickle.loads(reply))
                else:
                    self._returned.put(job)
        except Exception:
            process.kill()
            self._troubles.append(f"it ended with the code {process.wait()}.")
            if job:
                self._returned.put(job)


def counted(stage: str, items: Sequence[Task], progress: Progress | None) -> Iterator[Task]:
    """The items, with `progress` told as each is finished with."""
    tell = progress or (lambda *_: None)
    for done, item in enumerate(items):
        tell(stage, done, len(items))
        yield item
    tell(stage, len(items), len(items))


def _serve(requests: IO[bytes], replies: IO[bytes]) -> None:
    """The life of a worker process."""
    inbox: SimpleQueue[bytes] = SimpleQueue()

    def listen() -> None:
        for request in received(requests):
            inbox.put(request)
        os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    try:
        shared = pickle.loads(inbox.get())
    except Exception as error:
        return send(replies, f"{type(error).__name__}: {error}")
    with suppress(BrokenPipeError):
        send(replies, None)
        while True:
            send(replies, _attempt(shared, inbox.get()))


def _attempt(shared: Any, request: bytes) -> bytes | None:
    with suppress(Exception), warnings.catch_warnings(record=True, action="always") as caught:
        function, task = pickle.loads(request)
        result = function(shared, task)
        sys.stdout.flush()
        notes = [(str(w.message), w.category, w.filename, w.lineno) for w in caught or ()]
        return cloudpickle.dumps((result, notes))
    return None
