"""Allocate a portfolio's expected shortfall, then see whether the method changes the answer.

python pipelines/portfolio_risk.py data/inforce.csv risk
"""

import argparse

import pandas as pd

from metava import risk
from metava.workflows.risk import run_portfolio

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("inforce", help="the contracts")
parser.add_argument("output", nargs="?", help="a folder for the report")
parser.add_argument("--basis", help="names the columns, products, market and behaviour")
args = parser.parse_args()

result = run_portfolio(args.inforce, args.output, basis=args.basis, track=True)
methods = {
    "Euler": risk.euler_allocation,
    "covariance": risk.covariance_allocation,
    "proportional": risk.proportional_allocation,
}
losses = result.tables["losses"]
shares = pd.DataFrame({name: allocate(losses)["value"] for name, allocate in methods.items()})
print(result.note)
print((shares / shares.sum()).to_string(float_format="{:.1%}".format))
