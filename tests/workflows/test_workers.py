import os
import signal
import subprocess
import sys
import threading
import warnings
from pathlib import Path

import pytest

from metava.compute import workers
from metava.compute.workers import Workers
from metava.errors import MetavaWarning
from tests.conftest import PATIENCE, ROOT, wait_until


def elsewhere(action):
    """A task that does `action` in a worker. Here it waits until a worker has taken one."""
    home = os.getpid()

    def task(shared, number):
        if os.getpid() != home:
            Path("taken").write_text(str(os.getpid()))
            action()
        wait_until(Path("taken").exists)
        return shared * number, os.getpid() != home

    return task


def alive(pid):
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True)
    return state.stdout.strip()[:1] not in ("", "Z")


def test_results_come_in_order_with_their_warnings_and_the_workers_end(capfd):
    def noisy():
        print("chatter")
        warnings.warn("a loose screw", MetavaWarning, stacklevel=1)

    with pytest.warns(MetavaWarning, match="loose screw"), Workers(10, 2) as pool:
        results, remote = zip(*pool.map(elsewhere(noisy), range(5)), strict=True)
    assert results == (0, 10, 20, 30, 40)
    assert any(remote)
    assert not alive(Path("taken").read_text())
    out, err = capfd.readouterr()
    assert "chatter" in err and not out


def test_the_task_of_a_worker_that_dies_is_done_here():
    with pytest.warns(MetavaWarning, match="Fewer cores.*code 3"), Workers(10, 2) as pool:
        results = list(pool.map(elsewhere(lambda: os._exit(3)), range(3)))
    assert results == [(0, False), (10, False), (20, False)]


def test_an_error_is_raised_here_and_in_its_turn():
    wait = elsewhere(lambda: None)
    with Workers(1, 2) as pool:
        results = pool.map(lambda shared, number: 1 / wait(shared, number)[0], [1, 0, 2])
        assert next(results) == 1
        with pytest.raises(ZeroDivisionError):
            next(results)


def test_what_cannot_be_sent_stays_here():
    with pytest.warns(MetavaWarning, match="cannot pickle"), Workers(threading.Lock(), 2) as pool:
        assert list(pool.map(lambda _, number: number, range(3))) == [0, 1, 2]


def test_no_more_workers_start_than_there_is_memory_for(monkeypatch):
    monkeypatch.setattr(workers, "room", lambda: 1.2e9)
    with Workers(None, 64) as pool:
        assert len(pool._others) == 1


SCRIPT = """
import os, pathlib, signal
from metava.compute.workers import Workers

signal.signal(signal.SIGINT, signal.default_int_handler)
print("started", flush=True)
home = os.getpid()

def nap(_, number):
    if os.getpid() != home:
        pathlib.Path(f"{os.getpid()}.pid").touch()
    signal.pause()

with Workers(None, 2) as pool:
    list(pool.map(nap, range(2)))
"""


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_a_script_needs_no_guard_and_leaves_no_orphan(stop):
    Path("script.py").write_text(SCRIPT)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    with subprocess.Popen([sys.executable, "script.py"], env=environment, **pipes) as script:
        wait_until(lambda: any(Path().glob("*.pid")))
        script.send_signal(stop)
        out, err = script.communicate(timeout=PATIENCE)  # A worker would hold the pipes open.
    assert len([*Path().glob("*.pid")]) == 1
    assert (out + err).count("started") == 1
    assert err.count("Traceback") == (stop == signal.SIGINT)
