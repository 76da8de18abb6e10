"""The connection to a Dask cluster: quiet, never waiting in vain, and failing with one message."""

import asyncio
import logging
import os
import pickle
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, TypeVar

import dask
import distributed
from distributed.comm import CommClosedError

from metava.compute.addresses import reason, shown
from metava.compute.workers import ONE_THREAD
from metava.errors import InputError

T = TypeVar("T")

STALL_SECONDS = 40.0
"""How long a cluster may be unable to work. One that is working may take as long as it likes."""

ANSWER_SECONDS = 40.0
POLL_SECONDS = 1.0
_CANCELLED = CancelledError, asyncio.CancelledError

# Dask is sent only built-in functions and bytes. What it cannot unpickle itself, as where metava is
# missing, breaks the worker's connection and hangs the run. Inside a task, that is a plain error.
_TASK = (
    "(pickle := __import__('pickle')).dumps(pickle.loads(function)(shared, *pickle.loads(args)))"
)


class Session:
    """Calls that share one large argument, on the cluster that the user knows as `address`.

    Attributes:
        threads: Of all its workers, when last seen.
    """

    def __init__(self, client: Any, address: str, shared: bytes) -> None:
        self._client, self._address, self._shared = client, address, shared
        self._checked: set[str] | None = None
        self._shared_task: Any = None
        self._seen_at = -POLL_SECONDS
        self.threads = 0

    def wait_for_worker(self, seconds: float) -> None:
        """Return once the cluster has a worker."""
        deadline = time.monotonic() + seconds
        while not self._workers():
            if time.monotonic() > deadline:
                raise self._failure(f"has no workers. {self._start_workers}")
            time.sleep(POLL_SECONDS / 10)

    def submit(self, function: Callable[..., T], *args: Any) -> Callable[[], T]:
        """Start `function(shared, *args)`. The function returned waits for its result."""
        call = {"function": pickle.dumps(function), "args": pickle.dumps(args)}
        tasks = self._start(call)
        return lambda: pickle.loads(self._wait(call, tasks))

    def _start(self, call: dict[str, bytes]) -> tuple[Any, Any]:
        with self._explained(), _no_warnings():
            if self._shared_task is None:
                # As a task, not scattered data, so that it outlives the worker that holds it.
                self._shared_task = self._client.submit(bytes, self._shared, pure=False)
            names = call | {"shared": self._shared_task}
            return self._shared_task, self._client.submit(eval, _TASK, names, pure=False)

    def _wait(self, call: dict[str, bytes], tasks: tuple[Any, Any]) -> bytes:
        able_at, downloads = time.monotonic(), {self._download(tasks[1]): tasks[1]}
        while not (done := wait(downloads, POLL_SECONDS, FIRST_COMPLETED).done):
            workers = self._workers()
            if workers and any(task.status == "finished" for task in downloads.values()):
                able_at = time.monotonic()  # It is on its way, and even a paused worker sends it.
                continue
            paused = [address for address, worker in workers.items() if not _is_able(worker)]
            if len(paused) < len(workers):
                able_at = time.monotonic()
                if paused and self._holds(paused, tasks):  # Dask would leave it there for ever.
                    # The first copy stays: the news of a pause can outrun that of the task's start.
                    self._shared_task = None
                    tasks = self._start(call)
                    downloads[self._download(tasks[1])] = tasks[1]
            elif time.monotonic() - able_at > STALL_SECONDS:
                raise self._failure(
                    "has stopped: its workers are paused near their memory limit. Raise their "
                    "--memory-limit, or lower --paths."
                    if workers
                    else f"has lost all its workers. {self._start_workers}"
                )
        if time.monotonic() - self._seen_at > POLL_SECONDS:
            self._workers()  # Some may have joined.
        with self._explained():
            return bytes(done.pop().result())

    def _download(self, task: Any) -> Future:
        """The result, with no time limit, so that the cluster can be watched meanwhile."""
        with self._explained():
            fetching = self._client.gather(task, asynchronous=True)
            return asyncio.run_coroutine_threadsafe(fetching, self._client.loop.asyncio_loop)

    def _workers(self) -> dict[str, Any]:
        workers = self._ask(lambda: self._client.scheduler.identity())["workers"]
        if self._checked is None or not self._checked.issuperset(workers):
            self._check_versions(self._ask(self._client._get_versions))
            self._checked = set(workers)
        self.threads = sum(worker["nthreads"] for worker in workers.values())
        self._seen_at = time.monotonic()
        return dict(workers)

    def _check_versions(self, versions: dict[str, Any]) -> None:
        ours = versions["client"]["packages"]["distributed"]
        for name, found in {"its scheduler": versions["scheduler"], **versions["workers"]}.items():
            if (theirs := found["packages"]["distributed"]) != ours:
                raise self._failure(
                    f"has Dask {theirs} on {name}, and this machine has {ours}. Install the same "
                    "version on all."
                )

    def _holds(self, workers: list[str], tasks: tuple[Any, Any]) -> bool:
        held = self._ask(lambda: self._client.scheduler.processing(workers=None))
        return any(task.key in held.get(worker, ()) for worker in workers for task in tasks)

    def _ask(self, question: Callable[[], Any]) -> Any:
        with self._explained():
            if self._client.status != "running":
                raise ConnectionError
            return self._client.sync(question, callback_timeout=ANSWER_SECONDS)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except distributed.KilledWorker:
            raise self._failure(
                "lost each worker that took a chunk, most likely for want of memory. Check their "
                "logs; raise their --memory-limit, or lower --paths."
            ) from None
        except (Exception, asyncio.CancelledError) as error:
            if self._client.status != "running" or isinstance(
                error, (*_CANCELLED, CommClosedError, ConnectionError, TimeoutError)
            ):
                raise self._failure("has lost its scheduler. Check that it is running.") from None
            why = f"{type(error).__name__}: {reason(error, _uri(self._address))}"[:300]
            cure = (
                "Lower --paths."
                if isinstance(error, MemoryError)
                else "Install the same versions of metava and its libraries on every worker."
            )
            raise self._failure(f"could not value a chunk ({why}). {cure}") from None

    @property
    def _start_workers(self) -> str:
        if self._address == "local":
            return "If memory ran out, lower --threads or --paths."
        return f"Start some with `dask worker {shown(_uri(self._address))}`."

    def _failure(self, problem: str) -> InputError:
        local = self._address == "local"
        where = "local cluster" if local else f"cluster at {shown(_uri(self._address))}"
        return InputError(
            f"The {where} {problem} Then run the job again: `metava value` keeps finished chunks."
        )


