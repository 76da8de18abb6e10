"""What a small rule of the user's adds to the CPU time of a lifetime product."""

import time

import metava
from metava.engine import Engine
from metava.rules import minimum, rule
from metava.workflows.settings import set_up

PRODUCTS = ["MVBONUS", "MVROLLUP", "MVJOINT", "MVPLAIN"]


@rule(products=PRODUCTS, after="fees", terms={"flat_fee": 5.0})
def flat_fee(policy, terms, step):
    fee = minimum(policy.account, terms.flat_fee)
    policy.account -= fee
    policy.risk_charge += fee


def seconds(engine, contracts):
    started = time.process_time()
    engine.value(contracts, threads=1)
    return time.process_time() - started


engines = [Engine(set_up(behaviour="typical", rules=rules)) for rules in (None, [flat_fee])]
for name in PRODUCTS:
    book = metava.read_portfolio(metava.generate("modern", contracts=200, mix={name: 1}))
    without, with_rule = (min(seconds(engine, book) for _ in range(5)) for engine in engines)
    print(f"{name}: {with_rule / without:.2f} times")
