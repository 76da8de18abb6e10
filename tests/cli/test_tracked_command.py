"""Tracking from the command line, as a process of its own."""

import json
import os
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

import metava
from tests.conftest import PATIENCE

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="it uses POSIX signals")

PATIENT = f"""
from metava.tracking import store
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


def command(*args):
    line = [sys.executable, "-c", PATIENT, *map(str, args)]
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


def test_the_command_records_what_python_does(examples):
    inforce = examples / "inforce.csv"
    flags = "-o", "out.csv", "--paths", 64, "--json"
    out, err = command("estimate", inforce, *flags).communicate()
    ours = record(json.loads(out)["run_id"])
    assert ours[0] == [("FINISHED",)] and "mlflow" not in err.lower()
    table = metava.estimate(inforce, paths=64, output="out.csv", track=True)
    assert ours == record(table.attrs["summary"]["run_id"])


def test_a_stopped_command_is_marked_killed(examples):
    Path("stuck.py").write_text(STUCK)
    flags = "--model", "stuck:Model", "--size", 20, "--paths", 8, "--sampler", "random"
    with command("estimate", examples / "inforce.csv", "-o", "out.csv", *flags) as job:
        assert job.stdout.readline() == "working\n"
        os.killpg(job.pid, signal.SIGINT)  # As a terminal does.
        _, err = job.communicate(timeout=PATIENCE)
    assert (job.returncode, err.splitlines()[-1]) == (130, "metava: stopped.")
    assert rows("SELECT status FROM runs") == [("KILLED",)]


def test_bad_input_makes_no_store():
    job = command("estimate", "missing.csv", "-o", "out.csv")
    assert len(job.communicate(timeout=PATIENCE)[1].splitlines()) == 1 and job.returncode == 2
    assert not list(Path().iterdir())
