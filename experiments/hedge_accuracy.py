"""For docs/validation/risk.md: python experiments/hedge_accuracy.py CASE [--outer N] [--check N]

`classic` and `modern` are the two books of 190,000. `second` is another classic book, with another
mix and history, on paths with fat tails. `small` compares a whole back-test with brute force.
"""

import argparse
import resource
import time
from dataclasses import replace

import numpy as np
import pandas as pd

import metava
from metava.compute.threads import in_threads
from metava.engine import Engine
from metava.engine.runs.moving import in_force_at
from metava.engine.tiles import simulate, tile
from metava.estimators.hedge.check import BruteForce
from metava.estimators.hedge.losses import measure, period_losses
from metava.market.rolled import rolled
from metava.portfolio.products import FIRST_PRODUCTS
from metava.workflows.outer_paths import outer_paths
from metava.workflows.settings import set_up

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("case", choices=["classic", "modern", "second", "small"])
parser.add_argument("--outer", type=int, default=1000)
parser.add_argument("--check", type=int, default=50)
parser.add_argument("--threads", type=int)
parser.add_argument("--output")
given = vars(parser.parse_args())
case, rng = given.pop("case"), np.random.default_rng(7)


def fat_tailed(count):
    """Student's t, with a volatility that drifts from month to month."""
    market, level = metava.Market(), np.zeros((count, 360, 1))
    for month in range(1, 360):
        level[:, month] = 0.95 * level[:, month - 1] + rng.normal(0, 0.09, (count, 1))
    shocks = rng.standard_normal((count, 360, 5)) @ market.loadings.T
    shocks *= np.exp(level - 0.08) * np.sqrt(4 / rng.chisquare(6, level.shape) / 12)
    return np.exp(np.array([0.07, 0.07, 0.06, 0.04, 0.025]) / 12 + shocks)


def brute_force(book, found, dates):
    """The measures, with every node valued by the ordinary engine on 1,024 paths of its date."""
    simulation = set_up()
    market = rolled(simulation.market, Engine(simulation).rates.interest)
    engine = Engine(replace(simulation, market=market))
    paths, contracts = outer_paths(engine, None, given["outer"], dates[-1]), engine.encode(book)
    singly = [tile(path[None], market, np.array([1])) for path in paths.factors]

    def value_all(month):
        that_day = rolled(market, engine.rates.interest, month)
        later = Engine(replace(simulation, market=that_day))
        tiles = simulate(later.simulation, later.rates.forwards, 480)
        standing = (in_force_at(engine, contracts, path, month)[0] for path in singly)
        sums = [later.batch_sums(own, tiles).sum(axis=(0, 1)) for own in standing]
        return np.array(sums)[:, later.target_places] / simulation.paths

    nodes = found.nodes.iloc[:, 2:].to_numpy(copy=True).reshape(len(singly), len(dates), -1)
    nodes[..., :-2] = np.stack([*in_threads(value_all, dates, given["threads"])], axis=1)
    losses = period_losses(engine, paths, dates, nodes, 0)
    return measure(losses, {name: 0 * own for name, own in losses.items()}, dates)


def timed(job, *arguments, run=BruteForce.run):
    checks.append(time.perf_counter())
    return run(job, *arguments)


if case == "modern":
    book = metava.generate("modern")
    given |= {"every": "quarter", "behaviour": "typical"}
elif case == "second":
    mix = {name: rng.uniform(0.2, 1.8) for name in list(FIRST_PRODUCTS)[:19]}
    book = metava.generate(seed=23, history_seed=8, mix=mix)
    book["survivorShip"] = rng.lognormal(0, 1, len(book)).clip(0, 30) / 30
    given |= {"real_world": fat_tailed(given["outer"]), "seed": 5}
elif case == "small":
    book = metava.generate(contracts=38)
    given |= {"years": 10, "every": "quarter", "check": 0}
else:
    book = metava.generate()

book, checks, BruteForce.run = metava.read_portfolio(book), [], timed
started = time.perf_counter(), time.process_time()
result = metava.hedge(book, **given)
wall, cpu = time.perf_counter() - started[0], time.process_time() - started[1]
memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
print(f"{wall:.0f} s, {cpu:.0f} s of CPU, {memory:.1f} GB, {result.summary['draws']:,} draws")
if checks:  # They come last.
    print(f"The check took {started[0] + wall - checks[0]:.0f} s of that.")
print((100 * result.errors).round(2).to_string())
measures = {"hedge": result.measures}
if case == "small":
    measures["brute force"] = brute_force(book, result, np.arange(0, 121, 3))
print(pd.concat(measures).T.to_string(float_format="{:.5g}".format))
