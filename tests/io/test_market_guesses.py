"""The market's files as people really have them: read rightly, announced, or refused."""

import datetime
import warnings

import numpy as np
import pandas as pd
import pytest

import metava
from metava.io import read_labels, read_market, read_mortality, read_returns
from metava.io.market.fund_map import read_fund_map
from metava.io.market.quotes import read_quotes
from metava.io.notes import taking_notes
from metava.market import Market, MortalityTable, ParCurve, SwapCurve
from metava.market.mortality import shipped_tables
from tests.io.samples import quietly, refusal, same, save


@pytest.fixture
def cases(data):
    return data / "cases"


def told(read, *args, **options):
    """The result, and the text of its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return read(*args, **options), "\n".join(str(item.message) for item in caught)


# Mortality

MALE, FEMALE = Market().male, Market().female
AGES = np.arange(5, 116)
QX, QY = np.array(MALE.q), np.array(FEMALE.q)


def life_table(columns, name="in.csv"):
    return save(pd.DataFrame({"age": AGES, **columns}), name)


def test_women_get_qy(cases):
    market = quietly(read_market, cases / "qx-qy/market.toml")
    assert market == read_market(cases / "qx-qy/right.toml")
    assert (market.male.q[0], market.female.q[0]) == (0.00023, 0.000112)


@pytest.mark.parametrize(
    "headings",
    [
        "q_m,q_f",
        "Male qx,Female qx",
        "M,F",
        "Men,Women",
        "qxm,qxf",
        "q(x),q(y)",
        "maleRate,femaleRate",
        "MALES,FEMALES",
        "qx (M),qx (F)",
        "Männer,Frauen",
    ],
)
def test_a_column_for_each_sex(headings):
    his, hers = headings.split(",")
    path = life_table({hers: QY, "lx male": 1 - QX, his: QX, "Female improvement": 0.01})
    assert quietly(read_mortality, path, gender="male") == MALE
    assert quietly(read_mortality, path, gender="female") == FEMALE


def test_a_sheet_for_each_sex():
    with pd.ExcelWriter("t.xlsx") as book:
        for name, q in {"Males": QX, "Females": QY}.items():
            pd.DataFrame({"age": AGES, "qx": q}).to_excel(book, sheet_name=name, index=False)
    assert quietly(read_mortality, "t.xlsx", gender="male") == MALE
    assert quietly(read_mortality, "t.xlsx", gender="female") == FEMALE


def test_a_row_for_each_sex():
    rows = pd.DataFrame({"Sex": np.repeat(["F", "M"], 111), "Age": [*AGES] * 2, "qx": [*QY, *QX]})
    assert quietly(read_mortality, save(rows), gender="male") == MALE
    assert quietly(read_mortality, save(rows), gender="female") == FEMALE
    assert "no male rows" in refusal(read_mortality, save(rows[:111]), gender="male")


@pytest.mark.parametrize(
    "heading", ["Probability of dying within a year", "Insured lives", "qx with improvement"]
)
def test_one_column_may_have_any_name(heading):
    assert quietly(read_mortality, life_table({heading: QX}), gender="male") == MALE


def test_rates_per_thousand():
    table = quietly(read_mortality, life_table({"q per 1000": (1000 * QX).round(3)}))
    assert table == MALE


@pytest.mark.parametrize("name", shipped_tables())
def test_real_tables_raise_no_alarm(name):
    table = MortalityTable.named(name)
    ages = table.first_age + np.arange(len(table.q))
    assert quietly(read_mortality, save(pd.DataFrame({"x": ages, "q": table.q}))) == table


@pytest.mark.parametrize(
    ("columns", "name", "expected"),
    [
        ({"q": QY, "q loaded": QX}, "in.csv", "from column q, and not from q loaded"),
        ({"q": QY}, "iam_male.csv", "a male table, but it is used for female"),
        ({"q": QY / 12}, "in.csv", "times those of the 1996 IAM"),
        ({"q": 0.3}, "in.csv", "hardly rise with age"),
        ({"q": np.where(AGES == 70, 10, 1) * QY}, "in.csv", "the rate at age 70"),
    ],
)
def test_doubtful_death_rates(columns, name, expected):
    assert expected in told(read_mortality, life_table(columns, name), gender="female")[1]


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"q": 1 - QY}, "not death rates"),
        ({"value": np.cumprod(1 - QY)}, "not death rates"),
        ({"rate": np.interp(AGES, [80, 105], [0.012, 0])}, "not death rates"),
        ({"lapse rate": QY}, "no column holds"),
        ({"q_m": QX}, "no column holds the female"),
        ({"basic": QY, "loaded": QX}, "several columns"),
        ({"Female smoker": QX, "Female non-smoker": QY}, "several columns"),
        ({"1": QY, "2": QY, "3": QY}, "select table"),
        ({"dur1": QY, "dur2": QY, "ultimate": QY}, "select table"),
    ],
)
def test_other_quantities_are_not_death_rates(columns, expected):
    assert expected in refusal(read_mortality, life_table(columns), gender="female")


def test_the_societys_other_tables(cases):
    assert "'Projection Scale'" in refusal(read_market, cases / "improvement-scale/market.toml")
    assert "select table" in refusal(read_market, cases / "select-table/market.toml")


def test_xtbml(cases):
    table = quietly(read_market, cases / "xtbml/market.toml").female
    assert (table.first_age, len(table.q), table.q[:2]) == (50, 71, (0.001509, 0.00165))
    text = (cases / "xtbml/table.xml").read_text()
    named = text.replace("<XTbML>", "<XTbML xmlns='urn:x'><TableName>A &amp; B, Male</TableName>")
    again, said = told(read_mortality, save(named, "t.xml", "utf-16"), gender="female")
    assert again == table
    assert "a male table" in said


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("<Table>", "<Table><ScalingFactor>3</ScalingFactor>", "Scaling Factor is 3"),
        ("<Table>", "<ContentType>Termination Voluntary</ContentType><Table>", "Content Type"),
        ("<Table>", "<Table><Values><Axis><Y t='9'>0</Y></Axis></Values></Table><Table>", "select"),
        ("<XTbML>", "<!DOCTYPE x [<!ENTITY a 'b'>]><XTbML>", "entities"),
        ("</XTbML>", "", "cut short"),
        ("0.00165", "", "row 2, column q"),
    ],
)
def test_bad_xtbml(cases, old, new, expected):
    text = (cases / "xtbml/table.xml").read_text().replace(old, new)
    message = refusal(read_mortality, save(text, "t.xml"))
    assert message.startswith("t.xml: ")
    assert expected in message


# Quotes


def curve(rates, tenors=SwapCurve.tenors, heading="rate"):
    rows = [f"{tenor},{rate}" for tenor, rate in zip(tenors, rates.split(), strict=False)]
    return save("\n".join([f"tenor,{heading}", *rows]))


def test_per_cent_is_applied_once(cases):
    assert quietly(read_market, cases / "percent-twice/market.toml") == Market()
    points = curve("28 58 101 142 176 227 273 342", heading="Rate (bps)")
    assert quietly(read_quotes, points) == SwapCurve()


def test_one_slip_in_a_curve(cases):
    assert "row 9, column rate" in refusal(read_market, cases / "one-slip-in-a-curve/market.toml")


@pytest.mark.parametrize("place", range(8))
@pytest.mark.parametrize(("unit", "slip"), [(1, 100), (100, 1)])
def test_a_slip_of_unit_is_found_at_any_tenor(place, unit, slip):
    rates = [f"{r * (slip if p == place else unit):.6g}" for p, r in enumerate(SwapCurve.rates)]
    assert f"row {place + 2}, " in refusal(read_quotes, curve(" ".join(rates)))


@pytest.mark.parametrize(
    ("tenors", "rates"),
    [
        ("1m 3m 6m 1 2 3 5 7 10 30", "0.01 0.02 0.06 0.12 0.25 0.36 0.83 1.35 1.89 2.89"),
        ("3m 2 10 30", "0.05 1.14 3.85 4.63"),
        ("1m 3m 6m 2 10", "0.02 0.03 0.05 0.5 2.5"),
        ("1m 1 10", "0.05 0.1 1.5"),
        ("1 2 5 10 30", "-0.32 -0.27 0.01 0.61 1.21"),
        ("1m 3m 1 2 10", "5.6 5.4 4.8 4.2 3.9"),
    ],
)
def test_steep_low_and_inverted_curves_are_no_slip(tenors, rates):
    found = quietly(read_quotes, curve(rates, tenors.split()))
    assert found.rates == pytest.approx([float(rate) / 100 for rate in rates.split()])


@pytest.mark.parametrize(
    ("rates", "heading", "first", "expected"),
    [
        ("2% 2.2% 0.23% 2.4%", "rate", 0.02, "row 4, column rate: 0.23% is out of line"),
        ("1,1.5 2,2.5", "bid,ask", 0.0125, "averaged"),
        ("1,3 2,4", "rate,zero rate", 0.01, "not read: zero rate"),
    ],
)
def test_a_guess_about_quotes_is_announced(rates, heading, first, expected):
    found, said = told(read_quotes, curve(rates, heading=heading))
    assert found.rates[0] == first
    assert expected in said


@pytest.mark.parametrize(("rates", "first"), [("0.10 0.12 0.2 0.45", 1), ("-0.1 -0.08 0.02", -1)])
def test_rates_that_cannot_be_fractions_are_percentages(rates, first):
    with taking_notes() as notes:
        assert quietly(read_quotes, curve(rates)).rates[0] == first / 1000
    assert "Rates with no unit are percentages" in str(notes)


def test_rates_that_could_be_either_are_refused():
    assert "could be 0.12% or 12%" in refusal(read_quotes, curve("0.10 0.12"))
    assert "no rate is over 0.03%" in refusal(read_quotes, curve("0.01 0.03", heading="rate (%)"))


def test_the_mid_quote_of_the_day_asked_for():
    path = save("date,tenor,bid,mid,ask\n2020-03-02,1,1,2,4\n2020-03-03,1,2,3,5")
    assert quietly(read_quotes, path, datetime.date(2020, 3, 3)).rates == (0.03,)
    stale = save("date,tenor,rate\n2019-03-02,1,2%")
    assert "dated 2019-03-02" in told(read_quotes, stale, datetime.date(2020, 3, 3))[1]
    stale = save("date,tenor,rate\n6/11/14,1,2%")
    assert "dated 6/11/14" in told(read_quotes, stale, datetime.date(2020, 3, 3))[1]


@pytest.mark.parametrize("heading", ["FMV_Base", "rho0_5y", "rho1-2y"])
def test_a_column_that_is_nearly_a_label_is_named(heading):
    labels, said = told(read_labels, save(f"recordID,delta1,delta1_se,{heading}\n1,2,3,4"))
    assert list(labels) == ["recordID", "delta1"]
    assert heading in said and "delta1_se" not in said


def test_tenors_across(cases):
    with taking_notes() as notes:
        market = quietly(read_market, cases / "tenors-across/market.toml")
    rates = (0.001, 0.002, 0.005, 0.025, 0.033)
    assert market.curve == ParCurve(datetime.date(2014, 6, 3), (1 / 12, 0.5, 2, 10, 30), rates)
    swap, said = told(read_quotes, cases / "tenors-across/curve.csv", market.curve.date, "swap")
    assert (type(swap), swap.rates) == (SwapCurve, rates)
    assert "taken for par swap rates" in said
    assert "The quotes of 2014-06-03 start in row 2." in str(notes)


TREASURY = "Date,1 Mo,1.5 Month,4 Mo,30 Yr\n03/04/2025,4.3,4.4,4.2,4.5\n04/03/2025,4.1,4.2,,4.6"


@pytest.mark.parametrize("text", [TREASURY, TREASURY.replace("/2025", "/25")])
def test_the_treasurys_gaps_and_odd_tenors(text):
    found, said = told(read_quotes, save(text), datetime.date(2025, 4, 3))
    assert (found.labels, found.rates) == (["1m", "30y"], (0.041, 0.046))
    assert "not read: 1.5 Month" in said
    assert "such as 2025-04-03." in refusal(read_quotes, "in.csv", datetime.date(2025, 4, 5))
    assert "2025-03-04 or 2025-04-03" in refusal(read_quotes, "in.csv", datetime.date(2025, 4, 1))
    assert "curve.date" in refusal(read_quotes, "in.csv")


def test_other_files_with_tenors_across():
    expected = SwapCurve(datetime.date(2020, 3, 2), (0.5, 10), (0.01, 0.02))
    assert quietly(read_quotes, save("As of;10Y;6M\n2020-03-02;0,02;0,01")) == expected
    assert quietly(read_quotes, save("6m,10y\n1%,2%"), expected.date) == expected
    assert quietly(read_quotes, save("date,0.5,10\n2020-03-02,1,2")) == expected
    both = save("date,6m,10y\n02/03/2020,1,2\n03/02/2020,1,3")
    assert "either way" in refusal(read_quotes, both, expected.date)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("indices.volatilities = [0.15, 0.2, 0.17, 1.5, 0]", "For 1.5%, write 0.015"),
        ("indices.volatilities = [0.15, 0.2, 0.17, 0.04, 0.5]", "'Money market' is 0.5"),
        ("[curve]\ntenors = [1, 2]\nrates = [0.1, 0.12]", "which means 12%"),
        ("[curve]\ntenors = [1, 2, 3]\nrates = [0.02, 0.0021, 0.022]", "0.0021 at 2y"),
        ("mortality.male = 'ips55-female'", "used for male lives"),
        ("[mortality]\nmale = 'a.csv'\nfemale = 'b.csv'", "not swapped"),
    ],
)
def test_slips_in_a_market_file(text, expected):
    life_table({"q": QY}, "a.csv")
    life_table({"q": QX}, "b.csv")
    assert expected in told(read_market, save(text, "m.toml"))[1]


# Fund maps


@pytest.mark.parametrize("name", ["market.toml", "market2.toml"])
def test_a_numbered_fund_map(cases, name):
    market = quietly(read_market, cases / "numbered-fund-map" / name)
    assert market.fund_map == ((0.7, 0.3, 0, 0, 0), (0, 0, 0.5, 0.5, 0))


@pytest.mark.parametrize(
    "text",
    [
        "fund,2,1\n2,0.4,0.6\n1,0,1",
        "fund,1,2,total\n1,1,0,1\n2,0.6,0.4,1",
        "Equity,Bonds,Fund no.\n0.6,0.4,2\n1,0,1",
        "Fonds,1.0,2.0\n2,0.6,0.4\n1,1,0",
        ",0,1\n0,1,0\n1,0.6,0.4",
        ",Equity,Bonds\n2,0.6,0.4\n1,1,0",
        "fund,Index 2,Index 1\nFund 2,0.4,0.6\nFund 1,0,1",
        "fund,id,Equity,Bonds\nMixed,2,0.6,0.4\nGrowth,1,1,0",
        "Equity (%),Bonds (%)\n100,0\n60,40",
    ],
)
def test_numbers_put_funds_and_indices_in_order(text):
    assert quietly(read_fund_map, save(text), ["Equity", "Bonds"]) == ((1, 0), (0.6, 0.4))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("fund,AGG,SPY\n1,0,1\n2,0.6,0.4", "AGG as Equity, SPY as Bonds"),
        (",a,b\n1,0,1\n2,0.6,0.4", "a as Equity, b as Bonds"),
        ("0,1\n0.6,0.4", "1 as Equity, 2 as Bonds"),
        ("fund,Equity,Bonds\nFund 1,0,1\nFund 3,0.6,0.4", "do not run from 1 to 2"),
    ],
)
def test_a_fund_map_taken_in_order_says_so(text, expected):
    weights, said = told(read_fund_map, save(text), ["Equity", "Bonds"])
    assert weights == ((0, 1), (0.6, 0.4))
    assert expected in said


# Histories


@pytest.fixture
def age(cases):
    return lambda path: metava.age(cases / "tickers/inforce.csv", "2014-06-01", history=path)


@pytest.fixture
def history(cases):
    return pd.read_csv(cases / "tickers/right.csv", index_col=0)


def test_tickers_are_paired_aloud(cases, age):
    said = told(age, cases / "tickers/history.csv")[1]
    assert "AGG as US large, BIL as US small, EFA as International" in said
    assert "column SPY has a volatility of" in said


def test_the_first_return_may_be_empty(cases, age):
    right = quietly(age, cases / "tickers/right.csv")
    same(quietly(age, cases / "first-return-empty/history.csv"), right)
    newest_first = save("date,a\n2014-03,0.01\n2014-02,0.02\n2014-01,NaN")
    assert quietly(read_returns, newest_first)["a"].tolist() == [0.02, 0.01]
    assert "row 2" in refusal(read_returns, save("date,a\n2014-03,\n2014-02,0.02\n2014-01,0.01"))


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        (lambda table: (100 * table).add_suffix(" (%)"), ""),
        (lambda table: table.add_suffix(" (%)"), "taken for fractions"),
        (lambda table: np.log1p(table).add_suffix(" log return"), "taken for log returns"),
    ],
)
def test_a_history_that_states_its_unit(cases, age, history, change, expected):
    aged, said = told(age, save(change(history), index=True))
    pd.testing.assert_frame_equal(aged, age(cases / "tickers/right.csv"), rtol=1e-12)
    assert expected in said if expected else not said


@pytest.mark.parametrize(
    ("column", "change", "expected"),
    [
        ("US large", lambda values: values / 21**0.5, "column US large has a volatility"),
        ("Fixed income", lambda values: values * 12**0.5, "column Fixed income has a volatility"),
        ("Money market", lambda values: values * 100, "column Money market has a volatility"),
        ("Money market", lambda values: values + 0.03, "column Money market earns"),
        ("Fixed income", lambda values: values.cumsum(), "as cumulative returns"),
        ("Money market", lambda values: values.mask(values.index == "2010-08", 0.16), "row 4: "),
    ],
)
def test_returns_that_do_not_fit_their_index(age, history, column, change, expected):
    history[column] = change(history[column])
    assert expected in told(age, save(history, index=True))[1]


# Labels


def test_labels_under_other_spellings():
    path = save("recordID,FMV ($000),Delta_01,rho_10yr,Rho 12 Mo,rho06m,fmv_se\n1,1.5,2,3,4,5,6")
    expected = {"recordID": 1, "fmv": 1500, "delta1": 2, "rho6m": 5, "rho1y": 4, "rho10y": 3}
    assert list(quietly(read_labels, path).iloc[0].items()) == list(expected.items())
    assert "both called delta1" in refusal(read_labels, save("recordID,delta1,Delta01\n1,2,3"))


def test_columns_like_labels_are_not_passed_over():
    labels, said = told(read_labels, save("recordID,fmv,Delta SPX,rho0.5y,age\n1,2,3,4,5"))
    assert list(labels) == ["recordID", "fmv"]
    assert "not read: Delta SPX, rho0.5y." in said
