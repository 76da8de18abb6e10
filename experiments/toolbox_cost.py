"""CPU seconds and peak memory of every sampler and every metamodel, each in its own process.

python experiments/toolbox_cost.py [--contracts N] [--size N] [NAME ...]

A model is fitted to the value and all the Greeks that it covers, and predicts every contract.
Imports and compilation are left out of the seconds, but not out of the memory.
"""

import argparse
import resource
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import pandas as pd
from threadpoolctl import threadpool_limits

import metava
from metava.models import MODELS, make_model
from metava.models.features import design_features
from metava.sampling import SAMPLERS, select
from metava.sampling.weighted import money_of


def prepare(folder, count, size):
    contracts = metava.read_portfolio(metava.generate(contracts=count))
    contracts.to_parquet(folder / "contracts.parquet")
    rows = select(contracts, size, "random")
    metava.value(contracts.iloc[rows]).set_index(rows).to_parquet(folder / "labels.parquet")


def measure(folder, name):
    """Seconds to select, or to fit and to predict; and the process's peak memory in MB."""
    contracts = pd.read_parquet(folder / "contracts.parquet")
    contracts = contracts.astype(dict.fromkeys(contracts.select_dtypes("datetime"), "M8[s]"))
    labels = pd.read_parquet(folder / "labels.parquet")
    if name in SAMPLERS:
        features = design_features(contracts)
        money = money_of(contracts)
        values = pd.DataFrame({"fmv": money})  # For a sampler in rounds. Any take as long.
        select(features[:100], 10, name, labels=values[:100])
        steps = [lambda: select(features, len(labels), name, labels=values, money=money)]
    elif name in MODELS:
        model, sample = make_model(name), contracts.iloc[labels.index]
        with warnings.catch_warnings(action="ignore"):
            make_model(name).fit(sample, labels[["delta1", "delta2"]]).predict(sample)
        steps = [lambda: model.fit(sample, labels, contracts), lambda: model.predict(contracts)]
    else:
        steps = []
    seconds = []
    with threadpool_limits(1):
        for step in steps:
            start = time.process_time()
            step()
            seconds.append(time.process_time() - start)
    unit = 1 if sys.platform == "darwin" else 1024
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def alone(function, *args):
    with ProcessPoolExecutor(1, get_context("spawn")) as process:
        return process.submit(function, *args).result()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="NAME", help="default: all")
    parser.add_argument("--contracts", type=int, default=190_000)
    parser.add_argument("--size", type=int, default=340)
    args = parser.parse_args()
    if unknown := set(args.names) - {*SAMPLERS, *MODELS}:
        parser.error(f"no such sampler or model: {', '.join(sorted(unknown))}")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        alone(prepare, folder, args.contracts, args.size)
        print(f"{args.size:,} of {args.contracts:,} contracts.", end=" ")
        print(f"A process that only holds them peaks at {alone(measure, folder, None)[1]:.0f} MB.")
        for kind, steps, registry in (
            ("Sampler", ["Select (s)"], SAMPLERS),
            ("Model", ["Fit (s)", "Predict (s)"], [name for name in MODELS if name != "auto"]),
        ):
            print(f"\n| {kind} | {' | '.join(steps)} | Peak (MB) |\n|---|{'--:|' * len(steps)}--:|")
            for name in (name for name in registry if name in (args.names or registry)):
                seconds, peak = alone(measure, folder, name)
                times = " | ".join(f"{part:.2f}" for part in seconds)
                print(f"| `{name}` | {times} | {peak:.0f} |", flush=True)


if __name__ == "__main__":
    main()
