from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import metava
from tests.engine.contracts import awkward_days, one_contract, random_contracts

NEW = {"issueDate": "2011-06-01", "currentDate": "2011-06-01", "gbAmt": 0.0}


def history(*yearly, end="2014-05"):
    """Each year's whole return falls in its first month, in every index."""
    returns = np.zeros((12 * len(yearly), 5))
    returns[::12] = np.array(yearly)[:, None]
    months = pd.period_range(end=end, periods=len(returns), freq="M").to_timestamp()
    pd.DataFrame(returns, pd.Index(months, name="date"), list("abcde")).to_csv("history.csv")
    return Path("history.csv")


@pytest.mark.parametrize(
    ("terms", "account", "base", "balance", "withdrawn"),
    [
        ({"productType": "DBRP"}, 90, 100, 0, 0),
        ({"productType": "MBRU", "rollUpRate": 0.1}, 90, 133.1, 0, 0),
        ({"productType": "IBSU"}, 90, 150, 0, 0),
        ({"productType": "WBRP", "wbWithdrawalRate": 0.1}, 62, 100, 70, 30),
        ({"productType": "WBSU", "wbWithdrawalRate": 0.1}, 48, 150, 55, 45),
        ({"productType": "WBDF", "wbWithdrawalRate": 0.1}, 90, 150, 150, 0),
        ({"productType": "MBRP", "baseFee": 0.024}, 90 * 0.998**36, 100, 0, 0),
        ({"productType": "ABRP", "matDate": "2013-06-01"}, 120, 100, 0, 0),
        ({"productType": "MBRP", "matDate": "2013-06-01"}, 75, 100, 0, 0),
    ],
)
def test_three_years_worked_by_hand(terms, account, base, balance, withdrawn):
    contract = one_contract(**NEW | terms)
    aged = metava.age(contract, "2014-06-01", history=history(0.7, 0.5, -0.5, 0.2)).iloc[0]
    amounts = aged[["FundValue1", "gbAmt", "gmwbBalance", "withdrawal"]].to_numpy(float)
    assert amounts / 1000 == pytest.approx([account, base, balance, withdrawn])
    assert aged["currentDate"] == pd.Timestamp("2014-06-01")
    if terms["productType"] == "ABRP":
        assert (aged["issueDate"].year, aged["matDate"].year) == (2013, 2015)


def test_aging_in_two_stages_is_aging_in_one():
    issued = metava.generate(contracts=57).assign(**NEW, gmwbBalance=0.0)
    path = history(0.3, -0.4, 0.1)
    halfway = metava.age(issued, "2012-11-01", history=path)
    staged, direct = (metava.age(table, history=path) for table in (halfway, issued))
    pd.testing.assert_frame_equal(staged, direct, rtol=1e-12)


def awkward_contracts(seed):
    """Every product, of which many mature or renew by 2014: on, near or far from an anniversary."""
    rng, contracts = np.random.default_rng(seed), random_contracts(seed, copies=4)
    issue = awkward_days(rng, 2008, 2009, 80)
    near = issue + pd.DateOffset(years=2) + pd.to_timedelta(rng.integers(-1, 2, 80), "D")
    return contracts.assign(
        birthDate=pd.Timestamp("1950-01-01"),
        issueDate=issue,
        currentDate=issue + pd.to_timedelta(rng.integers(0, 400, 80), "D"),
        matDate=near.where(rng.random(80) < 0.5, awkward_days(rng, 2012, 2016, 80)),
    )


@pytest.mark.parametrize(
    "days",
    [
        ["2011-02-28", "2011-03-31", "2012-02-29", "2013-06-30", "2014-04-30"],
        ["2011-02-14", "2011-03-14", "2012-02-14", "2013-06-14", "2014-06-14"],
    ],
)
def test_stopping_after_any_whole_months_changes_nothing(days):
    staged = contracts = awkward_contracts(seed=1).assign(currentDate=pd.Timestamp(days[0]))
    months = pd.date_range("2011-01-31", "2014-05-31", freq="ME", name="date")
    returns = np.random.default_rng(1).normal(0, 0.05, (len(months), 5))
    pd.DataFrame(returns, months, list("abcde")).to_csv("history.csv")
    for stop in days[1:]:
        staged = metava.age(staged, stop, history="history.csv")
    direct = metava.age(contracts, days[-1], history="history.csv")
    pd.testing.assert_frame_equal(staged, direct, rtol=1e-11)


def test_an_account_that_is_empty_at_a_break_keeps_its_fund_mix():
    Path("products.toml").write_text(
        '[products.AB]\nliving = { kind = "accumulation", renews_until_age = 90, fee_on = "base" }'
    )
    funds = {"FundValue1": 300.0, "FundValue4": 100.0, "FundFee1": 0.01, "riderFee": 0.01}
    dates = {"issueDate": "2004-06-01", "currentDate": "2011-06-01", "matDate": "2014-01-01"}
    contract = one_contract(**funds | dates).astype({"productType": str}).assign(productType="AB")
    given = {"history": history(0.3, -0.4, 0.1), "products": "products.toml"}
    metava.age(contract, "2013-01-01", **given).to_csv("halfway.csv", index=False)
    assert pd.read_csv("halfway.csv").filter(like="FundValue").sum(axis=1).item() < 1e-12
    staged, direct = (metava.age(t, "2014-06-01", **given) for t in ("halfway.csv", contract))
    pd.testing.assert_frame_equal(staged, direct, rtol=1e-11)
    assert (direct["FundValue2"].item(), direct["FundValue1"].item() > 7e4) == (0, True)


