"""Saving a fitted model with all that it needs, and applying it to new contracts."""

from dataclasses import asdict, dataclass, fields, replace
from functools import partial
from typing import Any, Unpack

import numpy as np
import pandas as pd

from metava._types import Bools, FilePath, Floats, Progress
from metava.compute.dispatch import Compute
from metava.engine import Engine, Simulation
from metava.errors import InputError, warn
from metava.estimators.few_paths.run import predict_on_few_paths
from metava.estimators.full import in_full
from metava.estimators.metamodel.fitting import Predicted
from metava.estimators.metamodel.guiding import Guidance
from metava.estimators.metamodel.intervals import Errors, metamodel_totals
from metava.estimators.settings import FitSettings
from metava.estimators.work import Estimation, Workload
from metava.io.inforce.chunks import Portfolio
from metava.io.inforce.products import Assumptions, Products, read_behaviour, read_products
from metava.io.inforce.rules import read_rules
from metava.io.storage.model_file import read_model, write_model
from metava.market import IndexScenarios, Market, built_in
from metava.models.inputs import some_of
from metava.models.two_fidelity.model import ProductFit, TwoFidelityModel
from metava.portfolio import modern
from metava.portfolio.catalogue import Catalogue
from metava.portfolio.products import PRODUCTS
from metava.portfolio.table import MODERN, with_modern
from metava.workflows.basis import files_of
from metava.workflows.book import Book
from metava.workflows.estimate.outdated import still_usable, upgrade
from metava.workflows.job import Job
from metava.workflows.settings import TotalKeywords, accepts_keywords
from metava.workflows.totals import Results, as_table
from metava.workflows.unstated import Needs


