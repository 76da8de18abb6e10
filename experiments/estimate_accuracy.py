"""How close `metava.estimate` comes to `metava.value`, its cost, and how true its intervals are.

    python experiments/estimate_accuracy.py [--contracts N] [--seeds N] [--paths N] [CASE ...]

The model was developed on other portfolios than these, chiefly that of seed 7, in the default
market and with doubled volatilities. Costs are CPU time on one thread, in one process.
"""

import argparse
import time

import numpy as np
import pandas as pd

import metava

DOUBLED = metava.Market(volatilities=2 * np.array(metava.Market().volatilities))
SKEWED = {"WBSU": 8, "DBWB": 4, "ABSU": 3, "IBRU": 2, "DBRP": 2, "MBRP": 0.9, "DBAB": 0.1}

# For each case, the arguments of `generate` and those of the simulation.
CASES = {
    "default": ({}, {}),
    "another-seed": ({"seed": 2, "history_seed": 2}, {"seed": 2}),
    "skewed-mix": ({"seed": 3, "mix": SKEWED}, {}),
    "doubled-volatilities": ({"seed": 4}, {"market": DOUBLED}),
    "modern": ({"preset": "modern", "seed": 2}, {"behaviour": "typical"}),
    "study": ({"preset": "copula-study", "contracts": None}, {"conventions": "study"}),
}


def timed(job, *args, **options):
    started = time.process_time()
    return job(*args, threads=1, **options), time.process_time() - started


def measure(portfolio, truth, settings, seed):
    guess, seconds = timed(metava.estimate, portfolio, design_seed=seed, **settings)
    table, totals = metava.score(truth, guess), metava.totals(guess)
    parts, true_parts = (metava.totals(values, by_product=True) for values in (guess, truth))
    in_parts = true_parts["value"][parts.index].between(parts["low"] - 1e-3, parts["high"] + 1e-3)
    errors = (guess[table.index] - truth[table.index]).abs()
    return table.assign(
        seconds=seconds,
        paths=guess.attrs["summary"]["mean_paths"],
        error=(totals["value"] - truth[table.index].sum()).abs(),
        half_width=totals["high"] - totals["value"],
        products=in_parts.groupby("column").mean(),
        contracts=(errors <= 1.96 * guess[table.index + "_se"].to_numpy() + 1e-6).mean(),
    )


def run(case, contracts, seeds, paths):
    making, settings = CASES[case]
    if "conventions" not in settings:  # The same for both: a full run on more would take hours.
        paths = paths or 1024
    settings = settings | {"paths": paths}
    portfolio = metava.read_portfolio(metava.generate(**{"contracts": contracts} | making))
    metava.estimate(portfolio.head(2000), **settings)  # Loads the kernels and the libraries.
    truth, full = timed(metava.value, portfolio, **settings)
    runs = pd.concat(measure(portfolio, truth, settings, seed) for seed in range(seeds))
    runs = runs.assign(pe=100 * runs["pe"].abs(), covers=runs["error"] <= runs["half_width"])
    by_column = runs.groupby("column", sort=False)
    table = by_column.agg(
        worst_ccc=("ccc", "min"),
        median_pe=("pe", "median"),
        worst_pe=("pe", "max"),
        covers=("covers", "mean"),
        products=("products", "mean"),
        contracts=("contracts", "mean"),
    )
    # An interval needs to be as wide as the error that 95% of the runs stay within.
    table["width/need"] = by_column["half_width"].mean() / by_column["error"].quantile(0.95)
    cost = runs["seconds"].median()
    print(
        f"\n{case}: {len(portfolio):,} contracts, {seeds} seeds, {runs['paths'].median():.0f} "
        f"paths each; {cost:.1f} s against {full:.1f} s, {full / cost:.1f} times cheaper; PE in %"
    )
    print(table.round(4).to_string())


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--contracts", type=int, default=190_000)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--paths", type=int)
    args = parser.parse_args()
    for name in args.cases or CASES:
        run(name, args.contracts, args.seeds, args.paths)
