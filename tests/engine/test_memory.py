"""The paths take the memory that the check says, and running out is one line."""

import re
import threading
import tracemalloc

import numpy as np
import pyarrow as pa
import pytest

import metava
from metava.compute import memory as _memory
from metava.engine import Engine, Simulation, tiles
from metava.market import Market
from tests.engine.contracts import one_contract

pytestmark = pytest.mark.usefixtures("in_double")


@pytest.mark.parametrize(
    ("stream", "steps", "funds"),
    [("sobol", 360, 10), ("sobol", 900, 1), ("published", 360, 1), ("random", 500, 10)],
)
def test_the_paths_take_no_more_than_is_counted_and_not_much_less(stream, steps, funds):
    market, forwards = Market(fund_map=Market().fund_map[:funds]), np.zeros(steps + 1)
    tiles.simulate(Simulation.of(market, stream=stream, paths=2), forwards, steps)  # Imports.
    simulation = Simulation.of(market, stream=stream, paths=1300)
    tracemalloc.start()
    try:
        tiles.simulate(simulation, forwards, steps).separated()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    # With one fund, the allowance for the hungriest stream is half of all that is counted.
    assert (0.6 if funds == 1 else 0.9) < peak / tiles.bytes_needed(simulation, steps) <= 1


def test_too_many_paths_are_refused_before_the_portfolio_is_read():
    with pytest.raises(metava.InputError, match="over the limit of 8 GB"):
        metava.value("absent.csv", paths=131_072, market=Market(fund_map=Market().fund_map * 3))


def test_a_long_contract_counts():
    with pytest.raises(metava.InputError, match=r"840 steps \(for the longest contract\)"):
        metava.value(one_contract(matDate="2084-06-01"), paths=131_072)


def test_a_small_machine_is_told_how_many_paths_fit(monkeypatch):
    monkeypatch.setattr(tiles, "room", lambda: 20e6)
    with pytest.raises(metava.InputError, match="left on this machine") as refusal:
        metava.value(one_contract())
    most = int(re.search(r"at most (\d+) paths", str(refusal.value))[1])
    assert metava.value(one_contract(), paths=most)["fmv"][0] > 0
    with pytest.raises(metava.InputError, match="left on this machine"):
        metava.value(one_contract(), paths=most + 1)


@pytest.mark.parametrize(
    ("line", "files"),
    [
        ("0::/a/b", {"a/b/memory.max": "max", "a/memory.max": "5000000"}),
        ("0::/", {"memory.max": "5000000"}),
        ("3:cpu:/\n4:memory:/a", {"memory/memory.limit_in_bytes": "5000000"}),
    ],
)
def test_a_containers_limit_counts(tmp_path, monkeypatch, line, files):
    for name, text in (files | {"cgroup": line, "statm": "9 0 0"}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(_memory, "_PROCESS", tmp_path)
    monkeypatch.setattr(_memory, "_CGROUPS", tmp_path)
    assert _memory.room() == 5e6


@pytest.mark.parametrize(
    "error",
    [MemoryError(), pa.ArrowMemoryError("malloc failed"), RuntimeError("can't start new thread")],
)
def test_running_out_in_a_thread_is_one_line(cli, examples, monkeypatch, tmp_path, error):
    def fail(*_):
        assert threading.current_thread() is not threading.main_thread()
        raise error

    monkeypatch.setattr(Engine, "batch_sums", fail)
    code, _, message = cli("value", examples / "inforce.csv", "-o", "out.csv", "--paths", 2)
    assert (code, message.count("\n")) == (2, 1)
    assert "Out of memory. Lower --paths or --threads" in message
    assert not list(tmp_path.iterdir())


def test_another_fault_is_not_taken_for_memory(cli, examples, monkeypatch):
    monkeypatch.setattr(Engine, "batch_sums", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        cli("value", examples / "inforce.csv", "-o", "out.csv", "--paths", 2)
