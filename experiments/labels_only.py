"""How `auto` does on labels alone, against `interactions`, and how often its intervals hold.

python experiments/labels_only.py [--seeds 20]
python experiments/labels_only.py --published published_340.csv
"""

import argparse
import warnings

import numpy as np
import pandas as pd

import metava
from metava.io import read_labels
from metava.models import make_model
from metava.models.features import design_features
from metava.sampling import select

TARGETS = ["fmv", "delta1", "delta2", "delta3", "delta4", "delta5", "rho10y", "rho30y"]
COMPARED_SEEDS = 3  # `interactions` is slow, and the gap is wide.
Z = 1.96


def cases(count):
    """(name, contracts, their full values, market)."""
    market = metava.Market()
    doubled = metava.Market(volatilities=[2 * volatility for volatility in market.volatilities])
    contracts = metava.read_portfolio(metava.generate(contracts=count, seed=2))
    yield "19 products", contracts, metava.value(contracts), market
    yield "doubled volatilities", contracts, metava.value(contracts, market=doubled), doubled
    contracts = metava.read_portfolio(metava.generate("copula-study", contracts=count, seed=2))
    yield "copula study", contracts, metava.value(contracts, conventions="study"), market


def accuracy(name, contracts, truth, guess):
    frame = pd.DataFrame(guess, columns=TARGETS).assign(recordID=contracts["recordID"].to_numpy())
    scores = metava.score(truth, frame)
    measures = {"CCC": scores["ccc"], "R2": scores["r2"], "|PE| %": 100 * scores["pe"].abs()}
    return {f"{measure}, {name}": values for measure, values in measures.items()}


def coverage(model, contracts, errors, unseen, seed):
    """Whether the 95% intervals hold: for contracts, one product's total and the whole total."""
    sd = model.predict_sd(contracts.iloc[unseen])
    products = contracts["productType"].unique()
    one = (contracts["productType"] == products[seed % len(products)]).to_numpy()
    total = errors.sum(axis=0) / model.total_se(contracts)
    held = {
        "covered, contract": np.average(np.abs(errors[unseen]) <= Z * sd, axis=0, weights=sd > 0),
        "covered, product": np.abs(errors[one].sum(axis=0)) <= Z * model.total_se(contracts[one]),
        "covered, total": np.abs(total) <= Z,
        "(error / se)^2, total": total**2,
    }
    return {name: pd.Series(values, TARGETS, float) for name, values in held.items()}


def one_design(contracts, truth, market, size, seed):
    rows = select(design_features(contracts), size, "random", seed=seed)
    unseen = np.setdiff1d(np.arange(len(contracts)), rows)[::5]
    results = {}
    for name in ["auto", "interactions"] if seed < COMPARED_SEEDS else ["auto"]:
        model = make_model(name, market=market, seed=seed)
        model.fit(contracts.iloc[rows], truth[TARGETS].iloc[rows], contracts)
        guess = model.predict(contracts)
        if seed < COMPARED_SEEDS:
            results |= accuracy(name, contracts, truth, guess)
        if name == "auto":
            results |= coverage(model, contracts, guess - truth[TARGETS].to_numpy(), unseen, seed)
    return pd.DataFrame(results).T


def cross_validate(path, seed, folds=5):
    contracts, truth = metava.read_portfolio(path), read_labels(path)
    fold = np.random.default_rng(seed).permutation(len(contracts)) % folds
    results = {}
    for name in ("auto", "interactions"):
        guess = np.empty((len(contracts), len(TARGETS)))
        for held in (fold == number for number in range(folds)):
            model = make_model(name).fit(contracts[~held], truth.loc[~held, TARGETS], contracts)
            guess[held] = model.predict(contracts[held])
        results |= accuracy(name, contracts, truth, guess)
    return pd.DataFrame(results).T


def show(title, table):
    print(f"\n{title}\n{table[TARGETS].sort_index().round(4).to_string()}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--contracts", type=int, default=5700)
    parser.add_argument("--size", type=int, default=340)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--published", help="contracts with their values, to cross-validate on")
    args = parser.parse_args()
    warnings.simplefilter("once", metava.MetavaWarning)
    if args.published:
        runs = pd.concat(cross_validate(args.published, seed) for seed in range(COMPARED_SEEDS))
        show("five-fold cross-validation: means over the splits", runs.groupby(level=0).mean())
        return
    for name, contracts, truth, market in cases(args.contracts):
        runs = [one_design(contracts, truth, market, args.size, seed) for seed in range(args.seeds)]
        show(f"{name}: means over the designs", pd.concat(runs).groupby(level=0).mean())


if __name__ == "__main__":
    main()
