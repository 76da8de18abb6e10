"""However an in-force file was saved, it gives the table of the clean one."""

import csv
import gzip
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest

from metava.errors import MetavaWarning
from metava.io import read_portfolio
from metava.portfolio.products import PRODUCTS
from metava.portfolio.table import DATES, GENDER, TERMS, fund_columns
from tests.io.samples import cells, quietly, refusal, same, save

VALUES, NUMBERS, FEES = (fund_columns(name, 10) for name in ("FundValue", "FundNum", "FundFee"))
EUROPEAN = str.maketrans(",.", ".,")


@pytest.fixture(scope="module")
def clean():
    """The contract table, built without the reader."""
    table = cells()[TERMS + VALUES + FEES]
    kinds = {"recordID": "int64", "gender": GENDER, "productType": PRODUCTS.dtype}
    kinds |= dict.fromkeys(DATES, "datetime64[s]")
    return table.astype(dict.fromkeys(table, float) | kinds)


def text(table=None, **options):
    return (cells() if table is None else table).to_csv(index=False, lineterminator="\n", **options)


def rewritten(columns, rewrite):
    table = cells()
    table[columns] = table[columns].map(rewrite)
    return table


def amounts(form):
    return rewritten(["gbAmt", *VALUES], lambda cell: form(f"{float(cell):,.2f}"))


def dated(form):
    return rewritten(DATES, lambda cell: pd.Timestamp(cell).strftime(form))


def serial(cell):
    return str((pd.Timestamp(cell) - pd.Timestamp("1899-12-30")).days)


def european(table):
    return text(table, sep=";").translate(EUROPEAN)


FORMS = {
    "clean": text,
    "utf-8 with a mark": lambda: text().encode("utf-8-sig"),
    "utf-16 with tabs": lambda: text(sep="\t").encode("utf-16"),
    "utf-16 without a mark": lambda: text().encode("utf-16-be"),
    "windows-1252": lambda: text(amounts("€ {}".format)).encode("cp1252"),
    "gzip": lambda: gzip.compress(text().encode("utf-16")),
    "windows line ends": lambda: text().replace("\n", "\r\n"),
    "mac line ends": lambda: text().replace("\n", "\r"),
    "no last line end": lambda: text().rstrip(),
    "bars": lambda: text(sep="|"),
    "decimal commas": lambda: european(cells()),
    "decimal commas in quotes": lambda: text(cells().map(lambda cell: cell.replace(".", ","))),
    "thousands commas": lambda: text(amounts("${}".format)),
    "thousands points": lambda: european(amounts(str)),
    "thousands spaces": lambda: european(amounts(lambda cell: cell.replace(",", "\xa0"))),
    "per cent": lambda: text(rewritten(["baseFee", *FEES], lambda x: f"{100 * float(x):g}%")),
    "basis points": lambda: text(rewritten(["riderFee"], lambda x: f"{1e4 * float(x):g} bp")),
    "empty fund values": lambda: text(rewritten(VALUES, lambda x: x if float(x) else "")),
    "R's NA": lambda: text(rewritten(VALUES, lambda x: x if float(x) else "NA")),
    "title": lambda: "In force, June 2014\nExported:,2014-06-02\n\n" + text(),
    "separator line": lambda: "sep=;\n" + text(sep=";"),
    "blank rows": lambda: text().replace("\n", "\n\n  \n" + "," * 44 + "\n"),
    "trailing separators": lambda: text().replace("\n", ",\n"),
    "spaces and quotes": lambda: text(quoting=csv.QUOTE_ALL).replace(",", ", "),
    "row names": lambda: cells().to_csv(),
    "row names without a heading": lambda: cells().to_csv(sep=" ", index_label=False),
    "extra column": lambda: text(cells().assign(note='two\nlines, "quoted"')),
    "reversed columns": lambda: text(cells().iloc[:, ::-1]),
    "capitals and spaces": lambda: text(
        cells().rename(columns=lambda n: f" {n[:4]} {n[4:]}".upper())
    ),
    "genders in words": lambda: text(cells().replace({"gender": {"M": "Male", "F": " female"}})),
    "products in lower case": lambda: text(rewritten(["productType"], str.lower)),
    "identifiers as floats": lambda: text(rewritten(["recordID"], "{}.0".format)),
    "no fund numbers": lambda: text(cells().drop(columns=NUMBERS)),
    "serials": lambda: text(rewritten(DATES, serial)),
    "yyyymmdd": lambda: text(dated("%Y%m%d")),
    "01Jun2014": lambda: text(dated("%d%b%Y")),
    "June 1, 2014": lambda: text(dated("%B %d, %Y")),
    "with a time": lambda: text(dated("%Y/%m/%d 23:30:00+02:00")),
}


@pytest.mark.parametrize("form", FORMS)
def test_text_forms(form, clean):
    same(quietly(read_portfolio, save(FORMS[form]())), clean)


