"""The in-force columns of modern contracts."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

import metava
from metava.io.storage.output import write_table
from metava.portfolio.layouts import dataset_layout
from metava.portfolio.table import MODERN, with_modern
from tests.io.samples import EXAMPLES, cells, quietly, refusal, same, save

PRODUCTS = EXAMPLES / "products.toml"
read = partial(metava.read_portfolio, products=PRODUCTS)


def raw(record=None, **changes):
    table = pd.read_csv(EXAMPLES / "inforce_modern.csv", dtype=str)
    for name, cell in changes.items():
        table.loc[table["recordID"] == record, name] = cell
    return table


@pytest.fixture(scope="module")
def clean():
    return quietly(read, EXAMPLES / "inforce_modern.csv")


def test_empty_cells_get_their_defaults(clean):
    table = clean.set_index("recordID")
    assert [*table["riderFee"]] == [0.013, 0.011, 0.013, 0.013, 0.009, 0.005, 0.0095, 0.0025]
    assert [*table["rollUpRate"]] == [0, 0, 0, 0, 0, 0.03, 0, 0]
    assert [*table["deathBase"]] == [104200, 267000, 51230.5, 0, 150000, 0, 0, 0]
    assert [*table["bonusBase"]] == [100000, 267000, 80000, 60000, 0, 0, 0, 0]
    assert [*table["bonusYears"]] == [7, 4, 0, 0, 0, 0, 0, 0]
    assert [*table["matDate"].dropna().index] == ["F-1", "D-1"]
    second = table[["birthDate2", "gender2"]].dropna(how="all").to_records().tolist()
    assert [(name, f"{born}"[:10], sex) for name, born, sex in second] == [
        ("H-2", "1952-02-29", "F")
    ]


@pytest.mark.parametrize(("issued", "left"), [("2012-06-01", 8), ("2012-06-02", 9)])
def test_bonus_years_count_the_anniversaries_that_have_passed(issued, left):
    assert read(raw("H-1", issueDate=issued))["bonusYears"][0] == left


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet"])
def test_what_is_written_reads_back(clean, suffix):
    write_table(dataset_layout(clean), f"out.{suffix}")
    same(quietly(read, f"out.{suffix}"), clean)


def test_frames_of_any_types(clean):
    typed = pd.read_csv(EXAMPLES / "inforce_modern.csv", parse_dates=["matDate", "birthDate2"])
    for frame in (raw(), typed, typed.convert_dtypes(), clean):
        same(quietly(read, frame), clean)


def test_own_headings_codes_and_units(clean):
    table = raw().rename(columns={"birthDate2": "SpouseDOB", "gender2": "SpouseSex"})
    table["Paid"] = table.pop("premium").astype(float) / 1000
    table = table.replace({"SpouseSex": {"F": "2"}, "productType": {"HARBOUR": "GLWB-7"}})
    headings = 'SpouseDOB = "birthDate2"\nSpouseSex = "gender2"\nPaid = "premium ($000)"'
    theirs = f'[columns]\n{headings}\n[genders]\n2 = "F"\n[products]\nGLWB-7 = "HARBOUR"'
    same(quietly(read, save(table), columns=save(theirs, "map.toml")), clean)


def test_a_second_life_under_another_heading_is_not_passed_over():
    table = raw().drop(columns="gender2").rename(columns={"birthDate2": "SpouseDOB"})
    assert "no column birthDate2, and 'SpouseDOB' looks like it" in refusal(read, table)


@pytest.mark.parametrize("heading", ["Income Start Age", "withdrawlAge", "Age at 1st withdrawal"])
def test_nor_is_a_start_age(heading):
    table = raw().rename(columns={"withdrawalAge": heading})
    assert f"no column withdrawalAge, and {heading!r} looks like it" in refusal(read, table)
    with pytest.warns(metava.MetavaWarning, match="look as if they should count"):
        read(table.rename(columns={heading: "Withdrawal usage"}))


def test_only_a_start_age_still_to_come_is_left_to_the_behaviour():
    ages = quietly(read, raw().drop(columns="withdrawalAge")).set_index("recordID")["withdrawalAge"]
    assert [*ages.index[ages.isna()]] == ["H-1", "H-2", "P-1"] and not ages.any()


@pytest.fixture
def read_two_tiers():
    rates = "rates = [[55, 0.04, 0.03], [65, 0.05, 0.035]] #"
    products = save(PRODUCTS.read_text().replace("rates =", rates), "p.toml")
    return lambda cell, **options: metava.read_portfolio(
        raw().assign(**{options.pop("heading", "emptyRate"): [cell] * 4 + [None] * 4}),
        products=products,
        **options,
    )


def test_an_empty_rate_is_a_rate_that_counts_once_withdrawals_have_started(read_two_tiers):
    table = quietly(read_two_tiers, "3.5%")
    assert [*table["emptyRate"]] == pytest.approx([0, 0, 0.035, 0.035, 0, 0, 0, 0])
    mapped = quietly(read_two_tiers, "350", heading="After", columns={"After": "emptyRate (bp)"})
    pd.testing.assert_frame_equal(mapped, table)
    same(metava.read_portfolio(dataset_layout(table), products="p.toml"), table)


@pytest.mark.parametrize(
    ("cell", "cure"),
    [(None, "locked for an empty"), ("0", "above 0"), ("3.5", "as 2%"), ("-0.03", "negative")],
)
def test_an_empty_rate_is_never_guessed(cell, cure, read_two_tiers):
    message = refusal(read_two_tiers, cell)
    assert "H-3, column emptyRate" in message and cure in message


@pytest.mark.parametrize(("cell", "doubt"), [("0.35", "rises"), ("0.00035", "a hundredth")])
def test_an_odd_empty_rate(cell, doubt, read_two_tiers):
    with pytest.warns(metava.MetavaWarning, match=f"emptyRate.*{doubt}"):
        read_two_tiers(cell)


def test_the_papers_contracts_gain_the_columns_only_beside_modern_ones(clean):
    old = read(save(cells().assign(premium="1000")))
    assert not {*MODERN} & {*old}
    both = read([save(cells(), "old.csv"), EXAMPLES / "inforce_modern.csv"])
    same(both[MODERN][:19], with_modern(old)[MODERN])
    same(both[MODERN][19:].reset_index(drop=True), clean[MODERN])


def test_a_premium_that_is_not_needed_is_kept_and_cannot_spoil_a_row():
    assert read(raw("P-1", premium="200000"))["premium"][6] == 200000
    assert quietly(read, raw("P-1", premium="-5"))["premium"][6] == 0


@pytest.mark.parametrize(
    ("record", "changes", "column", "cure"),
    [
        ("H-1", {"withdrawalAge": "later"}, "withdrawalAge", "is not a number"),
        ("H-1", {"withdrawalAge": "2020"}, "withdrawalAge", "is not an age"),
        ("H-1", {"withdrawalAge": "54", "birthDate": "1960-01-01"}, "withdrawalAge", "before 55"),
        ("H-2", {"withdrawalAge": "54", "birthDate2": "1965-01-01"}, "withdrawalAge", "younger"),
        ("H-3", {"wbWithdrawalRate": None}, "wbWithdrawalRate", "the rate that was locked"),
        ("H-3", {"withdrawalAmount": "-1"}, "withdrawalAmount", "0 or more"),
        ("H-1", {"premium": None}, "premium", "fill it in"),
        ("E-1", {"premium": None}, "premium", "fill it in"),
        ("H-1", {"deathBase": "lots"}, "deathBase", "is not a number"),
        ("H-2", {"bonusYears": "2.5"}, "bonusYears", "whole number"),
        ("H-2", {"gender2": None}, "gender2", "give both"),
        ("H-2", {"birthDate2": None}, "birthDate2", "give both"),
        ("H-2", {"gender2": "X"}, "gender2", "M or F"),
        ("H-2", {"birthDate2": "2052-02-29"}, "birthDate2", "after currentDate"),
        ("H-1", {"matDate": "never"}, "matDate", "leave it empty"),
        ("H-1", {"matDate": "9999-12-31"}, "matDate", "stands for no date"),
        ("H-1", {"matDate": "12/31/2999"}, "matDate", "stands for no date"),
        ("H-1", {"matDate": "2199-12-31"}, "matDate", "for life, leave it empty"),
        ("F-1", {"matDate": None}, "matDate", "missing"),
        ("H-1", {"productType": "HARBOR"}, "productType", "--products"),
    ],
)
def test_a_bad_contract_gets_its_row_column_and_cure(record, changes, column, cure):
    table = raw(record, **changes)
    row = np.flatnonzero(table["recordID"] == record)[0] + 2
    (message,) = refusal(read, save(table)).splitlines()
    assert message.startswith(f"in.csv: row {row}, column {column}:")
    assert cure in message


def test_an_early_withdrawal_age_is_harmless_once_the_holder_is_old_enough():
    quietly(read, raw("H-1", withdrawalAge="50"))


def test_the_second_life_must_be_in_the_mortality_table():
    table = raw("H-2", birthDate2="1852-01-01")
    assert "birthDate2: '1852-01-01' gives an age outside" in refusal(
        metava.check, table, products=PRODUCTS
    )


@pytest.mark.parametrize(
    ("record", "changes", "doubt"),
    [
        ("H-3", {"withdrawalAmount": "430.83"}, "for a whole year"),
        ("H-3", {"withdrawalAmount": None, "withdrawalAge": "75"}, "have not started"),
        ("H-1", {"withdrawalAge": "0"}, "next anniversary"),
        ("H-1", {"withdrawalAge": "66.5"}, "rounded up"),
        ("H-1", {"withdrawalAge": "120"}, "few live"),
        ("H-1", {"deathBase": "0"}, "deathBase is under"),
        ("H-1", {"premium": "100"}, "premium is under"),
        ("H-1", {"riderFee": "0"}, "no fee is charged"),
        ("H-1", {"rollUpRate": "0.06"}, "gets both"),
        ("H-4", {"matDate": "2017-10-07"}, "withdrawals stop then"),
        ("H-1", {"gmwbBalance": "100000"}, "no fixed balance"),
        ("H-2", {"bonusYears": "11"}, "above the product's"),
        ("H-2", {"gender2": "M", "birthDate2": "1949-11-02"}, "for a single life"),
        ("P-1", {"deathBase": "1000"}, "no separate death benefit"),
        ("F-1", {"withdrawalAmount": "1000"}, "no lifetime benefit"),
        ("H-3", {"emptyRate": "0.03"}, "no third number"),
        ("D-1", {"matDate": None}, "is for life"),
        ("D-1", {"riderFee": None}, "built-in product's is used"),
    ],
)
def test_doubts(record, changes, doubt):
    with pytest.warns(metava.MetavaWarning) as caught:
        read(raw(record, **changes))
    assert any(doubt in f"{w.message}" and f"recordID {record}" in f"{w.message}" for w in caught)
