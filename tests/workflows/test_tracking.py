import ast
import getpass
import json
import math
import os
import re
import shutil
import signal
import socket
import sqlite3
import subprocess
import sys
import threading
import tomllib
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pytest

import metava
from metava.errors import MetavaWarning
from metava.tracking import database as tracking_database
from metava.tracking import logged_model as tracking_model
from metava.tracking import store as tracking_store
from metava.tracking.runs import tracked

FIRST_RUN = """
import os, sys
from metava.tracking.runs import tracked
assert "mlflow" not in sys.modules
with tracked("first", True) as run:
    run.log_file(sys.argv[1])
from mlflow.telemetry import get_telemetry_client
assert os.environ["MLFLOW_DISABLE_TELEMETRY"] == "true" and get_telemetry_client() is None
print(run.id)
"""


@pytest.fixture(scope="module")
def first_runs(tmp_path_factory):
    """Two processes that start at once in an empty folder, whose name is awkward in a URI."""
    folder = tmp_path_factory.mktemp("store") / "é 50% #1"
    folder.mkdir()
    environment = {key: value for key, value in os.environ.items() if "MLFLOW" not in key}
    command = [sys.executable, "-c", FIRST_RUN, __file__]
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    jobs = [subprocess.Popen(command, cwd=folder, env=environment, **options) for _ in range(2)]
    return folder, [(*job.communicate(), job.returncode) for job in jobs]


@pytest.fixture
def uri(first_runs, tmp_path):
    """A copy of that database, which saves building another."""
    (tmp_path / "store").mkdir()
    shutil.copy(first_runs[0] / ".metava" / "mlflow.db", tmp_path / "store")
    return f"sqlite:///{tmp_path}/store/mlflow.db"


def client(uri):
    tracking_store.import_mlflow()
    from mlflow import MlflowClient

    return MlflowClient(uri)


def job(track):
    with tracked("tests", track) as run:
        run.log(params={"size": 1})
        with run.child("cell") as cell:
            cell.log(metrics={"pe": 0.1})
            cell.log_file(__file__)
    return run.id


def only_warning(track):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        job(track)
    (warning,) = [item for item in caught if item.category is MetavaWarning]
    return str(warning.message)


def alter(uri, statement):
    with closing(sqlite3.connect(uri.removeprefix("sqlite:///"))) as database:
        database.executescript(statement)


def experiment_of(uri, run_id):
    return client(uri).get_experiment(client(uri).get_run(run_id).info.experiment_id)


@contextmanager
def server(answer):
    """A stand-in for an MLflow server, on loopback. `answer(path)` gives the HTTP status."""
    found = {"experiment": {"experiment_id": "1"}, "run": {"info": {"run_id": "a" * 32}}}
    body = json.dumps(found).encode()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.rfile.read(int(self.headers.get("Content-Length", 0)))
            self.send_response(answer(self.path))
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        do_POST = do_GET

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as http:
        threading.Thread(target=http.serve_forever, args=[0.01], daemon=True).start()
        yield f"http://127.0.0.1:{http.server_port}"
        http.shutdown()


def test_two_first_runs_share_one_store_quietly_and_without_telemetry(first_runs, uri):
    folder, results = first_runs
    for out, err, code in results:
        assert (code, err) == (0, "")
        assert client(uri).get_run(out.strip()).info.status == "FINISHED"
    assert [path.name for path in folder.iterdir()] == [".metava"]
    assert len(list(folder.glob(f".metava/artifacts/**/{Path(__file__).name}"))) == 2


