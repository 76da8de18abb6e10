"""How often the intervals of `estimate --labels` hold, with contracts from `select`.

python experiments/labels_coverage.py [--seeds 32] [--sampler tfcm] [MODEL ...]
"""

import argparse
import warnings

import numpy as np
import pandas as pd

import metava

TARGETS = ["fmv", "delta1"]


def books(count):
    classic = metava.generate(contracts=count, seed=2)
    weights = np.random.default_rng(0).lognormal(0, 1.5, count)
    yield "classic", classic
    yield "skewed", classic.assign(survivorShip=weights)
    yield "modern", metava.generate("modern", contracts=count, seed=2)


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("models", nargs="*", default=["linear", "kriging", "random-forest"])
    parser.add_argument("--contracts", type=int, default=3800)
    parser.add_argument("--seeds", type=int, default=32)
    parser.add_argument("--sampler", default="tfcm")
    args = parser.parse_args()
    warnings.simplefilter("ignore", metava.MetavaWarning)
    rows = []
    for name, book in books(args.contracts):
        basis = {"behaviour": "typical" if name == "modern" else "none"}
        truth = metava.value(book, paths=256, **basis)
        true = [metava.totals(truth, by_product=each)["value"] for each in (False, True)]
        for seed in range(args.seeds):
            chosen = metava.select(book, sampler=args.sampler, design_seed=seed)["recordID"]
            labels = truth.loc[truth["recordID"].isin(chosen), ["recordID", *TARGETS]]
            for model in args.models:
                guess = metava.estimate(book, labels=labels, labels_per="row", model=model, **basis)
                row = {"book": name, "model": model}
                for part, values in zip(("total", "product"), true, strict=True):
                    found = metava.totals(guess, by_product=part == "product")
                    errors = (found["value"] - values[found.index]).abs()
                    row[f"{part} covered"] = (
                        errors <= found["high"] - found["value"] + 1e-6
                    ).mean()
                whole = metava.totals(guess).loc["fmv"]
                row["error"] = abs(whole["value"] / true[0]["fmv"] - 1)
                rows.append(
                    row | {"half-width": abs((whole["high"] - whole["value"]) / true[0]["fmv"])}
                )
    print(pd.DataFrame(rows).groupby(["book", "model"], sort=False).mean().round(3))


if __name__ == "__main__":
    main()
