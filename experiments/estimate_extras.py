"""How well `metava.estimate` gives vegas and gammas in data/market_today.toml.

    python experiments/estimate_extras.py [--contracts N] [--seeds N] [MODEL ...]

The truth is `metava.value` on 1,024 paths, and the labels are 340 of its rows. The models were
developed on the books of seed 1.
"""

import argparse
from pathlib import Path

import pandas as pd

import metava

MARKET = metava.read_market(Path(__file__).parent.parent / "data" / "market_today.toml")
EXTRA = ["vega", "gamma"]
COLUMNS = [f"{kind}{index}" for kind in EXTRA for index in range(1, 6)]
BOOKS = {"auto": "modern", "structural": "gan-valdez", "guided": "modern"}


def measure(model, book, truth, settings, seed):
    if model == "auto":
        guess = metava.estimate(book, extra=EXTRA, design_seed=seed, **settings)
    else:
        chosen = metava.select(book, behaviour=settings["behaviour"], design_seed=seed)
        labels = truth.loc[
            truth["recordID"].isin(chosen["recordID"]), ["recordID", "fmv", *COLUMNS]
        ]
        # The guide's paths must not be the truth's, whose seed is 1.
        guess = metava.estimate(book, labels=labels, model=model, design_seed=seed + 2, **settings)
    totals, true_totals = metava.totals(guess).loc[COLUMNS], truth[COLUMNS].sum()
    se = guess[[f"{name}_se" for name in COLUMNS]].set_axis(COLUMNS, axis=1)
    within, unknown = (guess[COLUMNS] - truth[COLUMNS]).abs() <= 1.96 * se, se.any(axis=1)
    found = {
        "ccc": metava.score(truth[unknown], guess[unknown])["ccc"][COLUMNS],
        "pe": 100 * (totals["value"] / true_totals - 1).abs(),
        "covers": true_totals.between(totals["low"], totals["high"]),
        "contracts": (within & (se > 0)).sum() / (se > 0).sum(),
    }
    return pd.DataFrame(found)


def run(model, contracts, seeds):
    preset = BOOKS[model]
    settings = {"market": MARKET, "behaviour": "typical" if preset == "modern" else "none"}
    book = metava.read_portfolio(metava.generate(preset, contracts=contracts, seed=2, **settings))
    truth = metava.value(book, extra=EXTRA, **settings)
    runs = pd.concat(measure(model, book, truth, settings, seed) for seed in range(seeds))
    print(f"\n{model}: {len(book):,} contracts of {preset}; means over {seeds} seeds; PE in %")
    print(runs.groupby(level=0, sort=False).mean().round(3).to_string(), flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("models", nargs="*", metavar="MODEL", help=", ".join(BOOKS))
    parser.add_argument("--contracts", type=int, default=3800)
    parser.add_argument("--seeds", type=int, default=10)
    args = parser.parse_args()
    for name in args.models or BOOKS:
        run(name, args.contracts, args.seeds)