@dataclass
class SavedModel:
    """A fitted model, and the simulation whose values it stands for.

    Attributes:
        model: A `TwoFidelityModel`, a `Metamodel`, or None to value every contract in full.
        representatives: Their `recordID`s, as text.
        fingerprints, labels: Of the representatives, so that unchanged ones keep their labels.
        errors: Where the intervals come from, for a metamodel that has none of its own.
        from_labels: It was fitted to another engine's values, whose lapses are not known.
        guide: For the guided model, how its rough values are made.
        fitted_in: The year of the contracts' `currentDate`.
    """

    model: Any
    simulation: Simulation
    design_seed: int
    representatives: list[str]
    fingerprints: np.ndarray
    labels: Floats
    errors: Errors | None
    from_labels: bool = False
    guide: Guidance | None = None
    fitted_in: int = built_in.YEAR

    @classmethod
    def of(cls, result: Estimation, work: Workload, fit: FitSettings) -> "SavedModel":
        """What an estimate leaves behind."""
        rows = result.representatives[: 0 if result.model is None else None]
        sample, simulation, labels = work.take(rows), result.simulation, np.empty((len(rows), 0))
        if result.model is not None and not result.model.simulates:
            labels = result.values[result.model.targets_].iloc[rows].to_numpy(float)
        records = list(sample["recordID"].astype(str))
        known = records, _fingerprints(sample, simulation.catalogue), labels
        source = fit.labels is not None, result.guide
        year = next(work.chunks(1))["currentDate"].iloc[0].year
        return cls(result.model, simulation, fit.seed, *known, result.errors, *source, year)

    def save(self, path: FilePath) -> None:
        """Write the model file."""
        model = self.model
        if model is None:
            kind, state = "full", None
        elif model.simulates:
            kind, state = "two-fidelity", asdict(model)
        else:
            from metava.models.state import to_state

            kind, state = "metamodel", to_state(model)
        content = {field.name: getattr(self, field.name) for field in fields(self)} | {
            "kind": kind,
            "model": state,
            **_describe(self.simulation),
            "guide": self.guide and _describe(self.guide.simulation) | {"large": self.guide.large},
            "errors": self.errors and self.errors._asdict(),
        }
        write_model(content, path)

    @classmethod
    def load(cls, path: FilePath, catalogue: Catalogue = PRODUCTS) -> "SavedModel":
        """Read a model file, and warn of products that `catalogue` defines differently."""
        content = read_model(path)
        try:
            upgrade(content)
            simulation = _simulation(content)
            own, guide = simulation.catalogue, content["guide"]
            if changed := [name for name in own if catalogue.get(name, own[name]) != own[name]]:
                warn(
                    f"{path}: the model was fitted with other terms for {some_of(changed)}, and "
                    "its estimates are for those. Fit it again with `metava estimate`."
                )
            kind = content["kind"] if still_usable(content, simulation, path) else "full"
            content |= {
                "model": _restore(kind, content["model"]),
                "simulation": simulation,
                "guide": guide and Guidance(_simulation(guide), guide["large"]),
                "errors": content["errors"] and Errors(**content["errors"]),
            }
            return cls(*(content[field.name] for field in fields(cls)))
        except (KeyError, TypeError, ValueError) as error:
            reason = error if isinstance(error, InputError) else f"It is damaged ({error!r})."
            raise InputError(f"{path}: the model cannot be used. {reason}") from None

    def apply(self, book: Book, compute: Compute) -> tuple[pd.DataFrame, pd.DataFrame, dict]:
        """A portfolio's estimates, their totals, and facts for the summary."""
        contracts, model = book.contracts, self.model
        work = Workload(Engine(self.simulation), contracts, compute, book.groups)
        if model is None:
            result = in_full(work, "no model was fitted")
            values, totals, outside = result.values, result.totals, np.zeros(len(contracts), bool)
        elif model.simulates:
            values, totals, outside = predict_on_few_paths(
                work, model, self.representatives, self.design_seed
            )
        else:
            values, totals, outside = self._apply_metamodel(work)
        if outside.any():
            valued = model.simulates
            unseen = set(contracts["productType"].unique()) - set(model.products_)
            warn(
                f"Contracts outside what the model was fitted on: {outside.sum():,}, starting with "
                f"recordID {', '.join(contracts['recordID'][outside].head(5).astype(str))}. "
                + (f"It has seen no {some_of(unseen)}. " if unseen else "")
                + ("They were valued in full." if valued else "Their estimates may be far off.")
            )
        counts = {"contracts": len(contracts), "outside": int(outside.sum())}
        return values, totals, counts | {"lapses": None if self.from_labels else book.lapses}

    def predict(self, model_input: pd.DataFrame, params: Any = None) -> pd.DataFrame:
        """MLflow's entry point."""
        book = Book(model_input, self.simulation, needs=self.needs)
        values, totals, facts = self.apply(book, Compute())
        return book.results(values, totals, **facts).table()

    @property
    def needs(self) -> Needs:
        """The basis is the model's own, so only the contracts' dates can be at odds with it."""
        return Needs(fitted=True, fitted_in=self.fitted_in)

    def _apply_metamodel(self, work: Workload) -> tuple[pd.DataFrame, pd.DataFrame, Bools]:
        contracts = work.contracts
        rows = np.flatnonzero(contracts["recordID"].astype(str).isin(self.representatives))
        prints = _fingerprints(contracts.iloc[rows], self.simulation.catalogue)
        if self.guide:
            contracts = self.guide.add_to(contracts, work.compute)
        places = pd.Index(self.fingerprints).get_indexer(prints)
        known, labels = rows[places >= 0], self.labels[places[places >= 0]]
        predicted = Predicted.by(self.model, contracts, self.simulation, known, labels)
        totals = metamodel_totals(predicted, work, self.errors)
        return predicted.table(), totals, self.model.outside(contracts)


