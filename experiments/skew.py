"""How right skew's prices and Greeks are, what it costs, and what it does to a book.

python experiments/skew.py prices | bumps | coverage | cost | tutorial
"""

import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import erf

import metava
from metava.engine import Engine
from metava.market import Heston, Market
from metava.market.paths.scenarios import risk_neutral
from metava.market.paths.streams import sobol
from metava.workflows.settings import set_up

HERE = Path(__file__).parent
MARKET = metava.read_market(HERE / "skew_market.toml")
ANDERSEN = {
    (Heston(0.5, 5, -0.9), 10): [35.8497697, 13.0846701, 0.2957744],
    (Heston(0.3, 4.5, -0.5), 15): [37.1696647, 16.6492229, 5.1381905],
}


def means(market, years, payoffs):
    """With their errors. `payoffs` takes the discounted indices and the discount factor."""
    model, found = risk_neutral(market, np.zeros(12 * years)), []
    for normals in sobol(market, np.full(16, 2**16), 12 * years, 1, 256):
        paths = model.paths(normals)
        discount = np.exp(-paths.interest.cumsum(axis=1))[..., None]
        found.append(payoffs(np.exp(paths.log_returns.cumsum(axis=1)) * discount, discount))
    batches = np.reshape(found, (16, -1, len(found[0]))).mean(axis=1)
    return batches.mean(axis=0), batches.std(axis=0, ddof=1) / 4


def prices():
    """Calls are puts plus the forward, which is less noisy."""
    strikes, months = np.array([70, 100, 140]), 12 * np.array(MARKET.volatility_tenors, int) - 1

    def calls(index, _):
        return np.maximum(strikes - 100 * index[:, -1], 0).mean(axis=0) + 100 - strikes

    def puts(indices, discount):
        return np.maximum(discount - indices, 0)[:, months, :3].mean(axis=0).ravel()

    for (skew, years), exact in ANDERSEN.items():
        one = Market(indices=["E"], volatilities=[0.2], equity=[True], skew=skew)
        found, error = means(one, years, calls)
        print(skew, "misses by", (found - exact).round(3), "±", error.round(3))
    spreads = MARKET.implied_volatilities[:3] * np.sqrt(MARKET.volatility_tenors)
    found, error = 100 * np.array(means(MARKET, 10, puts)) / erf(spreads.T.ravel() / 8**0.5)
    print("Quoted puts miss by", (found - 100).round(2), "±", error.round(2), "%")


def bumps():
    """The mean gap over the mean size, and the largest gap of an equity's or a parallel total."""
    book = metava.read_portfolio(metava.generate("modern", contracts=200))
    simulation = set_up(market=MARKET, behaviour="typical", paths=4096, extra="vega")
    default = Engine(simulation).value(book).values
    bumped = Engine(replace(simulation, greeks="bump", extra=())).value(book).values
    plain = replace(simulation, greeks="none", extra=())
    for index, point in enumerate(0.01 * np.eye(5)[:4], 1):  # The quotes are fitted again.
        moved = (replace(plain, market=MARKET.with_volatility(way * point)) for way in (1, -1))
        up, down = (Engine(each, numbers_of=MARKET).value(book).values["fmv"] for each in moved)
        bumped[f"vega{index}"] = (up - down) / 2
    for kind in ("delta", "rho", "vega"):
        expected = bumped.filter(like=kind)
        gaps = default[expected.columns] - expected
        each = gaps.abs().sum().sum() / expected.abs().sum().sum()
        print(f"{kind:6}{each:8.2%}{gaps.sum().abs().sum() / expected.sum().abs().sum():8.2%}")


def coverage():
    """Of a full run, by the few-paths method; and of the labels' engine, by `structural`."""
    modern, classic = (
        metava.read_portfolio(metava.generate(preset, contracts=2000))
        for preset in ("modern", "gan-valdez")
    )
    given, runs = {"market": MARKET, "threads": 1}, {}
    truth = metava.totals(metava.value(modern, behaviour="typical", **given))["value"]
    guesses = (
        metava.estimate(modern, behaviour="typical", design_seed=seed, **given)
        for seed in range(24)
    )
    runs["few paths"] = truth, guesses
    labels = metava.value(classic, paths=256, **given)[["recordID", "fmv", "delta1"]]
    guesses = (
        metava.estimate(
            classic, labels=labels.sample(200, random_state=seed), model="structural", **given
        )
        for seed in range(24)
    )
    runs["structural"] = labels.drop(columns="recordID").sum(), guesses
    for name, (truth, guesses) in runs.items():
        totals = pd.concat(map(metava.totals, guesses))
        held = truth[totals.index].between(totals["low"], totals["high"])
        print(f"{name}: {held.mean():.1%} of {len(held)}", held.groupby(level=0).sum().to_dict())


def cost():
    """CPU seconds, with the paths and the fit, and the standard error of the value."""
    book, rows = metava.read_portfolio(metava.generate("modern", contracts=12_000)), {}
    for number, (job, skew) in enumerate(
        (job, skew) for job in (metava.value, metava.estimate) for skew in (None, MARKET.skew)
    ):
        given = {"behaviour": "typical", "threads": 1}
        job(book[:400], market=replace(MARKET, skew=skew), paths=256, **given)  # To load the code.
        started = time.process_time()
        market = replace(MARKET, skew=skew).with_volatility(np.full(5, 1e-9 * (1 + number)))
        fitted = time.process_time() - started
        total = metava.totals(job(book, market=market, **given)).loc["fmv"]
        seconds = time.process_time() - started
        rows[job.__name__, bool(skew)] = fitted, seconds, total["se"] / total["value"]
    print(pd.DataFrame(rows, ["fit", "seconds", "error"]).T.round(4))


def tutorial():
    """With its volatilities as the quotes at every term."""
    folder, tenors = HERE.parent / "data/tutorial", [1, 3, 5, 10, 20]
    market = metava.read_market(folder / "market.toml")
    quotes = np.outer(market.volatilities, np.ones(len(tenors)))
    for skew in (None, MARKET.skew):
        quoted = replace(market, volatility_tenors=tenors, volatilities=quotes, skew=skew)
        given = {"basis": folder / "metava.toml", "market": quoted, "paths": 32_768}
        totals = metava.totals(metava.value(folder / "extract.csv", **given))
        print(skew, totals.filter(regex="fmv|delta", axis=0)[["value", "se"]].round(), sep="\n")


{job.__name__: job for job in (prices, bumps, coverage, cost, tutorial)}[sys.argv[1]]()
