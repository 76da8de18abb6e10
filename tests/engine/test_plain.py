"""The slow twin itself, against a book valued elsewhere; and the random books that it is given."""

import csv
import tomllib
from collections import defaultdict

import numpy as np
import pandas as pd
import pytest

import metava
from metava.market import Market
from tests.engine import fair_fees, plain
from tests.engine.contracts import basis_for, random_contracts
from tests.engine.random_books import random_book, random_world, scenarios_of, write_market

pytestmark = pytest.mark.usefixtures("in_double")

PARTS = ["death_benefit", "living_benefit", "risk_charge"]


def read_book(own):
    """The products, behaviour, contracts and world of a worked book."""
    folder = own.parent / "book"

    def rows(name, folder=folder):
        return list(csv.DictReader((folder / name).read_text().splitlines()))

    def by_sex(name):
        columns = {"F": "female", "M": "male"}
        return {s: {int(r["age"]): float(r[c]) for r in rows(name)} for s, c in columns.items()}

    products, behaviour, market = (
        tomllib.loads(file.read_text())
        for file in (own / "products.toml", own / "behaviour.toml", folder / "market.toml")
    )
    files = [folder / "scenarios" / row["indexFile"] for row in rows("scenarios/indexMap.csv")]
    forwards = [float(row["base"]) for row in rows("scenarios/ForwardCurve.csv")]
    world = plain.World(
        np.stack([np.loadtxt(file, delimiter=",")[:, 1:] for file in files], axis=2),
        np.exp(-np.cumsum(forwards) / 12),
        np.array(market["fund_map"]["weights"]),
        by_sex("mortality.csv"),
        by_sex("improvement.csv"),
        market["mortality"]["base_year"],
    )
    return products, behaviour, rows("inforce.csv", own), world


@pytest.mark.parametrize(("folder", "count"), [("book", 36), ("riders", 30)])
def test_the_worked_books(folder, count, data):
    products, behaviour, rows, world = read_book(data / folder)
    right = pd.read_csv(data / folder / "values.csv", index_col="recordID")
    assert len(rows) == count
    for row in rows:
        found = plain.project(products, behaviour, row, world)
        deltas = plain.deltas(products, behaviour, row, world)
        expected = right.loc[row["recordID"], [*PARTS, "fmv", "delta1", "delta2"]].tolist()
        assert [*found.parts.mean(axis=1), found.fmv, *deltas] == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("name", fair_fees.CASES)
def test_the_fair_fees(name, request):
    case = fair_fees.CASES[name]
    q = fair_fees.death_rates(case, request)
    book, world = case.book(), case.world(q, paths=16_384)
    cheap, dear = (plain.project(*book.documents(), row, world).fmv for row in book.rows)
    assert cheap > 0 > dear


@pytest.mark.filterwarnings("ignore::metava.MetavaWarning")
@pytest.mark.parametrize("empty", [False, True])
def test_the_built_in_products(empty):
    market, contracts = Market(), random_contracts(int(empty))
    if empty:
        contracts[contracts.filter(like="FundValue").columns] = 0.0
    tables = {"F": market.female, "M": market.male}
    q = {sex: dict(enumerate(table.q, table.first_age)) for sex, table in tables.items()}
    world = random_world(0, indices=5)._replace(fund_map=np.array(market.fund_map), q=q)
    world = world._replace(factors=world.factors[:2] ** 0.5)
    basis = basis_for(contracts)
    values = metava.value(contracts, **basis, scenarios=scenarios_of(world), greeks="none")
    found = [plain.project({}, {}, row, world) for row in contracts.to_dict("records")]
    parts = np.array([each.parts.mean(axis=1) for each in found])
    assert parts == pytest.approx(values[PARTS].to_numpy(), rel=1e-9, abs=1e-6)


