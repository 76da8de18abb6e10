"""How often the default stress's intervals hold: python experiments/stress_coverage.py [SEEDS]

The books are an even one, one of skewed sizes, and one whose changes in charges and claims nearly
cancel. Each run has its own seed, and the truth is every contract on 16,384 other paths.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import metava

SHOCKS = {"equity": [-0.3, 0.3], "rates": 0, "volatility": 0, "threads": 1}
warnings.simplefilter("ignore", metava.MetavaWarning)

even = metava.read_portfolio(metava.generate(contracts=5700, seed=21))
sizes = np.random.default_rng(0).lognormal(0, 2, len(even))
BOOKS = {
    "even": even,
    "skewed": even.assign(survivorShip=sizes / sizes.max()),
    "cancelling": even.assign(riderFee=np.minimum(6 * even["riderFee"], 0.05)),
}

for name, book in BOOKS.items():
    truth, runs = metava.stress(book, size=len(book), paths=16_384, seed=10**6, **SHOCKS), []
    for seed in range(int(sys.argv[1]) if len(sys.argv) > 1 else 100):
        grid = metava.stress(book, seed=seed, **SHOCKS)
        summary = grid.attrs["summary"]
        reach = summary["interval"] * grid.filter(regex="_se$").rename(columns=lambda x: x[:-3])
        held = ((grid - truth)[reach.columns].abs() <= reach).mean()
        widest = 100 * reach["change"].max() / grid["change"].abs().max()
        runs.append({"size": summary["size"], "widest, %": widest, **held})
    shown = pd.DataFrame(runs)[["size", "widest, %", "change", "fmv", "delta1", "rho10y"]]
    print(name, f"(largest change {truth['change'].abs().max():.3g})")
    print(shown.agg(["min", "mean", "max"]).round(2).to_string(), flush=True)
