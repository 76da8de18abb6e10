"""The lines of a day's change, against closed forms and against valuations made by hand."""

import json
from dataclasses import replace
from datetime import date
from itertools import permutations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import metava
from metava.market import Market
from metava.market.curves.curve import SwapCurve, ZeroCurve
from metava.market.mortality import MortalityTable
from metava.market.paths.hull_white import HullWhite
from tests.engine.contracts import one_contract, wild_scenarios
from tests.io.samples import EXAMPLES, refusal, same

pytestmark = pytest.mark.filterwarnings("ignore::metava.MetavaWarning")

FUNDS = [f"FundValue{fund}" for fund in range(1, 11)]
FLAT, FALL = [0] * 5, [-0.03, -0.04, 0, 0, 0]
MARKET = Market()
QUICK = {"paths": 64, "behaviour": "typical"}
NOBODY_DIES = MortalityTable(0, (0.0,) * 110 + (1.0,))


def explain(old, new, moves=FLAT, old_market=MARKET, market=MARKET, **given):
    given = QUICK | {"old_market": old_market, "market": market, "moves": moves} | given
    lines = metava.explain(old, new, **given).set_index("line")
    assert sum(lines["amount"][:-1]) == pytest.approx(lines["amount"]["closing"], rel=1e-14)
    return lines


def moved(book, moves, market=MARKET):
    return book.assign(**book[FUNDS] * (1 + np.array(market.fund_map) @ moves))


def aged(book, to):
    pd.DataFrame(0.0, range(4), MARKET.indices).to_csv("flat.csv", index=False)
    return metava.age(book, to, history="flat.csv", behaviour="typical")


@pytest.fixture(scope="module")
def book():
    contracts = metava.read_portfolio(metava.generate("modern", contracts=24, seed=3))
    contracts.loc[contracts["withdrawalAmount"].idxmax(), FUNDS] = 0.0
    return contracts


def put(account, strike, years, rate, volatility):
    spread = volatility * np.sqrt(years)
    above = (np.log(account / strike) + rate * years) / spread + spread / 2
    return strike * np.exp(-rate * years) * norm.cdf(spread - above) - account * norm.cdf(-above)


def black_scholes(day, rate, volatility, tenors=(10,)):
    curve = ZeroCurve(day, tenors, (rate,) * len(tenors))
    return Market(curve, ["Equity"], [volatility], [[1]], [[1]] * 10, NOBODY_DIES, NOBODY_DIES)


def puts(today, *rows, **terms):
    each = [
        one_contract(recordID=n, FundValue1=account, gbAmt=strike, currentDate=today, **terms)
        for n, account, strike in rows
    ]
    return pd.concat(each, ignore_index=True)


@pytest.mark.parametrize(
    ("end", "first", "second", "paths"),
    [
        ("2015-03-10", 282 / 365.25, 190 / 365.25, 512),
        pytest.param("2024-06-01", 10, 9.75, 16_384, marks=pytest.mark.slow),
    ],
)
def test_every_line_of_some_puts_has_its_closed_form(end, first, second, paths):
    old = puts("2014-06-01", (1, 100.0, 100.0), (2, 80.0, 120.0), matDate=end)
    new = puts("2014-09-01", (3, 50.0, 50.0), (1, 70.0, 100.0), matDate=end)
    before = black_scholes(date(2014, 6, 1), 0.03, 0.2)
    after = black_scholes(date(2014, 9, 1), 0.02, 0.24, tenors=(2, 30))
    lines = explain(old, new, [-0.15], before, after, paths=paths, behaviour="none")

    def both(years=second, index1=0.0, rates=0.0, volatility=0.0):
        accounts = np.array([100, 80]) * (1 + index1)
        return put(accounts, np.array([100, 120]), years, 0.03 + rates, 0.2 + volatility)

    moves = {"index1": -0.15, "rates": -0.01, "volatility": 0.04}
    expected = {"opening": both(first).sum(), "time": (both() - both(first)).sum()}
    expected |= dict.fromkeys(moves, 0.0)
    for order in permutations(moves):
        steps = [both(**{name: moves[name] for name in order[:n]}).sum() for n in range(4)]
        for name, change in zip(order, np.diff(steps), strict=True):
            expected[name] += change / 6
    kept, added = put(np.array([70, 50]), np.array([100, 50]), second, 0.02, 0.24)
    expected |= {"exits": -both(**moves)[1], "accounts": kept - both(**moves)[0]}
    expected |= {"new_business": added, "assumptions": 0, "closing": kept + added}
    assert [*lines.index] == [*expected]
    assert (abs(lines["amount"] - pd.Series(expected)) <= 4 * lines["se"]).all()
    assert (lines["se"] < 0.002 * expected["opening"]).all()
    for name, move in moves.items():
        slope = (both(first, **{name: 1e-6}) - both(first)).sum() / 1e-6
        assert lines["predicted"][name] == pytest.approx(slope * move, rel=0.03)
    assert lines["predicted"].dropna().index.tolist() == [*moves, "exits"]


