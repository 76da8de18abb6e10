"""An MLflow store that is a database: opening it without migrating it, and placing its files."""

import threading
from collections.abc import Iterable
from pathlib import Path
from typing import Any

FOLDER = ".metava"
"""Where the default store lives, under the working folder."""

SCHEMES = ("sqlite", "postgresql", "mysql", "mssql")

MADE_BY = "metava.version"
"""The tag on each run and experiment that metava makes."""

BUILDING = threading.Lock()
"""MLflow builds its tables with Alembic, which keeps its state in module globals."""


def open_database(uri: str) -> tuple[Any, Path]:
    """A client, and the folder for runs' files. Waits if another process is building it."""
    import sqlalchemy
    from filelock import FileLock
    from mlflow import MlflowClient

    url = sqlalchemy.make_url(uri)
    folder = Path(FOLDER).resolve()
    is_file = url.get_backend_name() == "sqlite"
    if is_file:
        if not url.database or url.database == ":memory:":
            raise ValueError("it names no file")
        file = Path(url.database).resolve()  # MLflow keeps connections by URI, across a chdir.
        folder, uri = file.parent, url.set(database=str(file)).render_as_string()
        folder.mkdir(parents=True, exist_ok=True)
        if not file.exists():
            with FileLock(f"{file}.lock"):
                if not file.exists():
                    _create_sqlite(file)
    with BUILDING:
        # One attempt to connect, where MLflow would make ten over a hundred seconds.
        _check_schema(sqlalchemy.create_engine(uri, poolclass=sqlalchemy.NullPool))
        client = MlflowClient(uri)
    if is_file:
        _follow_moved_runs(client, folder / "artifacts")
    return client, folder / "artifacts"


def default_uri() -> str:
    """The store under the working folder."""
    return sqlite_uri(Path(FOLDER, "mlflow.db"))


def sqlite_uri(file: Path) -> str:
    """The URI of a SQLite file, whatever characters its path has."""
    import sqlalchemy

    return sqlalchemy.URL.create("sqlite", database=str(file.resolve())).render_as_string()


def placed_by_metava(client: Any, experiment: Any) -> bool:
    """Whether it was metava, and not the user, who chose where an experiment's files go."""
    from mlflow.utils.file_utils import local_file_uri_to_path

    place = experiment.artifact_location
    if MADE_BY in experiment.tags or f"/{FOLDER}/artifacts/" in f"{place}/":
        return True
    # Untagged, it is known by its place: the root that metava gave to the database that it built.
    first = client.get_experiment("0").artifact_location
    return place.endswith("/artifacts") and Path(first) == Path(local_file_uri_to_path(place), "0")


def place_runs(client: Any, run_ids: Iterable[str], artifacts: Path) -> None:
    """Record that these runs' files are under `artifacts`. MLflow has no call for this."""
    from sqlalchemy import text

    rows = [{"run": run, "uri": (artifacts / run / "artifacts").as_uri()} for run in run_ids]
    if rows:
        with client._tracking_client.store.engine.begin() as database:
            database.execute(
                text("UPDATE runs SET artifact_uri = :uri WHERE run_uuid = :run"), rows
            )


def _follow_moved_runs(client: Any, artifacts: Path) -> None:
    """Point metava's earlier runs at the files that were moved or copied with the database."""
    from sqlalchemy import text

    query = text(
        "SELECT run_uuid, artifact_uri FROM runs JOIN tags USING (run_uuid) WHERE key = :k"
    )
    with client._tracking_client.store.engine.connect() as database:
        runs = database.execute(query, {"k": MADE_BY}).all()
    here = f"{artifacts.as_uri()}/"
    moved = [run for run, uri in runs if not uri.startswith(here) and (artifacts / run).is_dir()]
    place_runs(client, moved, artifacts)


def _check_schema(engine: Any) -> None:
    """MLflow migrates a database that lacks any of its tables, which locks out an older MLflow."""
    import mlflow.store.tracking.sqlalchemy_store  # Declares the tables.
    from mlflow.store.db import utils

    if utils._is_empty_database(engine):
        return
    version = utils._get_schema_version(engine)
    if version is None:
        raise ValueError("it holds tables that are not MLflow's, so it was left untouched")
    if version != utils._get_latest_schema_revision() or not utils._all_tables_exist(engine):
        raise ValueError(
            f"its schema is that of another MLflow than this one ({mlflow.__version__}), so it was "
            "left untouched. If no older MLflow needs it, back it up and run `mlflow db upgrade`"
        )


def _create_sqlite(file: Path) -> None:
    """Whole or not at all: a database that was interrupted while being built never opens."""
    import sqlalchemy
    from mlflow.store.db import utils
    from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

    from metava.io.storage.output import atomic_path

    with BUILDING, atomic_path(file) as draft:
        # The draft is flushed to disk once, in place of after each of hundreds of statements.
        engine = sqlalchemy.create_engine(sqlite_uri(draft), poolclass=sqlalchemy.NullPool)
        sqlalchemy.event.listen(engine, "connect", lambda db, _: db.execute("PRAGMA synchronous=0"))
        utils._initialize_tables(engine)
        SqlAlchemyStore(sqlite_uri(draft), str(file.parent / "artifacts")).engine.dispose()
