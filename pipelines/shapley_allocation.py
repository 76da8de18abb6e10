"""Which risks drive the tail of a maturity guarantee's loss, and how does its level change them?

python pipelines/shapley_allocation.py shapley --outer-paths 400 --years 5
"""

import argparse

from metava.risk.shapley import GMMB, ShapleyConfig
from metava.workflows.risk import run_shapley

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("output", nargs="?", default="shapley", help="the folder for the report")
parser.add_argument("--outer-paths", type=int, default=1000)
parser.add_argument("--years", type=int, default=10)
args = parser.parse_args()

# The contracts share their paths, so the differences between them are sharper than their errors.
contracts = tuple(
    GMMB(f"{guarantee:.0%} guarantee", "mixed", args.years, guarantee=guarantee, hedge=True)
    for guarantee in (0.75, 1.0)
)
config = ShapleyConfig(outer_paths=args.outer_paths, contracts=contracts)
result = run_shapley(args.output, config, track=True)

for strategy in ("unhedged", "hedged"):
    tail = result.tables[strategy].query("measure == 'expected_shortfall'")
    print(f"CVaR at 95%, {strategy}:")
    print(tail.pivot_table("value", "contract", "source", sort=False).round(4), end="\n\n")
print(f"The report is {result.report}.")
