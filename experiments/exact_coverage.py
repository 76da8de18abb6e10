"""How often an estimate's interval to the exact value covers a full run on 131,072 paths.

    python experiments/exact_coverage.py [--modern] [--market F] [--contracts N] [--seeds N] [CASE]

Each estimate has a scenario seed and a design seed of its own. The full run's own small error
counts against the intervals. The modern book's paths are too long to hold at once, so its full run
is four of 32,768.
"""

import argparse

import pandas as pd

import metava

CASES = {
    "default": {},
    "many": {"paths": 16_384},  # The default from 100,000 contracts.
    "random": {"stream": "random"},
    "uneven": {"paths": 700},
    "tolerance": {"exact_tolerance": 0.005, "targets": ["fmv", "delta1"]},
}
LEVELS = {"whole": {}, "products": {"by_product": True}, "groups": {"by": "issued"}}


def full_run(portfolio, runs, settings):
    options = settings | {"paths": 131_072 // runs, "by": "issued"}
    tables = [metava.value(portfolio, seed=10**6 + run, **options) for run in range(runs)]
    return {
        level: sum(metava.totals(table, **part)["value"] for table in tables) / runs
        for level, part in LEVELS.items()
    }


def measure(portfolio, truth, seed, settings):
    guess = metava.estimate(portfolio, seed=seed, design_seed=seed, by="issued", **settings)
    for level, part in LEVELS.items():
        totals = metava.totals(guess, **part)
        error = (totals["value"] - truth[level][totals.index]).abs()
        reach = totals["exact_high"] - totals["value"]
        rows = {"level": level, "error": error, "reach": reach}
        yield pd.DataFrame(rows).reset_index().assign(paths=guess.attrs["summary"]["paths"])


def report(runs):
    shown = runs.dropna(subset="reach")
    shown = shown.assign(covers=shown["error"] <= shown["reach"] + 1e-3)
    table = shown.pivot_table("covers", "column", "level", sort=False)
    whole = shown[shown["level"] == "whole"].groupby("column")
    # An interval needs to be as wide as the error that 95% of the runs stay within.
    table["width/need"] = whole["reach"].mean() / whole["error"].quantile(0.95)
    print(table.round(3).to_string())
    print(
        "Totals with the interval:", runs["reach"].notna().groupby(runs["level"]).mean().to_dict()
    )
    print(f"Paths: {runs['paths'].min():,} to {runs['paths'].max():,}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--modern", action="store_true")
    parser.add_argument("--market")
    parser.add_argument("--contracts", type=int, default=3800)
    parser.add_argument("--seeds", type=int, default=100)
    args = parser.parse_args()
    making, common = ({"preset": "modern"}, {"behaviour": "typical"}) if args.modern else ({}, {})
    book = metava.read_portfolio(metava.generate(contracts=args.contracts, seed=21, **making))
    book["issued"] = book["issueDate"].dt.year // 3 * 3
    common |= {"threads": 1, "market": args.market}
    exact = full_run(book, 4 if args.modern else 1, common)
    for name in args.cases or CASES:
        print(f"\n{name}: {len(book):,} contracts, {args.seeds} seeds")
        seeds, options = range(args.seeds), common | CASES[name]
        report(pd.concat(part for seed in seeds for part in measure(book, exact, seed, options)))
