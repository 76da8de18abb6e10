"""The engine's speed, as ratios within one run: python experiments/engine_speed.py [CONTRACTS]

Times are CPU time on one core, the best of three, for the value and 13 Greeks on 1,024 paths.
"""

import sys
import time

import numpy as np
import pandas as pd
from baseline import Baseline

import metava
from metava.engine import Engine
from metava.workflows.settings import set_up

FUNDS, HELD = 120, 10


def best(job, repeats=3):
    seconds = []
    for _ in range(repeats):
        started = time.process_time()
        job()
        seconds.append(time.process_time() - started)
    return min(seconds)


def milliseconds(book, **keywords):
    engine, table = Engine(set_up(**keywords)), metava.read_portfolio(book)
    engine.value(table.groupby("productType", observed=True).head(1))
    return 1e3 * best(lambda: engine.value(table, threads=1)) / len(table)


def with_many_funds(book, rng):
    """The same accounts, each spread over ten of 120 funds."""
    order = rng.permuted(np.tile(np.arange(FUNDS), (len(book), 1)), axis=1)
    values = (order < HELD) * book.filter(like="FundValue").sum(axis=1).to_numpy()[:, None] / HELD
    fees = np.tile(rng.uniform(0.003, 0.01, FUNDS), (len(book), 1))
    names = [f"Fund{kind}{n}" for kind in ("Value", "Fee") for n in range(1, FUNDS + 1)]
    funds = pd.DataFrame(np.hstack([values, fees]), columns=names)
    return book.filter(regex="^(?!Fund)").join(funds)


def with_own_fees(book, rng):
    fees = book.filter(like="FundFee")
    return book.assign(**fees * rng.uniform(0.7, 1.3, fees.shape))


def bump_and_revalue(book):
    """The baseline is too slow for all. Its cost goes with the steps, so scale by those."""
    engine, table = Engine(set_up(greeks="bump")), metava.read_portfolio(book)
    sample = table.groupby("productType", observed=True).head(3)
    baseline, slow = Baseline(engine, sample), []
    baseline.value(0)
    seconds = best(lambda: slow.append([baseline.value(row) for row in range(len(sample))]))
    fast = engine.value(sample).values[engine.simulation.target_columns]
    np.testing.assert_allclose(slow[0], fast, rtol=1e-8, atol=1e-4)
    steps = [engine.encode(part).terms["last_step"].mean() for part in (table, sample)]
    return 1e3 * seconds / len(sample) * steps[0] / steps[1]


def main(count):
    rng, costs = np.random.default_rng(0), {}
    wide = metava.Market(fund_map=rng.dirichlet(np.full(5, 0.5), FUNDS))
    classic, modern = metava.generate(contracts=count), metava.generate("modern", contracts=count)
    for name, book, given in [
        ("classic", classic, {}),
        ("modern", modern[: count // 8], {"behaviour": "typical"}),
    ]:
        costs[name] = {
            "default": milliseconds(book, **given),
            "no Greeks": milliseconds(book, greeks="none", **given),
            "own fund fees": milliseconds(with_own_fees(book, rng), **given),
            "ten of 120 funds": milliseconds(with_many_funds(book, rng), market=wide, **given),
            "double precision": milliseconds(book, precision="double", **given),
            "bumped Greeks": milliseconds(book[: len(book) // 4], greeks="bump", **given),
        }
    costs["classic"]["bump and revalue"] = bump_and_revalue(classic)
    print(pd.DataFrame(costs).round(3))


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 9500)
