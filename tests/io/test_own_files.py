"""In-force files as users keep them: their own headings, units, sheets, parts and gaps."""

import shutil
import warnings
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlsxwriter

import metava
from metava.errors import MetavaWarning
from metava.io import read_mortality, read_portfolio
from metava.io.inforce.chunks import read_chunks
from metava.io.tables.sheet import Sheet
from tests.io.samples import cells, quietly, refusal, same, save

CASES = Path(__file__).parents[1] / "data" / "cases"


@pytest.fixture(scope="module")
def clean():
    return read_portfolio(CASES / "clean.csv")


def raw():
    return pd.read_csv(CASES / "clean.csv", float_precision="round_trip")


def said(read, *args, **options):
    """The warnings with which `read` succeeds."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        read(*args, **options)
    return [str(warning.message) for warning in caught]


def workbook(hidden=(), **sheets):
    with pd.ExcelWriter("in.xlsx", engine="openpyxl") as writer:
        for name, table in sheets.items():
            table.to_excel(writer, sheet_name=name, index=False)
            writer.sheets[name].sheet_state = "hidden" if name in hidden else "visible"
    return "in.xlsx"


@pytest.mark.parametrize(
    "name",
    [
        "zero-padded-funds/inforce.csv",
        "serials-1904/inforce.xlsx",
        "blank-cells/inforce.csv",
        "parquet-parts/parts.parquet",
    ],
)
def test_the_clean_table_comes_from(name, clean):
    table = quietly(read_portfolio, CASES / name)
    same(table.drop(columns="withdrawal"), clean.drop(columns="withdrawal"))


def test_empty_fees_of_funds_not_held_change_no_value(clean):
    blank = quietly(metava.value, CASES / "blank-cells/blank_fees.csv", paths=64)
    same(blank, metava.value(clean, paths=64))


def test_a_column_may_be_absent_until_a_product_needs_it(clean):
    unused = ["rollUpRate", "gmwbBalance", "wbWithdrawalRate", "withdrawal"]
    plain = raw().query("productType in ['DBRP', 'ABRP']").drop(columns=unused)
    expected = clean[clean["recordID"].isin(plain["recordID"])].reset_index(drop=True)
    same(quietly(read_portfolio, save(plain)), expected)
    message = refusal(read_portfolio, save(raw().drop(columns="gmwbBalance")))
    assert "column gmwbBalance: the value is missing, as is the whole column" in message
    with pytest.warns(metava.MetavaWarning, match=r"built-in product's is used \(3 contracts"):
        same(read_portfolio(save(raw().drop(columns="rollUpRate"))), clean)


def test_an_empty_account_that_renews_needs_its_fees():
    table = raw()
    table.loc[[0, 1], table.filter(regex="FundValue|FundFee").columns] = np.nan
    assert refusal(read_portfolio, table).startswith(
        "the table: row 2, recordID 2, column FundFee1"
    )


def test_the_study_layout_as_its_authors_spell_it():
    table = quietly(read_portfolio, CASES / "prodtype/inforce.csv")
    assert (table["productType"][0], table["gbAmt"][0]) == ("DBRP", 150_000)


@pytest.mark.parametrize("cell", ["201406", "2014-06", "Jun 2014", "6/2014"])
def test_a_month_is_not_a_day(cell):
    assert "without its day" in refusal(read_portfolio, raw().assign(currentDate=cell))


@pytest.mark.parametrize(
    ("column", "heading", "factor"),
    [
        ("baseFee", "baseFee (%)", 100),
        ("riderFee", "rider_fee_bps", 1e4),
        ("FundFee3", "Fund 3 Fee [% p.a.]", 100),
        ("gbAmt", "gbAmt ($000)", 1e-3),
        ("FundValue2", "FundValue02 in thousands", 1e-3),
        ("FundValue10", "FundValue10 (USD m)", 1e-6),
        ("gmwbBalance", "gmwbBalance (USD)", 1),
    ],
)
def test_a_unit_in_a_heading(column, heading, factor, clean):
    table = raw()
    table[column] = (table[column] * factor).map("{:.12g}".format)
    same(quietly(read_portfolio, save(table.rename(columns={column: heading}))), clean)


def test_a_row_of_units_yields_to_a_cell_with_its_own(clean):
    table = raw().assign(baseFee=["200 bp", *["2"] * 9], gbAmt=raw()["gbAmt"] / 1000)
    table["gbAmt"] = table["gbAmt"].map("{:.12g}".format)
    units = pd.DataFrame([{"baseFee": "%", "gbAmt": "'000"}])
    with pytest.warns(MetavaWarning, match="row of units"):
        same(read_portfolio(save(pd.concat([units, table.astype(str)])[table.columns])), clean)


def test_a_unit_of_the_wrong_kind():
    table = raw().rename(columns={"FundValue1": "FundValue1 (%)"})
    assert "in per cent, but it must be an amount" in refusal(read_portfolio, table)


@pytest.mark.parametrize(("form", "cell"), [("0.00%", 0.02), ('0.00"%"', 2), ("0.00", 2)])
def test_per_cent_is_taken_once_from_a_workbook(form, cell, clean):
    book = openpyxl.load_workbook(workbook(Data=raw().assign(baseFee=cell)))
    book["Data"]["I1"] = "baseFee (%)"
    for (fee,) in book["Data"]["I2:I11"]:
        fee.number_format = form
    book.save("in.xlsx")
    same(quietly(read_portfolio, "in.xlsx"), clean)


def test_formulas_need_their_results(clean):
    message = refusal(read_portfolio, CASES / "uncalculated-formulas/inforce.xlsx")
    assert "row 2, column gbAmt" in message
    assert "never calculated; open the workbook and save it" in message
    with xlsxwriter.Workbook("in.xlsx") as book:
        sheet = book.add_worksheet()
        for row, values in enumerate([raw().columns, *raw().to_numpy().tolist()]):
            sheet.write_row(row, 0, values)
            if row:
                sheet.write_formula(row, 11, f"={values[11]}", None, values[11])
    same(quietly(read_portfolio, "in.xlsx"), clean)


def test_a_point_that_could_mark_thousands_is_refused():
    table = raw().iloc[:1, :16].assign(baseFee="2%", riderFee="25bp", FundFee1="30bp")
    table = table.assign(rollUpRate=0, gmwbBalance=0, wbWithdrawalRate=0, withdrawal=0)
    path = save(table.assign(gbAmt="122.407", FundValue1="118.345"), sep=";")
    assert "'122.407' could have a decimal or a thousands point" in refusal(read_portfolio, path)
    path = save(table.assign(gbAmt="122.4070", FundValue1="118.345"), sep=";")
    assert [*read_portfolio(path).loc[0, ["gbAmt", "FundValue1"]]] == [122.407, 118.345]


@pytest.mark.parametrize("header", ["age,q,note", "Alter,Rate,Bemerkung"])
def test_a_separator_inside_a_note(header):
    rows = [f"{age},{0.01 * 1.1 ** (age - 60):.5f},made up; smoothed" for age in range(60, 100)]
    path = save("\n".join([header, *rows]))
    assert Sheet(path).header == header.split(",")
    if header.startswith("age"):
        assert quietly(read_mortality, path).q[0] == 0.01


def test_sheets_that_each_look_like_the_table(clean):
    path = CASES / "two-sheets/inforce.xlsx"
    assert "'Block A', 'Block B' each look like the table" in refusal(read_portfolio, path)
    both = quietly(read_portfolio, path, sheet="all")
    same(both.drop(columns=["FundValue11", "FundFee11"]), clean)  # Only one sheet has those.
    first, second = (quietly(read_portfolio, path, sheet=name) for name in ("block a", "Block B"))
    same(
        pd.concat([first, second], ignore_index=True).fillna({"FundValue11": 0, "FundFee11": 0}),
        both,
        check_like=True,
    )
    assert "Did you mean 'Block B'" in refusal(read_portfolio, path, sheet="Blok B")
    narrow = raw()[5:].drop(columns=raw().filter(regex=r"Fund\D+([2-9]|10)").columns)
    assert "'A', 'B' each look" in refusal(read_portfolio, workbook(A=raw()[:5], B=narrow))


def test_other_sheets_are_mentioned_if_they_look_like_more(clean):
    summary = raw().groupby("productType", as_index=False)["gbAmt"].sum()
    path = workbook(Summary=summary, Data=raw(), Empty=raw()[:0])
    same(quietly(read_portfolio, path), clean)
    (warning,) = said(read_portfolio, workbook(["Old"], Data=raw(), Old=raw()))
    assert "hidden sheet 'Old' was not read" in warning
    headless = raw()[5:].set_axis(raw().iloc[4], axis=1)
    path = workbook(Data=raw()[:4], More=headless)
    assert "sheet 'More' looks like more of 'Data'" in refusal(read_portfolio, path)
    assert len(read_portfolio(path, sheet="Data")) == 4


def test_contracts_above_the_header_are_mentioned():
    header, *rows = raw().to_csv(index=False).splitlines()
    (warning,) = said(read_portfolio, save("\n".join([rows[0], header, *rows[1:]])))
    assert "row 1 looks like data" in warning


@pytest.mark.parametrize(
    "name",
    ["FundVal11", "FundValue_A", "FixedAccount", "gmdbAmt", "gbAmt.1", "PolCnt", "GeneralAcct", ""],
)
def test_a_column_that_looks_meant_is_mentioned(name):
    path = save(raw().assign(**{name: 1500.0}))
    (warning,) = said(read_portfolio, path)
    assert f"not used: {repr(name) if name else '46, which has no heading'}" in warning


def test_other_columns_pass_quietly(clean):
    names = ["region", "Country", "agent", "AccountNumber", "FundName1", "age", "ttm", "note"]
    same(quietly(read_portfolio, raw().assign(**dict.fromkeys(names, "x"))), clean)
    assert len(quietly(read_portfolio, raw().assign(Status="A"), keep="Status")) == 10


def test_an_account_total_is_reconciled_with_the_funds():
    table = raw().assign(AccountValue=raw().filter(like="FundValue").sum(axis=1).round())
    assert len(quietly(read_portfolio, table)) == 10
    message = refusal(read_portfolio, table.drop(columns=["FundValue9", "FundNum9", "FundFee9"]))
    assert message.count("is not the sum of the funds") == (table["FundValue9"] > 0).sum() > 0


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("inforce.csv", "rollUpRate of 0, so its base does not grow (3 contracts"),
        ("no_withdrawal_rate.csv", "so nothing is withdrawn (4 contracts"),
        ("base_in_thousands.csv", "in the same unit (10 contracts, starting with recordID 1)"),
    ],
)
def test_implausible_terms_are_counted(name, expected):
    (warning,) = said(read_portfolio, CASES / "implausible-terms" / name)
    assert expected in warning


@pytest.mark.parametrize(
    ("pattern", "factor", "expected"),
    [
        ("FundValue", 1e-3, "the account is under"),
        ("gmwbBalance", 1e-3, "gmwbBalance is under"),
        ("gbAmt", 0, "the benefit base is 0"),
        ("baseFee", 0.01, "baseFee is about a hundredth"),
        ("FundFee", 0.01, "FundFee is about a hundredth"),
        ("rollUpRate", 0.01, "rollUpRate is about a hundredth"),
        ("baseFee", 4, "not in per cent"),
    ],
)
def test_other_slips_of_units(pattern, factor, expected):
    table = raw()
    table[table.filter(like=pattern).columns] *= factor
    assert expected in "".join(said(read_portfolio, table))


@pytest.mark.parametrize("preset", ["gan-valdez", "copula-study"])
def test_generated_portfolios_raise_no_doubt(preset):
    made = metava.generate(preset, contracts=5000, seed=4)
    assert len(quietly(read_portfolio, made)) == 5000


def test_own_headings_and_codes(clean, data):
    assert "--columns" in refusal(read_portfolio, CASES / "own-headings/inforce.csv")
    theirs = pd.read_csv(CASES / "own-headings/inforce.csv", dtype=str).assign(LoanBalance=5)
    theirs = theirs.replace({"productType": {"DBRP": "gmdb-rop"}, "Sex": {"F": "2"}})
    path = save(theirs.drop(columns="survivorShip"))
    same(quietly(read_portfolio, path, columns=data / "formats/columns-v1.toml"), clean)


def test_a_map_may_give_units_run_either_way_and_override_our_names(clean):
    table = raw().assign(ME=200, Base=raw()["gbAmt"], gbAmt=1.0).drop(columns="baseFee")
    pairs = {"ME": "baseFee (bp)", "Base": "gbAmt"}
    for columns in (pairs, {ours: theirs for theirs, ours in pairs.items()}):
        with pytest.warns(MetavaWarning, match="not used: 'gbAmt'"):
            same(read_portfolio(table, columns=columns), clean)
    assert "names 'Typo'" in said(read_portfolio, raw(), columns={"Typo": "FundValue11"})[0]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('[columns]\nBase = "gbAmount"', "no column 'gbAmount'. Did you mean 'gbAmt'?"),
        ('[products]\nDBRP = "ROP"', "must have your code first"),
        ('[products]\nx = "DBRP"\nX = "DBRU"', "two meanings"),
        ("[defaults]\ncount = 1", "no column 'count'"),
        ("[colums]", "Did you mean 'columns'?"),
        ("version = 2", "Upgrade metava"),
    ],
)
def test_a_bad_map(text, expected):
    message = refusal(read_portfolio, raw(), columns=save(text, "map.toml"))
    assert message.startswith("map.toml: ")
    assert expected in message


def test_several_files_make_one_portfolio(clean):
    raw()[:3].to_parquet("a.parquet")
    rest = [workbook(Data=raw()[3:6].iloc[:, ::-1]), save(raw()[6:9], sep=";"), raw()[9:]]
    same(quietly(read_portfolio, ["a.parquet", *rest]), clean)
    message = refusal(read_portfolio, ["a.parquet", save(raw()[2:])])
    assert "in.csv, row 2, column recordID: '3' is a duplicate of a.parquet, row 3" in message
    calls = []
    assert read_chunks(["a.parquet", "in.csv"], on_invalid=calls.append).rows == 10
    assert calls[0][["file", "row", "recordID"]].to_numpy().tolist() == [["in.csv", 2, "3"]]


def test_a_partitioned_folder():
    table = cells(190).assign(region=["East", "Far West"] * 95)
    table.to_parquet("book", partition_cols=["productType", "region"])
    Path("book/_SUCCESS").touch()
    table[:0].to_parquet("book/empty.parquet")
    found = quietly(read_portfolio, "book", keep="region").sort_values("recordID")
    same(found.reset_index(drop=True), read_portfolio(table, keep="region"))
    shutil.copy(save(table), "book")
    assert "and not in.csv" in said(read_portfolio, "book")[0]
    Path("book/cut.parquet").write_bytes(b"PA")
    assert "cut.parquet: this Parquet file is damaged" in refusal(read_portfolio, "book")


def in_thousands():
    table = raw()
    amounts = table.filter(regex="gbAmt|Balance|^withdrawal|FundValue").columns
    table[amounts] = (table[amounts] / 1000).map("{:.12g}".format)
    return table, amounts


@pytest.mark.parametrize("title", ["All amounts in $000", "In force (USD thousands), June 2014"])
def test_a_unit_in_a_title(title, clean):
    with pytest.warns(MetavaWarning, match="the amounts were taken in thousands"):
        same(read_portfolio(save(f'"{title}"\n' + in_thousands()[0].to_csv(index=False))), clean)
    path = save("In force in 2014: $5.3 million in all\n" + raw().to_csv(index=False))
    same(quietly(read_portfolio, path), clean)


def test_a_row_of_units_above_the_header(clean):
    table, amounts = in_thousands()
    above = ",".join("$000" * (name in amounts) for name in table)
    same(quietly(read_portfolio, save(f"{above}\n{table.to_csv(index=False)}")), clean)


def test_a_format_that_shows_thousands_is_not_scaled_again(clean):
    book = openpyxl.load_workbook(workbook(Data=raw().rename(columns={"gbAmt": "gbAmt ($000)"})))
    for (base,) in book["Data"]["L2:L11"]:
        base.number_format = "#,##0,"
    book.save("in.xlsx")
    same(quietly(read_portfolio, "in.xlsx"), clean)


def test_a_gap_in_the_funds(clean):
    table = raw().drop(columns=raw().filter(regex=r"FundNum|Fund\D+2$").columns)
    with pytest.warns(MetavaWarning, match="no FundValue2"):
        same(read_portfolio(table), clean.assign(FundValue2=0.0, FundFee2=0.0))


def test_bystanders_do_not_stop_a_file(clean):
    extra = {"ProdType": "VA", "TaxStatus": range(10), "Currency": "USD", "Status": "A"}
    table = raw().assign(**extra).astype({"rollUpRate": object})
    table.loc[table["rollUpRate"] == 0, "rollUpRate"] = "N/A"
    same(read_portfolio(save(table.assign(**{"Account Value (%)": 10}))), clean)
    assert "not used: 'Status'." in said(read_portfolio, raw().assign(Status=[*"AAAAAAAAAL"]))[0]


def test_parts_that_differ_in_their_columns():
    Path("book").mkdir()
    raw()[:5].to_parquet("book/0.parquet")
    raw()[5:].drop(columns=["FundValue10", "FundNum10", "FundFee10"]).to_parquet("book/1.parquet")
    assert "has FundFee10, FundNum10, FundValue10" in said(read_portfolio, "book")[0]
    assert "a part of the input" in refusal(metava.value_file, "book", "book/values.parquet")
