"""Running tasks in order, on threads or on a Dask cluster, and keeping each result as it comes.

The tasks are the same wherever they run, so the results are too, to the last bit. A worker builds
its own engine from the simulation's settings. So the workers share no disk, and Dask can rerun any
task that a dead one held.
"""

import pickle
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

from metava._types import Floats, Progress
from metava.compute.checkpoint import Checkpoint
from metava.compute.threads import thread_count
from metava.errors import InputError, warn

if TYPE_CHECKING:
    from metava.compute.dask_session import Session

T = TypeVar("T")
Advance = Callable[[int], None]
"""Told of each amount of work as it is finished, in the units of a task's length."""
Arrays = tuple[Floats, ...]

CONNECT_SECONDS = 10
WORKER_SECONDS = 60

_engines: dict[str, Any] = {}
_engines_lock = threading.Lock()


@dataclass(frozen=True)
class Compute:
    """Where a job runs, and who is told how far it is. No result depends on it."""

    threads: int | None = None
    scheduler: str | None = None
    progress: Progress | None = None


class Task(Protocol):
    """Some work, which a cluster can carry and a checkpoint can keep."""

    def __len__(self) -> int: ...

    def key(self, salt: str) -> str:
        """A hash of all that the results depend on, given that of the simulation."""

    def run(self, engine: Any, threads: int | None, advance: Advance) -> Arrays:
        """One array, or two."""


def unwatched(_: int) -> None:
    """The `Advance` of a task whose progress nobody sees."""


@dataclass
class Dispatch:
    """Runs tasks whose lengths add up to `total`.

    Attributes:
        engine: Its class must build it again from its `simulation`, which has a `fingerprint`.
        stage: What the work is called in the progress bar.
        resumed: The length of the tasks whose results came from the checkpoint.
    """

    engine: Any
    total: int
    compute: Compute
    stage: str
    checkpoint: Checkpoint | None = None
    resumed: int = 0
    _done: int = 0

    def map(self, tasks: Iterable[tuple[T, Task]]) -> Iterator[tuple[T, Arrays]]:
        """Each task's results in order, beside whatever came with it."""
        self._advance(0)
        salt = self.engine.simulation.fingerprint()
        with self._connect() as cluster:
            started: deque[tuple[T, Callable[[], Arrays]]] = deque()
            for tag, task in tasks:
                started.append((tag, self._start(task, salt, cluster)))
                del tag, task
                # Enough in flight to keep a cluster busy, and no more, to bound the memory.
                while len(started) > (2 * cluster.threads if cluster else 0):
                    yield started[0][0], started.popleft()[1]()
            while started:
                yield started[0][0], started.popleft()[1]()
        if self.resumed:
            warn(f"Resumed: {self.resumed / self.total:.0%} had been done by an interrupted run.")

    def _connect(self) -> AbstractContextManager["Session | None"]:
        if (address := self.compute.scheduler) is None:
            return nullcontext()
        try:
            from metava.compute.dask_session import open_session
        except ImportError:
            raise InputError(
                "A scheduler needs Dask: install metava with its cluster extra, as in "
                "pip install '.[cluster]'."
            ) from None
        recipe = pickle.dumps((type(self.engine), self.engine.simulation))
        workers = thread_count(self.compute.threads)
        return open_session(address, workers, recipe, CONNECT_SECONDS, WORKER_SECONDS)

    def _start(self, task: Task, salt: str, cluster: "Session | None") -> Callable[[], Arrays]:
        """Hand a task to the cluster, if any. The function returned waits for it, or runs it."""
        key = task.key(salt) if self.checkpoint else ""
        if saved := self.checkpoint and self.checkpoint.load(key):
            self.resumed += len(task)
            self._advance(len(task))
            return lambda: saved
        remote = cluster and cluster.submit(_on_a_worker, salt, task)

        def finish() -> Arrays:
            threads = thread_count(self.compute.threads)
            results = remote() if remote else task.run(self.engine, threads, self._advance)
            if self.checkpoint:
                self.checkpoint.save(key, *results)
            if remote:
                self._advance(len(task))
            return results

        return finish

    def _advance(self, amount: int) -> None:
        self._done += amount
        if self.compute.progress:
            self.compute.progress(self.stage, self._done, self.total)


def _on_a_worker(recipe: bytes, fingerprint: str, task: Task) -> Arrays:
    with _engines_lock:
        if fingerprint not in _engines:
            build, simulation = pickle.loads(recipe)
            if simulation.fingerprint() != fingerprint:
                raise InputError("A worker has another version of metava. Install the same on all.")
            _engines.clear()
            _engines[fingerprint] = build(simulation)
        engine = _engines[fingerprint]
    return task.run(engine, 1, unwatched)
