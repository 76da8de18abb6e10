"""Whole commands, each in its own process: their time and their peak memory, on Linux.

    python experiments/scale.py [CONTRACTS]

It runs on CONTRACTS (190,000) and on ten times as many, and needs about 6 GB of scratch disk.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

# Run in a process of its own, to see how much of `value` is not the projection over the paths.
SHARE = """
import time, metava
from metava.engine.runs import pathwise
inner, project = 0.0, pathwise._project
def timed(*arguments):
    global inner
    started = time.thread_time()
    project(*arguments)
    inner += time.thread_time() - started
pathwise._project = timed
metava.value_file("small.parquet", "out.parquet", threads=1)
whole = time.process_time()
print(f"Outside the projection, start-up included: {1 - inner / whole:.1%} of {whole:.1f} CPU s")
"""


def run(*args, **environment):
    """Seconds and peak gigabytes."""
    started = time.perf_counter()
    command = [sys.executable, "-m", "metava", *map(str, args)]
    quiet = dict.fromkeys(["stdout", "stderr"], subprocess.DEVNULL)
    process = subprocess.Popen(command, env=os.environ | environment, **quiet)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"Failed: metava {' '.join(command[3:])}")
    return time.perf_counter() - started, usage.ru_maxrss / 2**20


def main(contracts):
    for name, count in (("tiny", 38), ("small", contracts), ("large", 10 * contracts)):
        run("generate", "-o", f"{name}.parquet", "--contracts", count)
    tiny = ("value", "tiny.parquet", "-o", "out.csv")
    cold, warm = (run(*tiny, NUMBA_CACHE_DIR=str(Path("cache").resolve()))[0] for _ in range(2))
    print(f"value, 38 contracts: {cold:.1f} s with compilation, then {warm:.1f} s")
    run(*tiny)
    subprocess.run([sys.executable, "-c", SHARE], check=True)
    for command in (["value"], ["estimate", "--no-track"]):
        small, large = (
            run(*command, f"{name}.parquet", "-o", "out.parquet") for name in ("small", "large")
        )
        print(
            f"{' '.join(command)}: {small[0]:.1f} s and {small[1]:.2f} GB; ten times as many, "
            f"{large[0]:.1f} s ({large[0] / small[0]:.1f} times) and {large[1]:.2f} GB"
        )
    seconds, _ = run("value", "small.parquet", "-o", "out.parquet", "--scheduler", "local")
    print(f"value on a local Dask cluster: {seconds:.1f} s")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        main(int(sys.argv[1]) if len(sys.argv) > 1 else 190_000)
