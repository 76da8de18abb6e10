"""A lifetime benefit without a withdrawalAge is worth the mean over its start ages."""

import numpy as np
import pandas as pd
import pytest

import metava
from metava.engine import Engine, Simulation
from metava.io.inforce.products import read_catalogue
from tests.engine import plain
from tests.engine.random_books import (
    Book,
    random_book,
    random_world,
    scenarios_of,
    toml,
    write_market,
)

pytestmark = [
    pytest.mark.filterwarnings("ignore::metava.MetavaWarning"),
    pytest.mark.usefixtures("in_double"),
]

FILES = {"products": "products.toml", "behaviour": "behaviour.toml", "market": "market.toml"}
NEVER = 120
LIVING = {"kind": "lifetime", "fee": 0.012, "fee_on": "base", "roll_up": 0.05, "ratchet": True}
LIVING |= {"rates": [[55, 0.04, 0.03], [65, 0.055, 0.04]]}
STARTS = {"start_ages": [60, 65, 70, 75], "start_shares": [0.1, 0.3, 0.35, 0.15]}
ALL_START = {"start_ages": [62, 66], "start_shares": [0.98, 0.02]}
SHARES = {
    ("X", 58): {60: 0.1, 65: 0.3, 70: 0.35, 75: 0.15, np.inf: 0.1},
    ("X", 65): {65: 3 / 9, 70: 3.5 / 9, 75: 1.5 / 9, np.inf: 1 / 9},
    ("X", 76): {np.inf: 1},
    ("Y", 58): {62: 0.98, 66: 0.02},
    ("Y", 67): {67: 1},
}
"""By product, and by the age on the next anniversary."""


@pytest.fixture
def book():
    lapse = {"rates": [0.05], "while_withdrawing": 0.3}
    behaviour = {"withdrawals": STARTS | {"products": {"Y": ALL_START}}, "lapse": lapse}
    row = {"gender": "M", "issueDate": "2020-09-15", "currentDate": "2026-06-30", "baseFee": 0.01}
    row |= {"survivorShip": 1, "gbAmt": 1e5, "FundValue1": 9e4, "FundFee1": 0.005}
    rows = [
        row | {"recordID": f"{name}{age}", "productType": name, "birthDate": f"{2026 - age}-08-01"}
        for name, age in SHARES
    ]
    products = {name: {"living": LIVING} for name in "XY"}
    book = Book(toml({"version": 1, "products": products}), toml({"version": 1} | behaviour), rows)
    book.write()
    write_market(random_world(0), book.today)
    return book


def parts_of(book):
    """A contract for each start age, and the weights that give each mix from them."""
    parts = pd.DataFrame(
        row | {"mix": number, "withdrawalAge": min(age, NEVER), "share": share}
        for number, row in enumerate(book.rows)
        for age, share in plain.start_shares(book.documents()[1], row).items()
    )
    weights = (pd.get_dummies(parts.pop("mix")).T * parts.pop("share")).to_numpy(float)
    return parts.assign(recordID=parts.index), weights


def test_the_twin_drops_the_ages_that_have_passed(book):
    for row, shares in zip(book.rows, SHARES.values(), strict=True):
        assert plain.start_shares(book.documents()[1], row) == pytest.approx(shares)


@pytest.mark.parametrize(("paths", "greeks"), [(10, "bump"), (37, "pathwise"), (97, "none")])
def test_on_paths_that_are_all_alike_a_mix_is_exact(book, paths, greeks):
    """No noise then hides a wrong weight, as long as a tile has a path for each age."""
    world, (parts, weights) = random_world(0), parts_of(book)
    for path in world.factors[:2]:
        alike = scenarios_of(world._replace(factors=np.array([path] * paths)))
        mix, each = (
            metava.value(table, **FILES, scenarios=alike, greeks=greeks).filter(regex="fmv$|^[dlr]")
            for table in ("inforce.csv", parts)
        )
        np.testing.assert_allclose(mix.iloc[:, 1:], weights @ each.iloc[:, 1:], 1e-9, 1e-6)


