"""Under the standard conventions the day counts, so nothing that is still to come is lost."""

import numpy as np
import pandas as pd
import pytest

import metava
from metava.engine import Engine, Simulation
from metava.engine.contract.terms import has_matured
from metava.engine.conventions import CONVENTIONS
from metava.market import Market
from metava.models.structural.approximation import Approximation
from metava.portfolio.dates import months_run_and_left
from metava.portfolio.plausibility import just_misses_anniversary
from metava.portfolio.products import PRODUCTS
from tests.engine import naive
from tests.engine.contracts import awkward_days, one_contract, random_contracts, wild_scenarios

pytestmark = pytest.mark.usefixtures("in_double")


@pytest.mark.parametrize(
    ("issue", "today", "maturity", "run", "left"),
    [
        ("2010-06-01", "2014-06-01", "2024-06-01", 48, 120),
        ("2010-06-01", "2014-06-01", "2014-06-02", 48, 1),
        ("2010-06-20", "2014-06-19", "2014-06-20", 47, 1),
        ("2010-06-20", "2014-06-20", "2014-06-20", 48, 0),
        ("2013-07-31", "2014-06-30", "2014-07-31", 11, 1),
        ("2013-07-15", "2014-06-30", "2014-08-31", 11, 2),  # Steps end on month ends.
        ("2013-07-15", "2014-07-30", "2014-08-31", 12, 2),
        ("2012-02-29", "2015-01-28", "2015-02-28", 34, 2),  # The anniversary's step, not the first.
        ("2012-02-29", "2015-02-28", "2016-02-29", 36, 12),
    ],
)
def test_months_counted_by_hand(issue, today, maturity, run, left):
    dates = np.array([[issue], [today], [maturity]], "datetime64[s]")
    assert months_run_and_left(*dates) == (run, left)


def test_many_dates_count_as_each_does_alone():
    days = np.random.default_rng(0).integers(0, 800, (3, 1000)) + np.c_[[-400, 400, 800]]
    dates = days.astype("datetime64[D]").astype("datetime64[s]")
    alone = np.hstack([months_run_and_left(*dates[:, [row]]) for row in range(1000)])
    np.testing.assert_array_equal(months_run_and_left(*dates), alone)


def test_months_against_a_walk_through_the_calendar():
    rng = np.random.default_rng(0)
    issue, today = awkward_days(rng, 2011, 2012, 400), awkward_days(rng, 2013, 2013, 400)
    maturity = awkward_days(rng, 2013, 2016, 400)
    maturity = maturity.where(rng.random(400) < 0.6, issue + pd.DateOffset(years=2))
    run, left = months_run_and_left(issue.to_numpy(), today.to_numpy(), maturity.to_numpy())
    expected = np.array([*map(naive.months_and_steps, issue, today, maturity)])
    assert (run == expected[:, 0]).all()
    assert (left.clip(0) == expected[:, 1].clip(0)).all()
    table = pd.DataFrame({"issueDate": issue, "currentDate": today, "matDate": maturity})
    assert (has_matured(table, CONVENTIONS["standard"]) == (left <= 0)).all()


@pytest.mark.filterwarnings("ignore::metava.MetavaWarning")
def test_every_product_on_awkward_days():
    rng, market, contracts = np.random.default_rng(1), Market(), random_contracts(1, copies=2)
    issue = awkward_days(rng, 2008, 2012, 40)
    contracts = contracts.assign(
        issueDate=issue,
        currentDate=awkward_days(rng, 2014, 2014, 40),
        matDate=awkward_days(rng, 2014, 2016, 40).where(
            rng.random(40) < 0.5, issue + pd.DateOffset(years=7)
        ),
    )
    paths = wild_scenarios(market, "standard", 5, seed=2)
    expected = [
        naive.value(contract, paths.factors, paths.forwards, market, "standard")
        for contract in contracts.to_dict("records")
    ]
    values = metava.value(contracts, scenarios=paths, greeks="none")
    np.testing.assert_allclose(values["fmv"], expected, rtol=1e-9, atol=1e-6)


