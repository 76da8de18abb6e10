"""The connection to an MLflow store: quiet, bounded in time, and failing with one warning."""

import os
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from functools import cache
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from metava import __version__
from metava._types import FilePath
from metava.compute.addresses import reason, shown
from metava.errors import warn
from metava.tracking import database, helper

T = TypeVar("T")

_CALL_SECONDS = 30.0
_OPEN_SECONDS = 90.0  # Creating a database takes a few seconds, and many more on a busy machine.
_PROBE_SECONDS = 5
_UPLOAD_BYTES_PER_SECOND = 1e6


class _Place(NamedTuple):
    """Where runs go. It is plain data, so that either process can use it."""

    uri: str
    experiment_id: str
    artifacts: Path | None  # The folder for runs' files, if metava chooses it.
    surprise: str | None
    is_default: bool  # Both the database and the files are in ./.metava.


class Store:
    """One experiment in the store at `uri` (None for the default). Safe to share among threads.

    Attributes:
        deferred: The job starts while the store is being opened. A store that the user has named
            is never deferred, so that a slip in its name is reported before the work.
    """

    def __init__(self, uri: str | None, experiment: str) -> None:
        self._uri = uri
        self._warned, self._surprised = threading.Lock(), threading.Lock()
        self._lost = False
        self.deferred = helper.running() and not uri
        if not helper.running():
            with suppress(Exception):  # No time limit suits an import. `_open` reports an error.
                import_mlflow()
        self._opening = helper.in_thread(helper.call, _quietly, _open, uri, experiment)
        if not self.deferred:
            self._place()

    def start(self, name: str | None, tags: dict[str, Any]) -> Callable[[], str | None]:
        """Start a run. Returns a function that waits for its ID: None if the store has failed."""
        if self._warned.locked():
            return lambda: None
        now = milliseconds()

        def create() -> str:
            place = self._opening.result()
            return _ask(place, _create_run, place, name, tags, now)

        creating = helper.in_thread(create)
        return cache(lambda: self._outcome(creating, _CALL_SECONDS) if self._place() else None)

    def call(
        self,
        action: Callable[..., T],
        *args: Any,
        upload: FilePath | None = None,
        seconds: float = 0,
        closing: bool = False,
    ) -> T | None:
        """`action(client, *args)`, or None if the store fails or has failed.

        Args:
            upload: The file being sent, for which more time is allowed.
            seconds: Allowed on top of the usual time.
            closing: Try even after a failure, so that a run is not left RUNNING for ever.
        """
        if (self._warned.locked() and not closing) or not (place := self._place()):
            return None
        with suppress(OSError):  # The upload itself reports it.
            seconds += Path(upload).stat().st_size / _UPLOAD_BYTES_PER_SECOND if upload else 0
        calling = helper.in_thread(_ask, place, action, *args)
        return self._outcome(calling, _CALL_SECONDS + seconds, final=closing)

    def is_default(self) -> bool:
        """Whether it is ./.metava, by whatever name. This waits for it to open."""
        place = self._place()
        return bool(place and place.is_default)

    def _place(self) -> _Place | None:
        place = self._outcome(self._opening, _OPEN_SECONDS, final=True)
        if place and place.surprise and self._surprised.acquire(blocking=False):
            warn(place.surprise)
        return place

    def _outcome(self, call: Future[T], seconds: float, *, final: bool = False) -> T | None:
        """Nothing more is tried after a call that is late, or after a `final` one that fails."""
        try:
            return None if self._lost else _within(seconds, call)
        except Exception as error:
            self._lost |= final or isinstance(error, TimeoutError)
            self._fail(error)
            return None

    def _fail(self, error: Exception) -> None:
        if not self._warned.acquire(blocking=False):
            return
        name = shown(self._uri) if self._uri else database.FOLDER
        problem = f"{name} failed: {reason(error, self._uri or '')}"
        warn(
            f"The MLflow store {problem[:400].rstrip('.')}. The job is not affected, but its "
            "record is missing or incomplete. Choose a store with --tracking-uri, or --no-track."
        )


def milliseconds() -> int:
    """The time, as MLflow keeps it."""
    return time.time_ns() // 1_000_000


@cache
def import_mlflow() -> None:
    """Call this before any other import of it."""
    # Portfolios are confidential, so nothing about their use is reported to anyone.
    os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
    os.environ.setdefault("MLFLOW_DISABLE_AGENT_HINT", "true")  # An advertisement on stderr.
    with database.BUILDING:  # Two threads that import it at once can each see it half loaded.
        import mlflow.pyfunc  # noqa: F401


