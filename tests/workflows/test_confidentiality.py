"""What reaches a store: identifiers are planted, and every byte of it is searched for them."""

import base64
import re
import shutil
import sqlite3
import warnings
import zipfile
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest

import metava
from metava.tracking import runs
from metava.tracking.runs import tracked
from metava.workflows.benchmark import Experiment, PortfolioSource
from metava.workflows.estimate import job

pytestmark = pytest.mark.filterwarnings("ignore::metava.errors.MetavaWarning")

MARK = "PLANTED"
SHARED = "sqlite:///shared/mlflow.db"
COMMANDS = {
    "estimate": "estimate in.csv -o e.csv --paths 64 --keep holder --by holder --report r.html",
    "stress": "stress in.csv -o out --paths 64 --equity 0 --rates 0 --volatility 0",
    "hedge": "hedge in.csv -o out --outer 10 --years 1 --every year --check 0",
    "risk": "risk portfolio in.csv -o out --paths 64",
}


@pytest.fixture(scope="module")
def empty_store(tmp_path_factory):
    file = tmp_path_factory.mktemp("store") / "mlflow.db"
    with tracked("tests", f"sqlite:///{file}"):
        return file


@pytest.fixture(autouse=True)
def _scene(_own_folder, empty_store, monkeypatch):
    """The first contract has matured, so that a warning names it."""
    for folder in ("shared", ".metava"):
        Path(folder).mkdir()
        shutil.copy(empty_store, folder)
    monkeypatch.setenv("MLFLOW_TRACKING_URI", SHARED)
    for name, value in {"_FEWEST_DRAWS": 64, "_USUAL_DRAWS": 1}.items():  # A rough hedge will do.
        monkeypatch.setattr(f"metava.estimators.hedge.nodes.{name}", value)
    book = metava.generate(contracts=24, mix={"MBRP": 1, "DBRP": 1})
    book["recordID"] = [f"{MARK}-{row}" for row in range(24)]
    book.loc[0, "matDate"] = book["currentDate"][0]
    book.assign(holder=f"{MARK}-name-" + book["recordID"]).to_csv("in.csv", index=False)


def leaks(folder):
    """The files with a planted mark, even in an archive or in a page's tables."""
    found = set()
    for file in filter(Path.is_file, Path(folder).rglob("*")):
        parts = [file.read_bytes()]
        parts += map(base64.b64decode, re.findall(rb'csv[^"]*base64,([\w+/=]+)"', parts[0]))
        if zipfile.is_zipfile(file):
            with zipfile.ZipFile(file) as archive:
                parts += map(archive.read, archive.namelist())
        if any(MARK.encode(code) in part for part in parts for code in ("utf-8", "utf-32-le")):
            found.add(file.name)
    return found


def kept(folder="shared"):
    return {file.name for file in Path(folder).glob("artifacts/*/artifacts/*")}


def logged(table, folder="shared"):
    with closing(sqlite3.connect(f"{folder}/mlflow.db")) as database:
        return dict(database.execute(f"SELECT key, value FROM {table}"))


@pytest.mark.parametrize(
    ("name", "total", "file"),
    [
        ("estimate", "total.fmv.value", "market.json"),
        ("stress", "unshocked.fmv", "grid.csv"),
        ("hedge", "today.fmv", "measures.csv"),
        ("risk", "MBRP.mean", "allocation.csv"),
    ],
)
def test_another_store_gets_totals_and_contracts_only_on_request(cli, name, total, file):
    assert cli(*COMMANDS[name].split())[0] == 0
    assert not leaks("shared") and "model" not in kept()
    assert total in logged("metrics") and file in kept()
    assert "--track-contracts" in logged("tags")["withheld"]
    assert cli(*COMMANDS[name].split(), "--track-contracts")[0] == 0
    assert leaks("shared") and ("model" in kept()) == (name == "estimate")


@pytest.mark.parametrize("track", [True, "sqlite:///shared/../.metava/mlflow.db"])
def test_only_the_default_store_gets_everything_unasked(monkeypatch, track):
    monkeypatch.setattr(runs.Run, "log_model", lambda run, _, path: run.log_file(path))  # Quicker.
    metava.estimate("in.csv", paths=64, track=True)
    assert kept() == {"market.json"}
    monkeypatch.delenv("MLFLOW_TRACKING_URI")
    metava.estimate("in.csv", paths=64, track=track)
    assert kept(".metava") == {"market.json", "estimate.parquet", "model.metava"}


def test_the_default_database_with_its_files_elsewhere_is_another_store(monkeypatch):
    from mlflow import MlflowClient

    uri = f"sqlite:///{Path('.metava/mlflow.db').resolve()}"
    MlflowClient(uri).create_experiment("team", Path("drive").resolve().as_uri())
    monkeypatch.setenv("MLFLOW_EXPERIMENT_NAME", "team")
    metava.estimate("in.csv", paths=64, output="e.csv", track=uri)
    assert [file.name for file in Path("drive").rglob("*.*")] == ["market.json"]


def test_an_errors_message_is_withheld():
    with pytest.raises(KeyError), tracked("job", True) as run, run.child("part"):
        raise KeyError(MARK)
    assert not leaks("shared") and logged("tags")["error"] == "KeyError"


def test_a_product_of_one_contract_is_withheld(cli):
    book = pd.read_csv("in.csv")[1:]
    book.loc[1, "productType"] = "MBSU"
    book.to_csv("in.csv", index=False)
    assert cli(*COMMANDS["risk"].split())[0] == 0
    assert {name.split(".")[0] for name in logged("metrics")} == {"DBRP", "MBRP", "Total"}
    assert not kept()


def test_a_benchmarks_messages_are_withheld_unless_it_generated_the_contracts():
    def tactless(features, size, *, seed):
        warnings.warn(f"{MARK}-1 is odd", stacklevel=1)
        if seed:
            raise ValueError(f"{MARK}-2 is odd")
        return list(range(size))

    def run(source):
        plan = Experiment("t", (), ("linear",), (20,), (0, 1), portfolio=source)
        metava.benchmark(plan, "out", samplers={"mine": tactless}, threads=1, track=True)

    run(PortfolioSource(file=Path("in.csv")))
    assert not leaks("shared") and "leaderboard.csv" in kept()
    assert not kept() & {"report.html", "cells.csv"}
    assert "fmv.pe" in logged("metrics")
    run(PortfolioSource(contracts=38))
    assert leaks("shared") >= {"mlflow.db", "report.html", "cells.csv"}


def test_two_estimates_with_one_output_each_log_their_own_files(monkeypatch):
    def estimate(rows):
        files = {"output": "e.csv", "report": "r.html", "track": True, "track_contracts": True}
        table = metava.estimate(pd.read_csv("in.csv")[:rows], paths=64, **files)
        return Path("shared/artifacts", table.attrs["summary"]["run_id"], "artifacts")

    def overtaken(run, *paths):
        monkeypatch.setattr(runs.Run, "log_file", log_file)
        folders[7] = estimate(7)
        log_file(run, *paths)

    folders, log_file = {}, runs.Run.log_file
    monkeypatch.setattr(job, "_record", lambda *_: None)
    monkeypatch.setattr(runs.Run, "log_file", overtaken)
    folders[5] = estimate(5)
    assert len(pd.read_csv("e.csv")) == 7 and len(folders) == 2
    for rows, folder in folders.items():
        assert len(pd.read_csv(folder / "e.csv")) == rows
        assert f"Contracts {rows};" in (folder / "r.html").read_text()
