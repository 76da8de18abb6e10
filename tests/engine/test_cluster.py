"""Real Dask schedulers and workers, on loopback."""

import json
import os
import socket
import subprocess
import sys
import time
from pathlib import Path

import distributed
import pandas as pd
import pytest

import metava
from metava.engine import cluster, dask_session
from metava.workflows import chunks


@pytest.fixture
def contracts(monkeypatch):
    monkeypatch.setattr(chunks, "CHUNK", 256)
    return metava.generate(contracts=3800)


@pytest.fixture
def dask_cluster(tmp_path):
    """The scheduler's address and the workers' processes. Each has a folder of its own."""
    processes = []

    def start(name, *args):
        (tmp_path / name).mkdir()
        command = [sys.executable, "-m", "dask", *args, "--host", "127.0.0.1", "--no-dashboard"]
        processes.append(subprocess.Popen(command, cwd=tmp_path / name, stderr=subprocess.DEVNULL))

    try:
        found = tmp_path / "scheduler.json"
        loopback = ["--dashboard-address", "127.0.0.1:0"]
        start("scheduler", "scheduler", "--port", "0", "--scheduler-file", found, *loopback)
        for _ in range(1200):
            if found.exists() and found.read_text().rstrip().endswith("}"):
                break
            time.sleep(0.05)
        address = json.loads(found.read_text())["address"]
        for name in ("one", "two"):
            start(name, "worker", address, "--nthreads", "1", "--no-nanny", *loopback)
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=60)
        yield address, *processes
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.fixture
def threads(monkeypatch):
    """A scheduler and two workers inside this process, where a test can pause or close them."""
    monkeypatch.setattr(dask_session, "STALL_SECONDS", 2)
    monkeypatch.setattr(dask_session, "POLL_SECONDS", 0.05)
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    options |= {"threads_per_worker": 1, "memory_limit": 0, "processes": False}
    options["scheduler_kwargs"] = {"dashboard": False}
    with distributed.LocalCluster(n_workers=2, **options) as running:
        yield running


def pause(worker):
    worker.loop.add_callback(setattr, worker, "status", distributed.Status.paused)


def failure(contracts, address, fault=None):
    """The message of a run in which `fault()` happens after the first chunk."""
    contracts.to_parquet("in.parquet")
    faults = [fault] if fault else []

    def progress(stage, done, total):
        if stage == "valuing" and done > 256 and faults:
            faults.pop()()

    with pytest.raises(metava.InputError) as caught:
        metava.value_file("in.parquet", "out.csv", paths=64, scheduler=address, progress=progress)
    assert "\n" not in str(caught.value) and not Path("out.csv").exists()
    assert not fault or list(Path("out.csv.chunks").iterdir())
    return str(caught.value)


def test_a_cluster_outlives_a_worker_but_not_its_scheduler(contracts, dask_cluster, capfd):
    address, scheduler, *workers = dask_cluster
    local = metava.value(contracts, paths=256)

    def kill_midway(stage, done, total):
        if total / 4 < done < total / 2:
            workers[0].kill()

    for progress in (None, kill_midway):
        remote = metava.value(contracts, paths=256, scheduler=address, progress=progress)
        pd.testing.assert_frame_equal(remote, local, check_exact=True)
        assert remote.attrs == local.attrs
    assert workers[0].wait(timeout=10) != 0
    assert "lost its scheduler" in failure(contracts, address, scheduler.kill)
    assert capfd.readouterr() == ("", "")


def test_workers_that_all_pause_or_all_leave_end_the_run(contracts, threads):
    address = threads.scheduler_address
    message = failure(contracts, address, lambda: [*map(pause, threads.workers.values())])
    assert "paused near their memory limit" in message
    threads.scale(3)
    assert "lost all its workers" in failure(contracts[::-1], address, lambda: threads.scale(0))