def test_every_age_meets_every_lane_equally(book):
    """Or the error would stop falling as Sobol points are added. Here all the tiles are alike."""
    world, (parts, weights) = random_world(0, paths=32), parts_of(book)
    tiles = scenarios_of(world._replace(factors=np.tile(world.factors, (32, 1, 1))))
    mix, each = (
        metava.value(table, **FILES, scenarios=tiles, greeks="none")["fmv"]
        for table in ("inforce.csv", parts)
    )
    np.testing.assert_allclose(mix, weights @ each, 1e-9)


@pytest.mark.parametrize("seed", [1, 2])
def test_the_mixes_of_random_books_are_the_twins(seed):
    """With their cash flows, on one path many times over."""
    book, world = random_book(seed, each=2, built_in=False), random_world(seed, paths=1)
    waiting = [row for row in book.rows if "withdrawalAge" in row and "withdrawing" not in row]
    book = book._replace(rows=[row | {"withdrawalAge": None} for row in waiting])
    book.write()
    write_market(world, book.today)
    settings = FILES | {"scenarios": scenarios_of(world._replace(factors=world.factors[[0] * 13]))}
    values = metava.value("inforce.csv", **settings, greeks="none")
    for number, row in enumerate(book.rows):
        shares = plain.start_shares(book.documents()[1], row)
        starts = [row | {"withdrawalAge": age} for age in shares]
        each = [plain.project(*book.documents(), start, world, steps=True) for start in starts]
        fmv = np.average([one.fmv for one in each], weights=[*shares.values()])
        assert values["fmv"][number] == pytest.approx(fmv, abs=1e-6 * row["gbAmt"])
        steps = metava.cashflows("inforce.csv", row["recordID"], **settings)
        assert steps["present_value"].sum() == pytest.approx(fmv, abs=1e-6 * row["gbAmt"])
        for name in ("account", "withdrawal", "rider_fees", "in_force", "deaths", "lapses"):
            mean = np.average([one.steps[name][:, 0] for one in each], 0, [*shares.values()])
            np.testing.assert_allclose(steps[name][: len(mean)], mean, 1e-8, 1e-6, True, name)


def test_on_simulated_paths_a_mix_is_within_its_error(book):
    parts, weights = parts_of(book)
    mix, each = (metava.value(table, **FILES, paths=2051) for table in ("inforce.csv", parts))
    assert (abs(mix["fmv"] - weights @ each["fmv"]) < 3 * mix["fmv_se"]).all()
    assert (mix["fmv_se"] < 0.005 * 1e5).all()
    found, weighted = metava.totals(mix), parts.assign(survivorShip=weights.sum(axis=0))
    expected = metava.totals(metava.value(weighted, **FILES, paths=2051))
    assert (abs(found["value"] - expected["value"]) <= 3 * found["se"]).all()


@pytest.mark.parametrize("paths", [2, 3, 7])
def test_with_fewer_paths_than_ages_a_mix_is_right_on_average(book, paths):
    """Each contract has a draw of its own."""
    world, book = random_world(0), book._replace(rows=book.rows[:1])
    settings = FILES | {
        "scenarios": scenarios_of(world._replace(factors=world.factors[[0] * paths]))
    }
    parts, weights = parts_of(book)
    copies = pd.DataFrame(book.rows * 1000).assign(recordID=range(1000))
    mix, each = (metava.value(table, **settings, greeks="none")["fmv"] for table in (copies, parts))
    assert abs(mix.mean() - (weights @ each).item()) < 3 * mix.sem()


def test_each_path_has_the_whole_mix_in_a_study_of_risk(book):
    parts, weights = parts_of(book)
    catalogue = read_catalogue("products.toml", "behaviour.toml")
    engine = Engine(Simulation.of(metava.read_market("market.toml"), catalogue=catalogue, paths=3))
    mix, each = (
        engine.path_values(metava.read_portfolio(table, products=catalogue))
        for table in ("inforce.csv", parts.assign(survivorShip=weights.sum(axis=0)))
    )
    np.testing.assert_allclose(mix, each)
