"""The connection to an MLflow store: quiet, bounded in time, and failing with one warning."""

import os
import re
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from metava._types import FilePath
from metava.errors import warn
from metava.io.output import atomic_path

T = TypeVar("T")

FOLDER = ".metava"
"""Where the default store lives, under the working folder."""

_CALL_SECONDS = 30.0
_OPEN_SECONDS = 90.0  # Creating a database takes a few seconds, and many more on a busy machine.
_PROBE_SECONDS = 5
_UPLOAD_BYTES_PER_SECOND = 1e6
_DATABASES = ("sqlite", "postgresql", "mysql", "mssql")

# MLflow builds its tables with Alembic, which keeps its state in module globals.
_BUILDING = threading.Lock()


class Store:
    """One experiment in the store at `uri` (None for the default). Safe to share among threads."""

    def __init__(self, uri: str | None, experiment: str) -> None:
        self._name = uri or FOLDER
        self._warned = threading.Lock()
        self._client: Any = None
        self.experiment_id: str | None = None
        try:
            _import_mlflow()
            self._client, self.experiment_id = _within(_OPEN_SECONDS, _open, uri, experiment)
        except Exception as error:
            self._fail(error)

    def call(
        self,
        action: Callable[..., T],
        *args: Any,
        upload: FilePath | None = None,
        closing: bool = False,
    ) -> T | None:
        """`action(client, *args)`, or None if the store fails or has failed.

        Args:
            upload: The file being sent, for which more time is allowed.
            closing: Try even after a failure, so that a run is not left RUNNING for ever.
        """
        client = self._client
        if client is None or (self._warned.locked() and not closing):
            return None
        try:
            size = Path(upload).stat().st_size if upload else 0
            return _within(_CALL_SECONDS + size / _UPLOAD_BYTES_PER_SECOND, action, client, *args)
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
    with _BUILDING:  # Two threads that import it at once can each see it half loaded.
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


def _open(uri: str | None, experiment: str) -> tuple[Any, str]:
    from mlflow import MlflowClient

    uri = uri or _sqlite_uri(Path(FOLDER, "mlflow.db"))
    if uri.startswith(_DATABASES):
        return _open_database(uri, experiment)
    client = MlflowClient(uri)
    if uri.startswith(("http:", "https:")):
        _probe_server(client)
    return client, _experiment_id(client, experiment, None)


def _open_database(uri: str, experiment: str) -> tuple[Any, str]:
    import sqlalchemy
    from filelock import FileLock
    from mlflow import MlflowClient

    url = sqlalchemy.make_url(uri)
    folder = Path(FOLDER).resolve()
    if url.get_backend_name() == "sqlite":
        if not url.database or url.database == ":memory:":
            raise ValueError("it names no file")
        file = Path(url.database).resolve()  # MLflow keeps connections by URI, across a chdir.
        folder, uri = file.parent, url.set(database=str(file)).render_as_string()
        folder.mkdir(parents=True, exist_ok=True)
        if not file.exists():
            with FileLock(f"{file}.lock", timeout=_OPEN_SECONDS):
                if not file.exists():
                    _create_sqlite(file)
    # One attempt to connect, where MLflow would make ten over a hundred seconds.
    sqlalchemy.create_engine(uri, poolclass=sqlalchemy.NullPool).connect().close()
    with _BUILDING:
        client = MlflowClient(uri)
    return client, _experiment_id(client, experiment, folder / "artifacts")


def _create_sqlite(file: Path) -> None:
    """Whole or not at all: a database that was interrupted while being built never opens."""
    from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

    with _BUILDING, atomic_path(file) as draft:
        SqlAlchemyStore(_sqlite_uri(draft), str(file.parent / "artifacts")).engine.dispose()


def _sqlite_uri(file: Path) -> str:
    import sqlalchemy

    return sqlalchemy.URL.create("sqlite", database=str(file.resolve())).render_as_string()


def _probe_server(client: Any) -> None:
    """One request with no retries, so that a server that is down costs seconds at most."""
    from mlflow.utils.rest_utils import http_request

    host = client._tracking_client.store.get_host_creds()
    answer = http_request(host, "/health", "GET", max_retries=0, timeout=_PROBE_SECONDS)
    if answer.status_code >= 500:
        answer.raise_for_status()


def _experiment_id(client: Any, name: str, artifacts: Path | None) -> str:
    """Without `artifacts`, a database's files would go to ./mlruns, wherever the database is."""
    from mlflow.exceptions import MlflowException

    if found := client.get_experiment_by_name(name):
        return str(found.experiment_id)
    kind = {"mlflow.experimentKind": "custom_model_development"}  # For the UI: runs, not traces.
    try:
        return str(client.create_experiment(name, artifacts and artifacts.as_uri(), kind))
    except MlflowException:
        with suppress(AttributeError):  # Another process may have been quicker.
            return str(client.get_experiment_by_name(name).experiment_id)
        raise
