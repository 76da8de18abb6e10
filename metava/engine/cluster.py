"""Running chunks on a Dask cluster.

A task carries its contracts and the simulation's settings. Each worker rebuilds the scenarios from
the seed, so the workers share no disk, and Dask can rerun any task that a dead worker held.
"""

import pickle
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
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
    """`call(function, *args)` starts `function(engine, *args)` on a worker.

    It returns a function that waits for the result.
    """

    call: Callable[..., Callable[[], Any]]
    slots: Callable[[], int]

    def submit(self, chunk: pd.DataFrame) -> Callable[[], Valuation]:
        """Start valuing a chunk."""
        return self.call(_value_chunk, chunk)


@contextmanager
def connect(address: str, simulation: Simulation, workers: int) -> Iterator[Cluster]:
    """Use the scheduler at `address`, or start `workers` processes if that is `local`."""
    try:
        from metava.compute.dask_session import open_session
    except ImportError:
        raise InputError(
            "A scheduler needs Dask: install metava with its cluster extra, as in "
            "pip install '.[cluster]'."
        ) from None

    settings, fingerprint = pickle.dumps(simulation), simulation.fingerprint()
    with open_session(address, workers, settings, CONNECT_SECONDS, WORKER_SECONDS) as session:
        yield Cluster(partial(session.submit, _call, fingerprint), lambda: session.threads)


def _call(settings: bytes, fingerprint: str, function: Callable[..., Any], *args: Any) -> Any:
    with _engines_lock:
        if fingerprint not in _engines:
            simulation = pickle.loads(settings)
            if simulation.fingerprint() != fingerprint:
                raise InputError("A worker has another version of metava. Install the same on all.")
            _engines.clear()
            _engines[fingerprint] = Engine(simulation)
        engine = _engines[fingerprint]
    return function(engine, *args)


def _value_chunk(engine: Engine, chunk: pd.DataFrame) -> Valuation:
    return engine.value(chunk, threads=1)
