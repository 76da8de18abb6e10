"""The connection to an MLflow store: quiet, bounded in time, and failing with one warning."""

import os
import re
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from itertools import count
from pathlib import Path
from typing import Any, TypeVar

from metava import __version__
from metava._types import FilePath
from metava.errors import warn
from metava.tracking import database

T = TypeVar("T")

_CALL_SECONDS = 30.0
_OPEN_SECONDS = 90.0  # Creating a database takes a few seconds, and many more on a busy machine.
_PROBE_SECONDS = 5
_UPLOAD_BYTES_PER_SECOND = 1e6


class Store:
    """One experiment in the store at `uri` (None for the default). Safe to share among threads."""

    def __init__(self, uri: str | None, experiment: str) -> None:
        self._name = uri or database.FOLDER
        self._warned = threading.Lock()
        self._client: Any = None
        self._experiment: Any = None
        self._artifacts: Path | None = None
        try:
            _import_mlflow()
            self._client, artifacts = _within(_OPEN_SECONDS, _open, uri)
        except Exception as error:
            self._fail(error)
            return
        self._experiment, surprise = self.call(_experiment, experiment, artifacts) or (None, None)
        if surprise:
            warn(surprise)
        if artifacts and self.call(database.placed_by_metava, self._experiment):
            self._artifacts = artifacts

    def start(self, name: str | None, tags: dict[str, Any]) -> str | None:
        """The ID of a new run, or None if the store fails or has failed."""

        def create(client: Any) -> str:
            run = client.create_run(self._experiment.experiment_id, run_name=name, tags=tags)
            if self._artifacts:  # The experiment's own folder is where the project first was.
                database.place_runs(client, [run.info.run_id], self._artifacts)
            return str(run.info.run_id)

        return self.call(create)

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
        client = self._client
        if client is None or (self._warned.locked() and not closing):
            return None
        try:
            size = Path(upload).stat().st_size if upload else 0
            seconds += _CALL_SECONDS + size / _UPLOAD_BYTES_PER_SECOND
            return _within(seconds, action, client, *args)
        except Exception as error:
            if closing or isinstance(error, TimeoutError):
                self._client = None
            self._fail(error)
            return None

    def _fail(self, error: Exception) -> None:
        if not self._warned.acquire(blocking=False):
            return
        reason = (str(error).strip() or type(error).__name__).splitlines()[0]
        problem = re.sub(r"://[^/\s]*@", "://***@", f"{self._name} failed: {reason}")  # Passwords.
        warn(
            f"The MLflow store {problem[:400].rstrip('.')}. The job is not affected, but its "
            "record is missing or incomplete. Choose a store with --tracking-uri, or --no-track."
        )


def _import_mlflow() -> None:
    # Portfolios are confidential, so nothing about their use is reported to anyone.
    os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
    os.environ.setdefault("MLFLOW_DISABLE_AGENT_HINT", "true")  # An advertisement on stderr.
    with database.BUILDING:  # Two threads that import it at once can each see it half loaded.
        import mlflow.pyfunc  # noqa: F401


def _within(seconds: float, action: Callable[..., T], *args: Any) -> T:
    """Call `action` on a thread of its own, which is silenced, and abandoned if it is late.

    MLflow retries for minutes and logs as it goes. Its settings for both are process-wide, and
    they are the user's.
    """
    outcome: Future[T] = Future()

    def work() -> None:
        try:
            from mlflow.utils.logging_utils import should_suppress_logs_in_thread

            should_suppress_logs_in_thread.set(True)
            outcome.set_result(action(*args))
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=work, name="metava-tracking", daemon=True).start()
    if not wait([outcome], timeout=seconds).done:
        raise TimeoutError(f"no answer in {seconds:.0f} seconds")
    return outcome.result()


def _open(uri: str | None) -> tuple[Any, Path | None]:
    """A client and, for a database, the folder for runs' files."""
    from mlflow import MlflowClient

    uri = uri or database.sqlite_uri(Path(database.FOLDER, "mlflow.db"))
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
