"""How `auto` does on labels alone, against `interactions`, and how often its intervals hold.

python experiments/labels_only.py [--seeds 20]
python experiments/labels_only.py --published published_340.csv
python experiments/labels_only.py --modern --contracts 4000 --seeds 10
"""

import argparse
import warnings

import numpy as np
import pandas as pd

import metava
from metava.io import read_labels
from metava.market import MortalityTable
from metava.market.mortality import Improvement, ImprovementScale
from metava.models import make_model
from metava.models.features import design_features
from metava.portfolio.behaviour import Behaviour, Exercise, Lapse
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


def other_engine():
    """Assumptions unlike `typical` and the default mortality, as `value`'s keywords."""
    usual = Lapse((0.03, 0.04, 0.05, 0.06, 0.25, 0.14, 0.10), (0.7, 1.0, 2.0), (1.5, 1, 0.1), 0.3)
    own = {"MVDEATH": Lapse((0.02,)), "MVJOINT": Lapse((0.01,) * 9 + (0.15, 0.03))}
    scale = ImprovementScale(0, (0.015,) * 85 + (0.005,) * 20)
    tables = {sex: MortalityTable.named(f"canada2009-{sex}") for sex in ("male", "female")}
    market = metava.Market(**tables, improvement=Improvement(2009, scale, scale))
    starts = {"start_ages": (62, 67, 72, 80), "start_shares": (0.25, 0.3, 0.25, 0.15)}
    exercise = Exercise((1.0, 1.5), (0.02, 0.15))
    return {"behaviour": Behaviour(0.8, usual, own, exercise, **starts), "market": market}


def modern_design(contracts, truth, behaviour, size, seed):
    """`select`, then `estimate` on labels. Contracts with labels are not scored."""
    given = {"behaviour": behaviour, "design_seed": seed}
    known = truth["recordID"].isin(metava.select(contracts, size=size, **given)["recordID"])
    guess = metava.estimate(contracts, labels=truth.loc[known, ["recordID", *TARGETS]], **given)
    errors, sd = guess[TARGETS] - truth[TARGETS], guess[[f"{n}_se" for n in TARGETS]].to_numpy()
    whole, parts = metava.totals(guess), metava.totals(guess, by_product=True)
    by_product = errors.groupby(contracts["productType"].astype(str)).sum()
    results = {
        "CCC": metava.score(truth[~known], guess[~known])["ccc"],
        "|PE| %": 100 * (errors.sum() / truth[TARGETS].sum()).abs(),
        "covered, contract": (errors.abs() <= Z * sd).where(sd > 0).mean(),
        "covered, product": (by_product.abs() - Z * parts["se"].unstack() <= 0).mean(),
        "covered, total": errors.sum().abs() <= Z * whole["se"],
    }
    return pd.DataFrame(results, dtype=float).T


def modern(count, size, seeds):
    contracts = metava.read_portfolio(metava.generate("modern", contracts=count, seed=3))
    ours = metava.value(contracts, behaviour="typical", seed=101)
    theirs = metava.value(contracts, **other_engine(), seed=102)
    bare = Behaviour(start_ages=(65, 75), start_shares=(0.5, 0.4))
    for name, truth, behaviour in [
        ("our assumptions", ours, "typical"),
        ("other assumptions", theirs, "typical"),
        ("other assumptions, only start ages given", theirs, bare),
    ]:
        runs = pd.concat(modern_design(contracts, truth, behaviour, size, s) for s in range(seeds))
        table = runs.groupby(level=0).mean()
        table.loc["CCC, least"] = runs.loc[["CCC"]].min()
        show(f"{name}: means over the designs", table)


def show(title, table):
    print(f"\n{title}\n{table[TARGETS].sort_index().round(4).to_string()}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--contracts", type=int, default=5700)
    parser.add_argument("--size", type=int, default=340)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--published", help="contracts with their values, to cross-validate on")
    parser.add_argument("--modern", action="store_true", help="the modern book instead")
    args = parser.parse_args()
    warnings.simplefilter("once", metava.MetavaWarning)
    if args.modern:
        modern(args.contracts, args.size, args.seeds)
        return
    if args.published:
        runs = pd.concat(cross_validate(args.published, seed) for seed in range(COMPARED_SEEDS))
        show("five-fold cross-validation: means over the splits", runs.groupby(level=0).mean())
        return
    for name, contracts, truth, market in cases(args.contracts):
        runs = [one_design(contracts, truth, market, args.size, seed) for seed in range(args.seeds)]
        show(f"{name}: means over the designs", pd.concat(runs).groupby(level=0).mean())


if __name__ == "__main__":
    main()
