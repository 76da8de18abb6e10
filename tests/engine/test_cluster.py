"""A real Dask scheduler and two worker processes, on loopback."""

import json
import socket
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest

import metava
from metava.engine import cluster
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
        from distributed import Client

        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=60)
        yield address, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_cluster_gives_the_same_bits_even_when_a_worker_dies(contracts, dask_cluster):
    address, workers = dask_cluster
    local = metava.value(contracts, paths=256)

    def kill_midway(stage, done, total):
        if total / 4 < done < total / 2:
            workers[0].kill()

    for progress in (None, kill_midway):
        remote = metava.value(contracts, paths=256, scheduler=address, progress=progress)
        pd.testing.assert_frame_equal(remote, local, check_exact=True)
        assert remote.attrs == local.attrs
    assert workers[0].wait(timeout=10) != 0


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