def test_a_weekend_costs_a_short_put_three_days_and_pays_one_that_matures():
    def two(today):
        ends = {1: "2014-07-10", 2: "2014-06-14"}
        return pd.concat(puts(today, (n, 1e2, 101.0), matDate=end) for n, end in ends.items())

    markets = [black_scholes(date(2014, 6, day), 0.03, 0.2) for day in (13, 16)]
    lines = explain(two("2014-06-13"), two("2014-06-16")[:1], [0], *markets, paths=1024)
    long, short, last = put(100, 101, np.array([27, 24, 1]) / 365.25, 0.03, 0.2)
    assert lines["amount"]["time"] == pytest.approx(short - long - last, rel=0.01)
    assert not lines["amount"].drop(["opening", "time", "closing"]).any()
    assert lines.attrs["summary"]["cash"] == {"living_benefit": pytest.approx(1), "risk_charge": 0}


def test_cash_and_expected_exits_follow_from_the_fee_and_the_yearly_rates():
    old = one_contract(riderFee=0.012, survivorShip=3.0)
    dying = MortalityTable(0, (0.1,) * 110 + (1.0,))
    market = Market(male=dying, female=dying)
    Path("lapse.toml").write_text("version = 1\n[lapse]\nrates = [0.2]\n")
    lines = explain(old, aged(old, "2014-08-01"), FLAT, market, market, behaviour="lapse.toml")
    assert lines.attrs["summary"]["cash"]["risk_charge"] == pytest.approx(3 * (100 + 99.9))
    share = 1 - (1 - 0.1 / 6) * 0.8 ** (1 / 6)
    expected = -share * lines["amount"]["closing"]
    assert lines["predicted"]["exits"] == pytest.approx(expected, rel=0.005)


CHANGES = {
    None: lambda book: {"new": book[::-1]},
    "time": lambda book: {"new": aged(book, "2014-07-09")},
    "index2": lambda book: {"new": moved(book, up := [0, 0.02, 0, 0, 0]), "moves": up},
    "rates": lambda _: {"market": Market(SwapCurve(tenors=(2, 20), rates=(0.01, 0.03)))},
    "volatility": lambda _: {"market": MARKET.with_volatility([0.01, 0, 0, 0, 0])},
    "exits": lambda book: {"new": book[2:]},
    "accounts": lambda book: {"new": book.assign(gbAmt=book["gbAmt"] * (1 + (book.index == 5)))},
    "new_business": lambda book: {"new": pd.concat([book, book[:1].assign(recordID="A")])},
    "assumptions": lambda _: {"market": Market(mortality_multiplier=0.9)},
}


@pytest.mark.parametrize("line", CHANGES)
def test_when_one_thing_changes_every_other_line_is_zero(book, line):
    lines = explain(book, **{"new": book} | CHANGES[line](book))[1:-1]
    assert [*lines.index[lines["amount"] != 0]] == [line] * bool(line)
    assert not lines["se"][lines.index != line].any()