def test_a_connection_closed_before_the_client_knows_is_a_lost_scheduler(threads, monkeypatch):
    def closed(*args, **keywords):
        raise distributed.comm.CommClosedError

    with dask_session.open_session(threads.scheduler_address, 0, b"x", 10, 10) as session:
        monkeypatch.setattr(session._client, "submit", closed)
        with pytest.raises(metava.InputError, match="lost its scheduler"):
            session.submit(echo, 0)


def echo(shared, seconds):
    time.sleep(seconds)
    return shared


def test_a_result_that_leaves_with_the_last_worker_is_not_waited_for(threads, monkeypatch):
    with dask_session.open_session(threads.scheduler_address, 0, b"x", 10, 10) as session:
        result = session.submit(echo, 0)
        result()
        threads.scale(0)
        threads.sync(threads._correct_state)
        monkeypatch.setattr(dask_session, "_finishes", lambda _: True)  # The news is late.
        with pytest.raises(metava.InputError, match="lost all its workers"):
            result()


def test_what_a_paused_worker_holds_goes_to_another(threads):
    with dask_session.open_session(threads.scheduler_address, 0, b"x", 10, 10) as session:
        results = [session.submit(echo, 0.3) for _ in range(6)]
        results[0]()
        pause(threads.workers[0])
        assert [result() for result in results] == [b"x"] * 6


def test_a_slow_task_is_waited_for_even_on_a_paused_worker(threads):
    with dask_session.open_session(threads.scheduler_address, 0, b"x", 10, 10) as session:
        session.submit(echo, 0)()
        result = session.submit(echo, 2 * dask_session.STALL_SECONDS)
        while not any(worker.state.executing_count for worker in threads.workers.values()):
            time.sleep(0.01)
        for worker in threads.workers.values():
            pause(worker)
        assert result() == b"x"


@pytest.mark.parametrize(
    ("file", "text", "message"),
    [
        ("metava.py", "raise ModuleNotFoundError('No module named metava')", "named metava"),
        ("distributed-1.dist-info/METADATA", "Name: distributed\nVersion: 1.0", "has Dask 1.0 on"),
    ],
)
def test_a_worker_with_other_software_is_one_message(contracts, threads, file, text, message):
    Path("site", file).parent.mkdir(parents=True)
    Path("site", file).write_text(text)
    threads.scale(0)
    command = [sys.executable, "-m", "distributed.cli.dask_worker", threads.scheduler_address]
    command += ["--host=127.0.0.1", "--dashboard-address=127.0.0.1:0", "--no-nanny"]
    environment = os.environ | {"PYTHONPATH": "site"}
    with subprocess.Popen(command, env=environment, stderr=subprocess.DEVNULL) as worker:
        try:
            assert message in failure(contracts, threads.scheduler_address)
        finally:
            worker.kill()


def test_a_local_cluster_needs_no_main_guard(examples):
    Path("job.py").write_text(
        "import metava, sys\n"
        "print('once')\n"
        "print(len(metava.value(sys.argv[1], paths=64, scheduler='local', threads=1)))\n"
    )
    command = [sys.executable, "job.py", examples / "inforce.csv"]
    job = subprocess.run(command, capture_output=True, text=True, timeout=300)
    count = len(metava.read_portfolio(examples / "inforce.csv"))
    assert (job.stdout.split(), job.stderr) == (["once", str(count)], "")


def test_a_local_cluster_from_the_command_line(cli, contracts):
    contracts.head(600).to_parquet("in.parquet")
    command = ["value", "in.parquet", "--paths", 64, "--threads", 2, "-o"]
    assert (
        cli(*command, "here.csv")[0] == cli(*command, "there.csv", "--scheduler", "local")[0] == 0
    )
    assert Path("there.csv").read_bytes() == Path("here.csv").read_bytes()


def test_an_unreachable_scheduler_is_a_clear_error(cli, examples, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 1)
    with socket.socket() as ours:  # Bound, so that it is nobody else's, but not listening.
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        code, _, error = cli(
            "value", examples / "inforce.csv", "-o", "o.csv", "--scheduler", address
        )
    assert code == 2
    assert f"No Dask scheduler answers at {address}" in error
    assert not any(Path().iterdir())
