"""The keywords that jobs share, each stated once, and the typed objects that they become."""

import inspect
import os
from collections.abc import Callable, Collection, Mapping
from dataclasses import fields, replace
from functools import wraps
from typing import Any, ParamSpec, TypedDict, TypeVar, Unpack, get_args

import numpy as np

from metava import io
from metava._types import FilePath, Progress
from metava.engine import Simulation
from metava.engine.rates import warn_of_ignored_quotes
from metava.engine.tiles import check_size
from metava.errors import warn
from metava.io.inforce.basis import with_basis
from metava.io.inforce.chunks import Columns, Names
from metava.io.inforce.products import NONE, TYPICAL, Assumptions, Products, read_catalogue
from metava.io.inforce.rules import Rules
from metava.market import IndexScenarios, Market, built_in
from metava.market.paths.martingale import check_scenarios
from metava.portfolio.catalogue import Behaviour, Catalogue

P = ParamSpec("P")
T = TypeVar("T")

DEFAULTS = {"conventions": "standard"}
"""That of any other shared keyword is None."""
_FILES = ("basis", "columns", "products", "market", "behaviour", "rules", "scenarios")


class ReadKeywords(TypedDict, total=False):
    """Of every job that reads contracts. `metava.value` documents all these keywords."""

    basis: FilePath | None
    date_order: str | None
    columns: Columns
    sheet: Names
    products: Products
    behaviour: Assumptions
    rules: Rules


class KeepKeywords(ReadKeywords, total=False):
    keep: Names


class TotalKeywords(KeepKeywords, total=False):
    by: Names


class PathKeywords(ReadKeywords, total=False):
    conventions: str
    stream: str | None
    paths: int | None
    seed: int | None
    market: Market | FilePath | None
    scenarios: IndexScenarios | FilePath | None


class CheckKeywords(PathKeywords, TotalKeywords, total=False):
    greeks: str | None
    extra: Names


class ComputeKeywords(TypedDict, total=False):
    precision: str | None
    threads: int | None
    scheduler: str | None
    progress: Progress | None


class ValueKeywords(CheckKeywords, ComputeKeywords, total=False):
    pass


class StressKeywords(PathKeywords, ComputeKeywords, total=False):
    extra: Names


class ProxyKeywords(StressKeywords, total=False):
    by: Names


class ExplainKeywords(PathKeywords, ComputeKeywords, total=False):
    by: Names


class HedgeKeywords(ReadKeywords, ComputeKeywords, total=False):
    seed: int | None
    market: Market | FilePath | None


def accepts_keywords(job: Callable[P, T], basis_keys: Collection[str] = ()) -> Callable[P, T]:
    """Spell out a job's `**keywords: Unpack[...]` for `help`, and refuse any other keyword.

    A `basis` file fills in those that are not given: its `basis_keys`, or all that the job takes.
    """
    signature = inspect.signature(job)
    *parameters, shared = signature.parameters.values()
    for name, kind in get_args(shared.annotation)[0].__annotations__.items():
        default = DEFAULTS.get(name)
        parameters.append(
            inspect.Parameter(
                name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=kind
            )
        )
    signature = job.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]

    @wraps(job)
    def checked(*args: P.args, **keywords: P.kwargs) -> T:
        for name in keywords.keys() - signature.parameters:
            raise TypeError(f"{job.__name__}() got an unexpected keyword argument {name!r}")
        return job(*args, **with_basis(keywords, *basis_keys or signature.parameters))

    return checked


def input_files(keywords: Mapping[str, object]) -> list[object]:
    """What the keywords may name to be read, and so no output may overwrite."""
    return [keywords.get(name) for name in (*_FILES, "history")]


def catalogue_of(keywords: ReadKeywords) -> Catalogue:
    """The products, behaviour and rules that the keywords name."""
    return read_catalogue(
        keywords.get("products"), keywords.get("behaviour"), keywords.get("rules")
    )


def pick(kind: type[T], keywords: Mapping[str, Any]) -> T:
    """A `Reading` or a `Compute`, from the keywords that are its fields."""
    return kind(**{f.name: keywords[f.name] for f in fields(kind) if f.name in keywords})  # type: ignore[arg-type]


def set_up(**keywords: Unpack[ValueKeywords]) -> Simulation:
    """The simulation that the keywords describe, checked. Other keywords are ignored."""
    conventions = keywords.get("conventions", DEFAULTS["conventions"])
    scenarios = keywords.get("scenarios")
    source: object = "The scenarios"
    if not (scenarios is None or isinstance(scenarios, IndexScenarios)):
        source, scenarios = scenarios, io.read_scenarios(scenarios)
    simulation = Simulation.of(
        io.read_market(keywords.get("market")),
        conventions=conventions,
        stream=keywords.get("stream"),
        paths=keywords.get("paths"),
        seed=keywords.get("seed"),
        greeks=keywords.get("greeks"),
        extra=keywords.get("extra"),
        precision=keywords.get("precision"),
        scenarios=scenarios,
        catalogue=catalogue_of(keywords),
    )
    simulation = replace(simulation, sources=_sources(keywords))
    if scenarios is not None:
        check_scenarios(scenarios, simulation.market, simulation.convention.steps_per_year, source)
        simulation = _with_their_volatilities(simulation, scenarios)
    check_size(simulation, simulation.horizon)
    warn_of_ignored_quotes(simulation)
    if conventions == "dataset":
        warn(
            "The dataset conventions reproduce the published values with their defects: DBRU and "
            "DBSU pay no death benefit, IBSU pays a year's fund fee each month, and withdrawal "
            "shortfalls are partly paid twice. Use the standard conventions for real work."
        )
    return simulation


def _sources(keywords: Mapping[str, Any]) -> dict[str, str]:
    given = {key: item for key in _FILES if (item := keywords.get(key)) is not None}
    products = given.get("products")
    if isinstance(products, Catalogue) and products.behaviour != Behaviour():
        given.setdefault("behaviour", products.behaviour)
    if given.get("behaviour") in (TYPICAL, NONE):
        given["behaviour"] = None
    is_file = str | os.PathLike
    return {key: str(item) if isinstance(item, is_file) else "" for key, item in given.items()}


def _with_their_volatilities(simulation: Simulation, scenarios: IndexScenarios) -> Simulation:
    """Scenarios need none stated, but metamodels describe a contract by its funds' volatility."""
    market = simulation.market
    papers = not market.own_indices and market.curve.date.year == built_in.YEAR
    if papers or "volatilities" not in market.assumed or simulation.conventions != "standard":
        return simulation
    measured = np.log(scenarios.factors[:1000]).var(axis=0, ddof=1).mean(axis=0)
    market = replace(market, volatilities=np.sqrt(12 * measured).clip(max=2).tolist())
    return replace(simulation, market=market)
