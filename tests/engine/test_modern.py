"""Products and behaviour from files: against the worked book and the slow twin."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import metava
from metava.engine import Engine, Simulation
from metava.io.inforce.products import read_catalogue
from tests.conftest import slow
from tests.engine import plain
from tests.engine.contracts import one_contract
from tests.engine.random_books import (
    FORWARDS,
    SLOPES,
    Book,
    random_book,
    random_world,
    scenarios_of,
    write_market,
)

pytestmark = [
    pytest.mark.filterwarnings("ignore::metava.MetavaWarning"),
    pytest.mark.usefixtures("in_double"),
]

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


def files_in(folder):
    """A worked book's. They all have one market."""
    files = {name: folder / file for name, file in FILES.items()}
    return files | {"market": folder.parent / "book" / "market.toml"}


def value_both_ways(book, world, greeks):
    """The package's values, and a function that tabulates what the twin makes of each contract."""
    book.write()
    write_market(world, book.today)
    values = metava.value("inforce.csv", **FILES, scenarios=scenarios_of(world), greeks=greeks)

    def twin(function, *more):
        return [function(*book.documents(), row, world, *more) for row in book.rows]

    return values, twin


@pytest.mark.parametrize("greeks", ["none", "pathwise", "bump"])
@pytest.mark.parametrize("folder", ["book", "riders"])
def test_the_worked_books(data, folder, greeks):
    book, scenarios = data / folder, data / "book" / "scenarios"
    values = metava.value(
        book / "inforce.csv", **files_in(book), scenarios=scenarios, greeks=greeks
    )
    expected = pd.read_csv(book / "values.csv")[["fmv", *PARTS, *DELTAS * (greeks == "bump")]]
    assert_close(values, expected, pd.read_csv(book / "inforce.csv"), 1e-6)


@pytest.mark.parametrize("seed", [0, 1, 2, *slow(3, 4, 5, 6)])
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


def test_random_books_under_hull_white():
    """The twin takes the engine's paths, and prices each annuity by the textbook's formula."""
    book = random_book(13, products=9, each=1, built_in=False)
    rows = book.rows + random_book(13, products=0).rows[-4:]
    # One that ends within a year would have paths of its own.
    book = book._replace(rows=[row for row in rows if row.get("matDate", "life") > "2028"])
    world = random_world(13)._replace(rates=plain.Rates(0.06, 0.012, None, None))
    book.write()
    write_market(world, book.today)
    catalogue = read_catalogue("products.toml", "behaviour.toml")
    simulation = Simulation.of(metava.read_market("market.toml"), catalogue=catalogue, paths=5)
    engine = Engine(simulation)
    contracts, tiles = engine.prepare(metava.read_portfolio("inforce.csv", products=catalogue))
    rows = np.moveaxis(tiles.growth, 3, 1)[tiles.live > 0]
    factor, deflator = (
        rows[:, contracts.terms[n][0], 1:] for n in ("rate_factor_row", "rates_row")
    )
    world = world._replace(
        factors=(rows[:, :2, 1:] / rows[:, :2, :-1]).swapaxes(1, 2),
        discount=np.exp(-np.cumsum(FORWARDS[: tiles.steps]) / 12),
        rates=world.rates._replace(factor=factor, deflator=deflator),
    )
    values = metava.value("inforce.csv", **FILES, paths=5, greeks="bump")
    table, twins = pd.DataFrame(book.rows), [(*book.documents(), row, world) for row in book.rows]
    found = [[*plain.project(*each).parts.mean(axis=1), *plain.deltas(*each)] for each in twins]
    assert_close(values, pd.DataFrame(found, columns=PARTS + DELTAS), table, 1e-6)
    found = [plain.rho(*each, SLOPES["rho30y"][: tiles.steps]) for each in twins]
    assert_close(values, pd.DataFrame({"rho30y": found}), table, 1e-8)


def test_an_empty_lifetime_benefit_takes_its_shortcut(data):
    """Otherwise it is only slower, which no other test would see."""
    files = files_in(data / "riders")
    catalogue = read_catalogue(files["products"], files["behaviour"])
    table = metava.read_portfolio(data / "riders" / "inforce.csv", products=catalogue)
    contracts = Engine(
        Simulation.of(metava.read_market(files["market"]), catalogue=catalogue)
    ).encode(table)
    assert {*table["productType"][contracts.own["becomes_annuity"]]} == {"TWOTIER", "HIGHEST"}


def test_a_contract_does_not_depend_on_the_others():
    book, world = random_book(10), random_world(10, paths=33)
    whole, _ = value_both_ways(book, world, "pathwise")
    some, _ = value_both_ways(book._replace(rows=book.rows[::-3]), world, "pathwise")
    np.testing.assert_array_equal(some.iloc[:, 1:], whole.iloc[::-3, 1:])


LIFETIME = """
version = 1
[products.FLAT.living]
kind = "lifetime"
fee = 0.01
fee_on = "base"
rates = [[0, 0.09]]
withdrawals_a_year = 4
[products.FLAT.death]
fee = 0.002
"""


