"""Products and behaviour from files: against the worked book and the slow twin."""

import numpy as np
import pandas as pd
import pytest

import metava
from tests.engine import plain
from tests.engine.random_books import SLOPES, random_book, random_world, scenarios_of, write_market

pytestmark = pytest.mark.filterwarnings("ignore::metava.MetavaWarning")

PARTS = ["death_benefit", "living_benefit", "risk_charge"]
DELTAS = ["delta1", "delta2"]
FILES = {"products": "products.toml", "behaviour": "behaviour.toml", "market": "market.toml"}


def assert_close(values, expected, contracts, share):
    """To within that share of each contract's account and base. A failure lists the gaps."""
    assert list(values["recordID"]) == list(contracts["recordID"])
    size = contracts.filter(like="FundValue").sum(axis=1) + contracts["gbAmt"]
    gaps = (values[expected.columns] - expected).set_index(values["recordID"])
    right = (gaps.abs().to_numpy() <= share * size.to_numpy()[:, None]).all(axis=1)
    assert right.all(), f"found less expected:\n{gaps[~right].to_string()}"


def value_both_ways(book, world, greeks):
    """The package's values, and a function that tabulates what the twin makes of each contract."""
    book.write()
    write_market(world)
    values = metava.value("inforce.csv", **FILES, scenarios=scenarios_of(world), greeks=greeks)

    def twin(function, *more):
        return [function(*book.documents(), row, world, *more) for row in book.rows]

    return values, twin


@pytest.mark.parametrize("greeks", ["none", "pathwise", "bump"])
def test_the_worked_book(data, greeks):
    book = data / "book"
    files = {name: book / file for name, file in FILES.items()}
    values = metava.value(
        book / "inforce.csv", **files, scenarios=book / "scenarios", greeks=greeks
    )
    expected = pd.read_csv(book / "values.csv")[["fmv", *PARTS, *DELTAS * (greeks == "bump")]]
    assert_close(values, expected, pd.read_csv(book / "inforce.csv"), 1e-6)


@pytest.mark.parametrize("seed", range(7))
def test_the_parts_of_random_books(seed):
    book, world = random_book(seed, each=2), random_world(seed, paths=(5, 37)[seed % 2])
    values, twin = value_both_ways(book, world, ("none", "pathwise", "bump")[seed % 3])
    rows = [[*found.parts.mean(axis=1), found.fmv] for found in twin(plain.project)]
    expected = pd.DataFrame(rows, columns=[*PARTS, "fmv"])
    assert_close(values, expected, pd.DataFrame(book.rows), 1e-6)


@pytest.mark.parametrize("seed", [8, 9])
def test_the_bumped_greeks_of_random_books(seed):
    book, world = random_book(seed, each=1, built_in=seed == 8), random_world(seed)
    values, twin = value_both_ways(book, world, "bump")
    contracts = pd.DataFrame(book.rows)
    assert_close(values, pd.DataFrame(twin(plain.deltas), columns=DELTAS), contracts, 1e-6)
    name = ("rho5y", "rho30y")[seed % 2]
    assert_close(values, pd.DataFrame({name: twin(plain.rho, SLOPES[name])}), contracts, 1e-8)


def test_a_contract_does_not_depend_on_the_others():
    book, world = random_book(10), random_world(10, paths=33)
    whole, _ = value_both_ways(book, world, "pathwise")
    some, _ = value_both_ways(book._replace(rows=book.rows[::-3]), world, "pathwise")
    np.testing.assert_array_equal(some.iloc[:, 1:], whole.iloc[::-3, 1:])
