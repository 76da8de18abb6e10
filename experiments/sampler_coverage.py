"""How often the intervals of `estimate` hold, with samplers that are not random.

python experiments/sampler_coverage.py [--samplers NAME ...]
"""

import argparse
import itertools
import warnings

import pandas as pd
from labels_coverage import TARGETS, books

import metava

PLANS = {
    "skewed": (15, ["auto", "structural", "unit-gp", "linear", "kriging"]),
    "modern": (10, ["auto", "guided", "unit-gp"]),
}
"""Each book's number of seeds, and its models."""


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("--contracts", type=int, default=3800)
    parser.add_argument("--size", type=int, default=200)
    parser.add_argument("--samplers", nargs="+", default=["active", "balanced"])
    args = parser.parse_args()
    warnings.simplefilter("ignore", metava.MetavaWarning)
    rows = []
    for name, book in books(args.contracts):
        if name not in PLANS:
            continue
        basis = {"behaviour": "typical" if name == "modern" else "none", "paths": 512, "threads": 1}
        truth = metava.value(book, **basis)[TARGETS]
        seeds, models = PLANS[name]
        for model, sampler, seed in itertools.product(models, args.samplers, range(seeds)):
            design = {"model": model, "sampler": sampler, "size": args.size, "design_seed": seed}
            guess = metava.estimate(book, targets=TARGETS, **design, **basis)
            totals = metava.totals(guess).loc[TARGETS]
            row = {"book": name, "model": model, "sampler": sampler}
            row["totals"] = truth.sum().between(totals["low"], totals["high"]).mean()
            if "fmv_se" in guess:
                reach = 1.96 * guess[[f"{target}_se" for target in TARGETS]].to_numpy()
                errors = (guess[TARGETS] - truth).abs().to_numpy()
                row["contracts"] = (errors <= reach)[reach > 0].mean()
            rows.append(row)
    print(pd.DataFrame(rows).groupby(["book", "model", "sampler"], sort=False).mean().round(3))


if __name__ == "__main__":
    main()