def test_a_new_fee_is_an_assumption_and_a_new_product_or_fund_is_no_obstacle():
    product = '[products.{}.living]\nkind = "maturity"\nfee = {}\n'.format
    Path("old.toml").write_text("version = 1\n" + product("A", 0.005))
    Path("new.toml").write_text("version = 1\n" + product("B", 0.02) + product("A", 0.01))
    old = one_contract().drop(columns="riderFee").assign(productType="A")
    new = pd.concat([old, old.assign(recordID=2, productType="B", FundValue11=5e3)])
    new = new.fillna({"FundValue11": 0.0}).assign(FundFee11=0.0)
    wider = Market(fund_map=[*MARKET.fund_map, MARKET.fund_map[1]])
    lines = explain(old, new, market=wider, products="new.toml", old_products="old.toml")["amount"]
    first, second = metava.value(new, market=wider, products="new.toml", **QUICK)["fmv"]
    assert lines["accounts"] == 0
    expected = [second, first - lines["opening"]]
    assert lines[["new_business", "assumptions"]].tolist() == pytest.approx(expected)


def test_each_group_goes_from_its_old_value_to_its_new_one(book, cli):
    old = book.assign(Region=["<East>", "West", "West"] * 8)
    new = moved(aged(book, "2014-06-20"), FALL).assign(Region=["<East>", "West", "North"] * 8)[3:]
    old.to_csv("old.csv", index=False)
    new.to_csv("new.csv", index=False)
    markets = Path("before.toml"), Path("after.toml")
    for path, multiplier in zip(markets, (1, 1.2), strict=True):
        path.write_text(f"version = 1\n[mortality]\nmultiplier = {multiplier}\n")
    flags = ["--old-market", markets[0], "--market", markets[1], "--moves", *FALL, "--no-track"]
    flags += [
        "--paths",
        64,
        "--behaviour",
        "typical",
        "--old-behaviour",
        "old.toml",
        "--by",
        "Region",
    ]
    Path("old.toml").write_text("version = 1\n[withdrawals]\nstart_ages=[70]\nstart_shares=[1]\n")
    status, printed, errors = cli("explain", "old.csv", "new.csv", "-o", "why", *flags, "--json")
    assert status == 0, errors

    lines, groups = pd.read_csv("why/lines.csv"), pd.read_csv("why/by_group.csv")
    assert [*lines] == ["line", "amount", "se", "predicted"]
    amounts = groups.pivot(index="line", columns="group", values="amount")
    np.testing.assert_allclose(amounts.sum(axis=1)[lines["line"]], lines["amount"], atol=1e-6)
    days = {"opening": (old, markets[0], "old.toml"), "closing": (new, markets[1], "typical")}
    for line, (table, market, behaviour) in days.items():
        values = metava.value(table, market=market, behaviour=behaviour, paths=64, keep="Region")
        expected = values.groupby("Region")["fmv"].sum().reindex(amounts.columns, fill_value=0)
        np.testing.assert_allclose(amounts.loc[line], expected, 1e-6)
    summary = json.loads(printed)
    assert summary["by"]["Region"]["North"][-1]["amount"] == pytest.approx(expected["North"])
    assert summary["change"] == pytest.approx(lines["amount"][1:-1].sum())
    page = Path("why/report.html").read_text().partition("<main>")[2]
    assert page.index("<img") < page.index("<table") < page.index("&lt;East&gt;")