@pytest.mark.parametrize(
    "kind", ["pandas", "text", "indexed", "polars", "lazy", "parquet", "zoned"]
)
def test_frames_and_parquet(kind, clean):
    frame = pd.read_csv(save(cells()), float_precision="round_trip")
    frame.astype(dict.fromkeys(FEES, "float32")).to_parquet("in.parquet")
    zoned = {name: pd.to_datetime(frame[name]).dt.tz_localize("Asia/Tokyo") for name in DATES}
    source = {
        "pandas": frame.convert_dtypes().set_axis(range(50, 69)),
        "text": cells(),
        "indexed": frame.set_index("recordID"),
        "polars": pl.read_csv("in.csv", try_parse_dates=True),
        "lazy": pl.scan_csv("in.csv").with_columns(pl.col("gender").cast(pl.Categorical)),
        "parquet": Path("in.parquet"),
        "zoned": frame.assign(**zoned),
    }[kind]
    same(quietly(read_portfolio, source), clean)


def test_a_contract_table_comes_back_equal_and_apart(clean):
    given = clean.copy()
    again = read_portfolio(given)
    same(again, clean)
    again.iloc[0] = again.iloc[1]
    same(given, clean)
    assert not given.attrs


def test_the_source_is_remembered_but_its_row_numbers_are_not_claimed():
    table = read_portfolio(read_portfolio(Path(save(cells()))))
    assert table.attrs == {"source": "in.csv"}
    message = refusal(read_portfolio, table[2:].assign(gbAmt=-1.0))
    assert message.startswith("the table from in.csv: 17 rows")
    assert "row 1, recordID 21, column gbAmt" in message


def workbook(table, **changes):
    with pd.ExcelWriter("in.xlsx", engine="openpyxl") as writer:
        pd.DataFrame({"Read me": ["first"]}).to_excel(writer, sheet_name="Cover")
        table.to_excel(writer, sheet_name="Data", startrow=2, startcol=1, index=False)
    book = openpyxl.load_workbook("in.xlsx")
    for address, value in changes.items():
        book["Data"][address] = value
    book.save("in.xlsx")
    return "in.xlsx"


def test_a_workbook_with_a_cover_a_title_and_mixed_cells(clean):
    same(
        quietly(
            read_portfolio, workbook(clean, A1="In force", J4="2%", F4=serial(clean.issueDate[0]))
        ),
        clean,
    )


@pytest.mark.parametrize("cell", ["#N/A", "=1+1"])
def test_a_workbook_error_is_not_an_empty_fund(cell, clean):
    assert "row 5, column FundValue1: '#" in refusal(read_portfolio, workbook(clean, Q5=cell))


@pytest.mark.parametrize(
    ("form", "row"),
    [
        (lambda: text() + "Total" + "," * 11 + "123456.7" + "," * 33 + "\n", 21),
        (lambda: text() + "\nSource: the admin system\n", 22),
        (lambda: text().replace("\n", "\n" + "-," * 11 + "USD" + ",USD" * 33 + "\n", 1), 2),
    ],
)
def test_totals_notes_and_units_are_left_out_aloud(form, row, clean):
    with pytest.warns(MetavaWarning, match=f"row {row} .* left out"):
        same(read_portfolio(save(form())), clean)


@pytest.mark.parametrize(
    ("form", "order"), [("%d/%m/%Y", "day-first"), ("%m.%d.%Y", "month-first")]
)
def test_date_order(form, order, clean):
    table = dated(form)
    with pytest.warns(MetavaWarning, match=f"read {order}, which puts every one on the first"):
        same(read_portfolio(save(table)), clean)

    for day, settled in [(2, False), (13, True)]:
        born = pd.Timestamp(1960, 3, day)
        table.loc[18, "birthDate"] = born.strftime(form)
        if not settled:
            assert "--date-order day-first" in refusal(read_portfolio, save(table))
        found = quietly(read_portfolio, save(table), date_order=None if settled else order)
        same(found[:18], clean[:18])
        assert found["birthDate"][18] == born


def test_one_slip_does_not_decide_the_date_order():
    table = dated("%d/%m/%Y")
    table.loc[3, "birthDate"] = "01/13/1960"
    assert "look day-first, but '01/13/1960' is not" in refusal(read_portfolio, save(table))
    message = refusal(read_portfolio, "in.csv", date_order="day-first")
    assert "row 5, column birthDate: '01/13/1960' is not a day-first date" in message
    table.loc[4, "birthDate"] = "13/01/1960"
    assert "'13/01/1960' is day-first, '01/13/1960' is not" in refusal(read_portfolio, save(table))


def test_fund_numbers_may_differ_by_row(clean):
    table, rng = cells(), np.random.default_rng(1)
    for row in table.index:
        order = rng.permutation(10)
        for names in (VALUES, NUMBERS, FEES):
            table.loc[row, names] = table.loc[row, names].to_numpy()[order]
    same(read_portfolio(save(table)), clean)


