"""The market file, the tables that it points to, and scenario folders."""

import datetime
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import metava
from metava.errors import MetavaWarning
from metava.io import read_market, read_mortality, read_scenarios
from metava.io.market.fund_map import read_fund_map
from metava.io.market.quotes import read_quotes
from metava.market import Market, MortalityTable, SwapCurve
from tests.engine.contracts import one_contract
from tests.io.samples import quietly, refusal, save


def test_version_1_still_opens(data):
    assert read_market(data / "formats" / "market-v1.toml") == Market(
        SwapCurve(datetime.date(2020, 3, 2), (0.5, 5, 30), (0.01, 0.025, 0.035)),
        ("Equity", "Bonds"),
        (0.17, 0.05),
        ((1, 0.2), (0.2, 1)),
        ((1, 0), (0, 1), (0.6, 0.4)),
        MortalityTable.named("ips55-male"),
        MortalityTable.named("ips55-female"),
    )


def test_the_example_market_finds_its_files(examples):
    market = quietly(read_market, examples / "market.toml")
    assert (market.curve.labels[0], market.curve.rates[0]) == ("6m", 0.011)
    assert market.fund_map[8] == (0.3, 0.6, 0.1)
    assert (market.male.q[0], market.female.q[0]) == (0.000443, 0.000396)


def test_what_is_left_out_keeps_its_default():
    assert read_market(None) == Market()
    market = read_market(save("indices.volatilities = [0.2, 0.2, 0.2, 0.1, 0]", "m.toml"))
    assert market == replace(Market(), volatilities=(0.2, 0.2, 0.2, 0.1, 0))
    single = read_market(save("indices.volatilities = [0.2]\nfund_map.weights = [[1]]", "m.toml"))
    assert single.delta_columns == ["delta1"]


TWO = "[indices]\nvolatilities = [0.1, 0.2]\n"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("[indices]\nvolatility = [0.1]", "Did you mean 'volatilities'?"),
        ("rates = [0.01]", "belongs under [curve]"),
        ("curve.tenors = [1, 2]", "tenors but no rates"),
        ("[curve]\nfile = 'q.csv'\nrates = [0.01]", "not both"),
        ("curve.file = 'q.csv'", "q.csv: there is no such file"),
        (
            TWO + "correlations = [[1, 1], [1, 1]]\n[fund_map]\nweights = [[1, 0]]",
            "not positive definite",
        ),
        ("mortality.male = 'iam96-male'", "Did you mean 'iam1996-male'?"),
    ],
)
def test_a_bad_market_file(text, expected):
    message = refusal(read_market, save(text, "m.toml"))
    assert message.startswith("m.toml: ")
    assert expected in message


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (TWO, "correlations = [[..., ...], ...]"),
        (TWO + "correlations = [[1, 0], [0, 1]]", "[fund_map]\nweights"),
        ("curve.date = 2024-01-02", "The curve, with its quotes"),
        ("indices.names = ['Fixed income', 'US large', 'a', 'b', 'c']", "[fund_map]\nweights"),
    ],
)
def test_a_market_file_that_leaves_a_part_out_values_nothing(text, expected):
    market = read_market(save(text, "m.toml"))
    contract = one_contract(currentDate=market.curve.date)
    assert expected in refusal(metava.value, contract, market="m.toml")


SOA = """Table Name:,T
Scaling Factor:,0
"Row, Column->id:",Age
"Row, Column->MaxScaleValue:",61

Row\\Column,1
60,0.125
61,1
"""


@pytest.mark.parametrize(
    "text",
    [
        "age,q\n60,0.125\n61,1",
        "60,0.125\n61,1",
        "My table\n\nAge;qx\n61;1\n60;0,125",
        "x\tlx\tq_x\n60\t1000\t12.5%\n61\t875\t100%",
        "age,female,male\n60,0.1,0.125\n61,1,1",
        SOA,
        SOA.replace("\n", ",checked\n"),
    ],
)
def test_mortality_forms(text):
    assert quietly(read_mortality, save(text), gender="male") == MortalityTable(60, (0.125, 1))


def test_a_table_that_stops_early_is_refused_or_mentioned():
    assert "ends at age 61" in refusal(read_mortality, save("age,q\n60,0.01\n61,0.02"))
    with pytest.warns(MetavaWarning, match="Nobody is taken to reach age 98"):
        read_mortality(save("age,q\n95,0.15\n96,0.17"))


@pytest.mark.parametrize(
    ("text", "curve"),
    [
        ("tenor,rate\n0.5,0.0101\n10,0.0273", {}),
        ("Term;Swap rate\n10Y;2,73\n6M;1,01", {}),
        ("tenor,rate\n6 months,1.01%\n10 years,273bp", {}),
        (
            "Tenor,Period,Start Date,Rate\n6,m,20200302,1.01\n10,y,20200302,2.73",
            {"date": datetime.date(2020, 3, 2)},
        ),
        ("tenor,rate (%)\n6m,0.05\n10y,0.1", {"rates": (0.0005, 0.001)}),
    ],
)
def test_quote_forms(text, curve):
    expected = SwapCurve(**{"tenors": (0.5, 10), "rates": (0.0101, 0.0273), **curve})
    assert quietly(read_quotes, save(text)) == expected


def fund_map(path):
    return read_fund_map(path, ["Equity", "Bonds"])


