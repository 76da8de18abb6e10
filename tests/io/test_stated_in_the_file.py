"""What a market's file says outside its usual columns is used, and not passed over."""

import datetime

import numpy as np
import pandas as pd
import pytest

from metava.errors import MetavaWarning
from metava.io import read_labels, read_mortality, read_returns
from metava.io.market.fund_map import read_fund_map
from metava.io.market.quotes import read_quotes
from tests.io.samples import quietly, save

MONTHS = pd.date_range("1999-11-01", periods=190, freq="MS")


@pytest.mark.filterwarnings("ignore:.*first of a month")
@pytest.mark.parametrize("heading", ["", "As Of", "Month"])
@pytest.mark.parametrize("form", ["%b-%y", "%m/%d/%y", "serial"])
def test_a_historys_dates_under_any_heading(heading, form):
    serials = (MONTHS - pd.Timestamp("1899-12-30")).days
    dates = serials if form == "serial" else MONTHS.strftime(form)
    table = pd.DataFrame({heading: dates, "a": np.random.default_rng(1).normal(0, 0.03, 190)})
    assert read_returns(save(table[::-1]), names=["a"]).index.tolist() == MONTHS.tolist()


def test_dates_that_are_not_understood_are_mentioned():
    with pytest.warns(MetavaWarning, match="not understood as dates"):
        read_returns(save("when,a\n2014Q1,0.01\n2014Q2,0.02"), names=["a"])


@pytest.mark.parametrize(
    "labels",
    [
        ["Fund Name,Fund Code", "Balanced,3", "Bond,1", "Cash,2"],
        ["Fund", "Fund 3 - Balanced", "Fund 1 - Bond", "Fund 2 - Cash"],
        ["Description,FundNbr", "S&P 500,F3", "Bond,F1", "Cash,F2"],
    ],
)
def test_funds_go_by_their_numbers(labels):
    rows = map(",".join, zip(labels, ["a,b", "0.5,0.5", "1,0", "0,1"], strict=True))
    assert quietly(read_fund_map, save("\n".join(rows)), ["a", "b"]) == ((1, 0), (0, 1), (0.5, 0.5))


@pytest.mark.filterwarnings("ignore:.*(row of units|a title says)")
@pytest.mark.parametrize(
    "text",
    [
        "Term,Basis,Rate\n6,M,1.5\n2,Y,2.5",
        "Term,Rate\nmonths,%\n6,1.5\n24,2.5",
        "Rates in basis points\nTenor,Rate\n6m,150\n2y,250",
    ],
)
def test_quotes_units(text):
    curve = read_quotes(save(text))
    assert (curve.tenors, curve.rates) == ((0.5, 2), (0.015, 0.025))


def test_quotes_date():
    path = save("AsOfDate,Tenor,Rate\n2020-03-02,1,1%\n2020-03-02,2,1.2%")
    assert read_quotes(path).date == datetime.date(2020, 3, 2)


@pytest.mark.filterwarnings("ignore:.*row of units")
def test_a_heading_over_both_sexes():
    rows = (
        f"{age},{0.01 * 1.1 ** (age - 60):.5f},{0.005 * 1.1 ** (age - 60):.5f}"
        for age in range(60, 105)
    )
    path = save("\n".join(["Age,Mortality rate,", ",Male,Female", *rows]))
    assert [read_mortality(path, gender=sex).q[0] for sex in ("male", "female")] == [0.01, 0.005]


def test_labels_titles_and_bumps():
    with pytest.warns(MetavaWarning) as caught:
        labels = read_labels(save("Values in $000\nrecordID,fmv,Delta 1%\n1,2.5,3\n2,3,4"))
    assert labels.to_dict("list") == {"recordID": [1, 2], "fmv": [2500, 3000]}
    assert "not read: Delta 1%" in str(caught[0].message)
