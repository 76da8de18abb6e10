"""The cost and error of metava's nested simulation, against the scheme of Godin et al. (2023).

    python experiments/shapley_cost.py [--years 20] [--outer-paths 1000] [--sample 256]

Their scheme values each of the eight coalitions in each month on 1,000 inner paths of its own,
which takes most of an hour even with metava's kernel. So it is MEASURED on a sample of outer paths
with a few inner paths AND SCALED: its cost in proportion to the paths, its error by their square
root. It is given metava's kernel and its random numbers for free, so the ratio is the scheme's
alone. metava's cost is measured in full.

An error is the standard deviation that the inner paths add to an unhedged allocation.
"""

import argparse
import resource
import sys
import time
from itertools import product

import numpy as np
import pandas as pd

from metava.lanes.vectors import WIDTH
from metava.risk.shapley import GMMB, ShapleyConfig, split_losses
from metava.risk.shapley.nested import SOURCES, Nest, split
from metava.risk.shapley.projection import draw_shocks

PAPER_INNER_PATHS = 1000
REPEATS = 4
COALITIONS = list(product(range(4), range(2)))


def paper_estimate(nest, branches, rng):
    """Each path's lifetime gain by source, from one independent inner path for each valuation."""
    pool = draw_shocks(nest.config, 16 * nest.months, rng)
    values = np.zeros_like(branches.flows)
    for date, (market, life) in product(range(1, nest.months), COALITIONS):
        # Rows of a large pool, in a new order and with new signs, stand in for new draws.
        shocks = pool[rng.choice(len(pool), nest.months, replace=False)]
        shocks *= rng.choice([-1.0, 1.0], (nest.months, 1, 1))
        tip = branches.markets[date, market][None, None], branches.lives[date, life][None, None]
        values[date, market, life] = nest.run(*tip, shocks, pricing=True, start=date).flows[0, 0, 0]
    return split(nest.gains(branches, values)).sum(axis=0)


def paper_seconds(nest, branches, rng):
    """The kernel's time for one inner path of each valuation on one outer path."""
    shocks = draw_shocks(nest.config, nest.months, rng)
    tips = [(branches.markets[1:, [m]], branches.lives[1:, [k]]) for m, k in COALITIONS]
    start = time.process_time()
    for tip in tips:
        nest.run(*tip, shocks, pricing=True, start=1)
    return (time.process_time() - start) / WIDTH


def errors(estimates, level):
    """The inner error of each allocation, from repeated estimates (paths, repeats, sources).

    The total does not depend on the inner paths, so an allocation is a fixed weighted sum of parts.
    """
    loss = -estimates.sum(axis=2).mean(axis=1)
    tail = loss > np.quantile(loss, level)
    weights = {
        "mean": np.ones_like(loss),
        "variance": loss - loss.mean(),
        "CVaR": tail / tail.mean(),
    }
    noise = estimates.var(axis=1, ddof=1)
    rows = {name: np.sqrt(weight**2 @ noise / len(loss)) for name, weight in weights.items()}
    return pd.DataFrame(rows, index=SOURCES).T.stack()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--years", type=int, default=20)
    parser.add_argument("--outer-paths", type=int, default=1000)
    parser.add_argument("--sample", type=int, default=256, help="outer paths for the errors")
    args = parser.parse_args()
    contract = GMMB("Mixed", years=args.years)
    config = ShapleyConfig(outer_paths=args.outer_paths, contracts=(contract,))
    nest, rng = Nest(config, contract), np.random.default_rng(0)
    nest.opening_values(rng)  # Compile.

    cpu, wall = time.process_time(), time.perf_counter()
    split_losses(config)
    cpu, wall = time.process_time() - cpu, time.perf_counter() - wall
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    megabytes = peak / (1e6 if sys.platform == "darwin" else 1e3)

    ours, theirs, seconds = [], [], []
    for _ in range(-(-args.sample // WIDTH)):
        branches = nest.branch(draw_shocks(config, nest.months, rng))
        ours.append([nest.estimate(branches, rng)[0].sum(axis=0) for _ in range(REPEATS)])
        theirs.append([paper_estimate(nest, branches, rng) for _ in range(REPEATS)])
        seconds.append(paper_seconds(nest, branches, rng))
    ours, theirs = (np.hstack(tiles).swapaxes(0, 1) for tiles in (ours, theirs))
    np.testing.assert_allclose(ours.sum(axis=2), theirs.sum(axis=2), atol=1e-10)

    table = pd.DataFrame(
        {
            "metava": errors(ours, config.level) / np.sqrt(config.inner_paths / 2),
            "paper (scaled)": errors(theirs, config.level) / np.sqrt(PAPER_INNER_PATHS),
        }
    ) / np.sqrt(config.outer_paths)
    table["ratio"] = table["metava"] / table["paper (scaled)"]
    paper_cpu = np.mean(seconds) * PAPER_INNER_PATHS * config.outer_paths

    print(f"Mixed fund, {args.years} years, no hedge, {config.outer_paths:,} outer paths")
    print(f"metava, {config.inner_paths} shared inner paths: {cpu:.1f} CPU s, ", end="")
    print(f"{wall:.1f} s elapsed, {megabytes:.0f} MB at most")
    print(f"Paper, {PAPER_INNER_PATHS:,} independent inner paths: {paper_cpu:,.0f} CPU s, ", end="")
    print(f"scaled from {len(ours)} outer paths with one inner path")
    print(f"Cost ratio: {paper_cpu / cpu:.0f}\n")
    print(f"Inner error of the allocations, from {len(ours)} outer paths and {REPEATS} repeats:")
    print(table.to_string(float_format="{:.2g}".format))
    print(f"Largest error ratio: {table['ratio'].max():.2f}")


if __name__ == "__main__":
    main()
