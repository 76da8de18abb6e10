"""The error of a portfolio's totals on each stream, over 30 seeds, against the error reported."""

import numpy as np
import pandas as pd

import metava

portfolio, table = metava.generate(contracts=950), {}
for stream in ("sobol", "random"):
    runs = [metava.value(portfolio, stream=stream, seed=seed) for seed in range(1, 31)]
    totals = pd.concat(map(metava.totals, runs)).groupby("column")
    table[stream] = totals["value"].std()
    table[f"{stream}: reported / true"] = totals["se"].agg(lambda se: np.sqrt(np.mean(se**2)))
    table[f"{stream}: reported / true"] /= table[stream]
table["random / sobol"] = table["random"] / table["sobol"]
print(pd.DataFrame(table).loc[["fmv", "delta1", "delta4", "rho10y", "rho30y"]].round(2).to_string())
