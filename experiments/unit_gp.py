"""The accuracy, intervals and cost of `unit-gp`, on a modern book that it was not developed on.

python experiments/unit_gp.py SEED
"""

import sys
import time

import numpy as np
import pandas as pd

import metava
from metava.io.inforce.products import read_catalogue
from metava.metrics import ccc
from metava.models import make_model

CONTRACTS, LABELS, DESIGNS, LARGE = 10_000, 340, 10, 190_000
BOOK = int(sys.argv[1])
TARGETS = ["fmv", *metava.Market().delta_columns]

catalogue = read_catalogue(None, "typical", None)
drawn = metava.generate(preset="modern", contracts=CONTRACTS, seed=BOOK, behaviour="typical")
book = metava.read_portfolio(drawn, behaviour="typical")
truth = metava.value(drawn, behaviour="typical", threads=1)

scores = []
for seed in range(DESIGNS):
    known, others = np.split(np.random.default_rng(seed).permutation(CONTRACTS), [LABELS])
    model = make_model("unit-gp", catalogue=catalogue)
    model.fit(book.iloc[known], truth.iloc[known][TARGETS], book)
    guess, sd = model.predict(book.iloc[others]), model.predict_sd(book.iloc[others])
    for name, guessed, spread in zip(TARGETS, guess.T, sd.T, strict=True):
        true = truth[name].to_numpy()[others]
        inside = (np.abs(guessed - true) <= 1.96 * spread)[true != 0]  # An exact 0 is no test.
        scores.append((name, ccc(true, guessed), inside.mean()))
table = pd.DataFrame(scores, columns=["target", "ccc", "coverage"])
print(table.groupby("target", sort=False).agg(["mean", "min"]).round(4))

large, started = pd.concat([book] * (LARGE // CONTRACTS), ignore_index=True), time.process_time()
model.fit(book[:LABELS], truth[:LABELS], large)
fitted = time.process_time()
model.predict(large)
print(
    f"CPU seconds for {len(model.targets_)} columns: {fitted - started:.1f} to fit, and "
    f"{time.process_time() - fitted:.1f} to predict {LARGE:,}."
)
