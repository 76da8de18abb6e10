"""Real Dask schedulers and workers, on loopback."""

import asyncio
import json
import os
import socket
import subprocess
import sys
import threading
from pathlib import Path

import distributed
import pandas as pd
import pytest

import metava
from metava.compute import dask_session, dispatch
from metava.estimators import chunks
from tests.conftest import PATIENCE, wait_until

BEGUN, RELEASED = threading.Event(), threading.Event()


@pytest.fixture(autouse=True)
def _patient(monkeypatch):
    """No limit runs out until a test, having set its scene, lowers it."""
    for name in ("CONNECT_SECONDS", "WORKER_SECONDS"):
        monkeypatch.setattr(dispatch, name, PATIENCE)
    for name in ("STALL_SECONDS", "ANSWER_SECONDS"):
        monkeypatch.setattr(dask_session, name, PATIENCE)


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
        wait_until(lambda: found.exists() and found.read_text().rstrip().endswith("}"))
        address = json.loads(found.read_text())["address"]
        for name in ("one", "two"):
            start(name, "worker", address, "--nthreads", "1", "--no-nanny", *loopback)
        with distributed.Client(address, timeout=PATIENCE, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=PATIENCE)
        yield address, *processes
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.fixture
def threads(monkeypatch):
    """A scheduler and two workers inside this process, where a test can pause or close them."""
    monkeypatch.setattr(dask_session, "POLL_SECONDS", 0.05)
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    options |= {"threads_per_worker": 1, "memory_limit": 0, "processes": False}
    options["scheduler_kwargs"] = {"dashboard": False}
    BEGUN.clear()
    RELEASED.clear()
    with distributed.LocalCluster(n_workers=2, **options) as running:
        yield running
        RELEASED.set()


@pytest.fixture
def session(threads):
    with dask_session.open_session(
        threads.scheduler_address, 0, b"x", PATIENCE, PATIENCE
    ) as opened:
        yield opened


def pause(threads, *workers):
    """Returns once the scheduler knows."""
    for worker in workers:
        worker.loop.add_callback(setattr, worker, "status", distributed.Status.paused)
    seen = [threads.scheduler.workers[worker.address] for worker in workers]
    wait_until(lambda: all(worker.status == distributed.Status.paused for worker in seen))


def dismiss(threads):
    threads.scale(0)
    wait_until(lambda: not threads.scheduler.workers)


def echo(shared):
    return shared


def held(shared):
    """The first call lasts until it is released."""
    if not BEGUN.is_set():
        BEGUN.set()
        RELEASED.wait()
    return shared


def at_each_look(session, monkeypatch, *steps):
    """Take a step each time that the session, still waiting, has looked at the cluster."""
    look, steps = session._workers, [*steps]

    def stepping():
        workers = look()
        if steps:
            steps.pop(0)()
        return workers

    monkeypatch.setattr(session, "_workers", stepping)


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


def test_a_cluster_outlives_a_worker_but_not_its_scheduler(
    contracts, dask_cluster, capfd, monkeypatch
):
    address, scheduler, *workers = dask_cluster
    local = metava.value(contracts, paths=256)

    def kill_midway(stage, done, total):
        if total / 4 < done < total / 2:
            workers[0].kill()

    for progress in (None, kill_midway):
        remote = metava.value(contracts, paths=256, scheduler=address, progress=progress)
        pd.testing.assert_frame_equal(remote, local, check_exact=True)
        assert remote.attrs == local.attrs
    assert workers[0].wait(timeout=PATIENCE) != 0

    def kill_the_scheduler():
        scheduler.kill()
        scheduler.wait()
        monkeypatch.setattr(dask_session, "ANSWER_SECONDS", 0.1)

    assert "lost its scheduler" in failure(contracts, address, kill_the_scheduler)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("message", ["paused near their memory limit", "lost all its workers"])
def test_workers_that_all_pause_or_all_leave_end_the_run(contracts, threads, monkeypatch, message):
    def fault():
        pause(threads, *threads.workers.values()) if "paused" in message else dismiss(threads)
        monkeypatch.setattr(dask_session, "STALL_SECONDS", 0)

    assert message in failure(contracts, threads.scheduler_address, fault)


def test_a_connection_closed_before_the_client_knows_is_a_lost_scheduler(session, monkeypatch):
    def closed(*args, **keywords):
        raise distributed.comm.CommClosedError

    monkeypatch.setattr(session._client, "submit", closed)
    with pytest.raises(metava.InputError, match="lost its scheduler"):
        session.submit(echo)


def test_a_result_that_leaves_with_the_last_worker_is_not_waited_for(threads, session, monkeypatch):
    result = session.submit(echo)
    result()
    dismiss(threads)
    monkeypatch.setattr(distributed.Future, "status", "finished")  # The news is late.
    monkeypatch.setattr(dask_session, "STALL_SECONDS", 0)
    with pytest.raises(metava.InputError, match="lost all its workers"):
        result()


@pytest.fixture
def downloads(threads, monkeypatch):
    """The requests for results. None is answered until `RELEASED` is set."""
    asked, gather = [], threads.scheduler.handlers["gather"]

    async def slowly(keys):
        asked.append(keys)
        while not RELEASED.is_set():
            await asyncio.sleep(0.01)
        return await gather(keys)

    monkeypatch.setitem(threads.scheduler.handlers, "gather", slowly)
    return asked


