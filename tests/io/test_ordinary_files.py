"""Files in the shapes that people have, each against a control that says the same plainly."""

import datetime
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import metava
from metava.io import read_market, read_mortality, read_portfolio, read_scenarios
from metava.io.market.quotes import read_quotes
from metava.market import ParCurve, SwapCurve, ZeroCurve
from metava.portfolio.table import DATES
from tests.io.samples import EXAMPLES, quietly, refusal, same, save

pytestmark = pytest.mark.filterwarnings("ignore:.*there is no riderFee")

CASES = Path(__file__).parents[1] / "data" / "cases"
POINTS, UTC = CASES / "age-and-term", CASES / "midnight-in-utc"


def point(drop=("birthDate", "matDate"), **columns):
    """Issued on 1 March 2010, at 60 and for 25 years."""
    return pd.read_csv(POINTS / "right.csv").drop(columns=[*drop]).assign(**columns)


def test_an_age_and_a_term_stand_in_for_dates():
    found = metava.value(POINTS / "inforce.csv", columns=POINTS / "columns.toml", paths=32)
    same(found, metava.value(POINTS / "right.csv", paths=32))


@pytest.mark.parametrize(
    ("columns", "born", "matures"),
    [
        ({"issueAge": 60.5, "term": 10.25}, "1949-09-01", "2020-06-01"),
        ({"Issue Age": 0, "Term (years)": 25}, "2010-03-01", "2035-03-01"),
        ({"issueAge (months)": 726, "term (months)": 123}, "1949-09-01", "2020-06-01"),
        ({"issueAge": 60, "term_yrs": 25, "productType": "DBRP"}, "1950-03-01", "2035-03-01"),
        ({"issueAge": 60, "term": None, "productType": "DBRP"}, "1950-03-01", None),
        ({"issueAge": 1, "birthDate": "1950-07-04", "term": 25}, "1950-07-04", "2035-03-01"),
        ({"issueAge": 60, "birthDate": None, "term": 25}, "1950-03-01", "2035-03-01"),
    ],
)
def test_other_ages_and_terms(columns, born, matures):
    control = point(birthDate=born, matDate=matures, productType=columns.get("productType", "MBRP"))
    same(read_portfolio(save(point(**columns))), read_portfolio(control))


def test_a_mapped_heading_may_say_months():
    table = point(issueAge=60, policy_term_months=300)
    same(read_portfolio(table, columns={"policy_term_months": "term"}), read_portfolio(point(())))


@pytest.mark.parametrize(
    ("column", "cell", "expected"),
    [
        ("issueAge", -1, "is not a number of years"),
        ("issueAge", 720, "is not a number of years"),
        ("issueAge", "old", "is not a number"),
        ("issueAge", None, "is missing"),
        ("term", 300, "is not a number of years"),
        ("term", 0, "gives a matDate that is"),
        ("term", None, "is missing"),
    ],
)
def test_a_bad_age_or_term_is_blamed_on_its_own_column(column, cell, expected):
    message = refusal(metava.value, save(point(**{"issueAge": 60, "term": 25, column: cell})))
    assert f"column {column}" in message and expected in message
    assert message.count("column ") == 1


def test_a_missing_date_names_what_may_stand_in():
    assert "issueAge may stand in for birthDate" in refusal(read_portfolio, point(term=25))


@pytest.mark.parametrize("case", ["open-last-age", "fred-headings"])
def test_a_market_is_its_controls(case):
    found = quietly(read_market, CASES / case / "market.toml")
    assert found == read_market(CASES / case / "right.toml") != metava.Market()


@pytest.mark.parametrize("last", ["110+", "110 +", "110 and over", "110 years or older", ">=110"])
def test_an_open_last_age(last):
    right = read_mortality(CASES / "open-last-age" / "right.txt")
    table = pd.DataFrame({"age": [*range(110), last], "qx": right.q})
    assert quietly(read_mortality, save(table)) == right


def test_tables_of_several_years_are_refused_once():
    message = refusal(read_mortality, CASES / "open-last-age" / "years.txt")
    assert "several years, from 2018 to 2019" in message and "\n" not in message


def test_a_cohorts_table_has_a_year_for_each_age():
    right = read_mortality(CASES / "open-last-age" / "right.txt")
    table = pd.DataFrame({"year": range(1950, 2061), "age": range(111), "qx": right.q})
    assert quietly(read_mortality, save(table)) == right


def test_a_curve_to_150_years():
    case = CASES / "curve-to-150-years"
    curve = quietly(read_market, case / "market.toml").curve
    assert (curve.tenors, curve.rates[-1]) == (tuple(range(1, 151)), 0.033)
    found, right = (
        metava.value(case / "inforce.csv", market=case / f"{name}.toml", paths=32)
        for name in ("market", "right")
    )
    np.testing.assert_allclose(found[right.columns], right, 1e-9, 1e-6)
    assert not found.drop(columns=right.columns).any(axis=None)