@pytest.mark.filterwarnings("error::metava.MetavaWarning")
def test_a_guarantee_due_this_month_is_worth_what_its_neighbour_is(data):
    contracts = metava.read_portfolio(data / "matures_this_month.csv")
    this_month, next_month = metava.value(contracts)["fmv"]
    assert [this_month, next_month] == pytest.approx([50_000] * 2, rel=0.01)
    rough = Approximation(contracts, Market())
    closed_form = rough.parts(["fmv"])["fmv"][:, :3].sum(axis=1) * rough.size
    assert closed_form == pytest.approx([this_month, next_month], rel=0.001)


def test_a_maturity_just_before_an_anniversary_is_warned_of(recwarn):
    terms = {"issueDate": "2010-07-01", "matDate": "2020-06-30", "currentDate": "2014-06-30"}
    rolls_up = terms | {"productType": "MBRU", "rollUpRate": 0.05}
    with pytest.warns(metava.MetavaWarning, match="set matDate to the anniversary.*recordID 1"):
        metava.value(one_contract(**rolls_up), paths=2)
    metava.value(one_contract(**terms), paths=2)
    metava.value(one_contract(**rolls_up | {"matDate": "2020-07-01"}), paths=2)
    metava.value(one_contract(**rolls_up), paths=2, conventions="study")
    for preset in ("gan-valdez", "copula-study"):
        metava.value(metava.generate(preset=preset, contracts=950), paths=2, greeks="none")
    assert not [warning for warning in recwarn if "anniversary" in str(warning.message)]


def test_every_maturity_whose_anniversaries_depend_on_the_day_is_found():
    rng = np.random.default_rng(2)
    issue = awkward_days(rng, 2011, 2012, 1000)
    maturity = issue + pd.DateOffset(years=8) + pd.to_timedelta(rng.integers(-40, 40, 1000), "D")
    table = pd.DataFrame({"issueDate": issue, "matDate": maturity, "rollUpRate": 0.0})
    table["productType"] = pd.Categorical(["MBSU"] * 1000, list(PRODUCTS))
    days = pd.date_range("2015-01-01", "2016-03-31").to_numpy()[:, None]
    years = sum(months_run_and_left(issue.to_numpy(), days, maturity.to_numpy())) // 12
    varies, found = np.ptp(years, axis=0) > 0, just_misses_anniversary(table, PRODUCTS)
    assert varies.sum() > 300
    assert found[varies].all()
    assert varies[found].mean() > 0.98
    # Without a ratchet, the contract's own roll-up decides whether an anniversary matters.
    table["productType"] = pd.Categorical(["MBRU"] * 1000, list(PRODUCTS))
    assert not just_misses_anniversary(table, PRODUCTS).any()
    assert (just_misses_anniversary(table.assign(rollUpRate=0.03), PRODUCTS) == found).all()


def test_cash_flows_keep_to_month_ends_and_show_this_months_roll_up():
    terms = {"productType": "MBRU", "rollUpRate": 0.1, "issueDate": "2010-06-20"}
    steps = metava.cashflows(one_contract(**terms, currentDate="2014-06-19"), 1, paths=2)
    assert list(steps["base"][[0, 11, 12]]) == pytest.approx([110e3, 110e3, 121e3])
    steps = metava.cashflows(one_contract(**terms, currentDate="2014-06-30"), 1, paths=2)
    assert steps["date"].dt.is_month_end.all()
    assert steps["date"].iloc[-1] == pd.Timestamp("2024-06-30")


def test_the_papers_conventions_still_count_calendar_months():
    contracts = pd.concat(
        one_contract(recordID=day, issueDate=f"2010-06-{day}", matDate=f"2024-06-{day}")
        for day in ("01", "28")
    )
    for conventions in ("dataset", "study"):
        terms = Engine(Simulation.of(conventions=conventions, paths=2)).prepare(contracts)[0].terms
        assert terms[0] == terms[1]


def test_many_dates_are_counted_as_few_are():
    issue = np.datetime64("1968-01-01", "s") + np.arange(3000) // 2 * np.timedelta64(1, "D")
    dates = issue, issue[::-1] + np.timedelta64(9000, "D"), issue + np.timedelta64(14_610, "D")
    few = [months_run_and_left(*(each[at::10] for each in dates)) for at in range(10)]
    assert (np.stack(few, axis=-1).reshape(2, -1) == months_run_and_left(*dates)).all()
