"""The cost of paths, and the standard error of a 20-year put, in each kind of market."""

import time
from dataclasses import replace
from pathlib import Path

import numpy as np

import metava
from metava.lanes.vectors import WIDTH
from metava.market.paths.scenarios import risk_neutral
from metava.market.paths.streams import STREAMS

BOTH = metava.read_market(Path(__file__).parents[1] / "data/market_today.toml")
FLAT = replace(BOTH, volatility_tenors=(), rates=None)
MARKETS = {
    "flat": FLAT,
    "by term": replace(BOTH, rates=None),
    "Hull-White": replace(FLAT, rates=BOTH.rates),
    "both": BOTH,
}
FORWARDS, BATCHES, TERM = BOTH.curve.forwards(), np.full(8, 128), 240


def run(market, stream, seed):
    """The put's value in each batch, and the CPU seconds."""
    model, started, values = risk_neutral(market, FORWARDS), time.process_time(), []
    for normals in STREAMS[stream](market, BATCHES, len(FORWARDS), seed, WIDTH):
        paths = model.paths(normals)
        level = paths.factors[:, :TERM, 0].prod(axis=1)
        payoff = np.maximum(np.exp(FORWARDS[:TERM].sum() / 12) - level, 0)
        values.append(payoff * np.exp(-paths.interest[:, :TERM].sum(axis=1)))
    return np.reshape(values, (len(BATCHES), -1)).mean(axis=1), time.process_time() - started


for name, market in MARKETS.items():
    for stream in ("sobol", "random"):
        means, seconds = zip(*(run(market, stream, seed) for seed in range(16)), strict=True)
        error = np.std(means, ddof=1) / np.sqrt(len(BATCHES)) / np.mean(means)
        print(f"{name:10} {stream:6} error {error:.2%}  {min(seconds):.2f} s")
