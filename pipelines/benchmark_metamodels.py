"""Rank a sampler and a regressor of your own against metava's.

python pipelines/benchmark_metamodels.py [--inforce FILE | --contracts N] [--size N] [-o DIR]
"""

import argparse
from pathlib import Path

import numpy as np
from sklearn.ensemble import ExtraTreesRegressor

import metava
from metava.workflows.benchmark import Experiment, PortfolioSource


def spread_over_guarantees(features, size, *, seed):
    """Line the contracts up by product and benefit base, and take them at even steps."""
    order = np.lexsort([features["gbAmt"], features["productType"].cat.codes])
    start = np.random.default_rng(seed).integers(len(order))
    return order[(start + np.arange(size) * len(order)) // size]


parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
source = parser.add_mutually_exclusive_group()
source.add_argument("--inforce", type=Path, help="default: a generated portfolio")
source.add_argument("--contracts", type=int, default=19_000)
parser.add_argument("--size", type=int, default=340)
parser.add_argument("--seeds", type=int, default=20)
parser.add_argument("-o", "--output", default="benchmark")
args = parser.parse_args()

experiment = Experiment(
    portfolio=PortfolioSource(args.inforce, contracts=None if args.inforce else args.contracts),
    samplers=("random",),
    models=("auto", "fewer-paths", "kriging"),
    sizes=(args.size,),
    seeds=args.seeds,
)
result = metava.benchmark(
    experiment,
    args.output,
    samplers={"spread": spread_over_guarantees},
    models={"extra-trees": ExtraTreesRegressor()},
)
columns = ["track", "rank", "method", "abs_pe", "ccc", "seconds"]
print(result.leaderboard[columns].to_string(index=False))
print(f"The full run took {result.full_run_seconds:.1f} CPU-seconds. See {result.report}.")
