"""What the study computes, and where the paper prints its counterparts."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import pandas as pd

from metava._types import Floats, Ints
from metava.greeks import DELTA
from metava.market import Market
from metava.models.copula.families import FAMILIES
from metava.portfolio.catalogue import Catalogue

DELTAS = [DELTA.column(index) for index in range(1, 6)]
INDICES = dict(zip(DELTAS, Market.indices, strict=True))
"""The name of each delta's index."""
DRAWS = 10
"""The paper's N: each contract's prediction is the mean of this many draws."""
THOUSAND = 1000.0
"""The paper's unit of money, in its figures and its MSE."""
GAMMA, SAMPLER = "gamma", "tfcm"
"""The paper's marginal model and its sampler."""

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
    """The results for one portfolio, size, seed and marginal model.

    Attributes:
        representatives: Their `recordID`s.
        uniforms: Eq. 12, for the representatives that the copulas are fitted to.
        predictions: Each model's deltas, in money: (contracts, deltas).
        fits: A row for each fitted copula.
        scores: A row for each model and delta.
        draws: A row for each copula, on its joint draws.
    """

    representatives: Ints
    uniforms: Floats
    predictions: dict[str, Floats]
    fits: pd.DataFrame
    scores: pd.DataFrame
    draws: pd.DataFrame


@dataclass(frozen=True)
class ValuedPortfolio:
    """One portfolio and its Monte Carlo values.

    Attributes:
        contracts: The contract table.
        variables: The deltas; for the paper's portfolios, all that its Tables 1 and 3 summarise.
        features: The scaled covariates, which the sampler sees.
        weights: The scaling weights of eq. 3.
        settings: How it was generated and valued.
        cpu_seconds: Of the valuation, summed over threads.
        basis: What it was valued on, as in `metava.value`'s summary.
    """

    name: str
    contracts: pd.DataFrame
    variables: pd.DataFrame
    features: pd.DataFrame
    weights: pd.Series
    market: Market
    catalogue: Catalogue
    settings: dict[str, Any]
    cpu_seconds: float
    basis: dict[str, Any]
    control_totals: dict[str, float]

    @property
    def lapses(self) -> bool:
        """Whether any of its holders lapse."""
        return bool(self.catalogue.of(self.contracts["productType"]).lapses.any())

    @property
    def deltas(self) -> pd.DataFrame:
        """The partial dollar deltas of eq. 1."""
        return self.variables.filter(self.market.delta_columns)


@dataclass(frozen=True)
class Runs:
    """What the report is made from. `examples` has the first cell of each portfolio and size."""

    portfolios: dict[str, ValuedPortfolio]
    examples: dict[tuple[str, int], CellResult]
    fits: pd.DataFrame
    scores: pd.DataFrame
    draws: pd.DataFrame
    settings: dict[str, Any]

    def of(self, marginal: str) -> Self:
        """With the tables of one marginal model."""
        fits, scores, draws = (
            table[table["marginal"] == marginal] for table in (self.fits, self.scores, self.draws)
        )
        return replace(self, fits=fits, scores=scores, draws=draws)
