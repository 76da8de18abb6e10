"""A job that fails while writing leaves all of the earlier run's files, and none of its own."""

import errno
from pathlib import Path

import pytest

import metava
from metava.reports.page import Report
from metava.risk.capital import CapitalConfig
from metava.workflows.benchmark import Experiment, PortfolioSource
from metava.workflows.risk import run_capital, run_portfolio

pytestmark = pytest.mark.filterwarnings("ignore::metava.errors.MetavaWarning")


def book(seed):
    """The first has a row that is rejected."""
    contracts = metava.generate(contracts=4, mix={"MBRP": 1}, seed=seed)
    return contracts.assign(gender=["M", "F", "M", "?" if seed == 1 else "F"])


def estimate(seed):
    files = {"output": "out/e.csv", "save_model": "out/m.metava", "report": "out/r.html"}
    metava.estimate(book(seed), paths=64, skip_invalid=True, **files)


def benchmark(seed):
    source = PortfolioSource(contracts=19, seed=seed)
    plan = Experiment(models=("fewer-paths",), seeds=(0,), portfolio=source)
    metava.benchmark(plan, "out", cache="cache", threads=1)


SHORT = {"outer": 10, "years": 1, "every": "year", "check": 0, "skip_invalid": True}
SMALL = {"equity": 0, "rates": 0, "volatility": 0, "paths": 64, "skip_invalid": True}
JOBS = {
    "estimate": estimate,
    "benchmark": benchmark,
    "hedge": lambda seed: metava.hedge(book(seed), "out", **SHORT),
    "stress": lambda seed: metava.stress(book(seed), output="out", **SMALL),
    "portfolio": lambda seed: run_portfolio(book(seed)[:3], "out", paths=64),
    "capital": lambda seed: run_capital("out", CapitalConfig(paths=1000, seed=seed)),
}


def found():
    paths = [path for path in Path("out").iterdir() if path.suffix != ".chunks"]
    return {path.name: path.read_bytes() for path in paths}


@pytest.mark.parametrize("name", JOBS)
def test_the_files_are_replaced_together(name, monkeypatch):
    JOBS[name](1)
    Path("out/notes.csv").write_text("mine")
    before, write = found(), Report.write
    assert any("rejects" in file for file in before) == (name in ("estimate", "hedge", "stress"))

    def fill_the_disk(*args, **keywords):
        write(*args, **keywords)
        raise OSError(errno.ENOSPC, "No space left on device")

    with (
        monkeypatch.context() as patch,
        pytest.raises(metava.InputError, match="No space") as error,
    ):
        patch.setattr(Report, "write", fill_the_disk)
        JOBS[name](2)
    assert found() == before and ".part" not in str(error.value)
    JOBS[name](2)
    after = found()
    assert after.keys() == {file for file in before if "rejects" not in file}
    assert after["notes.csv"] == b"mine"
    assert all(after[file] != before[file] for file in after if file.endswith(".html"))
