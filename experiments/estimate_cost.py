"""The CPU time and peak memory of `metava estimate`, from the command line, on Linux.

    python experiments/estimate_cost.py PORTFOLIO [--beside CHECKOUT] [--runs N] [FLAG ...]

It times the default and 16,384 paths. With `--beside`, the default of another checkout of metava
takes turns with them, and the ratios are to that. Other flags go to every command.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np


def run(checkout, *flags):
    """CPU seconds and peak gigabytes."""
    command = [sys.executable, "-m", "metava", "estimate", "--no-track", *map(str, flags)]
    quiet = dict.fromkeys(["stdout", "stderr"], subprocess.DEVNULL)
    environment = os.environ | {"PYTHONPATH": str(checkout), "PYTHONDONTWRITEBYTECODE": ""}
    process = subprocess.Popen(command, cwd=checkout, env=environment, **quiet)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"Failed in {checkout}: metava {' '.join(command[3:])}")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 2**20


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("portfolio", type=Path)
    parser.add_argument("--beside", type=Path)
    parser.add_argument("--runs", type=int, default=5)
    args, flags = parser.parse_known_args()
    here = Path(__file__).resolve().parents[1]
    cases = {"beside": [args.beside.resolve()]} if args.beside else {}
    cases |= {"default": [here], "16,384 paths": [here, "--paths", 16_384]}
    with tempfile.TemporaryDirectory() as scratch:
        flags = [args.portfolio.resolve(), "-o", Path(scratch, "out.parquet"), *flags]
        runs = np.array([[run(*own, *flags) for own in cases.values()] for _ in range(args.runs)])
    for name, (seconds, peak) in zip(cases, runs.transpose(1, 2, 0), strict=True):
        ratios = seconds / runs[:, 0, 0]
        print(
            f"{name}: {np.median(seconds):.1f} s and {np.median(peak):.2f} GB; "
            f"{np.median(ratios):.2f} times the first ({ratios.min():.2f} to {ratios.max():.2f})"
        )
