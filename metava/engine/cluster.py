"""Running chunks on a Dask cluster.

A task carries its contracts and the simulation's settings. Each worker rebuilds the scenarios from
the seed, so the workers share no disk, and Dask can rerun any task that a dead worker held.
"""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

import pandas as pd

from metava.engine.simulation import Simulation
from metava.engine.valuation import Engine, Valuation
from metava.errors import InputError

CONNECT_SECONDS = 10
WORKER_SECONDS = 60

_engines: dict[str, Engine] = {}
_engines_lock = threading.Lock()


class Cluster(NamedTuple):
    """`submit` starts valuing a chunk, and returns a function that waits for the result."""

    submit: Callable[[pd.DataFrame], Callable[[], Valuation]]
    slots: Callable[[], int]


@contextmanager
def connect(address: str, simulation: Simulation, workers: int) -> Iterator[Cluster]:
    """Use the scheduler at `address`, or start `workers` processes if that is `local`."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            "A scheduler needs Dask: install metava with its cluster extra, as in "
            "pip install '.[cluster]'."
        ) from None

    with ExitStack() as stack:
        target: Any = address
        if address == "local":
            options = {"dashboard_address": None, "silence_logs": logging.CRITICAL}
            target = stack.enter_context(
                distributed.LocalCluster(
                    n_workers=workers, threads_per_worker=1, host="127.0.0.1", **options
                )
            )
        try:
            client = stack.enter_context(
                distributed.Client(target, timeout=CONNECT_SECONDS, set_as_default=False)
            )
        except (OSError, ValueError) as error:
            raise InputError(
                f"No Dask scheduler answers at {address} ({error}). Check the address, which "
                "looks like tcp://HOST:8786, and that `dask scheduler` is running there."
            ) from None
        try:
            client.wait_for_workers(1, timeout=WORKER_SECONDS)
        except TimeoutError:
            raise InputError(
                f"The scheduler at {address} has no workers. Start some: dask worker {address}"
            ) from None

        # As a task, not scattered data, so that it outlives the worker that holds it.
        settings = client.submit(_same, simulation, pure=False)
        fingerprint = simulation.fingerprint()

        def submit(chunk: pd.DataFrame) -> Callable[[], Valuation]:
            future = client.submit(_value_chunk, settings, fingerprint, chunk, pure=False)
            return lambda: _wait(future, address)

        yield Cluster(submit, lambda: sum(client.nthreads().values()))


def _wait(future: Any, address: str) -> Valuation:
    from concurrent.futures import CancelledError

    from distributed import KilledWorker

    try:
        return future.result()
    except (CancelledError, KilledWorker) as error:
        raise InputError(
            f"The cluster at {address} lost a chunk for good ({error}). Check its logs and run "
            "the command again: finished chunks are kept."
        ) from None


def _same(simulation: Simulation) -> Simulation:
    return simulation


def _value_chunk(simulation: Simulation, fingerprint: str, chunk: pd.DataFrame) -> Valuation:
    with _engines_lock:
        if fingerprint not in _engines:
            if simulation.fingerprint() != fingerprint:
                raise InputError("A worker has another version of metava. Install the same on all.")
            _engines.clear()
            _engines[fingerprint] = Engine(simulation)
        engine = _engines[fingerprint]
        engine.prepare(chunk)  # Under the lock, so that a worker's threads share one set of paths.
    return engine.value(chunk, threads=1)