@pytest.mark.parametrize(
    ("first", "second"),
    [("06-13", "06-16"), pytest.param("06-30", "07-01", marks=pytest.mark.slow)],
)
def test_accounts_that_only_aged_and_moved_explain_nothing(book, first, second):
    anniversary = pd.Timestamp(f"2009-{second}")
    old = aged(
        book.assign(issueDate=book["issueDate"].mask(book.index % 3 == 0, anniversary)),
        f"2014-{first}",
    )
    new = moved(aged(old, f"2014-{second}"), moves := [-0.03, 0, 0, 0, 0])
    markets = [
        Market(replace(MARKET.curve, date=date.fromisoformat(f"2014-{x}"))) for x in (first, second)
    ]
    lines = explain(old, new, moves, *markets, seed=5)["amount"]
    assert [*lines.index[lines != 0]] == ["opening", "time", "index1", "closing"]
    closing = metava.value(new, market=markets[1], seed=5, **QUICK)["fmv"].sum()
    assert lines["closing"] == pytest.approx(closing, rel=1e-6)


@pytest.mark.slow
def test_random_orders_come_close_to_every_order():
    """One contract takes every order. Copies of it have the same paths, but only some orders."""
    old = pd.concat([one_contract(**dict.fromkeys(FUNDS, 1e4), matDate="2016-06-01")] * 1000)
    old, moves = old.assign(recordID=range(1000)), np.array([-0.05, -0.04, 0.03, 0.01, 0.002])
    given = {"moves": moves, "market": MARKET.shifted(-20), "paths": 256, "behaviour": "none"}
    many, one = (explain(x, moved(x, moves), **given)[2:8] for x in (old, old[:1]))
    gaps = many["amount"] / 1000 - one["amount"]
    assert 0.001 < abs(gaps / one["se"]).max() < 0.5
    assert abs(gaps.sum()) < 1e-6 * one["amount"].sum()


def test_a_sample_leaves_no_large_contract_to_luck():
    old = metava.read_portfolio(metava.generate(contracts=1900))
    old.loc[[7, 8, 9], "survivorShip"] = 50.0
    new = moved(old, moves := [-0.01, 0, 0, 0, 0]).round(dict.fromkeys(FUNDS, 2))
    new.loc[8, FUNDS] *= 0.5
    new.loc[9, "recordID"] = 9999
    given = {"moves": moves, "behaviour": "none"}
    full, sampled = (explain(old, new.drop(7), size=size, **given) for size in (None, 100))
    same(sampled, explain(old[::-1], new.drop(7).sample(frac=1, random_state=1), size=100, **given))
    sure = ["exits", "accounts", "new_business"]
    np.testing.assert_allclose(sampled["amount"][sure], full["amount"][sure], 1e-4)
    assert 0 < abs(sampled["amount"] - full["amount"])["index1"] < 4 * sampled["se"]["index1"]
    assert sampled["se"]["index1"] < 0.1 * sampled["amount"]["index1"]


def test_a_day_with_no_step_leaves_no_large_contract_to_luck():
    old = metava.read_portfolio(metava.generate(contracts=950))
    old.loc[7, "survivorShip"] = 1e5
    days = date(2014, 6, 13), date(2014, 6, 16)
    books = [old.assign(currentDate=pd.Timestamp(day)) for day in days]
    markets = [Market(replace(MARKET.curve, date=day)) for day in days]
    full, sampled = (
        explain(*books, FLAT, *markets, behaviour="none", size=size)["amount"]["time"]
        for size in (None, 100)
    )
    assert sampled == pytest.approx(full, rel=0.02)


@pytest.mark.slow
def test_two_days_scenarios_and_a_new_model_of_rates(book):
    old, later = book[book["matDate"] < "2040"], MARKET.shifted(25)
    paths = [wild_scenarios(market, "standard", 64, 1) for market in (MARKET, later)]
    assert "--old-scenarios" in refusal(explain, old, old, market=later, scenarios=paths[1])
    lines = explain(old, old, market=later, old_scenarios=paths[0], scenarios=paths[1])
    closing = metava.value(old, market=later, scenarios=paths[1], **QUICK)["fmv"].sum()
    assert lines["amount"]["closing"] == pytest.approx(closing)
    assert lines["amount"]["rates"] == pytest.approx(lines["predicted"]["rates"], rel=0.2)
    assert np.isnan(lines["predicted"]["volatility"])

    market = Market(rates=HullWhite(0.05, 0.01, (0,) * 5))
    lines = explain(old, old, market=market)["amount"]
    closing = metava.value(old, market=market, **QUICK)["fmv"].sum()
    assert lines["assumptions"] == pytest.approx(closing - lines["opening"])


