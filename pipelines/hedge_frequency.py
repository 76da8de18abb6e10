"""Back-test a hedge at each rebalancing interval, to see what trading more often buys.

python pipelines/hedge_frequency.py data/inforce.csv hedges
"""

import argparse
from pathlib import Path

import pandas as pd

import metava

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("inforce", help="the contracts")
parser.add_argument("output", type=Path, help="a folder for the reports")
parser.add_argument("--basis", help="names the columns, products, market and behaviour")
parser.add_argument("--outer", type=int, default=1000, help="real-world paths")
parser.add_argument("--years", type=int, default=10)
parser.add_argument("--cost", type=float, default=5, help="basis points of what is traded")
parser.add_argument("--check", type=int, default=20, help="nodes to value by brute force")
settings = vars(parser.parse_args())

portfolio, output, rows = settings.pop("inforce"), settings.pop("output"), {}
for every in ("year", "quarter", "month"):  # The same seed gives the same paths.
    measures = metava.hedge(portfolio, output / every, every=every, track=True, **settings).measures
    rows[every] = measures.iloc[-1]
table = pd.DataFrame({"unhedged": measures.loc["none"], **rows}).T
print(table[["mean", "sd", "cte70", "variance_removed"]].round(3).to_string())