@contextmanager
def open_session(
    address: str, workers: int, shared: bytes, connect_seconds: float, worker_seconds: float
) -> Iterator[Session]:
    """Connect to `address`, or to `workers` new processes if that is `local`."""
    with ExitStack() as stack:
        stack.enter_context(_no_logs())
        target = stack.enter_context(_local_cluster(workers)) if address == "local" else address
        client = _client(target, connect_seconds)
        stack.callback(_close, client)
        session = Session(client, address, shared)
        session.wait_for_worker(worker_seconds)
        yield session


def _client(address: str, seconds: float) -> Any:
    uri = _uri(address)
    try:
        with _no_warnings():
            return distributed.Client(address, timeout=seconds, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {shown(uri)} ({reason(error, uri)}). Check the address, "
            "which looks like tcp://HOST:8786, and that `dask scheduler` is running there."
        ) from None
    except Exception as error:
        raise InputError(
            f"The scheduler at {shown(uri)} does not understand this machine's Dask "
            f"({reason(error, uri)}). Install the same version, {distributed.__version__}, on all."
        ) from None


@contextmanager
def _local_cluster(workers: int) -> Iterator[str]:
    """Workers are commands: Dask's own would each run the caller's script again as they start."""
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    options = {"silence_logs": False, "scheduler_kwargs": {"dashboard": False}}
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join(sys.path),
        "DASK_INTERNAL_INHERIT_CONFIG": dask.config.serialize(dask.config.config),
        **ONE_THREAD,
    }
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
        cluster = stack.enter_context(distributed.LocalCluster(n_workers=0, **loopback, **options))
        command = [sys.executable, "-P", "-m", "dask", "worker", cluster.scheduler_address]
        # With no memory limit, a worker never pauses for memory that the machine does have.
        command += ["--nthreads=1", "--memory-limit=0", "--no-nanny", "--no-dashboard"]
        command += ["--host=127.0.0.1", "--dashboard-address=127.0.0.1:0", "--death-timeout=60"]
        command += ["--local-directory", folder]
        quiet: Any = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.DEVNULL)
        for _ in range(workers):
            process = stack.enter_context(subprocess.Popen(command, env=environment, **quiet))
            stack.callback(process.kill)
        yield cluster.scheduler_address


def _uri(address: str) -> str:
    return address if "://" in address else f"tcp://{address}"


def _is_able(worker: dict[str, Any]) -> bool:
    """A paused worker starts no task, but finishes those that it has begun."""
    executing = worker["metrics"].get("task_counts", {}).get("executing", 0)
    return bool(worker["status"] != "paused" or executing)


def _close(client: Any) -> None:
    with suppress(Exception):  # The scheduler may be gone, and the results are in hand.
        client.close(timeout=5)


@contextmanager
def _no_warnings() -> Iterator[None]:
    """Dask warns of large tasks, and with a table of any library whose version differs."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="distributed")
        yield


@contextmanager
def _no_logs() -> Iterator[None]:
    """By filters, because the levels are the user's, and other threads may be doing the same."""

    def drop(record: logging.LogRecord) -> bool:
        return False

    names = list(logging.root.manager.loggerDict)
    outlets: list[logging.Filterer] = [
        *(logging.getLogger(name) for name in names if name.startswith(("distributed", "tornado"))),
        *logging.getLogger("distributed").handlers,  # For the modules that it has yet to import.
    ]
    for outlet in outlets:
        outlet.addFilter(drop)
    try:
        yield
    finally:
        for outlet in outlets:
            outlet.removeFilter(drop)