def test_the_account_and_the_number_in_force_roll_forward():
    book, world = random_book(1, each=1), random_world(1)
    for row in book.rows:
        step = plain.project(*book.documents(), row, world, steps=True).steps
        opening = np.full((1, 5), sum(row[f"FundValue{fund}"] for fund in (1, 2, 3)))
        out = step["fund_fees"] + step["base_fee"] + step["rider_fees"] + step["from_account"]
        closing = np.vstack([opening, step["account"][:-1]]) + step["growth"] + step["top_up"] - out
        np.testing.assert_allclose(closing, step["account"], rtol=1e-12, atol=1e-6)
        left = row["survivorShip"] - np.cumsum(
            step["deaths"] + step["lapses"] + step["exercises"], 0
        )
        np.testing.assert_allclose(left, step["in_force"], atol=1e-12)
        assert "matDate" in row or not step["in_force"][-1].any()


@pytest.mark.parametrize("seed", [0, 1, 3])
def test_the_markets_survivors_are_the_twins(seed):
    world = random_world(seed)
    write_market(world)
    market, born = metava.read_market("market.toml"), pd.Timestamp("1961-10-05").date()
    today = born + pd.Timedelta(days=365.25 * 44)
    for gender, sex in enumerate("FM"):
        alive = market.survivors(gender, born.year)[44:]
        expected = plain.survival(world, sex, born, today, 12 * (len(alive) - 1))[::12]
        assert alive / alive[0] == pytest.approx(expected, rel=1e-12)


def test_a_few_random_books_use_every_key_and_column():
    used = defaultdict(set)
    for seed in range(10):
        book = random_book(seed)
        for product in book.documents()[0]["products"].values():
            used[product.get("living", {}).get("kind")] |= {*product.get("living", {})}
            used["death"] |= {*product.get("death", {})}
        used["columns"] |= {name for row in book.rows for name in row if "Fund" not in name}
    common = {"fee", "fee_on", "fees_a_year", "roll_up", "ratchet", "until_age", "cap"}
    common |= {"roll_up_years", "ratchets_a_year", "on_withdrawal"}
    living = common | {"kind", "bonus", "bonus_years", "bonus_restart_age"}
    withdraws = living | {"withdrawals_a_year", "ratchet_after_withdrawal"}
    assert used["death"] == common | {"ends_when_empty", "shares_base"}
    assert used["lifetime"] == withdraws | {"rates"}
    assert used["withdrawal"] == withdraws - {"on_withdrawal"} | {"deferral_years"}
    assert used["maturity"] == living
    assert used["accumulation"] == living | {"renews_until_age"}
    exercise = {"waiting_years", "no_lapse_guarantee"}
    assert used["income"] == living | exercise | {"annuity_rates", "annuity_interest"}
    assert len(used["columns"]) == 24


def test_a_child_is_valued_for_life_and_changes_no_other_value(data):
    book = pd.read_csv(data / "cases" / "child-for-life" / "inforce.csv")
    both, adult = (metava.value(table, paths=64) for table in (book, book.head(1)))
    pd.testing.assert_frame_equal(both.head(1), adult, check_exact=True)
    # Hardly anyone is left to tell a term of 100 years from life.
    termed = metava.value(book.assign(matDate=["2024-06-01", "2108-06-01"]), paths=64)
    assert both["risk_charge"][1] == pytest.approx(termed["risk_charge"][1], rel=0.01)


@pytest.mark.filterwarnings("ignore::metava.MetavaWarning")
@pytest.mark.parametrize(("born", "product"), [("2007-01-01", "DBRP"), ("2008-06-01", "DBRU")])
def test_a_childs_value_is_the_twins(data, born, product):
    child = pd.read_csv(data / "cases" / "child-for-life" / "inforce.csv").tail(1)
    child, market = child.assign(birthDate=born, productType=product), Market()
    steps = np.arange(1, 1401)
    factors = np.exp(np.random.default_rng(0).normal(0.002, 0.03, (3, len(steps), 5)))
    q = {"F": dict(enumerate(market.female.q, market.female.first_age))}
    world = plain.World(factors, np.exp(-0.03 * steps / 12), np.array(market.fund_map[:1]), q)
    values = metava.value(child, scenarios=scenarios_of(world), greeks="none")
    expected = plain.project({}, {}, child.iloc[0].to_dict(), world).parts.mean(axis=1)
    assert values[PARTS].to_numpy()[0] == pytest.approx(expected, rel=1e-9, abs=1e-6)
