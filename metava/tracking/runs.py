"""Recording runs in MLflow, in such a way that the store can never cost a result."""

import getpass
import hashlib
import json
import math
import os
import re
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import Any

from metava import __version__
from metava._types import FilePath
from metava.tracking.database import MADE_BY
from metava.tracking.logged_model import log_model
from metava.tracking.store import Store

# MLflow's limits, in characters.
_LONGEST_NAME = 250
_LONGEST_VALUE = 6000

_SOURCE_SECONDS = 90  # A model brings hundreds of source files, each a request to a server.
_UPLOAD_BYTES_PER_SECOND = 1e6


class Run:
    """One MLflow run. With tracking off, or once the store has failed, its methods do nothing.

    Attributes:
        id: MLflow's run ID, or None if the run is not being recorded.
    """

    def __init__(self, store: Store | None = None, contracts: bool = False) -> None:
        self._store, self._contracts = store, contracts
        self._withheld: list[str] = []
        self.id: str | None = None

    def may_keep(self, name: str) -> bool:
        """Whether to log `name`, which tells of single contracts. If not, a tag lists it."""
        if not (self._store and self.id):
            return False
        if self._contracts or self._store.is_default:
            return True
        self._withheld.append(name)
        self.log(tags={"withheld": f"Without --track-contracts: {', '.join(self._withheld)}"})
        return False

    def log(
        self,
        *,
        params: Mapping[str, Any] | None = None,
        metrics: Mapping[str, Any] | None = None,
        tags: Mapping[str, Any] | None = None,
    ) -> None:
        """Record settings, figures and notes in one batch.

        Nested mappings get dotted names, and characters that MLflow refuses in a name become `_`.
        A missing or infinite metric is stored as NaN. A value that is too long is cut short, and
        kept whole as the artifact `values/NAME.txt`.
        """
        self._send(_log, params or {}, metrics or {}, tags or {})

    def log_file(self, *paths: FilePath) -> None:
        """Keep a copy of each file with the run."""
        for path in paths:
            self._send(_log_file, path, seconds=_upload_seconds(path))

    def log_market(self, market: Mapping[str, Any]) -> None:
        """Keep it as `market.json`, with the parameter `market_hash` to compare runs by."""
        self._send(lambda client, run: client.log_text(run, json.dumps(market), "market.json"))
        self.log(params={"market_hash": market_hash(market)})

    def log_portfolio(self, name: str, digest: str, contracts: int) -> None:
        """Record it as the run's data set: its name, hash and count, and none of its contracts."""
        self._send(_log_portfolio, _text(name), digest, contracts)

    def log_model(self, loader_module: str, path: FilePath) -> None:
        """Keep a saved model as the pyfunc model `runs:/ID/model`.

        MLflow loads it by calling `_load_pyfunc(path)` in `loader_module`, so nothing is pickled.
        """
        self._send(log_model, loader_module, path, seconds=_SOURCE_SECONDS + _upload_seconds(path))

    def child(self, name: str) -> AbstractContextManager["Run"]:
        """A run nested under this one."""
        return Run(self._store, self._contracts)._recording(name, {"mlflow.parentRunId": self.id})

    @contextmanager
    def _recording(self, name: str | None, tags: dict[str, Any]) -> Iterator["Run"]:
        def start(store: Store) -> None:
            # Set in the store's thread, so that a run that Ctrl-C overtakes is still ended.
            made = {MADE_BY: __version__, "mlflow.source.name": "metava", "mlflow.user": _user()}
            self.id = store.create_run(name and name[:_LONGEST_NAME], tags | made)

        status = "KILLED"
        try:
            if self._store:
                self._store.call(start, self._store)
            yield self
            status = "FINISHED"
        except Exception as error:
            status = "FAILED"
            # Any message may name a contract, or quote a cell.
            message = f": {error}" if self.may_keep("the error's message") else ""
            self.log(tags={"error": f"{type(error).__name__}{message}"})
            raise
        finally:
            self._send(lambda client, run_id: client.set_terminated(run_id, status), closing=True)

    def _send(self, action: Callable[..., object], *args: Any, **options: Any) -> None:
        """`action(client, run_id, *args)`, with the options of `Store.call`."""
        if self._store and self.id:
            self._store.call(action, self._store.client, self.id, *args, **options)


