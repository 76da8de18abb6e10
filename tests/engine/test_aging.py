from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import metava
from tests.engine.contracts import one_contract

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
