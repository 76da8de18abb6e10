"""The two dearest steps of the labels-only models, beside those of another checkout of metava.

python experiments/model_speed.py [--against FOLDER] [--contracts N] [--designs N]

Each design is 340 random contracts with the value and 13 Greeks. `interactions` is timed on its
fit, and `structural` on predicting every contract. The checkouts take turns, each in a process of
its own on one core, and the figures are CPU seconds without imports or compilation.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import metava
from metava.models import make_model

SIZE, SCORED = 340, 10_000
# In `make_model`, every release calls the structural model `auto`.
STEPS = {"interactions, fit": "interactions", "structural, predict": "auto"}


def measure(folder, design):
    """Save each step's seconds and its errors on the contracts that have true values."""
    contracts = metava.read_portfolio(folder / "contracts.parquet")
    truth = pd.read_parquet(folder / "truth.parquet")
    labels = truth.sample(SIZE, random_state=design)
    chosen, results = contracts.loc[labels.index], {}
    for step, name in STEPS.items():
        make_model(name).fit(chosen[:40], labels[:40]).predict(chosen)
        started = time.process_time()
        model = make_model(name).fit(chosen, labels, contracts)
        fitted = time.process_time()
        guess = model.predict(contracts)
        results[step] = fitted - started if "fit" in step else time.process_time() - fitted
        results[name] = guess[truth.index] - truth[model.targets_].to_numpy()
    np.savez(folder / "results.npz", **results)


def measured_by(checkout, folder, design):
    single = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"], "1")
    command = [sys.executable, __file__, "--measure", folder, str(design)]
    subprocess.run(command, env=os.environ | single | {"PYTHONPATH": str(checkout)}, check=True)
    with np.load(folder / "results.npz") as results:
        return dict(results)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--against", type=Path, metavar="FOLDER", help="another checkout")
    parser.add_argument("--contracts", type=int, default=190_000)
    parser.add_argument("--designs", type=int, default=5)
    parser.add_argument("--measure", nargs=2, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.measure:
        warnings.simplefilter("ignore")
        return measure(Path(args.measure[0]), int(args.measure[1]))
    checkouts = [Path(metava.__file__).parents[1], *filter(None, [args.against])]
    with tempfile.TemporaryDirectory() as scratch:
        folder, book = Path(scratch), metava.generate(contracts=args.contracts)
        book.to_parquet(folder / "contracts.parquet")
        scored = book.sample(min(SCORED, len(book)), random_state=0)
        truth = metava.value(scored).set_index(scored.index)
        truth.attrs = {}
        truth.to_parquet(folder / "truth.parquet")
        runs = [[measured_by(c, folder, seed) for c in checkouts] for seed in range(args.designs)]
    for step, name in STEPS.items():
        seconds = np.array([[each[step] for each in run] for run in runs])
        errors = np.array([[each[name] for each in run] for run in runs])
        line = f"{step}: {np.median(seconds[:, 0]):.2f} s"
        if args.against:
            ratios = seconds[:, 1] / seconds[:, 0]
            ours, theirs = (errors**2).mean(axis=(0, 2))
            line += (
                f" against {np.median(seconds[:, 1]):.2f} s, {np.median(ratios):.1f} times as fast "
                f"({ratios.min():.1f} to {ratios.max():.1f}). By target, its MSE is "
                f"{min(ours / theirs):.3f} to {max(ours / theirs):.3f} times theirs."
            )
        print(line)


if __name__ == "__main__":
    main()
