"""Single precision against double, which the twins check."""

import numpy as np
import pandas as pd
import pytest

import metava
from metava import InputError, Market

pytestmark = pytest.mark.filterwarnings("ignore::metava.MetavaWarning")


def a_century():
    """Lives of 15, with withdrawals from 65."""
    book = metava.generate("modern", contracts=6, mix={"MVROLLUP": 1, "MVDEATH": 1}, seed=3)
    today = book["currentDate"]
    dates = {
        "issueDate": today - pd.Timedelta(days=100),
        "birthDate": today - pd.Timedelta("5500D"),
    }
    nothing_yet = dict.fromkeys(["withdrawalAmount", "withdrawal", "wbWithdrawalRate"], 0.0)
    return book.assign(**dates, **nothing_yet, withdrawalAge=65)


@pytest.mark.parametrize(
    ("make", "behaviour"),
    [
        (lambda: metava.generate(contracts=190, seed=4), None),
        (lambda: metava.generate("modern", contracts=120, seed=4), "typical"),
        (a_century, "none"),
    ],
    ids=["classic", "modern", "century"],
)
def test_single_precision_is_lost_in_the_standard_errors(make, behaviour):
    book = make()
    single, double = (
        metava.value(book, behaviour=behaviour, paths=250, precision=p) for p in (None, "double")
    )
    assert not single.equals(double)
    totals = metava.totals(double)
    assert ((metava.totals(single)["value"] - totals["value"]).abs() <= 0.1 * totals["se"]).all()
    # An empty account has no standard error, but only rounding.
    allowed = 0.1 * double["fmv_se"] + 3e-7 * double["fmv"].abs()
    assert ((single["fmv"] - double["fmv"]).abs() <= allowed).all()


@pytest.mark.parametrize(
    ("keywords", "precision"),
    [
        ({}, "single"),
        ({"precision": "double"}, "double"),
        ({"greeks": "bump"}, "double"),
        ({"conventions": "study"}, "double"),
        ({"market": Market(volatilities=[0.9, 0.2, 0.2, 0.04, 0.005])}, "double"),
    ],
)
def test_what_needs_double_precision_gets_it(keywords, precision):
    values = metava.value(metava.generate(contracts=2), paths=2, **keywords)
    assert values.attrs["summary"]["precision"] == precision


@pytest.mark.parametrize("keywords", [{"greeks": "bump"}, {"conventions": "dataset"}])
def test_single_precision_is_refused_where_it_would_not_be_used(keywords):
    with pytest.raises(InputError, match="Leave out --precision"):
        metava.value(metava.generate(contracts=2), precision="single", **keywords)


def test_paths_beyond_the_range_of_single_precision_are_refused():
    book, market = a_century(), Market(metava.ZeroCurve(tenors=[1, 30], rates=[0.45, 0.45]))
    with pytest.raises(InputError, match="--precision double"):
        metava.value(book, market=market, behaviour="none", paths=2)
    values = metava.value(book, market=market, behaviour="none", paths=2, precision="double")
    assert np.isfinite(values["fmv"]).all()