@as_table
@partial(accepts_keywords, basis_keys=["columns"])
def predict(
    model: FilePath,
    portfolio: Portfolio,
    *,
    output: FilePath | None = None,
    skip_invalid: bool = False,
    threads: int | None = None,
    progress: Progress | None = None,
    **keywords: Unpack[TotalKeywords],
) -> Results:
    """Estimate other contracts with a saved model, in the market that it was fitted in.

    Returns what `metava.estimate` does, and warns of contracts outside what the model was fitted
    on. Except with a copula, a contract's estimate hardly depends on the other contracts. With
    `auto` it gives every column, whatever the `targets` were. If the estimate was made in full, so
    is this.

    Args:
        model: The file that `metava.estimate` wrote as `save_model`.
        output: A file for the table.
        skip_invalid: Leave out bad rows, and write them beside `output`.
        **keywords: Those of `metava.read_portfolio`, and `by` as in `metava.value`. `products`,
            `behaviour` and `rules` are not needed, and are refused if they differ from the model's.
            A `basis` file gives only its `columns`.

    Examples:
        >>> import metava
        >>> _ = metava.estimate("data/inforce.csv", labels="data/labels.csv", save_model="m.metava")
        >>> others = metava.generate(contracts=19, seed=2)
        >>> scores = metava.score(metava.value(others), metava.predict("m.metava", others))
        >>> scores.loc[["fmv", "delta1"], "r2"].round(2).to_dict()
        {'fmv': 1.0, 'delta1': 1.0}
    """
    computing = {"threads": threads, "progress": progress}
    job = Job(portfolio, {**keywords, **computing}, output, skip_invalid, [model])
    saved = SavedModel.load(model)
    fitted = saved.simulation.catalogue
    _refuse_other_terms(model, fitted, keywords.get("products"), keywords.get("behaviour"))
    if (rules := keywords.get("rules")) is not None and read_rules(rules, fitted) != fitted.rules:
        raise InputError(
            f"{model}: the model was fitted with other rules than --rules gives. Leave out --rules "
            "to use the model's own, or fit it again with `metava estimate`."
        )
    sources = {"model": str(model), **saved.simulation.sources}
    book = job.read(replace(saved.simulation, sources=sources), needs=saved.needs)
    values, totals, facts = saved.apply(book, job.compute)
    job.write([values])
    return book.results(values, totals, **facts)


def _refuse_other_terms(
    model: FilePath, fitted: Catalogue, products: Products, behaviour: Assumptions
) -> None:
    cure = "or fit it again with `metava estimate`."
    if products is not None:
        given = products if isinstance(products, Catalogue) else read_products(products)
        if changed := [name for name in given if given[name] != fitted.get(name)]:
            raise InputError(
                f"{model}: the model was fitted without {some_of(changed)}, or with other terms "
                f"than --products gives. Leave out --products to use the model's own, {cure}"
            )
    if behaviour is not None and read_behaviour(behaviour) != fitted.behaviour:
        raise InputError(
            f"{model}: the model was fitted with other assumptions than --behaviour "
            f"gives. Leave out --behaviour to use the model's own, {cure}"
        )


def _load_pyfunc(path: str) -> SavedModel:
    """MLflow calls this. Logged models name this module, so it must never move."""
    return SavedModel.load(path)


def _describe(simulation: Simulation) -> dict[str, Any]:
    return {
        "simulation": {name: getattr(simulation, name) for name in simulation.settings()},
        "market": simulation.market.to_dict(),
        "catalogue": simulation.catalogue.to_dict(),
        "scenarios": simulation.scenarios and asdict(simulation.scenarios),
        "files": files_of(simulation),
    }


def _simulation(described: dict[str, Any]) -> Simulation:
    return Simulation(
        Market.from_dict(described["market"]),
        **described["simulation"],
        scenarios=described["scenarios"] and IndexScenarios(**described["scenarios"]),
        catalogue=Catalogue.from_dict(described["catalogue"]),
        sources=described.get("files", {}),
    )


def _restore(kind: str, state: Any) -> Any:
    if kind == "full":
        return None
    if kind == "two-fidelity":
        state["products"] = {name: ProductFit(**fit) for name, fit in state["products"].items()}
        return TwoFidelityModel(**state)
    if kind == "metamodel":
        from metava.models.state import from_state

        return from_state(state)
    raise InputError(f"This metava knows no model of the kind {kind!r}. Upgrade metava.")


def _fingerprints(contracts: pd.DataFrame, catalogue: Catalogue) -> np.ndarray:
    """A contract's is the same whether or not others brought the `MODERN` columns."""
    table = with_modern(contracts).assign(recordID=contracts["recordID"].astype(str))
    whole, level, classic = (
        pd.util.hash_pandas_object(table.drop(columns=unused), index=False).to_numpy()
        for unused in ([], ["emptyRate"], MODERN)  # Models before format 6 had no emptyRate.
    )
    product = catalogue.of(table["productType"])
    needs = modern.needed(product, table["birthDate2"].to_numpy())
    return np.select([product.has_empty_rates, needs], [whole, level], classic)
