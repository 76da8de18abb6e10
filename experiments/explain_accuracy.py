"""`explain` on an ordinary day: python experiments/explain_accuracy.py [cost | orders]

`cost` explains a day of 190,000 modern contracts, beside one estimate. Times are CPU time.
`orders` sets the market's lines of 500 contracts against those of all 5,040 orders.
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
BASIS = {"behaviour": "typical", "threads": 1}


def market_on(day):
    market = metava.read_market("data/market_today.toml")
    return replace(market, curve=replace(market.curve, date=day))


def next_day(old, market, moves, points, volatility):
    """The contracts a day later, and the arguments that explain them."""
    day = date(2026, 7, 15)
    new = age(old, day, np.ones((1, 5)), set_up(market=market, behaviour="typical"))
    new[FUNDS] *= 1 + np.array(market.fund_map) @ moves
    later = market_on(day).shifted(points).with_volatility(volatility * market.is_equity)
    return new, {"old_market": market, "market": later, "moves": moves, **BASIS}


def timed(job, *books, **keywords):
    started = time.process_time()
    return job(*books, **keywords), time.process_time() - started


def cost(market, count=190_000):
    book = metava.read_portfolio(metava.generate("modern", contracts=count + 60, market=market))
    old, rng = book[:count], np.random.default_rng(1)
    new, keywords = next_day(old, market, [-0.01, -0.01, -0.01, 0.001, 0.0001], -3, 0.002)
    new[FUNDS] = (new[FUNDS] * rng.normal(1, 2e-4, 10)).round(2)  # Funds stray from their indices.
    new.loc[rng.choice(count, 200), FUNDS] *= 0.9
    new = new.drop(rng.choice(count, 40, replace=False))
    new = pd.concat([new, book[count:].assign(currentDate=new["currentDate"].iloc[0])])
    metava.explain(old[:50], new[:50], **keywords)  # To load the kernels.

    table, seconds = timed(metava.explain, old, new, **keywords)
    _, once = timed(metava.estimate, old, market=market, **BASIS)
    change = table.attrs["summary"]["change"]
    print(table.assign(share=table["se"] / abs(change)).to_string(float_format="{:,.4f}".format))
    print(f"{seconds:.0f} s, or {seconds / once:.2f} estimates of {once:.0f} s")


def orders(market):
    old = metava.read_portfolio(metava.generate("modern", contracts=500, market=market))
    for fall in 0.03, 0.15:
        moves = fall * np.array([-1, -1.2, -0.8, 0.1, 0.002])
        new, keywords = next_day(old, market, moves, -500 * fall, fall / 3)
        found = metava.explain(old, new, **keywords)[2:9]
        with patch.object(shapley, "sampled", lambda *counts: shapley.exact(*counts[:2])):
            exact = metava.explain(old, new, **keywords)[2:9]
        gaps = (found["amount"] - exact["amount"]) / found["se"]
        print(f"A fall of {fall:.0%}:\n", found.assign(exact_se=exact["se"], gap_in_se=gaps))


for name in sys.argv[1:] or ["cost", "orders"]:
    {"cost": cost, "orders": orders}[name](market_on(date(2026, 7, 14)))