def test_an_interrupted_run_resumes(book):
    def interrupt(stage, done, total):
        if done > total / 2:
            raise KeyboardInterrupt

    given = {"new": moved(book, FALL)[1:], "moves": FALL}
    with pytest.raises(KeyboardInterrupt):
        explain(book, output="why", progress=interrupt, **given)
    Path("why/by_group.csv").write_text("by,group,line,amount,se,predicted\n")
    with pytest.warns(metava.MetavaWarning, match="Resumed"):
        same(explain(book, output="why", **given), explain(book, **given))
    assert {path.name for path in Path("why").iterdir()} == {"lines.csv", "report.html"}


@pytest.mark.slow
def test_a_cluster_gives_the_same_lines_and_the_run_is_tracked(book):
    import mlflow

    given = {"new": moved(book, FALL)[1:], "moves": FALL, "market": MARKET.shifted(5)}
    lines = explain(book, scheduler="local", threads=1, track="sqlite:///runs.db", **given)
    same(lines, explain(book, **given))
    run = mlflow.MlflowClient("sqlite:///runs.db").get_run(lines.attrs["summary"]["run_id"])
    assert run.data.metrics["rates.amount"] == lines["amount"]["rates"]


def test_extracts_that_do_not_follow_one_another_are_refused(book):
    later = book.assign(currentDate=pd.Timestamp("2014-06-02"))
    assert "wrong order: recordID 1 is valued on 2014-06-02" in refusal(explain, later, book)
    renamed = later.assign(recordID=later["recordID"] + 20)
    assert "share only 4 identifiers, of 24 and 24" in refusal(explain, book, renamed)
    renumbered = later.assign(recordID=np.roll(later["recordID"], 1))
    assert "stays with its contract" in refusal(explain, book, renumbered)
    assert "one number for each of the 5" in refusal(explain, book, later, [0.01])
    other = replace(MARKET, indices=MARKET.indices[::-1])
    assert "same order" in refusal(explain, book, later, market=other)


def test_the_tutorials_days_are_refused_if_swapped_or_undated():
    folder = EXAMPLES / "tutorial"
    old, new = folder / "extract.csv", folder / "extract_next.csv"
    markets, basis = [folder / "market.toml", folder / "market_next.toml"], folder / "metava.toml"
    assert "earlier extract first" in refusal(explain, new, old, FALL, *markets, basis=basis)
    assert "as --old-market" in refusal(explain, old, new, FALL, *markets[::-1], basis=basis)
    assert "dates both extracts 2026-06-30" in refusal(
        explain, old, old, FALL, *markets, basis=basis
    )


def test_a_small_fall_may_be_written_as_a_script_prints_it(book, cli):
    book[:1].to_csv("old.csv", index=False)
    Path("market.toml").write_text("version = 1\n")
    flags = ["--old-market", "market.toml", "--market", "market.toml", "--behaviour", "typical"]
    flags += ["--moves", 0, 0, 0, 0, "-5e-05", "--paths", 64, "--no-track", "--json"]
    status, printed, errors = cli("explain", "old.csv", "old.csv", "-o", "why", *flags)
    assert status == 0, errors
    assert json.loads(printed)["moves"]["Money market"] == -0.00005


@pytest.mark.parametrize("basis", [EXAMPLES / "tutorial/metava.toml", "none"])
def test_the_new_market_is_not_left_to_be_the_old_one_or_the_built_in_one(cli, basis):
    folder = EXAMPLES / "tutorial"
    flags = ["--basis", basis, "--old-market", folder / "market.toml", "--moves", *FALL]
    extracts = folder / "extract.csv", folder / "extract_next.csv"
    status, _, errors = cli("explain", *extracts, "-o", "why", *flags)
    assert status == 2
    assert "market in --market" in errors
