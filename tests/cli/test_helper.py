"""Tracking through the helper process that the command line starts."""

import json
import os
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

import pytest

import metava
from metava.errors import MetavaWarning
from metava.tracking import helper
from metava.tracking.runs import tracked
from tests.conftest import PATIENCE

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="it uses POSIX signals")

PATIENT = f"""
from metava.tracking import helper, store
store._CALL_SECONDS = store._OPEN_SECONDS = {PATIENCE}
import metava.cli
raise SystemExit(metava.cli.start())
"""
STUCK = """
import time
class Model:
    def get_params(self, deep=True): return {}
    def predict(self, x): pass
    def fit(self, x, y):
        print("working", flush=True)
        time.sleep(86400)
"""


def command(*args, flags=()):
    """The helper shares standard error, so `communicate` returns only when both have ended."""
    line = [sys.executable, *flags, "-c", PATIENT, *map(str, args)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)  # It may be ignored.
    try:
        return subprocess.Popen(line, process_group=0, **pipes)
    finally:
        signal.signal(signal.SIGINT, inherited)


def rows(query):
    with closing(sqlite3.connect(".metava/mlflow.db")) as database:
        return database.execute(query).fetchall()


def record(run_id):
    where = f"WHERE run_uuid = '{run_id}' ORDER BY 1"
    folder = Path(".metava/artifacts", run_id, "artifacts")
    return [
        rows(f"SELECT status FROM runs {where}"),
        rows(f"SELECT key, value FROM params {where}"),
        rows(f"SELECT key FROM metrics {where}"),
        rows(f"SELECT key FROM tags {where}"),
        sorted(path.relative_to(folder) for path in folder.rglob("*")),
        (folder / "model/requirements.txt").read_text(),
    ]


def test_the_command_records_what_python_does_and_never_imports_mlflow(examples):
    inforce = examples / "inforce.csv"
    flags = "-o", "out.csv", "--paths", 64, "--json"
    out, err = command("estimate", inforce, *flags, flags=["-X", "importtime"]).communicate()
    ours = record(json.loads(out)["run_id"])
    assert ours[0] == [("FINISHED",)] and "pandas" in err and "mlflow" not in err.lower()
    table = metava.estimate(inforce, paths=64, output="out.csv", track=True)
    assert ours == record(table.attrs["summary"]["run_id"])


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_stopped_command_leaves_no_process(examples, number):
    Path("stuck.py").write_text(STUCK)
    flags = "--model", "stuck:Model", "--size", 20, "--paths", 8, "--sampler", "random"
    with command("estimate", examples / "inforce.csv", "-o", "out.csv", *flags) as job:
        assert job.stdout.readline() == "working\n"
        os.killpg(job.pid, number)  # As a terminal does.
        _, err = job.communicate(timeout=PATIENCE)
    if number == signal.SIGINT:
        assert (job.returncode, err.splitlines()[-1]) == (130, "metava: stopped.")
        assert rows("SELECT status FROM runs") == [("KILLED",)]


def test_bad_input_makes_no_store():
    job = command("estimate", "missing.csv", "-o", "out.csv")
    assert len(job.communicate(timeout=PATIENCE)[1].splitlines()) == 1 and job.returncode == 2
    assert not list(Path().iterdir())


def test_a_named_store_fails_before_the_work_and_the_default_one_after(capfd):
    for name in (".metava", "junk"):
        Path(name).write_text("Neither a folder nor a database. " * 10)
    with helper.helping():
        with pytest.warns(MetavaWarning, match="junk failed: .*not a database"):
            named = tracked("tests", "sqlite:///junk")
        with named as run:
            assert run.id is None
        with tracked("tests", True) as run, pytest.warns(MetavaWarning, match="File exists"):
            run.log(params={"size": 1})
    assert not helper.running() and capfd.readouterr() == ("", "")


def test_a_call_that_hangs_holds_up_no_other():
    with helper.helping():
        hung = helper.in_thread(helper.call, time.sleep, 86400)
        process = helper.call(os.getpid)
        assert process != os.getpid() and not hung.done()
    assert "ended" in str(hung.exception(timeout=PATIENCE))
    with pytest.raises(ProcessLookupError):
        os.kill(process, 0)


def test_the_run_is_recorded_though_the_helper_dies():
    with helper.helping(), tracked("tests", True) as run:
        run.log(params={"before": 1})
        with pytest.raises(RuntimeError, match="ended"):
            helper.call(os._exit, 1)
        run.log(params={"after": 1})
    assert rows("SELECT status FROM runs") == [("FINISHED",)]
    assert rows("SELECT count(*) FROM params") == [(2,)]
