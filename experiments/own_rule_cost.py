"""What a small rule of the user's adds to the CPU time of a lifetime product.

The runs with and without it take turns, and the best of each counts.
"""

import time

import numpy as np

import metava
from metava.engine import Engine
from metava.rules import minimum, rule
from metava.workflows.settings import set_up

PRODUCTS = ["MVBONUS", "MVROLLUP", "MVJOINT", "MVPLAIN"]
CONTRACTS, REPEATS = 200, 15


@rule(products=PRODUCTS, after="fees", terms={"flat_fee": 5.0})
def flat_fee(policy, terms, step):
    fee = minimum(policy.account, terms.flat_fee)
    policy.account -= fee
    policy.risk_charge += fee


def milliseconds(engine, contracts):
    started = time.process_time()
    engine.value(contracts, threads=1)
    return 1e3 * (time.process_time() - started) / len(contracts)


engines = [Engine(set_up(behaviour="typical", rules=rules)) for rules in (None, [flat_fee])]
for name in PRODUCTS:
    book = metava.read_portfolio(metava.generate("modern", contracts=CONTRACTS, mix={name: 1}))
    pairs = [[milliseconds(engine, book) for engine in engines] for _ in range(REPEATS)]
    without, with_rule = np.min(pairs, axis=0)
    print(f"{name}: {without:.2f} ms, and {with_rule:.2f} with it: {with_rule / without:.2f} times")