def test_off_means_off(tmp_path, monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", "sqlite:///unused.db")
    assert job(False) is None
    assert not list(tmp_path.iterdir())


def test_the_environment_names_the_store_and_artifacts_stay_beside_it(uri, tmp_path, monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", "sqlite:///store/mlflow.db")
    parent = client(uri).get_run(job(True))
    (cell,) = client(uri).search_runs([parent.info.experiment_id], "run_name = 'cell'")
    assert cell.data.tags["mlflow.parentRunId"] == parent.info.run_id
    assert (parent.data.params, cell.data.metrics) == ({"size": "1"}, {"pe": 0.1})
    assert [path.name for path in tmp_path.iterdir()] == ["store"]
    assert list(tmp_path.glob("store/artifacts/**/*.py"))


@pytest.mark.filterwarnings("error::metava.errors.MetavaWarning")
def test_awkward_names_and_values(uri):
    rows = np.arange(5000)
    odd = {"|PE| (%)": 1, "[PE] (%)": 2, "/../a": 3, "": 4, "x" * 300: 5, "R²": 6, "..a": 7}
    with tracked("tests", uri, name="n" * 999) as run:
        run.log(params={"none": None, "rows": rows, "market": {"vol": (0.1, 0.2)}}, metrics=odd)
        run.log(metrics={"nan": math.nan, "inf": math.inf, "none": None}, tags={"file": "\udce9"})
        run.log(params={f"p{i}": i for i in range(150)}, metrics={f"m{i}": i for i in range(1100)})
    data = client(uri).get_run(run.id).data
    assert (len(data.params), len(data.metrics)) == (153, 1110)
    assert (data.params["none"], data.params["market.vol"]) == ("None", "[0.1, 0.2]")
    assert data.metrics["_PE_ ___"] == 1
    assert all(math.isnan(data.metrics[name]) for name in ("nan", "inf", "none"))
    whole = client(uri).download_artifacts(run.id, "values/rows.txt")
    assert json.loads(Path(whole).read_text()) == rows.tolist()


def test_one_call_is_one_batch(uri, monkeypatch):
    store, batches = type(client(uri)._tracking_client.store), []
    monkeypatch.setattr(store, "log_batch", lambda *_, **batch: batches.append(batch))
    with tracked("tests", uri) as run:
        run.log(params={"a": 1, "b": 2}, metrics={f"m{i}": i for i in range(70)}, tags={"c": 3})
    assert [len(batch["metrics"]) for batch in batches] == [70]


@pytest.mark.parametrize(("kind", "status"), [(KeyError, "FAILED"), (KeyboardInterrupt, "KILLED")])
def test_a_failed_job_marks_its_runs_and_passes_through(uri, kind, status):
    error = kind("boom")
    with pytest.raises(kind) as caught, tracked("tests", uri) as run, run.child("cell") as cell:
        raise error
    assert caught.value is error
    assert [client(uri).get_run(each.id).info.status for each in (run, cell)] == [status] * 2


@pytest.mark.skipif(sys.platform == "win32", reason="it uses POSIX signals")
def test_a_run_that_is_stopped_as_it_starts_is_not_left_running(uri, monkeypatch):
    def interrupted(*args):
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        return create(*args)

    create = tracking_store.Store.create_run
    monkeypatch.setattr(tracking_store.Store, "create_run", interrupted)
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)  # It may be ignored.
    try:
        with pytest.raises(KeyboardInterrupt):
            job(uri)
    finally:
        signal.signal(signal.SIGINT, inherited)
    experiment = client(uri).get_experiment_by_name("tests").experiment_id
    assert [run.info.status for run in client(uri).search_runs([experiment])] == ["KILLED"]


@pytest.mark.filterwarnings("error::metava.errors.MetavaWarning")
def test_threads_leave_mlflow_as_it_was(uri, capfd):
    store = client(uri)
    import mlflow

    before = mlflow.get_tracking_uri(), dict(os.environ)
    with ThreadPoolExecutor(4) as pool:
        runs = [store.get_run(run_id) for run_id in pool.map(job, [uri] * 4)]
    (experiment,) = {run.info.experiment_id for run in runs}
    assert [run.info.status for run in store.search_runs([experiment])] == ["FINISHED"] * 8
    assert (mlflow.get_tracking_uri(), dict(os.environ)) == before
    assert mlflow.active_run() is None and capfd.readouterr() == ("", "")


def test_a_model_loads_by_its_run_without_pickle(uri, tmp_path, monkeypatch):
    (tmp_path / "scaler.py").write_text(
        "import json, types\n"
        "def _load_pyfunc(path):\n"
        "    factor = json.load(open(path))\n"
        "    return types.SimpleNamespace(predict=lambda x: factor * x)\n"
    )
    (tmp_path / "factor.json").write_text("3")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("MLFLOW_TRACKING_URI", uri)
    with tracked("tests", True) as run:
        run.log_model("scaler", "factor.json")
    import mlflow

    assert mlflow.pyfunc.load_model(f"runs:/{run.id}/model").predict(np.array([2])) == [6]
    assert not list(tmp_path.rglob("*.pkl")) and not (tmp_path / "mlruns").exists()


LOAD = """
import sys
sys.meta_path[:] = [finder for finder in sys.meta_path if "metava" not in repr(finder)]
import mlflow.pyfunc, pandas
model = mlflow.pyfunc.load_model(sys.argv[1])
print(len(model.predict(pandas.read_csv(sys.argv[2]))), sys.modules["metava"].__file__)
"""


def test_a_model_brings_metava_with_it(uri, data, examples):
    with tracked("tests", uri) as run:
        run.log_model("metava.workflows.estimate.saved", data / "formats/model-metamodel-v1.metava")
    folder = Path("store/artifacts", run.id, "artifacts/model").resolve()
    command = [sys.executable, "-I", "-c", LOAD, folder, examples / "inforce.csv"]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    count = len(metava.read_portfolio(examples / "inforce.csv"))
    assert printed.strip() == f"{count} {folder / 'code/metava/__init__.py'}"
    assert "metava" not in (folder / "requirements.txt").read_text()


def test_every_library_that_is_imported_is_declared(examples):
    project = tomllib.loads((examples.parent / "pyproject.toml").read_text())["project"]
    required = project["dependencies"] + project["optional-dependencies"]["cluster"]
    declared = {re.split("[<>=]", requirement)[0].lower() for requirement in required}
    files = (examples.parent / "metava").rglob("*.py")
    imported = set()
    for node in (node for file in files for node in ast.walk(ast.parse(file.read_bytes()))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            imported.add((getattr(node, "module", None) or node.names[0].name).split(".")[0])
    names = {"PIL": "pillow", "sklearn": "scikit-learn", "pydantic_core": "pydantic"}
    libraries = imported - sys.stdlib_module_names - {"metava"}
    assert {names.get(name, name).lower().replace("_", "-") for name in libraries} == declared


def test_a_model_requires_what_metava_does(examples):
    project = tomllib.loads((examples.parent / "pyproject.toml").read_text())["project"]
    names = [re.split("[<>=]", requirement)[0] for requirement in project["dependencies"]]
    assert tracking_model.LIBRARIES.split() == names


@pytest.mark.parametrize(
    "change",
    [
        "UPDATE alembic_version SET version_num = '71994744cf8e'; DROP TABLE jobs",  # MLflow 3.4.
        "UPDATE alembic_version SET version_num = 'a later one'",
        "DROP TABLE jobs",
        "DROP TABLE alembic_version",
    ],
)
def test_a_store_with_another_schema_is_left_untouched(uri, change):
    alter(uri, change)
    before = {path: path.read_bytes() for path in Path("store").iterdir()}
    assert "left untouched" in only_warning(uri)
    assert {path: path.read_bytes() for path in Path("store").iterdir()} == before


@pytest.mark.filterwarnings("error::metava.errors.MetavaWarning")
@pytest.mark.parametrize("untagged", [False, True])  # As release 0.1.0 made its experiments.
@pytest.mark.parametrize("name", [".metava", "runs"])
def test_a_copied_project_keeps_to_its_own_folder(uri, tmp_path, name, untagged):
    old, new = tmp_path / "old 5%" / name, tmp_path / "new" / name
    alter(uri, f"UPDATE experiments SET artifact_location = '{old}/artifacts/0'")
    shutil.copytree("store", old)
    with tracked("tests", tracking_database.sqlite_uri(old / "mlflow.db")) as earlier:
        earlier.log_file(__file__)
    shutil.copytree(old, new)
    uri = f"sqlite:///{new}/mlflow.db"
    if untagged:
        alter(uri, "DELETE FROM experiment_tags WHERE key = 'metava.version'")
    job(uri)
    assert [len(list(folder.rglob("*.py"))) for folder in (old, new)] == [1, 2]
    shutil.rmtree(old)
    assert len(client(uri).list_artifacts(earlier.id)) == 1


def test_the_users_own_experiment_keeps_its_folder(uri, tmp_path, monkeypatch):
    number = client(uri).create_experiment("ours", (tmp_path / "safe/artifacts").as_uri())
    monkeypatch.setenv("MLFLOW_EXPERIMENT_ID", number)
    assert experiment_of(uri, job(uri)).name == "ours"
    assert [path.parts[0] for path in Path().rglob("*.py")] == ["safe"]


def test_the_environment_names_the_experiment_and_runs_have_a_user(uri, monkeypatch):
    monkeypatch.setenv("MLFLOW_EXPERIMENT_ID", "99")
    assert "no such experiment, so runs are recorded in 'tests'" in only_warning(uri)
    monkeypatch.setenv("MLFLOW_EXPERIMENT_NAME", "year end")
    run = client(uri).get_run(job(uri))
    assert experiment_of(uri, run.info.run_id).name == "year end"
    assert run.info.user_id == run.data.tags["mlflow.user"] == getpass.getuser()


@pytest.mark.filterwarnings("error::metava.errors.MetavaWarning")
def test_a_deleted_experiment_stays_deleted_and_has_a_successor(uri):
    for successor in ("tests-2", "tests-3"):
        client(uri).delete_experiment(experiment_of(uri, job(uri)).experiment_id)
        assert f"recorded in {successor!r}" in only_warning(uri)
        assert experiment_of(uri, job(uri)).name == successor
    assert client(uri).get_experiment_by_name("tests").lifecycle_stage == "deleted"


@pytest.mark.parametrize(
    "track",
    [
        True,
        "sqlite:///junk",
        "sqlite:///junk/a.db",
        "sqlite:///.",
        "sqlite://",
        "file:runs",
        "x://",
    ],
)
def test_a_broken_store_is_one_warning(tmp_path, track, capfd):
    for name in (".metava", "junk"):
        (tmp_path / name).write_text("Neither a folder nor a database. " * 10)
    assert "--no-track" in only_warning(track)
    assert capfd.readouterr() == ("", "")


def test_a_failure_midway_is_one_warning_and_the_run_still_ends(uri, tmp_path):
    (tmp_path / "store" / "artifacts").write_text("In the way.")
    assert "store/mlflow.db failed" in only_warning(uri)
    experiment = client(uri).get_experiment_by_name("tests").experiment_id
    assert [run.info.status for run in client(uri).search_runs([experiment])] == ["FINISHED"] * 2


def test_a_server_that_is_down_keeps_its_password_out_of_the_warning():
    with socket.socket() as reserved:  # Ours, and not listening.
        reserved.bind(("127.0.0.1", 0))
        place = f"127.0.0.1:{reserved.getsockname()[1]}"
        message = only_warning(f"http://ann:secret@{place}")
        assert f"http://ann:***@{place} failed" in message and "Max retries" in message
        others = ["http://ann:my secret@{}", "http://ann:a%2Fsecret@{}/", "https://{}?key=secret"]
        others += ["http://secret@{}", "postgresql://ann:a/secret@{}/db", "x://ann:a secret@{}"]
        others += ["mssql+pyodbc:///?odbc_connect=SERVER={};PWD=secret", "ann:secret@{}"]
        for uri in others:
            message += only_warning(uri.format(place))
    assert "secret" not in message


def test_a_failing_server_is_asked_once():
    asked = []
    with server(lambda path: asked.append(path) or 503) as url:
        assert "503" in only_warning(url)
    assert len(asked) == 1


def test_a_server_that_hangs_midway_is_abandoned(monkeypatch):
    released = threading.Event()
    with server(lambda path: 200 * ("log-batch" not in path or released.wait())) as url:
        try:
            with pytest.warns(MetavaWarning, match="no answer") as caught, tracked("t", url) as run:
                monkeypatch.setattr(tracking_store, "_CALL_SECONDS", 0.05)
                run.log(params={"size": 1})
        finally:
            released.set()
    assert len(caught) == 1


@pytest.mark.filterwarnings("error::metava.errors.MetavaWarning")
def test_a_server_run_prints_nothing(capfd):
    asked = []
    with server(lambda path: asked.append(path) or 200) as url, tracked("tests", url):
        pass
    assert asked[-1].endswith("runs/update") and capfd.readouterr() == ("", "")