def test_a_few_columns_can_hold_any_of_many_funds():
    slots = {"FundNum1": ["12", "3"], "FundValue1": ["5", "7"], "FundFee1": ["0.01", "0.02"]}
    slots |= {"FundNum2": ["1", ""], "FundValue2": ["6", ""], "FundFee2": ["0.03", ""]}
    table = read_portfolio(save(cells(2)[TERMS].assign(**slots)))
    assert table.filter(like="FundValue").to_numpy().tolist() == [
        [6, *[0] * 10, 5],
        [0, 0, 7, *[0] * 9],
    ]
    assert (table["FundFee12"][0], table["FundFee1"][0], table["FundFee3"][1]) == (0.01, 0.03, 0.02)


@pytest.mark.parametrize(
    "names", [["007", "7"], ["A-12", "NA"], ["1e5", "1.10"], ["9" * 25, "1"], ["+1", "é"]]
)
def test_identifiers_come_back_unchanged(names):
    table = read_portfolio(save(cells(2).assign(recordID=names)))
    assert table["recordID"].tolist() == names
    assert read_portfolio(table[1:])["recordID"].tolist() == names[1:]


def test_a_guessed_code_page_is_mentioned_if_an_identifier_depends_on_it():
    with pytest.warns(MetavaWarning, match="Windows-1252"):
        table = read_portfolio(save(cells(2).assign(recordID=["é1", "2"]), encoding="cp1252"))
    assert table["recordID"][0] == "é1"


def long_file(first, last):
    """Megabytes of ASCII between two identifiers."""
    table = pd.concat([cells(1)] * 10_000, ignore_index=True)
    return table.assign(recordID=[first, *range(2, 10_000), last])


@pytest.mark.filterwarnings("ignore:.*read as Windows-1252")
@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16-le"])
def test_the_first_accent_may_come_late(encoding):
    table = read_portfolio(save(long_file(1, "Zoé"), encoding=encoding))
    assert table["recordID"].iloc[-1] == "Zoé"


def test_a_file_that_changes_its_encoding_is_refused():
    data = long_file("Zoé", "Zoë").to_csv(index=False).encode().replace("ë".encode(), b"\xeb")
    assert "starts as UTF-8, but is then" in refusal(read_portfolio, save(data))


@pytest.mark.parametrize("name", ["1\xa0234", "€", "Łódź", "😀"])
def test_utf_8_is_never_taken_for_a_code_page(name):
    table = quietly(read_portfolio, save(cells(2).assign(recordID=[name, name * 25_000])))
    assert table["recordID"].tolist() == [name, name * 25_000]


def test_the_study_layout(data):
    raw, table = pd.read_csv(data / "study_100.csv"), read_portfolio(data / "study_100.csv")
    pairs = set(zip(raw["productType"], table["productType"], strict=True))
    assert pairs >= {("WBSU", "WBDF"), ("WB", "WBRP"), ("MB", "MBRP"), ("DBRU", "DBRU")}
    base = raw["gmdbAmt"] + raw["gmmbAmt"] + (raw["gmwbAmt"] / raw["wbWithdrawalRate"]).fillna(0)
    np.testing.assert_allclose(table["gbAmt"], base, rtol=1e-14)
    assert table["rollUpRate"].equals(raw["dbRollUpRate"])
    assert "column mbRollUpRate" in refusal(read_portfolio, raw.assign(mbRollUpRate=0.05))
    assert "column wbWithdrawalRate" in refusal(read_portfolio, raw.assign(wbWithdrawalRate=0))


def test_the_example_files_agree(examples, clean):
    same(read_portfolio(examples / "inforce.parquet"), read_portfolio(examples / "inforce.csv"))
    same(read_portfolio(examples / "inforce.xlsx"), clean)
    export = quietly(read_portfolio, examples / "inforce_export.csv")
    same(export, clean.assign(recordID=clean["recordID"].map("{:04d}".format)))
    assert len(read_portfolio(examples / "inforce_study.csv")) == 20


@pytest.mark.filterwarnings("ignore:.*day-first")
@pytest.mark.parametrize(
    ("name", "rows", "issued"),
    [
        ("published_340", 340, "2001-04-01"),
        ("inforce_38", 38, "2005-09-01"),
        ("vamc_portfolio", 19, "2010-11-01"),
    ],
)
def test_published_files(public, name, rows, issued):
    table = read_portfolio(public / f"{name}.csv")
    assert (table.shape, table["issueDate"][0]) == ((rows, 35), pd.Timestamp(issued))


def test_a_unit_is_not_lost_between_two_encodings(clean):
    text = clean.assign(note="José").to_csv(index=False).encode("cp1252")
    Path("mixed.csv").write_bytes("Amounts in €000\n".encode() + text)
    assert "mixes two encodings" in refusal(read_portfolio, "mixed.csv")