def test_without_jumps_the_default_greeks_are_exact_slopes():
    """Also past the step where all the accounts are empty, and the engine takes a shortcut."""
    world, book = random_world(4), random_book(4, products=1, each=6, built_in=False)
    rows = [
        row | {"productType": "FLAT", "withdrawalAmount": 0.12 * row["gbAmt"], "rollUpRate": 0}
        | {"wbWithdrawalRate": 0.12, "emptyRate": None, "withdrawing": "yes"}
        for row in book.rows
    ]  # fmt: skip
    rows = [{"deathBase": row["gbAmt"]} | row for row in rows]
    values, twin = value_both_ways(Book(LIFETIME, "version = 1", rows), world, "pathwise")
    accounts = [found.steps["account"] for found in twin(plain.project, 1.0, True)]
    assert sum(account[0].all() and not account[-24:].any() for account in accounts) > 1
    expected = pd.DataFrame(twin(plain.deltas, 1e-7), columns=DELTAS)
    assert_close(values, expected, pd.DataFrame(rows), 1e-6)
    expected = pd.DataFrame({name: twin(plain.rho, slope, 1e-3) for name, slope in SLOPES.items()})
    assert_close(values, expected, pd.DataFrame(rows), 1e-9)


def test_the_default_greeks_follow_the_jumps(data):
    files = files_in(data / "book")
    book = pd.read_csv(data / "book" / "inforce.csv").iloc[::3]
    default, bumped = (
        metava.value(book, **files, paths=4099, greeks=greeks) for greeks in ("pathwise", "bump")
    )
    np.testing.assert_array_equal(default["fmv"], bumped["fmv"])
    for kind in ("delta", "rho"):
        found, expected = (values.filter(like=kind).to_numpy() for values in (default, bumped))
        assert np.abs(found - expected).mean() < 0.04 * np.abs(expected).mean()


def test_the_default_greeks_follow_the_riders_jumps(data):
    """Each contract has one: exercise, a start on an empty account, a lower rate or a restart."""
    book = pd.read_csv(data / "riders" / "inforce.csv", index_col="recordID")
    book = book.loc[["INCOME-3", "TWOTIER-2", "TWOTIER-6", "HIGHEST-6", "HIGHEST-5"]].reset_index()
    default, bumped = (
        metava.value(book, **files_in(data / "riders"), paths=16384, greeks=greeks)
        for greeks in ("pathwise", "bump")
    )
    for kind in ("delta", "rho"):
        found, expected = (values.filter(like=kind).sum(axis=1) for values in (default, bumped))
        np.testing.assert_allclose(found, expected, rtol=0.02)


def test_the_default_delta_follows_a_pro_rata_base_down_to_nothing():
    """The last withdrawal empties the base too, and lapses must not see its moneyness jump."""
    living = 'kind = "lifetime"\nrates = [[55, 0.05]]\nfee = 0.01\non_withdrawal = "pro-rata"'
    Path("p.toml").write_text(f'version = 1\n[products.X.living]\nfee_on = "base"\n{living}')
    lapses = "rates = [0.1]\nmoneyness = [1.1, 1.5]\nmultipliers = [1, 0.2]"
    Path("b.toml").write_text(f"version = 1\n[lapse]\n{lapses}")
    book = pd.DataFrame({"recordID": [1, 2], "FundValue1": [10_000, 40_000], "FundFee1": 0.005})
    book = book.assign(productType="X", gender="M", survivorShip=1, baseFee=0.0125, gbAmt=100_000)
    book = book.assign(birthDate="1944-03-10", issueDate="2006-04-20", currentDate="2014-06-01")
    book = book.assign(withdrawalAmount=5000, wbWithdrawalRate=0.05)
    default, bumped = (
        metava.value(book, products="p.toml", behaviour="b.toml", greeks=greeks, paths=4096)
        for greeks in ("pathwise", "bump")
    )
    np.testing.assert_allclose(default["delta1"], bumped["delta1"], rtol=0.02)


@pytest.mark.parametrize("seed", [11, 12])
def test_the_cash_flows_are_the_twins_and_the_account_rolls_forward(seed):
    book, world = random_book(seed, each=1, built_in=False), random_world(seed, paths=37)
    values, twin = value_both_ways(book, world, "none")
    same = "account balance withdrawal death_base in_force deaths lapses growth fund_fees base_fee"
    for row, fmv, found in zip(
        book.rows, values["fmv"], twin(plain.project, 1.0, True), strict=True
    ):
        steps = metava.cashflows(
            "inforce.csv", row["recordID"], **FILES, scenarios=scenarios_of(world)
        )
        assert steps["present_value"].sum() == pytest.approx(fmv, abs=1e-6)
        found.steps["lapses"] += found.steps["exercises"]
        for name in [*same.split(), "rider_fees", "from_account", "top_up"]:
            # The engine pays a GMWB's last shortfall without showing the balance withdrawn.
            expected = found.steps[name].mean(axis=1)[: -1 if "gmwbBalance" in row else None]
            np.testing.assert_allclose(
                steps[name][: len(expected)], expected, 1e-8, 1e-7, True, name
            )
        for name in PARTS:
            expected = found.steps[name].mean(axis=1) * world.discount[: len(found.steps[name])]
            np.testing.assert_allclose(steps[f"pv_{name}"][: len(expected)], expected, 1e-8, 1e-7)
        taken = steps[["fund_fees", "base_fee", "rider_fees", "from_account"]].sum(axis=1)
        closing = steps["opening_account"] + steps["growth"] - taken + steps["top_up"]
        np.testing.assert_allclose(closing, steps["account"], 1e-9, 1e-7)
        np.testing.assert_allclose(steps["opening_account"][1:], steps["account"][:-1], 1e-9, 1e-7)


