"""The connection to an MLflow store: quiet, bounded in time, and failing with one warning."""

import os
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any

from metava import __version__
from metava.compute.addresses import reason, shown
from metava.errors import warn
from metava.tracking import database

_CALL_SECONDS = 30.0
_OPEN_SECONDS = 60.0  # Creating a database takes a few seconds, and many more on a busy machine.
_PROBE_SECONDS = 5
_TIDY_SECONDS = 3


class Store:
    """One experiment in the store at `uri` (None for the default). Use it only through `call`.

    Attributes:
        is_default: Both the database and the files are in ./.metava, by whatever name.
    """

    def __init__(self, uri: str | None, experiment: str) -> None:
        self._uri = uri
        self.is_default = self._failed = self._silent = False
        with suppress(Exception):  # No time limit suits an import. `call` meets an error again.
            import_mlflow()
        self.call(self._connect, seconds=_OPEN_SECONDS)
        if surprise := self.call(self._find, experiment):
            warn(surprise)

    def call(
        self, action: Callable[..., Any], *args: Any, seconds: float = 0, closing: bool = False
    ) -> Any:
        """`action(*args)`, or None if the store fails or has failed.

        Args:
            seconds: Allowed on top of the usual time.
            closing: Try even after a failure, so that a run is not left RUNNING for ever.
        """
        if self._silent or (self._failed and not closing):
            return None
        try:
            return _within(_CALL_SECONDS + seconds, action, *args)
        except Exception as error:
            warned, self._failed, self._silent = self._failed, True, isinstance(error, TimeoutError)
            name = shown(self._uri) if self._uri else database.FOLDER
            problem = f"{name} failed: {reason(error, self._uri or '')}"
        if not warned:
            warn(
                f"The MLflow store {problem[:400].rstrip('.')}. The job is not affected, but its "
                "record is missing or incomplete. Choose a store with --tracking-uri, or "
                "--no-track."
            )

    def create_run(self, name: str | None, tags: dict[str, Any]) -> str:
        """The new run's ID."""
        run_id = self.client.create_run(self._experiment_id, tags=tags, run_name=name).info.run_id
        if self._artifacts:  # The experiment's own folder is where the project first was.
            database.place_runs(self.client, [run_id], self._artifacts)
        return run_id

    def _connect(self) -> None:
        from mlflow import MlflowClient

        uri = self._uri or database.default_uri()
        self._artifacts: Path | None = None  # The folder for runs' files, if metava chooses it.
        if uri.startswith(database.SCHEMES):
            self.client, self._artifacts = database.open_database(uri)
        else:
            self.client = MlflowClient(uri)
        if uri.startswith(("http:", "https:")):
            _probe_server(self.client)

    def _find(self, name: str) -> str | None:
        experiment, surprise = _experiment(self.client, name, self._artifacts)
        self._experiment_id = experiment.experiment_id
        if self._artifacts and database.placed_by_metava(self.client, experiment):
            self.is_default = self.client.tracking_uri == database.default_uri()
        else:
            self._artifacts = None
        return surprise


def import_mlflow() -> None:
    """Call this before any other import of it."""
    # Portfolios are confidential, so nothing about their use is reported to anyone.
    os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
    os.environ.setdefault("MLFLOW_DISABLE_AGENT_HINT", "true")  # An advertisement on stderr.
    os.environ.setdefault("MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT", "true")  # It spoils `--json`.
    with database.BUILDING:  # Two threads that import it at once can each see it half loaded.
        import mlflow.pyfunc  # noqa: F401


def _within(seconds: float, action: Callable[..., Any], *args: Any) -> Any:
    """Abandon a call that is late: MLflow retries for minutes, by settings that are the user's."""
    from mlflow.utils.logging_utils import should_suppress_logs_in_thread

    outcome: Future = Future()

    def work() -> None:
        should_suppress_logs_in_thread.set(True)  # Its other settings for logs are process-wide.
        try:
            outcome.set_result(action(*args))
        except Exception as error:
            outcome.set_exception(error)

    try:
        threading.Thread(target=work, daemon=True).start()  # A pool's would delay the exit.
        if not wait([outcome], seconds).done:
            raise TimeoutError(f"no answer in {seconds:.0f} seconds")
    except KeyboardInterrupt:  # It may be starting a run, or writing to a temporary folder.
        wait([outcome], _TIDY_SECONDS)
        raise
    return outcome.result()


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