def _within(seconds: float, call: Future[T]) -> T:
    """Abandon a call that is late: MLflow retries for minutes, by settings that are the user's."""
    if not wait([call], timeout=seconds).done:
        raise TimeoutError(f"no answer in {seconds:.0f} seconds")
    return call.result()


def _ask(place: _Place, action: Callable[..., T], *args: Any) -> T:
    return helper.call(_quietly, _with_client, place.uri, action, *args)


def _quietly(action: Callable[..., T], *args: Any) -> T:
    """Silence MLflow for the rest of this thread. Its other settings for logs are process-wide."""
    import_mlflow()
    from mlflow.utils.logging_utils import should_suppress_logs_in_thread

    should_suppress_logs_in_thread.set(True)
    return action(*args)


def _with_client(uri: str, action: Callable[..., T], *args: Any) -> T:
    from mlflow import MlflowClient

    return action(MlflowClient(uri), *args)  # MLflow keeps the connection from call to call.


def _open(uri: str | None, name: str) -> _Place:
    client, artifacts = _connect(uri)
    finding = helper.in_thread(_quietly, _experiment, client, name, artifacts)
    experiment, surprise = _within(_CALL_SECONDS, finding)
    if artifacts and not database.placed_by_metava(client, experiment):
        artifacts = None
    is_default = bool(artifacts) and client.tracking_uri == _default_uri()
    return _Place(client.tracking_uri, experiment.experiment_id, artifacts, surprise, is_default)


def _default_uri() -> str:
    return database.sqlite_uri(Path(database.FOLDER, "mlflow.db"))


def _create_run(client: Any, place: _Place, name: str | None, tags: dict, now: int) -> str:
    run_id = client.create_run(place.experiment_id, now, tags, name).info.run_id
    if place.artifacts:  # The experiment's own folder is where the project first was.
        database.place_runs(client, [run_id], place.artifacts)
    return str(run_id)


def _connect(uri: str | None) -> tuple[Any, Path | None]:
    """A client and, for a database, the folder for runs' files."""
    from mlflow import MlflowClient

    uri = uri or _default_uri()
    if uri.startswith(database.SCHEMES):
        return database.open_database(uri, _OPEN_SECONDS)
    client = MlflowClient(uri)
    if uri.startswith(("http:", "https:")):
        _probe_server(client)
    return client, None


def _probe_server(client: Any) -> None:
    """One request with no retries, so that a server that is down costs seconds at most."""
    from mlflow.utils.rest_utils import http_request

    host = client._tracking_client.store.get_host_creds()
    answer = http_request(host, "/health", "GET", max_retries=0, timeout=_PROBE_SECONDS)
    if answer.status_code >= 500:
        answer.raise_for_status()


def _experiment(client: Any, default: str, artifacts: Path | None) -> tuple[Any, str | None]:
    """The experiment that MLflow's variables name, or else `default`; and a warning, if any."""
    from mlflow.exceptions import MlflowException

    name, number = os.environ.get("MLFLOW_EXPERIMENT_NAME"), os.environ.get("MLFLOW_EXPERIMENT_ID")
    surprise = None
    if number and not name:
        try:
            name = client.get_experiment(number).name
        except MlflowException as error:
            if error.error_code not in ("RESOURCE_DOES_NOT_EXIST", "INVALID_PARAMETER_VALUE"):
                raise
            surprise = f"MLFLOW_EXPERIMENT_ID is {number}, but the store has no such experiment"
    name = wanted = name or default
    # A deleted experiment keeps its name, and restoring it would bring back its runs.
    successors = (f"{wanted}-{n}" for n in count(2))
    while (found := client.get_experiment_by_name(name)) and found.lifecycle_stage == "deleted":
        name = next(successors)
    if not found and name != wanted:
        surprise = f"The MLflow experiment {wanted!r} has been deleted"
    found = found or _create_experiment(client, name, artifacts)
    return found, surprise and f"{surprise}, so runs are recorded in {name!r}."


def _create_experiment(client: Any, name: str, artifacts: Path | None) -> Any:
    """Without `artifacts`, a database's files would go to ./mlruns, wherever the database is."""
    from mlflow.exceptions import MlflowException

    kind = {"mlflow.experimentKind": "custom_model_development"}  # For the UI: runs, not traces.
    tags = kind | {database.MADE_BY: __version__}
    try:
        client.create_experiment(name, artifacts and artifacts.as_uri(), tags)
    except MlflowException:
        if not client.get_experiment_by_name(name):  # Another process may have been quicker.
            raise
    return client.get_experiment_by_name(name)