def test_a_slow_download_is_made_once_even_from_paused_workers(
    threads, session, downloads, monkeypatch
):
    def outlast_the_limit():
        wait_until(lambda: downloads)
        pause(threads, *threads.workers.values())
        monkeypatch.setattr(dask_session, "STALL_SECONDS", 0)

    result = session.submit(echo)
    at_each_look(session, monkeypatch, outlast_the_limit, *[list] * 20, RELEASED.set)
    assert result() == b"x" and len(downloads) == 1


@pytest.mark.parametrize("lost", ["all its workers", "its scheduler"])
def test_a_cluster_that_dies_in_a_download_ends_the_run(
    threads, session, downloads, monkeypatch, lost
):
    async def silence():
        while not RELEASED.is_set():
            await asyncio.sleep(0.01)

    def die():
        wait_until(lambda: downloads)
        if "workers" in lost:
            dismiss(threads)
            monkeypatch.setattr(dask_session, "STALL_SECONDS", 0)
        else:
            monkeypatch.setitem(threads.scheduler.handlers, "identity", silence)
            monkeypatch.setattr(dask_session, "ANSWER_SECONDS", 0.1)

    result = session.submit(echo)
    at_each_look(session, monkeypatch, die)
    with pytest.raises(metava.InputError, match=f"lost {lost}"):
        result()


def test_what_a_paused_worker_holds_goes_to_another(threads, session):
    threads.sync(threads.scheduler.extensions["stealing"].stop)  # It would move it only by chance.
    first = session.submit(held)
    wait_until(BEGUN.is_set)
    (busy,) = [worker for worker in threads.workers.values() if worker.state.executing_count]
    (idle,) = {*threads.workers.values()} - {busy}
    pause(threads, idle)
    result = session.submit(echo)
    wait_until(lambda: busy.state.ready)
    pause(threads, busy)
    RELEASED.set()
    idle.loop.add_callback(setattr, idle, "status", distributed.Status.running)
    assert result() == first() == b"x"


@pytest.mark.parametrize("late_news", [False, True])
def test_a_slow_task_is_waited_for_even_on_a_paused_worker(
    threads, session, monkeypatch, late_news
):
    """A pause is reported at once, and a task's start only with the next heartbeat."""
    result = session.submit(held)
    wait_until(BEGUN.is_set)
    (busy,) = [worker for worker in threads.workers.values() if worker.state.executing_count]
    seen = threads.scheduler.workers[busy.address]
    wait_until(lambda: seen.executing and seen.metrics["task_counts"].get("executing"))
    pause(threads, *threads.workers.values())
    is_able = dask_session._is_able
    if late_news:  # The busy worker seems to hold the task unstarted, and the other to be free.
        stale = iter([address != busy.address for address in threads.scheduler.workers])
        monkeypatch.setattr(dask_session, "_is_able", lambda worker: next(stale, is_able(worker)))

    def release():
        monkeypatch.setattr(dask_session, "STALL_SECONDS", PATIENCE)
        RELEASED.set()

    monkeypatch.setattr(dask_session, "STALL_SECONDS", 0)
    at_each_look(session, monkeypatch, *[list] * 5, release)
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
    dismiss(threads)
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
        "from metava.compute import dispatch\n"
        f"dispatch.CONNECT_SECONDS = dispatch.WORKER_SECONDS = {PATIENCE}\n"
        "print('once')\n"
        "print(len(metava.value(sys.argv[1], paths=64, scheduler='local', threads=1)))\n"
    )
    command = [sys.executable, "job.py", examples / "inforce.csv"]
    job = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)
    count = len(metava.read_portfolio(examples / "inforce.csv"))
    assert (job.stdout.split(), job.stderr) == (["once", str(count)], "")


def test_a_local_cluster_from_the_command_line(cli, contracts):
    contracts.head(600).to_parquet("in.parquet")
    command = ["value", "in.parquet", "--paths", 64, "--threads", 2, "-o"]
    assert (
        cli(*command, "here.csv")[0] == cli(*command, "there.csv", "--scheduler", "local")[0] == 0
    )
    assert Path("there.csv").read_bytes() == Path("here.csv").read_bytes()


@pytest.mark.parametrize(
    ("given", "named"),
    [("tcp://{}", "tcp://{}"), ("{}", "tcp://{}"), ("tcp://{}?key=hunter2", "tcp://{}")],
)
def test_an_unreachable_scheduler_is_a_clear_error(cli, examples, monkeypatch, given, named):
    monkeypatch.setattr(dispatch, "CONNECT_SECONDS", 0.2)
    with socket.socket() as ours:  # Bound, so that it is nobody else's, but not listening.
        ours.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{ours.getsockname()[1]}"
        code, _, error = cli(
            "value", examples / "inforce.csv", "-o", "o.csv", "--scheduler", given.format(address)
        )
    assert code == 2
    assert f"No Dask scheduler answers at {named.format(address)} " in error
    assert "hunter2" not in error and not any(Path().iterdir())


@pytest.mark.parametrize("kind", [OSError, RuntimeError])
def test_a_schedulers_password_is_not_repeated_from_dasks_error(monkeypatch, kind):
    def refuse(address, **_):
        raise kind(f"cannot resolve {address.partition('//')[2]}")

    monkeypatch.setattr(distributed, "Client", refuse)
    with pytest.raises(metava.InputError, match=r"wss://ann:\*\*\*@127.0.0.1:1 ") as caught:
        metava.value(metava.generate(contracts=1), scheduler="wss://ann:hunter/2b@127.0.0.1:1")
    assert "hunter" not in str(caught.value)