@pytest.mark.parametrize("seed", [0, *slow(7, 14)])
def test_aging_takes_the_twins_steps(seed):
    """From one month's end to another's, for contracts issued on a 31st, whose months end so."""
    book, world = random_book(seed, each=3, built_in=False), random_world(seed, paths=1)
    issued = {"issueDate": "2019-08-31"}
    ending = [{"matDate": "2049-08-31"} if "matDate" in row else {} for row in book.rows]
    rows = [row | issued | end for row, end in zip(book.rows, ending, strict=True)]
    book._replace(rows=rows).write()
    write_market(world, "2034-10-31")
    pd.DataFrame(world.factors[0, :100] - 1, columns=["a", "b"]).to_csv("history.csv", index=False)
    aged = metava.age("inforce.csv", "2034-10-31", **FILES, history="history.csv")

    found = aged.assign(account=aged.filter(like="FundValue").sum(axis=1)).fillna({"deathBase": 0})
    for row, now in zip(rows, found.to_dict("records"), strict=True):
        product = book.documents()[0]["products"][row["productType"]]
        living = product.get("living", {})
        columns = {"account": "account", "gbAmt": "living_base" if living else "death_base"}
        if living and "death" in product and "shares_base" not in product["death"]:
            columns["deathBase"] = "death_base"
        if "bonus" in living:
            columns |= {"bonusBase": "bonus_base", "bonusYears": "bonus_years"}
        columns |= {"lifetime": {"withdrawalAmount": "amount"}}.get(living.get("kind"), {})
        columns |= {"withdrawal": {"gmwbBalance": "balance"}}.get(living.get("kind"), {})
        steps = plain.project(*book.documents(), row, world, steps=True).steps
        expected = {column: steps[name][99, 0] for column, name in columns.items()}
        assert {column: now[column] for column in columns} == pytest.approx(expected, abs=1e-6)

    metava.value(aged, **FILES, paths=2)  # It is a book again, with each started rate locked.


def test_a_death_base_at_inception_is_the_premium():
    book = metava.generate("modern", contracts=40, mix={"MVTERM": 1}).head(3)
    book = book.assign(issueDate=book["currentDate"], gbAmt=0, gmwbBalance=0, deathBase=None)
    premium = book.filter(like="FundValue").sum(axis=1)
    assert premium.all()
    np.testing.assert_allclose(metava.age(book, "2014-07-01")["deathBase"], premium)


def test_a_fee_that_races_a_partial_withdrawal_to_empty_the_account_gets_bumped_greeks():
    living = 'kind = "income", annuity_interest = 0.02, fee_on = "base", fees_a_year = 1'
    Path("products.toml").write_text(f"[products.IB]\nliving = {{ {living} }}")
    Path("behaviour.toml").write_text('[withdrawals]\npartial = 0.01\npartial_on = "base"')
    contract = one_contract(FundValue1=2e4, riderFee=0.03).assign(productType="IB")
    given = {"products": "products.toml", "behaviour": "behaviour.toml", "paths": 33}
    with pytest.warns(metava.MetavaWarning, match="IB differ from bumped"):
        values = metava.value(contract, **given)
    pd.testing.assert_frame_equal(values, metava.value(contract, greeks="bump", **given))


def test_a_pro_rata_death_base_has_steady_deltas_while_withdrawals_wait():
    living = 'living = { kind = "lifetime", rates = [[55, 0.08, 0.045]], fee_on = "base" }'
    Path("products.toml").write_text(f"[products.L]\n{living}\ndeath = {{ fee = 0.002 }}")
    contract = one_contract(FundValue1=2e4, riderFee=0.012, birthDate="1928-03-10")
    contract = contract.assign(productType="L", matDate=None, deathBase=1e5, withdrawalAge=110)
    given = {"products": "products.toml", "behaviour": "none", "paths": 2048}
    bumped = metava.value(contract, greeks="bump", **given)["delta1"].item()
    for seed in range(4):
        delta = metava.value(contract, seed=seed, **given)["delta1"].item()
        assert delta == pytest.approx(bumped, rel=0.4)  # Three standard errors.
