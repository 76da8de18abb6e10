"""Reproduce the copula study, then ask a question of its runs that the paper could not.

python pipelines/copula_study.py study --seeds 5
"""

import argparse

import metava

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("output", nargs="?", default="study", help="the folder for the report")
parser.add_argument("--seeds", type=int, default=20)
args = parser.parse_args()

result = metava.study(args.output, seeds=args.seeds, track=True)
for finding in result.findings:
    print(f"{finding.claim}: {finding.holds}")

# The paper shows one choice of representatives. How much does the error of a total depend on it?
marginals = result.scores.query("portfolio == 'first' and model == 'marginals'")
print(marginals.groupby(["size", "delta"])["pe"].agg(["min", "median", "max"]).round(3))
print(f"The report is {result.report}.")