@pytest.mark.filterwarnings("ignore:.*currentDate runs from")
@pytest.mark.parametrize("to", ["2014-02-28", "2014-03-30", "2014-06-14"])
def test_each_anniversary_rolls_up_once_and_each_month_grows_once(to):
    contracts = awkward_contracts(seed=2).assign(
        productType="MBRU", matDate=pd.Timestamp("2030-01-01"), baseFee=0.0, riderFee=0.0
    )
    contracts[list(contracts.filter(like="FundFee"))] = 0.0
    aged = metava.age(contracts, to, history=history(*[0.1] * 7))
    for before, after in zip(contracts.itertuples(), aged.itertuples(), strict=True):
        dates = [before.issueDate + pd.DateOffset(years=year) for year in range(1, 8)]
        passed = sum(before.currentDate < date <= after.currentDate for date in dates)
        assert after.gbAmt == pytest.approx(before.gbAmt * (1 + before.rollUpRate) ** passed)
        dates = [pd.Timestamp(year, 7, 1) for year in range(2007, 2014)]  # June's return is in.
        rises = sum(before.currentDate < date <= after.currentDate for date in dates)
        assert after.FundValue1 == pytest.approx(before.FundValue1 * 1.1**rises)


@pytest.mark.parametrize(
    ("maturity", "to", "account", "issue", "next_maturity"),
    [
        ("2013-06-20", "2013-06-19", 50, "2011-06-20", "2013-06-20"),
        ("2013-06-20", "2013-06-20", 121, "2013-06-20", "2015-06-20"),
        ("2013-06-19", "2013-06-19", 121, "2013-06-19", "2015-06-19"),
        ("2013-06-21", "2013-06-20", 50, "2011-06-20", "2013-06-21"),
        ("2013-06-21", "2013-06-21", 121, "2013-06-21", "2015-06-21"),
    ],
)
def test_a_renewal_comes_on_its_day(maturity, to, account, issue, next_maturity):
    dates = {"issueDate": "2011-06-20", "currentDate": "2011-06-20", "matDate": maturity}
    contract = one_contract(productType="ABRU", rollUpRate=0.1, **dates)
    aged = metava.age(contract, to, history=history(-0.5, 0, 0)).iloc[0]
    assert aged["FundValue1"] == pytest.approx(1000 * account)
    assert list(aged[["issueDate", "matDate"]]) == list(pd.to_datetime([issue, next_maturity]))


@pytest.mark.parametrize(
    ("to", "years", "end", "message"),
    [
        ("2014-06-01", 2, "2014-05", "needs 36 months of history"),
        ("2014-06-01", 4, "2014-03", "2014-05 is missing"),
        ("2010-06-01", 6, "2014-05", "Age to a later date"),
        ("soon", 4, "2014-05", "not a date"),
    ],
)
def test_impossible_aging_is_refused(to, years, end, message):
    with pytest.raises(metava.InputError, match=message):
        metava.age(one_contract(**NEW), to, history=history(*[0.0] * years, end=end))


def test_a_file_at_inception_is_aged_and_then_valued(cli, public):
    source = public / "vamc_portfolio.csv"
    code, _, message = cli("value", source, "-o", "values.csv")
    assert code == 2
    assert "metava age" in message
    code, _, warning = cli("age", source, "-o", "aged.csv")
    assert code == 0
    assert "simulated history" in warning
    assert cli("value", "aged.csv", "-o", "values.csv", "--paths", 64)[0] == 0
    assert (pd.read_csv("values.csv")["risk_charge"] > 0).all()


def test_a_fund_beyond_the_map_is_not_left_unaged():
    with pytest.raises(metava.InputError, match="money in fund 11"):
        metava.age(one_contract(**NEW, FundValue11=5.0, FundFee11=0.0))


def test_a_renewal_does_not_restart_a_roll_up_that_ends():
    def aged(years):
        living = f'kind = "accumulation", renews_until_age = 90, roll_up_years = {years}'
        Path("products.toml").write_text(f"[products.AB]\nliving = {{ {living} }}")
        contract = one_contract(**NEW, matDate="2013-06-01").assign(productType="AB")
        given = {"history": history(0, 0, 0), "products": "products.toml"}
        return metava.age(contract.assign(rollUpRate=0.1), "2014-06-01", **given)

    assert aged(2)["gbAmt"].item() == pytest.approx(121_000)
    with pytest.raises(metava.InputError, match="would restart the roll_up_years"):
        aged(3)
