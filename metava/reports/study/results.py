"""What the study computes, and where the paper prints its counterparts."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from metava._types import Floats, Ints
from metava.greeks import DELTA
from metava.market import Market
from metava.models.copula.families import FAMILIES

DELTAS = [DELTA.column(index) for index in range(1, 6)]
INDICES = dict(zip(DELTAS, Market.indices, strict=True))
"""The name of each delta's index."""
DRAWS = 10
"""The paper's N: each contract's prediction is the mean of this many draws."""
THOUSAND = 1000.0
"""The paper's unit of money, in its figures and its MSE."""

FITTED = [family for family, parameters in FAMILIES.items() if parameters]
MODELS = {
    "marginals": "Marginals",
    "independence": "Independence",
    "gaussian": "Gaussian",
    "t": "t",
    "gumbel": "Gumbel",
    "clayton": "Clayton",
}


class PaperCase(NamedTuple):
    """A portfolio and a number of representatives, with the paper's numbers for its results."""

    portfolio: str
    size: int
    parameters_table: str
    sn_table: str
    scores_table: str
    uniforms_figure: str
    qq_figures: str

    def rows(self, frame: pd.DataFrame) -> pd.DataFrame:
        """This case's part of a table of results."""
        return frame[(frame["portfolio"] == self.portfolio) & (frame["size"] == self.size)]


CASES = [
    PaperCase("first", 160, "5", "6", "7", "5", "4 and 6 to 10"),
    PaperCase("first", 320, "8", "9", "10", "12", "11 and 13 to 17"),
    PaperCase("second", 320, "B.12", "B.13", "B.14", "B.19", "B.18 and B.20 to B.24"),
]


@dataclass(frozen=True)
class CellResult:
    """The results for one portfolio, size and seed.

    Attributes:
        representatives: Their `recordID`s.
        uniforms: Eq. 12, for the representatives whose five deltas are all negative.
        predictions: Each model's deltas, in money: (contracts, 5).
        fits: A row for each fitted copula.
        scores: A row for each model and delta.
    """

    representatives: Ints
    uniforms: Floats
    predictions: dict[str, Floats]
    fits: pd.DataFrame
    scores: pd.DataFrame


@dataclass(frozen=True)
class ValuedPortfolio:
    """One portfolio and its Monte Carlo values.

    Attributes:
        contracts: The contract table.
        variables: All that the paper's Tables 1 and 3 summarise, under the paper's names.
        features: The scaled covariates, which the sampler sees.
        weights: The scaling weights of eq. 3.
        settings: How it was generated and valued.
        cpu_seconds: Of the eleven valuations, summed over threads, without compilation.
        basis: What it was valued on, as in `metava.value`'s summary.
    """

    name: str
    contracts: pd.DataFrame
    variables: pd.DataFrame
    features: pd.DataFrame
    weights: pd.Series
    settings: dict[str, Any]
    cpu_seconds: float
    basis: dict[str, Any]

    @property
    def deltas(self) -> pd.DataFrame:
        """The partial dollar deltas of eq. 1."""
        return self.variables[DELTAS]


@dataclass(frozen=True)
class Runs:
    """What the report is made from. `examples` has each case's first cell, for the figures."""

    portfolios: dict[str, ValuedPortfolio]
    examples: dict[PaperCase, CellResult]
    fits: pd.DataFrame
    scores: pd.DataFrame
