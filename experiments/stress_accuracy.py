"""The default stress grid against full revaluation: python experiments/stress_accuracy.py [modern]

Times are CPU time. Gaps are shares of the largest change, on the same random numbers.
`stress_coverage.py` counts how often the intervals hold.
"""

import sys
import time

import numpy as np

import metava
from metava.engine import Engine
from metava.estimators.stress.shocks import shock_market
from metava.workflows.settings import set_up

POINTS = [(-0.3, -100, 0.05), (0.3, 100, -0.05), (-0.1, 0, 0), (0, 0, 0.05)]
AXES = ["equity", "rates", "volatility"]

preset = sys.argv[1:]
given = {"behaviour": "typical"} if preset else {}
book = metava.read_portfolio(metava.generate(*preset, contracts=190_000))
metava.value(book[:100], **given)


def timed(job, **more):
    started = time.process_time()
    return job(book, **given, **more), time.process_time() - started


grid, seconds = timed(metava.stress)
values, once = timed(metava.value)
summary, grid, unshocked = grid.attrs["summary"], grid.set_index(AXES), values["fmv"].sum()
largest = grid["change"].abs().max()
print(f"Cost: {seconds / once:.2f} times one valuation, of {once:.0f} s")
reach = summary["interval"] * grid["change_se"].max() / largest
print(f"{summary['size']} contracts a path; widest 95% interval: {reach:.2%} of the largest change")
print(f"Unshocked value: {grid['fmv'][0, 0, 0] / unshocked - 1:+.2%}", flush=True)

simulation = set_up(greeks="none", **given)
for equity, rates, volatility in POINTS:
    funds = [f"FundValue{number}" for number in range(1, 11)]
    market = simulation.market
    moves = (1 + equity * market.is_equity) * np.exp(-market.index_durations * rates / 1e4)
    engine = Engine(shock_market(simulation, rates, volatility), numbers_of=market)
    full = engine.value(book.assign(**book[funds] * (market.fund_map @ moves))).values["fmv"].sum()
    point = grid.loc[equity, rates, volatility]
    gap = point["change"] - (full - unshocked)
    print(equity, rates, volatility, f"{gap / largest:+.3%}, {gap / point['change_se']:+.1f} se")
