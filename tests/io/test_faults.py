"""A bad in-force file is refused by row and column, or its bad rows are set aside."""

import gzip

import numpy as np
import pandas as pd
import pytest

from metava.errors import InputError, MetavaWarning
from metava.io import read_portfolio
from metava.io.inforce.chunks import read_chunks
from metava.market import Market, MortalityTable
from tests.io.samples import EXAMPLES, cells, quietly, refusal, same, save


def read_contracts(source, **options):
    return read_chunks(source, rows=None, **options).whole()


def spoilt(**changes):
    """The file, with these cells in its fifth row."""
    table = cells()
    table.loc[3, list(changes)] = list(changes.values())
    return save(table)


@pytest.mark.parametrize(
    ("column", "cell", "reason"),
    [
        ("recordID", "", "is missing"),
        ("recordID", "1", "is a duplicate of row 2"),
        ("survivorShip", "0", "must be above 0"),
        ("gender", "X", "write M or F"),
        ("productType", "GMXB", "choose from DBRP"),
        ("birthDate", "2014-05-01", "is after issueDate"),
        ("birthDate", "1967", "date with a four-digit year"),
        ("birthDate", "01Jun67", "date with a four-digit year"),
        ("birthDate", "1967-02-30", "not a valid date"),
        ("birthDate", "19670230", "not a valid date"),
        ("issueDate", "2014-07-01", "is after currentDate"),
        ("matDate", "1999-01-01", "is not after issueDate"),
        ("matDate", "2120-01-01", "over 100 years"),
        ("matDate", "", "is missing"),
        ("baseFee", "2", "write 2% as 0.02"),
        ("riderFee", "0.25", "write 2% as 0.02"),
        ("FundFee3", "60", "write 2% as 0.02"),
        ("FundFee3", "", "is missing"),
        ("rollUpRate", "5", "write 2% as 0.02"),
        ("wbWithdrawalRate", "-0.05", "is negative"),
        ("gbAmt", "(1,000.00)", "is negative"),
        ("gbAmt", "5%", "is not a number"),
        ("gbAmt", "12,34", "is not a number"),
        ("gbAmt", "1e300", "over the limit"),
        ("FundValue2", "-1", "is negative"),
        ("FundValue2", "inf", "is not a number"),
        ("FundValue2", "#N/A", "is not a number"),
        ("FundNum2", "2.5", "is not a fund's number"),
    ],
)
def test_a_bad_cell(column, cell, reason):
    message = refusal(read_portfolio, spoilt(**{column: cell}))
    assert message.startswith(f"in.csv: row 5, column {column}: {repr(cell) if cell else ''}")
    assert reason in message
    assert "Also" not in message


def test_a_fund_held_twice():
    message = refusal(read_portfolio, spoilt(FundNum2="1", FundValue1="5", FundValue2="6"))
    assert "row 5, column FundNum2" in message


def test_matured_long_and_empty_contracts_are_valid():
    empty = dict.fromkeys(cells().filter(like="FundValue"), "")
    for changes in [{"matDate": "2014-06-01"}, {"matDate": "2095-01-01"}, empty]:
        table = quietly(read_contracts, spoilt(**changes), market=Market())
        assert table.notna().to_numpy().sum() == 19 * 35


def test_rows_are_numbered_as_a_spreadsheet_shows_them():
    table = cells().assign(note="two\nlines").rename(columns={"gbAmt": "GB amt"})
    table.loc[1, "GB amt"] = "x"
    text = "Title\n\n" + table.to_csv(index=False).replace("note\n", "note\n\n")
    assert refusal(read_portfolio, save(text)).startswith("in.csv: row 6, column GB amt: 'x'")


def test_twenty_rows_are_shown_and_all_are_counted():
    table = cells(190)
    table.loc[100:, "gbAmt"] = "-1"
    table.loc[[5, 100], "recordID"] = "1"
    lines = refusal(read_portfolio, save(table)).splitlines()
    assert lines[0] == "in.csv: 91 rows are invalid."
    assert [int(line.split()[1][:-1]) for line in lines[1:-1]] == [7, *range(102, 121)]
    assert "duplicate" in lines[2]
    assert "negative" in lines[2]
    assert lines[-1].strip() == "... and 71 more."


