"""Report on a static hedge, then rank the cases by the tail loss that it removes for its cost.

python pipelines/static_hedge.py hedge --config data/static-hedge.toml
"""

import argparse

from metava.workflows.risk import run_static_hedge

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("output", nargs="?", default="hedge", help="the folder for the report")
parser.add_argument("--config", help="a TOML file (default: the published case)")
args = parser.parse_args()

result = run_static_hedge(args.output, args.config, track=True)
values = result.tables["values"]
values["relief"] = (values["hedged_cvar"] - values["unhedged_cvar"]) / values["cost"]
columns = ["charge", "model", "rebalanced", "allocation", "guaranteed_rate", "cost", "relief"]
print(values.nlargest(8, "relief")[columns].round(3).to_string(index=False))
print(f"The report is {result.report}.")
