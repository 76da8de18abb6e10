"""Tables 4 and 5 of Godin et al. (2023), as printed, and where they stand against ours."""

from dataclasses import replace

import numpy as np
import pandas as pd

from metava.risk.shapley import ShapleyConfig
from metava.risk.shapley.allocation import MEASURES

ROWS = ["total", "equity", "rates", "mortality", "time"]

# For each contract and whether it is hedged: the `ROWS` of each of the `MEASURES`.
_TABLES = {
    ("Bond 10y", False): [
        (0.029, 0.087, -1.491, -0.107, 1.540),
        (0.0027, 0.0611, 0.0548, 0.0176, -0.1307),
        (0.16, 3.87, -0.74, 0.75, -3.73),
    ],
    ("Bond 20y", False): [
        (0.029, -2.008, -5.457, -2.342, 9.836),
        (0.0013, 0.0569, 0.0944, 0.0188, -0.1688),
        (0.11, 3.66, -2.83, -0.03, -0.69),
    ],
    ("Bond 20y ratchet", False): [
        (0.030, -1.052, -2.454, -1.464, 4.999),
        (0.0022, 0.1194, 0.1152, 0.0730, -0.3054),
        (0.16, 7.97, 2.15, 5.21, -15.18),
    ],
    ("Mixed 10y", False): [
        (-0.055, 1.375, -0.057, -0.367, -1.006),
        (0.0095, 0.5755, 0.1508, 0.0878, -0.8047),
        (0.23, 17.78, 4.34, 1.97, -23.86),
    ],
    ("Mixed 20y", False): [
        (-0.046, -2.904, -4.356, -5.113, 12.328),
        (0.0062, 0.6316, 0.1889, 0.1347, -0.9490),
        (0.19, 25.45, 8.40, 3.34, -37.00),
    ],
    ("Mixed 20y ratchet", False): [
        (-0.078, 1.328, -2.791, -3.372, 4.757),
        (0.010, 1.217, 0.476, 0.340, -2.023),
        (0.20, 34.73, 13.14, 7.00, -54.66),
    ],
    ("Mixed 10y", True): [
        (0.016, -1.727, -0.058, -0.368, 2.169),
        (0.0063, 0.1733, 0.1335, 0.0532, -0.3536),
        (0.22, 4.60, 4.45, 1.44, -10.27),
    ],
    ("Mixed 20y", True): [
        (0.047, -7.619, -4.355, -5.114, 17.134),
        (0.0058, 0.2303, 0.1722, 0.0606, -0.4573),
        (0.26, 0.46, 4.89, -1.00, -4.09),
    ],
    ("Mixed 20y ratchet", True): [
        (0.040, -3.172, -2.790, -3.373, 9.375),
        (0.0088, 0.6872, 0.4348, 0.2468, -1.3599),
        (0.30, 17.42, 12.88, 5.82, -35.83),
    ],
}

TOTALS_DIFFER = (
    "The paper does not print the policyholder's age or the Lee-Carter a and b, so ours are "
    "stand-ins: age 55, and Canadian rates of 2007-09 less 13%. Its 20-year expected losses stay "
    "0.02 to 0.06 above ours, and no reading of its text that we tried closes that gap for all "
    "six contracts."
)
PARTS_DIFFER = (
    "Its equations give parts of about the size of the total, as here. It puts an expected gain of "
    "5.1 premiums on mortality for the 20-year mixed fund, where removing deaths altogether moves "
    "the expected loss by about 0.01. The noise of its inner paths, about 0.001 in a mean, is far "
    "too small to explain this, and the cause is not known."
)
FIGURE_DIFFERS = (
    "The paper's Figure 1 is for the 20-year mixed fund. There the shocks gain on average in the "
    "early years and time offsets them, which its equations do not give: here time is the one that "
    "gains, since it earns the equity risk premium."
)


def published(config: ShapleyConfig, allocations: pd.DataFrame) -> list[float]:
    """The paper's figure for each row, or NaN where the model or the contract is not its own."""
    paper = ShapleyConfig()
    parts = ["rates", "indices", "mortality", "lapses", "ratchet"]
    same_model = all(getattr(config, part) == getattr(paper, part) for part in parts)
    same_hedge = replace(config.hedge, ratchet_effort=paper.hedge.ratchet_effort) == paper.hedge
    names = {
        ours.name: theirs.name
        for ours in config.contracts
        for theirs in paper.contracts
        if same_model
        and replace(ours, name=theirs.name, hedge=theirs.hedge) == theirs
        and config.fund_of(ours) == paper.fund_of(theirs)
    }

    def figure(contract: str, hedged: bool, measure: str, source: str) -> float:
        table = _TABLES.get((names.get(contract, ""), hedged))
        other_level = measure == "expected_shortfall" and config.level != paper.level
        if table is None or other_level or (hedged and not same_hedge):
            return np.nan
        return table[MEASURES.index(measure)][ROWS.index(source)]

    keys = allocations[["contract", "hedged", "measure", "source"]]
    return [figure(*key) for key in keys.itertuples(index=False)]
