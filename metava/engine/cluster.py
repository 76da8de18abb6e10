"""Running chunks on a Dask cluster.

A task carries its contracts and the simulation's settings. Each worker rebuilds the scenarios from
the seed, so the workers share no disk, and Dask can rerun any task that a dead worker held.
"""

import pickle
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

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
        from metava.engine.dask_session import open_session
    except ImportError:
        raise InputError(
            "A scheduler needs Dask: install metava with its cluster extra, as in "
            "pip install '.[cluster]'."
        ) from None

    settings, fingerprint = pickle.dumps(simulation), simulation.fingerprint()
    with open_session(address, workers, settings, CONNECT_SECONDS, WORKER_SECONDS) as session:

        def submit(chunk: pd.DataFrame) -> Callable[[], Valuation]:
            return session.submit(_value_chunk, fingerprint, chunk)

        yield Cluster(submit, lambda: session.threads)


def _value_chunk(settings: bytes, fingerprint: str, chunk: pd.DataFrame) -> Valuation:
    with _engines_lock:
        if fingerprint not in _engines:
            simulation = pickle.loads(settings)
            if simulation.fingerprint() != fingerprint:
                raise InputError("A worker has another version of metava. Install the same on all.")
            _engines.clear()
            _engines[fingerprint] = Engine(simulation)
        engine = _engines[fingerprint]
        engine.prepare(chunk)  # Under the lock, so that a worker's threads share one set of paths.
    return engine.value(chunk, threads=1)
