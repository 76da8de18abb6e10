"""How often a fair fee's 95% interval holds the fee that far more paths give."""

import numpy as np
from scipy.stats import t

import metava

SEEDS = range(1, 41)

book = metava.generate("modern", contracts=100)
truth = metava.fee(book, behaviour="typical", paths=32_768, seed=0)["fair_fee"].to_numpy()
runs = [metava.fee(book, behaviour="typical", seed=seed) for seed in SEEDS]
fees, errors = (np.array([run[name] for run in runs]) for name in ("fair_fee", "fair_fee_se"))
both = (fees >= 0) & (truth >= 0)
covered = np.abs(fees - truth) <= t.ppf(0.975, 7) * errors  # There are eight batches of paths.
print(
    f"{np.sum(truth >= 0)} contracts have a fee, and {covered[both].mean():.1%} of intervals cover."
)
print(f"The median standard error is {1e4 * np.median(errors[both]):.2f} bp.")
print(
    f"The seeds differ on whether there is a fee for {np.ptp(1 * (fees >= 0), 0).sum()} contracts."
)
