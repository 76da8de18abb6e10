"""What the estimate's report opens on."""

import base64
import io
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import metava
from metava.estimators.totals import interval_table
from metava.reports.estimate import write_report


def opening_and_tables():
    page = Path("r.html").read_text("utf-8")
    links = re.findall(r'download="(.*?)\.csv" href="data:text/csv;base64,(.*?)"', page)
    tables = {name: pd.read_csv(io.BytesIO(base64.b64decode(data))) for name, data in links}
    return page[page.index("<main>") : page.index("<h2")], tables


def write(parts, by, market=None):
    whole, contracts = parts.groupby("column").sum(), pd.DataFrame()
    contracts.attrs["source"] = "book.csv"
    controls = dict.fromkeys(["contracts", "policies", "account", "weighted_account", "base"], 1)
    basis = metava.check(metava.generate(contracts=1)).basis
    summary = {"method": "labels", "control_totals": controls, "lapses": None, "basis": basis}
    write_report("r.html", contracts, summary, "", whole, by, {}, market or metava.Market())


def own_market(**stated):
    usual = metava.Market()
    parts = {name: getattr(usual, name) for name in ("volatilities", "correlations", "fund_map")}
    return metava.Market(indices=("A, <b>", "B", "C", "D", "E"), **parts, **stated)


def test_it_opens_on_warnings_and_the_answer_under_the_markets_names(examples):
    market = own_market(equity=[True, True, True, False, False])
    options = {"market": market, "paths": 16, "extra": ["vega"], "tolerance": 1e-9}
    with pytest.warns(metava.MetavaWarning, match="cannot be met"):
        result = metava.estimate(examples / "inforce.csv", report="r.html", **options)
    opening, tables = opening_and_tables()
    totals = metava.totals(result)["value"]
    assert opening.index("cannot be met") < opening.index("<dl") < opening.index("Value by product")
    assert opening.count("<span>A, &lt;b&gt;</span>") == 2  # Its delta and its vega.
    assert "<span>30y</span>" in opening and not re.search(r"delta\d|\d,\d{3},\d{3}", opening)
    delta = re.search(r"1% up</dt><dd>\N{MINUS SIGN}([\d.]+) thousand", opening)[1]
    assert -1e5 * float(delta) == pytest.approx(totals["delta1":"delta3"].sum(), rel=1e-3)
    assert tables["totals"]["value"].tolist() == pytest.approx(totals.tolist(), rel=1e-12)

    metava.estimate(examples / "inforce.csv", report="r.html", paths=16, greeks="none")
    assert not re.search("Warning|Delta|Rho", opening_and_tables()[0])


@pytest.mark.parametrize(
    ("market", "columns", "title", "millions"),
    [
        (metava.Market(), 5, "Equity delta: 3 indices", 1 + 2 + 4),
        (own_market(equity=[False, True, False, False, True]), 5, "Equity delta: 2 indices", 2 + 8),
        (own_market(equity=[True, False, False, False, False]), 5, "Equity delta: 1 index", 1),
        (own_market(), 5, "Delta, D", 16),  # It does not say, so the largest stands alone.
        (metava.Market(), 2, "Delta, US small", 2),  # Some equities' sum would pass for all.
    ],
)
def test_the_headline_adds_up_the_equities_and_nothing_else(market, columns, title, millions):
    deltas = 1e8 * np.array([[1, 2, 4, 16, 8]])[:, :columns]
    parts = interval_table(["A"], market.delta_columns[:columns], deltas, 0 * deltas, 9)
    write(parts, [("product", parts)], market)
    ((said, figure),) = re.findall(
        r"<dt>(.*?), 1% up</dt><dd>(\S+) million", opening_and_tables()[0]
    )
    assert (said, float(figure)) == (title, millions)


def test_a_chosen_greek_is_for_the_same_move_in_every_chart():
    parts = interval_table(["A", "B"], ["delta2"], np.array([[3e8], [1e8]]), np.zeros((2, 1)), 9)
    write(parts, [("product", parts)])
    opening = opening_and_tables()[0]
    assert "by product, 1% up, in millions" in opening
    assert re.findall(r'"number">(.*?)<', opening) == ["3.000", "1.000", "4.000"]


def test_a_gamma_is_charted_as_what_it_adds_to_the_deltas_change():
    parts = interval_table(["A"], ["gamma1"], np.array([[4e10]]), np.zeros((1, 1)), 9)
    write(parts, [("product", parts)])
    opening = opening_and_tables()[0]
    assert "Gamma by index, beyond delta, 1% either way, in millions" in opening
    assert re.findall(r'"number">(.*?)<', opening) == ["2.000", "2.000"]


def test_many_parts_are_cut_short_on_the_page_but_not_in_the_file():
    values = pd.DataFrame({"rho6m": range(1000)}).to_numpy(float)
    parts = interval_table([f"P{n}" for n in range(1000)], ["rho6m"], values, 0 * values, 9)
    write(parts, [("product", parts), ("product", parts), ("N/S", parts)])
    opening, tables = opening_and_tables()
    assert "499.5 thousand" in opening and "P999" in opening and "981 others" in opening
    assert Path("r.html").read_text("utf-8").count("<tr>") < 200
    assert [len(table) for table in tables.values()] == [1, 1000, 1000, 1000]


def test_an_index_that_nobody_holds_has_no_score(cli):
    book = metava.generate(contracts=60, mix={"MBRP": 1})
    book[book.filter(regex=r"FundValue(?!1$)").columns] = 0.0
    book.assign(FundValue1=book["gbAmt"]).to_csv("book.csv", index=False)
    flags = "-o out.csv --report r.html --score --targets delta2 --paths 64 --no-track"
    _, printed, _ = cli("estimate", "book.csv", *flags.split())
    assert "Wrote out.csv, r.html" in printed
    assert not re.search(r"\bnan\b", printed + opening_and_tables()[0])
    assert "Nobody lapses." in Path("r.html").read_text("utf-8")


def test_parts_that_hold_nothing_do_not_set_the_decimals():
    values = np.array([[3e9, 2e9, 0], [10, 10, 0]])
    parts = interval_table(["A", "B"], ["fmv", "delta1", "delta2"], values, values / 100, 9)
    write(parts, [("product", parts)])
    assert '"number">3,000<small>' in Path("r.html").read_text("utf-8")
