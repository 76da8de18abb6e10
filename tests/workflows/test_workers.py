import os
import signal
import subprocess
import sys
import threading
import warnings
from pathlib import Path

import pytest

from metava.compute import workers as module
from metava.compute.workers import workers
from metava.errors import InputError, MetavaWarning
from tests.conftest import PATIENCE, ROOT, wait_until

TASKS = [(0,), (1,), (2,), (3,)]


def alive(pid):
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True)
    return state.stdout.strip()[:1] not in ("", "Z")


def test_results_come_in_order_with_their_warnings_and_the_workers_end(capfd):
    def noisy(shared, number):
        print("chatter")
        warnings.warn("a loose screw", MetavaWarning, stacklevel=1)
        return shared * number, os.getpid()

    with pytest.warns(MetavaWarning, match="loose screw"), workers(10, 2) as spread:
        results, processes = zip(*spread(noisy, TASKS), strict=True)
    assert results == (0, 10, 20, 30)
    assert not any(map(alive, processes))
    out, err = capfd.readouterr()
    assert "chatter" in err and not out


def test_each_worker_keeps_its_one_copy_of_what_is_shared():
    with workers([], 2) as spread:
        assert max(spread(lambda seen, number: seen.append(number) or len(seen), TASKS)) >= 2


def test_a_worker_that_dies_is_one_message():
    with pytest.raises(InputError, match=r"died.*--threads 1"), workers(10, 2) as spread:
        list(spread(lambda *_: os._exit(3), TASKS))


def test_an_error_is_raised_here_and_in_its_turn():
    results = []
    with pytest.raises(ZeroDivisionError), workers(1, 2) as spread:
        results.extend(spread(lambda shared, number: 1 / (shared - number), TASKS))
    assert results == [1]


def test_what_cannot_be_sent_is_refused():
    with pytest.raises(InputError, match=r"pickle.*--threads 1"), workers(threading.Lock(), 2):
        pass


def test_no_more_workers_start_than_there_is_memory_for(monkeypatch):
    monkeypatch.setattr(module, "room", lambda: 0.9e9)
    with workers(None, 2) as spread:
        assert {*spread(lambda *_: os.getpid(), TASKS)} == {os.getpid()}


SCRIPT = """
import os, pathlib, signal
from metava.compute.workers import workers

signal.signal(signal.SIGINT, signal.default_int_handler)
signal.siginterrupt(signal.SIGINT, False)  # As importing Polars does.
print("started", flush=True)

def nap(_):
    pathlib.Path(f"{os.getpid()}.pid").touch()
    signal.pause()

with workers(None, 2) as spread:
    list(spread(nap, [()] * 20))
"""


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_a_script_needs_no_guard_and_leaves_nothing_behind(stop):
    Path("script.py").write_text(SCRIPT)
    Path("scratch").mkdir()
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    options["env"] = os.environ | {"PYTHONPATH": str(ROOT), "TMPDIR": "scratch"}
    with subprocess.Popen([sys.executable, "script.py"], process_group=0, **options) as script:
        wait_until(lambda: len([*Path().glob("*.pid")]) == 2)
        (os.killpg if stop == signal.SIGINT else os.kill)(script.pid, stop)  # As a terminal does.
        out, err = script.communicate(timeout=PATIENCE)  # A worker would hold the pipes open.
    assert (out + err).count("started") == 1
    assert err.count("Traceback") == (stop == signal.SIGINT)
    assert not any(Path("scratch").iterdir())
