"""What modern contracts, Hull-White, vega and gamma cost, and how right their Greeks are.

python experiments/extra_greeks.py cost | errors | bumps
"""

import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import metava
from metava.engine import Engine
from metava.workflows.settings import set_up

TODAY = metava.read_market(Path(__file__).parents[1] / "data/market_today.toml")
HULL_WHITE = replace(metava.Market(), rates=TODAY.rates)
EXTRA = {"behaviour": "typical", "extra": ["vega", "gamma"]}


def cost():
    """CPU time, without making the paths. Runs take turns, so that a busy machine slows all."""
    books = {
        "mix": (metava.generate(contracts=7600), None),
        "modern": (metava.generate("modern", contracts=1000), "typical"),
    }
    runs = {"default": {}, "Hull-White": {"market": HULL_WHITE}}
    runs |= {name: {"extra": name} for name in EXTRA["extra"]}
    jobs = {
        (book, run): (Engine(set_up(behaviour=behaviour, **given)), metava.read_portfolio(table))
        for book, (table, behaviour) in books.items()
        for run, given in runs.items()
    }
    seconds = {key: [] for key in jobs}
    for _ in range(4):
        for key, (engine, table) in jobs.items():
            started = time.process_time()
            engine.value(table, threads=1)
            seconds[key].append((time.process_time() - started) / len(table))
    best = pd.Series({key: min(times) for key, times in seconds.items()}).unstack()
    print(best.div(best["default"], axis=0).round(2))
    print((1e3 * best["default"]).round(3).rename("ms a contract"))


def errors():
    """Of the totals on 1,024 paths: as reported, and as the spread over seeds."""
    book = metava.generate("modern", contracts=2000)
    runs = [metava.totals(metava.value(book, seed=seed, **EXTRA)) for seed in range(1, 9)]
    runs = pd.concat(runs).loc[["vega1", "gamma1"]].groupby("column")
    found = runs.agg(mean=("se", "mean"), most=("se", "max"), spread=("value", "std"))
    print(found.div(runs["value"].mean().abs(), axis=0).map("{:.2%}".format))


def bumps():
    """The mean gap over the mean size, and the largest gap of a total in standard errors."""
    book = metava.generate("modern", contracts=60)
    default, bumped = (
        metava.value(book, paths=16_384, greeks=greeks, **EXTRA) for greeks in ("pathwise", "bump")
    )
    ours, theirs = metava.totals(default), metava.totals(bumped)
    scores = (ours["value"] - theirs["value"]).abs() / np.hypot(ours["se"], theirs["se"])
    for kind in ("delta", "rho", "vega", "gamma"):
        found, expected = (values.filter(like=kind).to_numpy() for values in (default, bumped))
        gap = np.abs(found - expected).mean() / np.abs(expected).mean()
        print(f"{kind:6}{gap:8.2%}{scores.filter(like=kind).max():6.1f}")

    # A bump of 1% gives too noisy a gamma to judge by.
    funds, weights = book.filter(like="FundValue"), np.array(HULL_WHITE.fund_map)[:, 0]
    given = {"behaviour": "typical", "paths": 65_536, "greeks": "none"}
    down, level, up = (
        metava.value(book.assign(**funds * (1 + move * weights)), **given)["fmv"]
        for move in (-0.1, 0, 0.1)
    )
    found, wide = default["gamma1"], (up + down - 2 * level) / 0.1**2
    gap = (found - wide).abs().mean() / wide.abs().mean()
    print(f"gamma1 against moves of 10%: {gap:.1%}; total {found.sum() / wide.sum() - 1:+.1%}")


{"cost": cost, "errors": errors, "bumps": bumps}[sys.argv[1]]()
