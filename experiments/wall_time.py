"""The wall time of a tracked `metava estimate`, as a ratio to that of another checkout.

python experiments/wall_time.py OTHER_CHECKOUT [CONTRACTS] [REPEATS] [SUFFIX ...]

The two take turns, on idle cores, and times are medians. CPU time includes child processes.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

HERE = Path(__file__).resolve().parents[1]


def run(checkout, folder, *args):
    """The wall and CPU seconds of one command, with the default store and cached bytecode."""
    dropped = ("MLFLOW_", "PYTHONDONTWRITEBYTECODE")
    environment = {key: text for key, text in os.environ.items() if not key.startswith(dropped)}
    environment["PYTHONPATH"] = str(checkout)
    command = [sys.executable, "-m", "metava", *map(str, args)]
    started, before = time.perf_counter(), os.times()
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    if done.returncode or (args[0] == "estimate" and "MLflow run" not in done.stdout):
        sys.exit(f"{checkout}: {done.stderr}")
    return time.perf_counter() - started, sum(os.times()[2:4]) - sum(before[2:4])


def compare(other, scratch, suffix, contracts, repeats):
    inforce = scratch / f"inforce{suffix}"
    run(other, scratch, "generate", "--contracts", contracts, "-o", inforce)
    times = []
    for _ in range(repeats + 1):  # The first round compiles, and is left out.
        for checkout in (other, HERE):
            shutil.rmtree(scratch / ".metava", ignore_errors=True)
            command = "estimate", inforce, "-o", f"estimate{suffix}"
            times += [run(checkout, scratch, *command) for _ in ("new", "existing")]
    theirs, ours = np.median(np.reshape(times, (-1, 2, 2, 2))[1:], axis=0)
    for store, before, now in zip(("new", "existing"), theirs, ours, strict=True):
        cells = (f"{a:8.1f}{b:8.1f}{b / a:8.0%}" for a, b in zip(before, now, strict=True))
        print(f"{suffix:10}{store:10}{''.join(cells)}", flush=True)


def main(other, contracts=190_000, repeats=3, *suffixes):
    print(f"{'':20}{'wall seconds':>24}{'CPU seconds':>24}")
    print(f"{'files':10}{'store':10}" + f"{'other':>8}{'this':>8}{'ratio':>8}" * 2)
    with tempfile.TemporaryDirectory() as scratch:
        for suffix in suffixes or (".parquet", ".csv"):
            compare(Path(other).resolve(), Path(scratch), suffix, contracts, int(repeats))


if __name__ == "__main__":
    main(*sys.argv[1:]) if sys.argv[1:] else sys.exit(__doc__)
