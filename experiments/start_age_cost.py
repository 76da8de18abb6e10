"""What a mix of start ages costs in CPU time, beside one start age. The best run counts."""

import time

import numpy as np

import metava
from metava.engine import Engine
from metava.workflows.settings import set_up

AGES, REPEATS = [np.nan, 60, 65, 70, 75, 120], 9


def milliseconds(contracts):
    started = time.process_time()
    engine.value(contracts, threads=1)
    return 1e3 * (time.process_time() - started) / len(contracts)


engine = Engine(set_up(behaviour="typical"))
book = metava.read_portfolio(metava.generate("modern", contracts=3000))
# Those who still have every start age before them.
young = book["currentDate"] - book["birthDate"] < np.timedelta64(60 * 365, "D")
book = book[young & book["withdrawalAge"].isna()].head(60)
runs = [[milliseconds(book.assign(withdrawalAge=age)) for age in AGES] for _ in range(REPEATS)]
mixed, *single = np.min(runs, axis=0)
for age, cost in zip(AGES[1:], single, strict=True):
    print(f"{mixed:.2f} ms is {mixed / cost:.2f} times the {cost:.2f} of a start at {age}")
