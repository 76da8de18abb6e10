"""A data set that brings its own true values, so that metava's engine has no part in it."""

import warnings
from dataclasses import replace

import pandas as pd

from metava.engine import Simulation
from metava.errors import InputError, warn
from metava.io.inforce.chunks import read_chunks, unknown_products
from metava.io.inforce.column_map import proper_name, read_column_map
from metava.io.inforce.labels import read_targets
from metava.io.inforce.rules import Rules
from metava.io.tables.header import bare_key
from metava.models import make_model
from metava.models.inputs import some_of
from metava.portfolio.catalogue import Catalogue
from metava.portfolio.products import UNDEFINED
from metava.reports.benchmark.standings import SIMULATING
from metava.workflows.benchmark.entries import Entries
from metava.workflows.benchmark.experiment import Experiment, label_of
from metava.workflows.settings import set_up

MAX_UNKNOWN = 1000
_FOR_THE_ENGINE = ["stream", "paths", "seed", "greeks", "extra", "scenarios", "precision"]


def read_dataset(
    experiment: Experiment, entries: Entries, rules: Rules
) -> tuple[Simulation, pd.DataFrame, pd.DataFrame]:
    """What the models may know of the market and products; the contracts; and their targets."""
    if rivals := [n for n in map(label_of, experiment.models) if entries.track(n) == SIMULATING]:
        raise InputError(
            f"models has {', '.join(rivals)}, which would simulate every contract in metava's "
            "engine and be scored against another's values. With truth, list only models that see "
            "labels alone, such as structural, interactions and kriging."
        )
    given = {key: item for key, item in vars(experiment.simulation).items() if item is not None}
    if unused := [
        f"simulation.{key}" for key in _FOR_THE_ENGINE if given.pop(key, None) is not None
    ]:
        warn(f"Not used, as the true values come from a file: {', '.join(unused)}.")
    simulation, source = set_up(**given, rules=rules), experiment.portfolio
    assert source.file is not None
    with warnings.catch_warnings(action="ignore"):  # The full reading gives them.
        unknown = unknown_products(source.file, source.reading, simulation.catalogue)
    if unknown:
        catalogue = _with_names(simulation.catalogue, unknown, entries, source.file)
        simulation = replace(simulation, catalogue=catalogue)
    # With no market, the ages and funds that the engine would refuse are let through.
    chunks = read_chunks(source.file, source.reading, catalogue=simulation.catalogue, rows=None)
    contracts = chunks.whole()
    return simulation, contracts, _true_values(experiment, contracts, simulation.catalogue)


def _with_names(known: Catalogue, names: list[str], entries: Entries, file: object) -> Catalogue:
    """To a model that reads no terms a product is only a name, so any terms will do."""
    problem = f"{file}: the terms of the product {some_of(names)} are not known"
    cure = "Define them in simulation.products, or map their codes in portfolio.columns"
    if len(names) > MAX_UNKNOWN:
        raise InputError(f"{problem}. Check that productType is the right column. {cure}.")
    if needy := [name for name, e in entries.models.items() if make_model(e.given).reads_market]:
        raise InputError(
            f"{problem}, and are needed by {', '.join(needy)}. {cure}, or leave out those models."
        )
    warn(f"{problem}, so the models see only each one's name and its contracts' columns.")
    return Catalogue({**known, **dict.fromkeys(names, UNDEFINED)}, known.behaviour, known.rules)


def _true_values(
    experiment: Experiment, contracts: pd.DataFrame, catalogue: Catalogue
) -> pd.DataFrame:
    mapped = read_column_map(experiment.portfolio.columns, catalogue).columns
    ids = [theirs for theirs, ours in mapped.items() if proper_name(bare_key(ours)) == "recordID"]
    labels = read_targets(experiment.truth, experiment.targets, ids)
    file, book = labels.attrs["source"], contracts.attrs["source"]
    wanted, held = (pd.Index(table["recordID"].astype(str)) for table in (contracts, labels))
    problems = []
    if len(missing := wanted[~wanted.isin(held)]):
        problems.append(
            f"it has no row for {len(missing):,} of the contracts in {book}, the first being "
            f"recordID {missing[0]}"
        )
    if len(extra := held[~held.isin(wanted)]):
        problems.append(
            f"it has {len(extra):,} recordID{'s' * (len(extra) > 1)} that {book} lacks, the first "
            f"being {extra[0]}"
        )
    if problems:
        raise InputError(
            f"{file}: {'; and '.join(problems)}. Give both files the same contracts, with their "
            "identifiers written alike."
        )
    return labels[list(experiment.targets)].iloc[held.get_indexer(wanted)].reset_index(drop=True)
