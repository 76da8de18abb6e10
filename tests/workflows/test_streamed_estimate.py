"""An estimate is the same however it is cut up, wherever it runs, and after an interruption."""

import json
import tempfile
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import metava
from metava.compute.dispatch import Dispatch
from metava.estimators import chunks
from metava.portfolio.behaviour import Behaviour
from metava.workflows.estimate import job
from tests.workflows.test_estimate import QUICK, QUICK_FLAGS


@pytest.fixture(scope="module")
def portfolio():
    table = metava.read_portfolio(metava.generate(contracts=7600, seed=11))
    return table.assign(region=table.index % 7)


@pytest.fixture
def cut(monkeypatch):
    """From then on the portfolio is a large one, of many chunks."""

    def into(rows):
        for module in (chunks, job):
            monkeypatch.setattr(module, "CHUNK", rows)

    return into


def assert_same(ours, theirs, **by):
    pd.testing.assert_frame_equal(ours, theirs, rtol=1e-7, atol=1e-5)
    for part in ({}, {"by_product": True}, by):
        pd.testing.assert_frame_equal(
            *(metava.totals(t, **part) for t in (ours, theirs)), rtol=1e-6
        )


@pytest.mark.parametrize(
    "options", [{}, {"paths": 4500}, {"tolerance": 0.001}, {"paths": 256}], ids=str
)
def test_chunks_change_only_the_rounding(portfolio, cut, options):
    options = QUICK | {"by": "region", "keep": "region"} | options
    whole = metava.estimate(portfolio, **options)
    cut(500)
    assert_same(metava.estimate(portfolio, output="o.parquet", **options), whole, by="region")
    np.testing.assert_allclose(pd.read_parquet("o.parquet"), whole.astype(float), 1e-7, 1e-5)


@pytest.mark.filterwarnings("ignore:.*currentDate")
def test_modern_contracts_may_come_in_only_some_chunks(cut):
    books = [metava.generate(contracts=1900), metava.generate("modern", contracts=300)]
    books[1] = books[1].assign(recordID=books[1]["recordID"] + 10_000)
    behaviour = Behaviour(start_ages=(65, 70), start_shares=(0.5, 0.4))
    whole = metava.estimate(books, behaviour=behaviour, save_model="m")
    cut(150)
    assert_same(metava.estimate(books, behaviour=behaviour), whole)
    pd.testing.assert_frame_equal(metava.predict("m", books), whole, rtol=1e-7, atol=1e-5)
    assert whole.attrs["summary"]["method"] == "metamodel"


@pytest.mark.filterwarnings("ignore:Resumed")
@pytest.mark.parametrize(("changed", "resumed"), [({}, 2000), ({"design_seed": 1}, 0)], ids=str)
def test_an_interrupted_estimate_resumes_to_the_same_file(portfolio, cut, changed, resumed):
    def interrupt(stage, done, total):
        if done > 2000:
            raise KeyboardInterrupt

    cut(500)
    with pytest.raises(KeyboardInterrupt):
        metava.estimate(portfolio, output="out.csv", progress=interrupt, **QUICK)
    assert [path.name for path in Path().iterdir()] == ["out.csv.chunks"]
    again = metava.estimate(portfolio, output="out.csv", **QUICK, **changed)
    metava.estimate(portfolio, output="whole.csv", **QUICK, **changed)
    assert again.attrs["summary"]["resumed"] == resumed
    assert Path("out.csv").read_bytes() == Path("whole.csv").read_bytes()
    assert not Path("out.csv.chunks").exists()


@pytest.mark.parametrize("rows", [2000, 500], ids=["in memory", "on disk"])
def test_threads_change_no_byte(portfolio, cut, rows):
    cut(rows)
    for count in (1, 3):
        files = {"output": f"{count}.csv", "report": f"{count}.html"}
        metava.estimate(portfolio, by="region", **QUICK | files | {"threads": count})
    for end in ("csv", "html"):
        assert Path(f"1.{end}").read_bytes() == Path(f"3.{end}").read_bytes()


def test_a_cluster_carries_the_chunks(cli, portfolio, cut, monkeypatch):
    cut(500)
    portfolio.to_parquet("in.parquet")
    command = ["estimate", "in.parquet", "--no-track", "--json", "--threads", 2, *QUICK_FLAGS, "-o"]
    here = cli(*command, "here.csv")
    sent, call = [], Dispatch._start
    monkeypatch.setattr(Dispatch, "_start", lambda *args: sent.append(args[3]) or call(*args))
    there = cli(*command, "there.csv", "--scheduler", "local")
    assert (there[0], "warning" in there[2], len(sent), all(sent)) == (0, False, 8, True)
    assert Path("there.csv").read_bytes() == Path("here.csv").read_bytes()
    assert json.loads(there[1])["totals"] == json.loads(here[1])["totals"]


def test_many_paths_are_not_kept(portfolio):
    metava.estimate(portfolio.head(1900))  # Imports.
    tracemalloc.start()
    try:
        metava.estimate(portfolio.head(1900), paths=8192, size=40, threads=1)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8192 * 361 * 10 * 8 / 2


def test_a_full_temporary_folder_is_one_message(portfolio, cut, monkeypatch):
    cut(500)
    monkeypatch.setattr(tempfile, "TemporaryFile", lambda **_: Path("/dev/full").open("r+b"))  # noqa: SIM115
    with pytest.raises(metava.InputError, match="Set TMPDIR to a folder with room"):
        metava.estimate(portfolio, **QUICK)