@pytest.mark.parametrize("kind", [SwapCurve, ZeroCurve, ParCurve])
def test_any_kind_of_curve_reaches_150_years_and_no_further(kind):
    tenors = [1, 10, 50, 100, 150]
    assert kind(SwapCurve.date, tenors, [0.03] * 5).tenors == tuple(tenors)
    assert "up to 150" in refusal(kind, SwapCurve.date, [1, 10, 50, 151], [0.03] * 4)


@pytest.mark.parametrize("tenors", [[1, 3, 6, 12, 24, 60, 120], [12, 60, 120, 360], [6, 12, 84]])
def test_tenors_that_look_like_months_are_refused(tenors):
    assert "look like months" in refusal(
        read_quotes, save(pd.DataFrame({"tenor": tenors, "rate": 0.03}))
    )


@pytest.mark.parametrize(
    ("headings", "kind"),
    [
        ("observation_date,DGS3MO,DGS1,DGS10", ParCurve),
        ("DATE,GS3M,GS1,GS10", ParCurve),
        ("Date,3 Mo,1 Yr,10 Yr", ParCurve),
        ("date,3m,1y,10y", SwapCurve),
    ],
)
def test_only_the_treasurys_yields_are_par_yields_by_default(headings, kind):
    save(f"{headings}\n2014-06-09,.,.,.\n2014-06-10,0.05,0.21,2.61\n2014-06-11,0.04,0.20,2.60")
    market = quietly(read_market, save("[curve]\ndate = 2014-06-11\nfile = 'in.csv'", "m.toml"))
    assert market.curve == kind(datetime.date(2014, 6, 11), (0.25, 1, 10), (0.0004, 0.002, 0.026))


def test_headings_that_name_no_tenor_are_told_how_to():
    message = refusal(read_quotes, save("date,SHORT,LONG\n2014-06-11,0.2,2.6"))
    assert "head them like 6m, 1y and 10y" in message


@pytest.fixture
def right():
    """The example scenarios, of which `paths` is a copy to rewrite."""
    shutil.copytree(EXAMPLES / "scenarios", "paths")
    return read_scenarios("paths")


def assert_reads_as(right):
    found = quietly(read_scenarios, "paths")
    np.testing.assert_array_equal(found.factors, right.factors)
    np.testing.assert_array_equal(found.forwards, right.forwards)


@pytest.mark.parametrize("at_0", [0, 0.01, None])
@pytest.mark.parametrize("first", ["Date", "month", None])
def test_a_forward_curve_may_start_at_time_0(right, first, at_0):
    dates = pd.date_range("2014-06-01", periods=361, freq="MS").strftime("%d%b%Y")
    table = pd.DataFrame({"Date": dates, "month": range(361), "base": [at_0, *right.forwards]})
    save(table[[first, "base"] if first else ["base"]], "paths/ForwardCurve.csv")
    assert_reads_as(right)


@pytest.mark.parametrize(
    ("start", "scale", "path"),
    [(1, 1, None), (0, 1, None), (1, 1, "path"), (0, 1, "path"), (0, 1, ""), (0, 1 / 12, None)],
)
def test_index_files_may_number_their_steps(right, start, scale, path):
    files = pd.read_csv("paths/indexMap.csv")["indexFile"]
    for file, factors in zip(files, np.moveaxis(right.factors, 2, 0), strict=True):
        rows = np.pad(factors, [(0, 0), (1, 0)], constant_values=1)[:, start:]
        table = pd.DataFrame(rows, range(1, 5), np.round(scale * np.arange(start, 361), 3))
        save(table, f"paths/{file}", index=path is not None, index_label=path)
    assert_reads_as(right)


def stamped(zone, stored_in, hours=0):
    """The dates of `inforce.csv`, at that hour in `zone`. With no `stored_in`, as bare UTC."""
    table = pd.read_csv(UTC / "inforce.csv", parse_dates=DATES)
    for name in DATES:
        local = (table[name] + pd.Timedelta(hours=hours)).dt.tz_localize(zone)
        table[name] = local.dt.tz_convert(stored_in)
    return table


def stored(table, form):
    if form == "text":
        return save(table)
    options = {"coerce_timestamps": form}
    if form == "int96":
        options = {"use_deprecated_int96_timestamps": True, "store_schema": False}
    pq.write_table(pa.Table.from_pandas(table), "in.parquet", **options)
    return "in.parquet"


def test_local_midnights_stored_as_utc_are_refused():
    assert "next day's midnight" in refusal(metava.value, UTC / "inforce.parquet")


@pytest.mark.parametrize("form", ["ms", "us", "int96", "text"])
@pytest.mark.parametrize(
    ("zone", "stored_in"),
    [
        ("Europe/Berlin", "UTC"),
        ("Europe/London", "UTC"),
        ("Asia/Tokyo", None),
        ("Asia/Kolkata", None),
        ("Pacific/Auckland", "UTC"),
        ("America/New_York", "America/Los_Angeles"),
    ],
)
def test_a_midnight_never_becomes_the_day_before(zone, stored_in, form):
    path = stored(stamped(zone, stored_in), form)
    if form == "int96" and zone == "America/New_York":  # It keeps only UTC, where the day is right.
        same(read_portfolio(path), read_portfolio(UTC / "inforce.csv"))
    else:
        assert "next day's midnight" in refusal(read_portfolio, path)