@pytest.mark.parametrize(
    "text",
    [
        "fund,bonds,EQUITY,note\n2,40%,60%,x\n1,,100%,y",
        ",Equity,Bonds\n1,1,0\n2,0.6,0.4",
        "Fund;Equity;Bonds\nGrowth;1;0\nTotal return;0,6;0,4",
    ],
)
def test_fund_map_forms(text):
    assert quietly(fund_map, save(text)) == ((1, 0), (0.6, 0.4))


@pytest.mark.parametrize(
    ("read", "text", "expected"),
    [
        (read_mortality, "age,q\n60,0.1\n62,1", "age 61 is missing"),
        (read_mortality, "age,q\n60,0.1\n60,1", "row 3, column age"),
        (read_mortality, "age,q\n60,12.5\n61,1", "row 2, column q: '12.5' is not a probability"),
        (read_mortality, "60,n/a\n61,1", "row 1, column 2"),
        (read_mortality, "age,px\n60,0.9\n61,0", "column q is missing"),
        (read_mortality, SOA.replace("Column,1", "Column,1,2"), "select table"),
        (read_mortality, SOA + "\n" + SOA, "several tables"),
        (read_mortality, SOA.replace("Factor:,0", "Factor:,3"), "Scaling Factor is 3"),
        (read_mortality, SOA.replace("61,1\n", ""), "MaxScaleValue is 61"),
        (read_quotes, "tenor,rate\n1,0.1\n2,0.2", "could be 0.2% or 20%"),
        (read_quotes, "tenor;rate\n1;1,125\n2;1,250", "decimal or a thousands comma"),
        (read_quotes, "tenor,rate\n12m,1\n1y,2", "row 3, column tenor"),
        (read_quotes, "tenor,rate\n1w,1\n1y,2", "row 2, column tenor"),
        (read_quotes, "date,tenor,rate\n2014-06-11,1,1\n2014-06-12,2,2", "row 3, column date"),
        (fund_map, "Equity,Bonds\n60,40", "write 60% as 0.6"),
        (fund_map, "Equity,Bonds\n0.6,0.3", "must add up to 1"),
        (fund_map, "fund,Equity,Bonds\n1,1,0\n3,0,1", "list every fund"),
        (fund_map, "Bonds,Shares\n1,0", "the column Equity is missing"),
        (fund_map, "a,b,c\n1,0,0", "for each of the market's indices"),
    ],
)
def test_a_bad_table(read, text, expected):
    message = refusal(read, save(text))
    assert message.startswith("in.csv: ")
    assert expected in message


def test_the_authors_files_are_the_default_market(public):
    assert read_mortality(public / "soa_export_1996_iam_male.csv") == Market().male
    with pytest.warns(MetavaWarning, match="Actual/365"):
        assert read_quotes(public / "swap_quotes.csv") == SwapCurve()
    scenarios = read_scenarios(public / "scenarios_20_paths")
    assert scenarios.factors.shape == (20, 360, 5)
    np.testing.assert_allclose(scenarios.forwards, SwapCurve().forwards(), atol=1e-12)


@pytest.fixture
def folder(examples):
    return Path(shutil.copytree(examples / "scenarios", "paths"))


def edit(path, change):
    path.write_text(change(path.read_text()))


def test_scenario_forms(folder):
    forwards = np.loadtxt(folder / "ForwardCurve.csv", skiprows=2)
    names = [line.split(",")[1] for line in (folder / "indexMap.csv").read_text().split()[1:]]
    factors = np.dstack([np.loadtxt(folder / name, delimiter=",")[:, 1:] for name in names])
    edit(folder / "indexMap.csv", lambda text: "\n".join(text.split()[:1] + text.split()[:0:-1]))
    edit(folder / "ForwardCurve.csv", lambda text: text.replace(".", ","))
    edit(folder / names[0], lambda text: "# Source: Alpha\n" + text.replace("\n", ",\n"))
    edit(folder / names[1], lambda text: text.translate(str.maketrans(",.", ";,")))
    edit(folder / names[2], lambda text: "\n".join(line[2:] for line in text.split()))
    (folder / names[3]).rename(folder / names[3].upper())
    scenarios = quietly(read_scenarios, folder)
    np.testing.assert_array_equal(scenarios.factors, factors)
    np.testing.assert_array_equal(scenarios.forwards, forwards)


def cumulative(text):
    rows = np.loadtxt(text.split(), delimiter=",").cumprod(axis=1)
    return "\n".join(",".join(map(str, row)) for row in rows)


@pytest.mark.parametrize(
    ("name", "change", "expected"),
    [
        ("us_small.csv", lambda text: text.split("\n", 1)[1], "3 paths, and 4 in us_large.csv"),
        ("us_small.csv", lambda text: text[:-100], "row 4, it has 350 cells"),
        ("us_small.csv", lambda text: text.replace("\n1,", "\n1,-", 1), "row 2, column 2"),
        ("fixed_income.csv", cumulative, "not cumulative"),
        ("ForwardCurve.csv", lambda text: text + "0.03\n" * 12, "372 rates"),
        ("ForwardCurve.csv", lambda text: text + "3.5\n", "row 363, column base"),
        ("indexMap.csv", lambda text: text.replace("1,", ","), "row 2, column indexNum"),
        ("indexMap.csv", lambda text: text.replace("us_large", "x"), "x.csv: there is no such"),
    ],
)
def test_a_bad_scenario_folder(folder, name, change, expected):
    edit(folder / name, change)
    assert expected in refusal(read_scenarios, folder)
