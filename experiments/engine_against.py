"""The engine's CPU time, as a ratio to that of other checkouts.

python experiments/engine_against.py CHECKOUT [CHECKOUT ...]

Each checkout gets a process, and they take turns on one core, so that a busy machine slows all
alike. The ratios are medians over the turns, to the first checkout that can value the book.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import metava
from metava.engine import Engine, Simulation

TURNS = 7


def books():
    mix = metava.generate(contracts=8208)
    fees = mix.filter(like="FundFee")
    own = fees * np.random.default_rng(0).uniform(0.5, 1.5, fees.shape)
    return {
        "mix": mix,
        "own fees": mix.assign(**own).iloc[::4],
        "modern": metava.generate("modern", contracts=512),
    }


def serve():
    """Answer each file's name with the ms that a contract of it takes."""
    for line in sys.stdin:
        try:
            table, simulation = metava.read_portfolio(line.strip()), Simulation.of()
            if "modern" in line:
                from metava.workflows.settings import set_up

                simulation = set_up(behaviour="typical")
        except metava.InputError:  # A release from before the modern products.
            print("nan", flush=True)
            continue
        engine = Engine(simulation)
        engine.prepare(table)
        started = time.process_time()
        engine.value(table, threads=1)
        print(1e3 * (time.process_time() - started) / len(table), flush=True)


def ask(server, file):
    print(file, file=server.stdin, flush=True)
    return float(server.stdout.readline())


def main(checkouts):
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])
    checkouts = [*checkouts, str(Path(__file__).resolve().parents[1])]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    servers = [
        subprocess.Popen([sys.executable, __file__], env=os.environ | {"PYTHONPATH": one}, **pipes)
        for one in checkouts
    ]
    with tempfile.TemporaryDirectory() as folder:
        for name, book in books().items():
            book.to_parquet(file := Path(folder, f"{name}.parquet"))
            turns = [[ask(server, file) for server in servers] for _ in range(TURNS + 1)]
            times = pd.DataFrame(turns[1:], columns=checkouts).dropna(axis=1)
            ratios = times.div(times.iloc[:, 0], axis=0).median()
            print(name, pd.DataFrame({"ms": times.median(), "ratio": ratios}).round(3), flush=True)
    for server in servers:
        server.communicate()


if __name__ == "__main__":
    main(sys.argv[1:]) if sys.argv[1:] else serve()
