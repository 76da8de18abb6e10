"""`explain` on modern contracts: python experiments/explain_accuracy.py [cost] [sample] [orders]

`cost` explains a 1% fall in 190,000, alone and on a busy day, beside one estimate, in CPU time.
`sample` sets the lines of 12,000 against those of valuing them all.
`orders` sets the market's lines of 500 against those of every order of the moves.
"""

import sys
import time
from dataclasses import replace
from datetime import date
from unittest.mock import patch

import numpy as np
import pandas as pd

import metava
from metava.engine.runs.aging import age
from metava.estimators.explain import shapley
from metava.workflows.settings import set_up

FUNDS = [f"FundValue{number}" for number in range(1, 11)]
BASIS, MARKET, DAY = {"behaviour": "typical", "threads": 1}, metava.Market(), date(2014, 6, 2)
FALL = [-0.01, -0.01, -0.01, 0, 0]


def contracts(count):
    return metava.read_portfolio(metava.generate("modern", contracts=count))


def next_day(old, moves, points=0, volatility=0):
    """The contracts a day later, and the keywords that explain them."""
    new = age(old, DAY, np.ones((1, 5)), set_up(**BASIS))
    new[FUNDS] *= 1 + np.array(MARKET.fund_map) @ moves
    later = MARKET.shifted(points).with_volatility(volatility * MARKET.is_equity)
    return new, {"old_market": MARKET, "market": later, "moves": moves, **BASIS}


def with_business(new):
    """Funds stray from their indices, and a few contracts draw money, leave or arrive."""
    rng, few = np.random.default_rng(1), len(new) // 1000
    new[FUNDS] = (new[FUNDS] * rng.normal(1, 2e-4, 10)).round(2)
    new.loc[rng.choice(len(new), few), FUNDS] *= 0.9
    added = new.sample(few, random_state=1).assign(recordID=len(new) + 1 + np.arange(few))
    return pd.concat([new.drop(rng.choice(len(new), few)), added])


def timed(job, *books, **keywords):
    started = time.process_time()
    return job(*books, **keywords), time.process_time() - started


def cost():
    old = contracts(190_000)
    metava.estimate(old[:5000], **BASIS)  # To load the kernels.
    once = timed(metava.estimate, old, **BASIS)[1]
    moved, busy = next_day(old, [*FALL[:3], 0.001, 0.0001], -3, 0.002)
    busy["market"] = replace(busy["market"], mortality_multiplier=0.99)
    for new, keywords in next_day(old, FALL), (with_business(moved), busy):
        lines, seconds = timed(metava.explain, old, new, **keywords)
        print(lines.assign(se_of_change=lines["se"] / lines.attrs["summary"]["change"]))
        print(f"{seconds:.0f} s, or {seconds / once:.2f} estimates of {once:.0f} s", flush=True)


def compare(found, exact):
    gaps = (found["amount"] - exact["amount"]) / found["se"]
    print(found.assign(exact_se=exact["se"], gap_in_se=gaps), flush=True)


def sample():
    new, keywords = next_day(old := contracts(12_000), [-0.01, 0, 0, 0, 0], -3)
    new = with_business(new)
    compare(*(metava.explain(old, new, size=n, paths=256, **keywords) for n in (None, 12_000)))


def orders():
    old = contracts(500)
    for fall in 0.03, 0.08:
        moves = fall * np.array([-1, -1.2, -0.8, 0.1, 0.002])
        new, keywords = next_day(old, moves, -500 * fall, fall / 3)
        found = metava.explain(old, new, **keywords)
        with patch.object(shapley, "sampled", lambda *counts: shapley.exact(*counts[:2])):
            compare(found, metava.explain(old, new, **keywords))


pd.set_option(
    "display.float_format", "{:,.4f}".format, "display.max_columns", None, "display.width", 120
)
for name in sys.argv[1:] or ["cost", "sample", "orders"]:
    {"cost": cost, "sample": sample, "orders": orders}[name]()
