"""Numbers and dates, written by Python's own formatting and read back."""

import datetime

import numpy as np
import pyarrow as pa
import pytest

from metava.io.tables.dates import parse_dates
from metava.io.tables.numbers import decimal_mark, parse_numbers


def numbers(cells, mark="."):
    return parse_numbers(pa.array(cells), lambda: mark, percent=True)


@pytest.mark.parametrize("form", ["{:,.2f}", "${:,.2f}", "{:.2f} EUR", " {:.2f} ", "{:.12e}"])
@pytest.mark.parametrize("marks", [",.", ".,", " ,", "'.", "\u202f,"])
def test_amounts(form, marks):
    rng = np.random.default_rng(1)
    values = [float(f"{x:.2f}") for x in rng.normal(size=200) * 10 ** rng.uniform(0, 9, 200)]
    cells = [form.format(value).translate(str.maketrans(",.", marks)) for value in values]
    assert decimal_mark([pa.array(cells)]) == marks[1]
    assert numbers(cells, marks[1]).tolist() == values


@pytest.mark.parametrize(
    ("cell", "mark", "value"),
    [
        ("1,234", ".", 1234),
        ("1,234", ",", 1.234),
        ("1,234", None, np.nan),
        ("1.234", ",", 1234),
        ("0.234", ",", 0.234),
        ("12,34,567.5", ".", 1234567.5),
        ("1.234,5", ".", np.nan),
        ("1,234.5", ",", np.nan),
        ("1 2", ".", np.nan),
        ("0.35%", ".", 0.0035),
        ("0,35 %", ",", 0.0035),
        ("($1,200.50)", ".", -1200.5),
        ("12.5-", ".", -12.5),
        ("\u221212.5", ".", -12.5),
        (" $ -   ", ".", 0),
        ("$", ".", np.nan),
        ("5k", ".", np.nan),
    ],
)
def test_one_number(cell, mark, value):
    np.testing.assert_array_equal(numbers([cell], mark), [value])


def test_three_digits_after_a_mark_prove_nothing():
    assert decimal_mark([pa.array(["1,234", "12.345", "7"])]) is None


@pytest.mark.parametrize(
    "form",
    [
        *["%Y-%m-%d", "%Y%m%d", "%d%b%Y", "%d-%b-%Y", "%b %d, %Y", "%A, %d %B %Y", "%Y.%m.%d"],
        *["%d/%m/%Y", "%d/%m/%Y 11:59 PM", "%d%b%Y:00:00:00", "%Y-%m-%dT23:00:00Z", "serial"],
    ],
)
def test_dates(form):
    serials = np.random.default_rng(1).integers(3000, 100_000, 300).tolist()
    days = [datetime.datetime(1899, 12, 30) + datetime.timedelta(serial) for serial in serials]
    cells = serials if form == "serial" else [day.strftime(form) for day in days]
    assert parse_dates(pa.array(cells), lambda: "day-first").tolist() == days
