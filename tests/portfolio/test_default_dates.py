"""The date to which `generate` and `age` bring contracts, when only the market has one."""

import pandas as pd
import pytest

import metava
from tests.engine.contracts import basis_for, one_contract

pytestmark = pytest.mark.filterwarnings("ignore::metava.MetavaWarning")


def basis_on(date):
    return basis_for(pd.DataFrame({"currentDate": [pd.Timestamp(date)]}))


@pytest.mark.parametrize("date", ["2026-06-17", "2026-06-30", "2028-02-29", "2009-01-31"])
@pytest.mark.parametrize("preset", ["gan-valdez", "modern"])
def test_a_generated_book_is_of_the_curves_date(preset, date):
    basis = basis_on(date)
    book = metava.generate(preset, contracts=190, **basis)
    assert {*book["currentDate"]} == {pd.Timestamp(date)}
    found = metava.check(book, **basis)
    assert (found.missing, found.control_totals["contracts"]) == ([], 190)
    papers = metava.generate(preset, contracts=190)
    ages = [(table["currentDate"] - table["birthDate"]).dt.days.mean() for table in (book, papers)]
    assert abs(ages[0] - ages[1]) < 62


@pytest.mark.parametrize(
    ("date", "expected"),
    [("2016-06-17", "2016-06-17"), ("2016-02-29", "2016-02-29"), ("2014-11-28", "2014-11-01")],
)
def test_aging_ends_on_the_curves_date_or_in_2014_its_months_first(date, expected):
    basis = basis_on(date)
    aged = metava.age(one_contract(), **basis)
    pd.testing.assert_frame_equal(aged, metava.age(one_contract(), expected, **basis))
    assert aged["currentDate"][0] == pd.Timestamp(expected)
    assert not metava.check(aged, **basis).missing
