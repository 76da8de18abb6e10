"""The study's two portfolios, rebuilt and valued; or a user's own."""

import time
from dataclasses import dataclass
from typing import Any, Unpack

import pandas as pd

from metava import io
from metava._types import Progress
from metava.engine import Engine, Simulation
from metava.engine.contract.terms import has_matured
from metava.errors import InputError, look_up
from metava.estimators.chunks import value_table
from metava.greeks import DELTA
from metava.io.inforce.chunks import Portfolio
from metava.models.copula.marginals import scalable_amounts, scaling_weights, study_features
from metava.models.features import is_classic
from metava.portfolio.controls import control_totals
from metava.portfolio.products import STUDY_PRODUCTS
from metava.portfolio.table import content_hash, exposures
from metava.reports.study.results import DELTAS, ValuedPortfolio
from metava.workflows.basis import describe_basis
from metava.workflows.generate import STUDY_DATE, generate
from metava.workflows.job import Job
from metava.workflows.settings import PathKeywords, accepts_keywords, set_up

CONTRACTS = 10_000
MIXES = {"first": None, "second": {"DBRP": 0.2, "MB": 0.1, "WB": 0.2, "WBSU": 0.5}}
"""The paper's portfolio has equal shares; Appendix B's has these."""

_RECIPE: dict[str, Any] = {"preset": "copula-study", "contracts": CONTRACTS, "seed": 1}


def build_portfolio(name: str, threads: int | None = None) -> ValuedPortfolio:
    """Generate the `first` or `second` portfolio, and value it by the authors' released rules."""
    recipe: dict[str, Any] = _RECIPE | {"mix": look_up("portfolio", name, MIXES)}
    layout = generate(**recipe)
    contracts = io.read_portfolio(layout)
    simulation = Simulation.of(conventions="study")

    Engine(simulation).shocked_values(contracts.head(1), threads=threads)  # Compiles the kernels.
    started = time.process_time()
    values = Engine(simulation).shocked_values(contracts, threads=threads)
    cpu_seconds = time.process_time() - started

    for index, delta in enumerate(DELTAS, 1):
        values[delta] = (values[f"fmv{index}u"] - values[f"fmv{index}d"]) / (2 * DELTA.shock)
    amounts = scalable_amounts(contracts, simulation.market)
    variables = pd.concat([layout, amounts.filter(like="AV"), values], axis=1)
    settings, dates = {"generate": recipe}, (STUDY_DATE, STUDY_DATE)
    facts = describe_basis(simulation, dates), control_totals(contracts)
    return _valued(name, contracts, variables, simulation, settings, cpu_seconds, *facts)


@dataclass(frozen=True)
class OwnPortfolio:
    """A user's contracts that are in force, read and checked, and the deltas that they have."""

    job: Job
    simulation: Simulation
    contracts: pd.DataFrame
    deltas: list[str]

    @property
    def inputs(self) -> list[object]:
        """The files that were read."""
        return self.job.inputs

    def valued(self) -> ValuedPortfolio:
        """With every contract's deltas."""
        book, simulation, started = self.job.book, self.simulation, time.process_time()
        values = value_table(Engine(simulation), self.contracts, self.job.compute)[0][self.deltas]
        settings = {"input": str(book.chunks.source), "input_hash": content_hash(book.contracts)}
        basis, seconds = (
            describe_basis(simulation, book.chunks.dates),
            time.process_time() - started,
        )
        facts = settings, seconds, basis, book.control_totals
        return _valued("own", self.contracts, values, simulation, *facts)


@accepts_keywords
def read_own(
    portfolio: Portfolio,
    threads: int,
    progress: Progress | None,
    **keywords: Unpack[PathKeywords],
) -> OwnPortfolio:
    """As `metava.value` reads it. Contracts like the paper's are valued as the paper's are."""
    job = Job(portfolio, {**keywords, "threads": threads, "progress": progress})
    book = job.read(set_up(**keywords))
    contracts, simulation = book.contracts, book.simulation
    stated = {name for name, given in keywords.items() if given is not None}
    if stated <= {"basis", "columns", "sheet", "date_order"} and _like_the_papers(
        contracts, simulation
    ):
        simulation = Simulation.of(conventions="study")
    ended = has_matured(contracts, simulation.convention) | (contracts["survivorShip"] == 0)
    contracts, market = contracts[~ended].reset_index(drop=True), simulation.market
    held = exposures(contracts, market) > 0
    deltas = [name for name, own in zip(market.delta_columns, held.T, strict=True) if own.any()]
    if len(deltas) < 2 or not held[:, held.any(axis=0)].all(axis=1).any():
        raise InputError(
            f"{book.chunks.source}: a copula joins the deltas of two or more indices, and is "
            "fitted to contracts that hold every index in use. There are none. Give a portfolio of "
            "more mixed funds."
        )
    return OwnPortfolio(job, simulation, contracts, deltas)


def _like_the_papers(contracts: pd.DataFrame, simulation: Simulation) -> bool:
    dated = (contracts[["issueDate", "currentDate"]] == pd.Timestamp(STUDY_DATE)).all(axis=1)
    products = contracts["productType"].isin(STUDY_PRODUCTS.values())
    return bool((dated & products & is_classic(contracts, simulation.catalogue)).all())


def _valued(
    name: str,
    contracts: pd.DataFrame,
    variables: pd.DataFrame,
    simulation: Simulation,
    settings: dict[str, Any],
    *facts: Any,
) -> ValuedPortfolio:
    terms = simulation.market, simulation.catalogue
    amounts = scalable_amounts(contracts, *terms)
    weights = pd.Series(scaling_weights(amounts, amounts.mean().to_numpy()))
    settings = settings | {"value": simulation.settings()}
    features = study_features(contracts, *terms)
    return ValuedPortfolio(name, contracts, variables, features, weights, *terms, settings, *facts)