def tracked(
    experiment: str, track: bool | str, *, name: str | None = None, contracts: bool = False
) -> AbstractContextManager[Run]:
    """A run of `experiment` that ends with the block: FINISHED, FAILED, or KILLED by Ctrl-C.

    Args:
        experiment: `MLFLOW_EXPERIMENT_NAME` or `MLFLOW_EXPERIMENT_ID`, if set, takes its place.
        track: False for no tracking; a store's URI; or True for `MLFLOW_TRACKING_URI` and,
            failing that, a SQLite store under `./.metava`.
        contracts: Let any store, and not only that one, have what tells of single contracts.
    """
    uri = track if isinstance(track, str) else os.environ.get("MLFLOW_TRACKING_URI")
    return Run(Store(uri, experiment) if track else None, contracts)._recording(name, {})


def market_hash(market: Mapping[str, Any]) -> str:
    """The start of the SHA-256 of a run's `market.json`."""
    return hashlib.sha256(json.dumps(market).encode()).hexdigest()[:16]


def _user() -> str:
    try:
        return _text(os.environ.get("MLFLOW_TRACKING_USERNAME") or getpass.getuser())
    except (ImportError, KeyError, OSError):  # A container's user may have no name.
        return "unknown"


def _upload_seconds(path: FilePath) -> float:
    with suppress(OSError):  # The upload itself reports it.
        return Path(path).stat().st_size / _UPLOAD_BYTES_PER_SECOND
    return 0


def _log(client: Any, run_id: str, params: Mapping, metrics: Mapping, tags: Mapping) -> None:
    from mlflow.entities import Metric, Param, RunTag

    def texts(values: Mapping) -> Iterator[tuple[str, str]]:
        for name, value in _named(values).items():
            text = _text(value)
            if len(text) > _LONGEST_VALUE:
                client.log_text(run_id, text, f"values/{name}.txt")
                text = text[: _LONGEST_VALUE - 1] + "…"
            yield name, text

    now = time.time_ns() // 1_000_000
    client.log_batch(
        run_id,
        metrics=[Metric(name, _number(value), now, 0) for name, value in _named(metrics).items()],
        params=[Param(*pair) for pair in texts(params)],
        tags=[RunTag(*pair) for pair in texts(tags)],
        synchronous=True,
    )


def _log_portfolio(client: Any, run_id: str, name: str, digest: str, contracts: int) -> None:
    from mlflow.entities import Dataset, DatasetInput, InputTag

    source, profile = json.dumps({"tags": {"portfolio": name}}), {"num_rows": contracts}
    dataset = Dataset(name[-_LONGEST_NAME:], digest[:32], "code", source, None, json.dumps(profile))
    client.log_inputs(
        run_id, [DatasetInput(dataset, [InputTag("mlflow.data.context", "portfolio")])]
    )


def _log_file(client: Any, run_id: str, path: FilePath) -> None:
    client.log_artifact(run_id, os.fspath(path))


def _named(values: Mapping) -> dict[str, Any]:
    """The values under distinct names that MLflow accepts."""
    named: dict[str, Any] = {}
    for key, value in _flattened(values):
        # MLflow also reads a name as a path, so it may not start with a slash or hold "..".
        parts = re.sub(r"[^\w\-. :/]|^\.\.", "_", key)[:_LONGEST_NAME].split("/")
        name = "/".join(part if part.strip(".") else "_" for part in parts)[:_LONGEST_NAME]
        while name in named:
            name = f"{name[: _LONGEST_NAME - 20]}_{len(named)}"
        named[name] = value
    return named


def _flattened(values: Mapping, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in values.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _text(value: Any) -> str:
    if hasattr(value, "tolist"):  # NumPy's own text leaves out the middle of a long array.
        value = value.tolist()
    text = json.dumps(value, default=str) if isinstance(value, list | tuple) else str(value)
    return text.encode(errors="replace").decode()  # A file's name need not be valid Unicode.


def _number(value: Any) -> float:
    """MLflow refuses None, and would turn infinity into a finite number."""
    return math.nan if value is None or not math.isfinite(value) else float(value)
