"""Report on an endowment's capital, then see how much longer bonds would save.

python pipelines/economic_capital.py capital --paths 100000
"""

import argparse
from dataclasses import replace

from metava.risk.capital import CapitalConfig, analytical_capital
from metava.workflows.risk import run_capital

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("output", nargs="?", default="capital", help="the folder for the report")
parser.add_argument("--paths", type=int, default=CapitalConfig.paths)
args = parser.parse_args()

config = CapitalConfig(paths=args.paths)
result = run_capital(args.output, config, track=True)
print(result.headline.to_string(index=False))

# A bond that lasts the whole year leaves only the risk of survival.
for term in (0.25, 0.5, 0.75, 1.0):
    capital = analytical_capital(replace(config, bond_term=term))["capital"].iloc[0]
    print(f"With bonds of {12 * term:.0f} months the capital is {capital:.5f}.")
print(f"The report is {result.report}.")
