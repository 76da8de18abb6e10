"""How often the default stress's intervals hold: python experiments/stress_coverage.py [SEEDS]

The books are an even one, one of skewed sizes, and one whose changes largely cancel. Each run has
its own seed, and the truth is every contract on 4,096 other paths.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import metava

warnings.simplefilter("ignore", metava.MetavaWarning)

even = metava.read_portfolio(metava.generate(contracts=3800, seed=21))
sizes = np.random.default_rng(0).lognormal(0, 2, len(even))
skewed = even.assign(survivorShip=sizes / sizes.max())
# With this duration, a rise in rates takes from the bond funds 70% of what it gains on the claims.
bonds = even.assign(FundValue4=even["FundValue4"] + even["FundValue1"], FundValue1=0.0)
greeks = metava.value(bonds).sum()
duration = 0.7e4 * greeks.filter(like="rho").sum() / greeks["delta4"]
market = metava.Market(durations=[0, 0, 0, min(duration, 30), 0])
NONE = {"equity": 0, "rates": 0, "volatility": 0, "threads": 1}
CASES = {
    "even": (even, NONE | {"equity": -0.3}),
    "skewed": (skewed, NONE | {"equity": -0.3}),
    "cancelling": (bonds, NONE | {"rates": 50, "market": market}),
}

for name, (book, given) in CASES.items():
    truth, runs = metava.stress(book, size=len(book), paths=4096, seed=10**6, **given), []
    for seed in range(int(sys.argv[1]) if len(sys.argv) > 1 else 100):
        grid = metava.stress(book, seed=seed, **given)
        summary = grid.attrs["summary"]
        reach = summary["interval"] * grid.filter(regex="_se$").rename(columns=lambda x: x[:-3])
        held = ((grid - truth)[reach.columns].abs() <= reach).mean()
        widest = 100 * reach["change"].max() / grid["change"].abs().max()
        runs.append({"size": summary["size"], "widest, %": widest, **held})
    shown = pd.DataFrame(runs)[["size", "widest, %", "change", "fmv", "delta1", "rho10y"]]
    print(name, f"(largest change {truth['change'].abs().max():.3g})")
    print(shown.agg(["min", "mean", "max"]).round(2).to_string(), flush=True)