@pytest.mark.parametrize("form", ["us", "text"])
@pytest.mark.parametrize(
    ("zone", "stored_in", "hours"),
    [
        ("UTC", "UTC", 0),
        ("UTC", None, 0),
        ("Asia/Tokyo", "Asia/Tokyo", 0),
        ("America/Chicago", "UTC", 0),
        ("UTC", None, 12),
        ("UTC", "UTC", 16.7),
        ("UTC", None, 23.75),
    ],
)
def test_true_midnights_and_times_of_day_keep_their_dates(zone, stored_in, hours, form):
    path = stored(stamped(zone, stored_in, hours), form)
    same(read_portfolio(path), read_portfolio(UTC / "inforce.csv"))


def test_without_survivorship_each_row_is_one_policy():
    same(read_portfolio(point(["survivorShip"])), read_portfolio(point(())))


@pytest.mark.parametrize(
    ("ours", "theirs", "cell"),
    [
        ("survivorShip", "Policy count", 3),
        ("survivorShip", "weight", 3),
        ("survivorShip", "survivorshp", 3),
        ("riderFee", "GMMB charge", 0.007),
        ("rollUpRate", "Roll-up", 0.03),
        ("matDate", "Maturity", "2030-03-01"),
    ],
)
def test_no_default_stands_in_beside_a_heading_that_looks_like_its_column(ours, theirs, cell):
    absent = point((), productType="DBRU").drop(columns=ours, errors="ignore")
    table = absent.assign(**{theirs: cell})
    assert f"no column {ours}, and {theirs!r} looks like it" in refusal(read_portfolio, table)
    mapped = read_portfolio(table, columns={theirs: ours})
    same(mapped, read_portfolio(absent.assign(**{ours: cell})))
    ignored = read_portfolio(table, columns=save(f'ignore = ["{theirs}"]', "columns.toml"))
    same(ignored, read_portfolio(absent))


@pytest.mark.parametrize("preset", ["gan-valdez", "modern"])
def test_a_map_of_another_file_leaves_metavas_own_as_it_is(preset):
    """This map has its own codes, and gives its fees a unit."""
    path = save(metava.generate(preset, contracts=19))
    same(quietly(read_portfolio, path, columns=EXAMPLES / "columns.toml"), read_portfolio(path))


def test_an_aged_file_is_read_under_the_map_of_its_source():
    columns = POINTS / "columns.toml"
    aged = metava.age(POINTS / "inforce.csv", "2014-12-01", columns=columns, history_seed=1)
    found = quietly(read_portfolio, save(aged), columns=columns)
    same(found, read_portfolio(aged))
    assert found["currentDate"][0] == pd.Timestamp("2014-12-01")


def test_a_map_that_only_gives_units_is_not_applied_to_metavas_own_files():
    plain = metava.generate(contracts=19)
    theirs = plain.assign(survivorShip=100.0)
    save('[columns]\nsurvivorShip = "survivorShip (%)"', "map.toml")
    given = {"basis": save('columns = "map.toml"', "metava.toml")}
    for own in (
        metava.generate(contracts=19, **given),
        metava.select(theirs, size=19, **given),
        metava.age(theirs, history=EXAMPLES / "history.csv", **given),
    ):
        pd.testing.assert_frame_equal(read_portfolio(own, **given), read_portfolio(plain))


def test_shifted_midnights_in_a_workbook_or_as_serials_are_refused():
    point((), issueDate=pd.Timestamp("2010-02-28 23:00")).to_excel("in.xlsx", index=False)
    for source in ("in.xlsx", point((), issueDate=40237 + 23 / 24)):
        assert "another time zone" in refusal(read_portfolio, source)


@pytest.mark.parametrize("heading", ["Policy Count (#)", "Number in force", "no_of_contracts"])
def test_a_count_under_another_heading_is_not_taken_for_one_policy(heading):
    assert "looks like it" in refusal(read_portfolio, point(["survivorShip"], **{heading: 40}))


def test_a_map_may_say_that_a_term_is_in_months():
    found = read_portfolio(point(["matDate"], dur=300), columns={"dur": "term (months)"})
    same(found, read_portfolio(point(())))


def test_five_indices_that_cannot_be_the_built_in_ones_need_names():
    text = "[indices]\nvolatilities = [0.05, 0.005, 0.17, 0.19, 0.19]"
    assert "indices.names" in refusal(read_market, save(text, "m.toml"))


def test_one_old_row_of_quotes_may_be_given_todays_date():
    today = datetime.date(2026, 6, 30)
    with pytest.warns(metava.MetavaWarning, match="dated 2026-05-29"):
        curve = read_quotes(save("Date,1 Yr,10 Yr\n2026-05-29,3.9,4.4\n"), today)
    assert curve == ParCurve(today, [1, 10], [0.039, 0.044])