@pytest.mark.parametrize(
    ("spoil", "expected"),
    [
        (lambda text: "", "this is empty"),
        (lambda text: text.splitlines()[0], "no rows below the header"),
        (lambda text: text[:-40], "row 20, it has 40 cells, not 45"),
        (lambda text: text.replace("\n11,1,", "\n11,1,000,"), "row 3, it has 46 cells, not 45"),
        (lambda text: text.replace("\n21,", ',"oops\n21,'), "row 3: a quotation mark"),
        (lambda text: text.replace("gbAmt", "gbAmount"), "If 'gbAmount' is gbAmt, rename it"),
        (lambda text: text.replace("FundValue10", "x"), "column FundValue10 is missing"),
        (lambda text: text.replace("withdrawal,", "gb_amt,"), "12 and 15 are both called gbAmt"),
        (lambda text: "age,q\n5,0.1\n", "does not look like an in-force file"),
        (lambda text: gzip.compress(text.encode())[:-20], "damaged or cut short"),
        (lambda text: (EXAMPLES / "inforce.parquet").read_bytes()[:999], "damaged or cut short"),
        (lambda text: (EXAMPLES / "inforce.xlsx").read_bytes()[:999], "not an xlsx workbook"),
        (lambda text: np.random.default_rng(1).bytes(5000), "this is not a table"),
    ],
)
def test_a_bad_file(spoil, expected):
    message = refusal(read_portfolio, save(spoil(cells().to_csv(index=False))))
    assert message.startswith("in.csv")
    assert expected in message


@pytest.mark.parametrize(
    ("source", "expected"),
    [("no.csv", "no such file"), (".", "a folder"), ([1], "not list"), (pd.DataFrame(), "empty")],
)
def test_not_a_table(source, expected):
    assert expected in refusal(read_portfolio, source)


def test_random_damage_gives_a_table_without_gaps_or_a_message():
    original, rng, refused = cells(4).to_csv(index=False).encode(), np.random.default_rng(1), 0
    for _ in range(100):
        damaged = bytearray(original)
        damaged[rng.integers(len(damaged))] = rng.choice(list(b',;"\n\r\0 -.%e9\xff'))
        try:
            assert read_contracts(save(bytes(damaged)), market=Market()).notna().all(axis=None)
        except InputError:
            refused += 1
    assert 30 < refused < 100


@pytest.mark.parametrize(
    ("born", "valid"),
    [("1984-06-01", True), ("1984-07-01", False), ("1954-12-01", True), ("1953-12-01", False)],
)
def test_ages_must_be_in_the_table_by_either_count(born, valid):
    market = Market(male=MortalityTable(30, [0.01] * 30 + [1.0]))
    table = cells(2).assign(birthDate=born, gender=["F", "M"])
    assert len(read_portfolio(save(table))) == 2
    if valid:
        assert len(read_contracts("in.csv", market=market)) == 2
    else:
        message = refusal(read_contracts, "in.csv", market=market)
        assert message.startswith("in.csv: row 3, column birthDate")
        assert "the male mortality table (30 to 60)" in message


def test_money_beyond_the_fund_map():
    path = spoilt(FundNum2="11", FundValue2="5")
    assert read_portfolio(path)["FundValue11"].sum() == 5
    message = refusal(read_contracts, path, market=Market())
    assert "row 5, column FundValue2: '5' is in a fund beyond the 10 of the fund map" in message


def test_a_file_at_inception_can_be_aged_but_not_valued(examples):
    assert len(quietly(read_portfolio, examples / "inception.csv")) == 19
    message = refusal(read_contracts, examples / "inception.csv", market=Market(), on_invalid=id)
    assert "metava age" in message
    assert "\n" not in message
    one = spoilt(issueDate="2014-06-01", gbAmt="0")
    assert "row 5, column currentDate" in refusal(read_contracts, one, market=Market())


def test_differing_valuation_dates_get_a_warning():
    with pytest.warns(MetavaWarning, match="from 2014-06-01 to 2014-07-01"):
        read_contracts(spoilt(currentDate="2014-07-01"), market=Market())


def test_invalid_rows_can_be_set_aside():
    table = cells().assign(reason="theirs")
    expected = read_portfolio(table.drop([2, 4, 7]))
    table.loc[2, "recordID"], table.loc[2, "gbAmt"] = "x", "$ -5"
    table.loc[4, "recordID"] = "1"
    table.loc[7, "gender"] = ""
    calls = []
    same(read_contracts(save(table), on_invalid=calls.append), expected)
    (rejects,) = calls
    assert rejects["row"].tolist() == [4, 6, 9]
    assert rejects["reason"].str.extract(r"column (\w+)")[0].tolist() == [
        "gbAmt",
        "recordID",
        "gender",
    ]
    assert rejects.iloc[:, 2:].to_numpy().tolist() == table.loc[[2, 4, 7]].to_numpy().tolist()
    all_bad = save(cells().assign(gender="?"))
    assert "19 rows are invalid" in refusal(read_contracts, all_bad, on_invalid=calls.append)
