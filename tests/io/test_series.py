"""Histories of returns, and label files."""

import numpy as np
import pandas as pd
import pytest

from metava.errors import MetavaWarning
from metava.io import read_labels, read_returns
from tests.io.samples import quietly, refusal, save

RETURNS = [[0.01, -0.025], [0.03, 0.0]]


@pytest.mark.parametrize(
    "text",
    [
        "month,a,b\n2014-01,0.01,-0.025\n2014-02,0.03,0",
        "Returns\n\nDate;a;b\n28.02.2014;3%;0%\n31.01.2014;1%;-2,5%",
        ",a,b\n201401,0.01,(0.025)\n201402,0.03,0",
        '"",a,b,when\n1,0.01,0.025-,Jan 2014\n2,0.03,0,Feb 2014',
        "date,a,b,\n41640,0.01,-0.025,\n41671,0.03,0,",
    ],
)
def test_dated_returns(text):
    returns = quietly(read_returns, save(text))
    assert returns.to_numpy().tolist() == RETURNS
    assert returns.columns.tolist() == ["a", "b"]
    assert returns.index.strftime("%Y-%m").tolist() == ["2014-01", "2014-02"]


@pytest.mark.parametrize("text", ["0.01,-0.025\n0.03,0", "month,a,b\n1,0.01,-0.025\n2,0.03,0"])
def test_returns_without_dates(text):
    returns = read_returns(save(text))
    assert returns.to_numpy().tolist() == RETURNS
    assert returns.index.tolist() == [0, 1]


def test_one_series_with_decimal_commas():
    assert read_returns(save("a\n0,01\n-0,03"))["a"].tolist() == [0.01, -0.03]


def test_a_row_of_units_is_not_the_header():
    with pytest.warns(MetavaWarning, match="row 2 .* units"):
        returns = read_returns(save("month,a,b\n,-,-\n2014-01,0.01,-0.025\n2014-02,0.03,0"))
    assert returns.to_dict("list") == {"a": [0.01, 0.03], "b": [-0.025, 0]}


def test_series_are_matched_by_name_where_they_can_be():
    path = save("B,other,A\n-0.025,100,0.01\n0,101,0.03")
    assert read_returns(path, names=["a", "b"]).to_numpy().tolist() == RETURNS
    assert "the column x is missing" in refusal(read_returns, path, names=["x", "b", "y"])


def test_the_example_history(examples):
    returns = quietly(read_returns, examples / "history.csv")
    assert (returns.shape, returns.index[-1]) == ((180, 5), pd.Timestamp("2014-05-01"))


def test_labels_are_picked_out_and_put_in_order():
    text = "Rho 10y;note;Record ID;fmv_se;Delta10;delta2;rho6m;FMV\n1,5;x;007;9;2;3;4;(1.234,5)"
    assert list(read_labels(save(text)).iloc[0].items()) == [
        ("recordID", "007"),
        ("fmv", -1234.5),
        ("delta2", 3),
        ("delta10", 2),
        ("rho6m", 4),
        ("rho10y", 1.5),
    ]


def test_labels_from_the_published_file(public):
    raw = pd.read_csv(public / "published_340.csv", float_precision="round_trip")
    labels = read_labels(public / "published_340.csv")
    assert labels["recordID"].equals(raw["recordID"])
    np.testing.assert_array_equal(labels.iloc[:, 1:], raw.loc[:, "fmv":])


@pytest.mark.parametrize(
    ("read", "text", "expected"),
    [
        (read_returns, "month,a\n2014-01,0.01\n2014-02,n/a", "row 3, column a: 'n/a'"),
        (read_returns, "month,a,b\n2014-01,,0.1\n2014-02,0.01,0.1", "row 2, column a"),
        (read_returns, "month,a\n2014-01,0.01\n2014-01,0.02", "row 3, column month"),
        (read_returns, "month,a\n2014-01,1800\n2014-02,1850", "looks like prices"),
        (read_returns, "month,a\n2014-01,1.2\n2014-02,-0.8", "percentages"),
        (read_returns, "a\n0.01\n0.02\n-1.5", "row 4, column a"),
        (read_returns, "a,a\n0.01,0.02\n0.01,0.02", "both called a"),
        (read_labels, "id,fmv\n1,2", "recordID is missing"),
        (read_labels, "recordID,value\n1,2", "there are no labels"),
        (read_labels, "recordID,fmv\n1,2\n1,3", "row 3, column recordID"),
        (read_labels, "recordID,fmv\n1,\n2,3", "row 2, column fmv: the value is missing"),
    ],
)
def test_a_bad_table(read, text, expected):
    message = refusal(read, save(text))
    assert message.startswith("in.csv: ")
    assert expected in message
