"""A proxy in 16 random markets: python experiments/proxy_accuracy.py PRESET CONTRACTS

The truth is `value` of the moved book, on 8,192 other paths; or for a large book, `estimate`.
"""

import resource
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

import metava


def command(*words):
    """Its CPU seconds, and the most gigabytes that any has taken."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run([sys.executable, "-m", "metava", *words], check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return sum(after[:2]) - sum(before[:2]), after.ru_maxrss / 2**20


def truth(moves, market):
    funds = [f"FundValue{number}" for number in range(1, 11)]
    moved = book.assign(**book[funds] * (1 + np.array(market.fund_map) @ moves))
    job = metava.value if len(book) <= 5000 else metava.estimate
    return metava.totals(job(moved, market=market, behaviour=behaviour, paths=8192, seed=7))[
        "value"
    ]


def rms(values):
    return np.sqrt(np.mean(np.square(values), axis=0))


preset, contracts = sys.argv[1:]
behaviour = "typical" if preset == "modern" else "none"
book = metava.generate(preset, contracts=int(contracts))
with tempfile.TemporaryDirectory() as folder:
    inforce, saved = Path(folder, "inforce.parquet"), Path(folder, "today.proxy")
    book.to_parquet(inforce)
    cost = command("proxy", inforce, "-o", saved, "--behaviour", behaviour, "--no-track")
    print("proxy: {:.0f} CPU seconds, {:.2f} GB".format(*cost), flush=True)
    print(f"reprice: {command('reprice', saved)[0]:.2f} CPU seconds", flush=True)
    proxy = metava.Proxy.load(saved)

rng, base, found, exact, seconds = np.random.default_rng(1), proxy.market, [], [], []
twist = np.interp(base.curve.tenors, [base.curve.tenors[0], base.curve.tenors[-1]], [-1, 1])
for _ in range(16):
    moves = rng.uniform(-0.25, 0.25) * base.is_equity + rng.uniform(-0.05, 0.05, 5)
    quotes = base.curve.rates + (rng.uniform(-100, 100) + rng.uniform(-30, 30) * twist) / 1e4
    market = replace(base, curve=replace(base.curve, rates=tuple(quotes)))
    market = market.with_volatility(rng.uniform(-0.05, 0.05) * base.is_equity)
    started = time.process_time()
    found.append(proxy.reprice(moves, market))
    seconds.append(time.process_time() - started)
    exact.append(truth(moves, market)[proxy.columns])

value, _, low, high = np.moveaxis(found, -1, 0)
exact, start = np.array(exact), proxy.reprice()["value"].to_numpy()
print(f"Proxy.reprice: {1000 * np.median(seconds):.1f} ms")
print(f"Value's change: {rms(value[:, 0] - exact[:, 0]) / rms(exact[:, 0] - start[0]):.2%}")
print("Equity deltas:", *(f"{x:.2%}" for x in rms(value[:, 1:4] / exact[:, 1:4] - 1)))
print(f"Total rho: {rms(value[:, 6:].sum(axis=1) / exact[:, 6:].sum(axis=1) - 1):.2%}")
print(f"Intervals that hold: {np.mean((low <= exact) & (exact <= high)):.1%}")
